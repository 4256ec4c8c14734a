//! What the elements of one radio share.

use std::collections::BTreeMap;

use engine::prelude::*;
use engine::value::{Bytes, FromArg, Scope};
use wire::EtherAddr;

use super::frame::Frame;

/// Any sender can make up addresses, so tables of them stop growing here.
pub const MAX_STATIONS: usize = 4096;
const MAX_SSID: usize = 32;

/// A network's name.
#[derive(Clone, Default)]
pub struct Ssid(pub Vec<u8>);

impl FromArg for Ssid {
    const TYPE: &'static str = "string";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let Bytes(name) = scope.parse(text)?;
        if name.len() > MAX_SSID {
            return Err(Diagnostic::new(format!("an SSID has at most {MAX_SSID} bytes")));
        }
        Ok(Self(name))
    }
}

arguments! {
    pub struct InfoArgs {
        /// The network's name.
        keyword ssid: Option<Ssid>,
        /// The access point's address.
        keyword bssid: EtherAddr = "00:00:00:00:00:00",
        /// The channel that beacons announce. The radio is not tuned to it.
        keyword channel: u8 = "0",
        /// Milliseconds between beacons.
        keyword interval: u16 = "100",
    }
}

#[derive(Clone)]
pub struct WirelessInfo {
    pub ssid: Ssid,
    pub bssid: EtherAddr,
    pub channel: u8,
    pub interval: u16,
}

impl Element for WirelessInfo {
    type Args = InfoArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "WirelessInfo",
            "Holds the settings of an 802.11 network, for other elements.",
        )
        .ports("0/0", "a/a")
        .read("ssid", "The SSID argument.", |this| {
            String::from_utf8_lossy(&this.ssid.0).into_owned()
        })
        .write("ssid", "", |this, ssid, _| {
            this.ssid = ssid;
            Ok(())
        })
        .field("bssid", "The BSSID argument.", |this| &mut this.bssid)
        .field("channel", "The CHANNEL argument.", |this| &mut this.channel)
        .field("interval", "The INTERVAL argument.", |this| &mut this.interval)
    }

    fn new(InfoArgs { ssid, bssid, channel, interval }: InfoArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self { ssid: ssid.unwrap_or_default(), bssid, channel, interval })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }
}

/// A set of bit rates, in units of 500 kbit/s.
#[derive(Clone, Copy)]
pub struct Rates(u128);

impl Rates {
    /// Those of 802.11b.
    pub const USUAL: Self = Self(1 << 2 | 1 << 4 | 1 << 11 | 1 << 22);

    pub fn of(frame: Frame) -> Self {
        Self(frame.rates().fold(0, |set, rate| set | 1 << rate))
    }

    /// From the lowest.
    pub fn iter(self) -> impl Iterator<Item = u8> {
        (1..128).filter(move |&rate: &u8| self.0 >> rate & 1 == 1)
    }
}

impl std::fmt::Display for Rates {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let rates: Vec<String> = self.iter().map(|rate| rate.to_string()).collect();
        f.write_str(&rates.join(" "))
    }
}

impl FromArg for Rates {
    const TYPE: &'static str = "bit rates";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let wrong = || Diagnostic::new("expected rates from 1 to 127, in units of 500 kbit/s");
        let mut set = 0_u128;
        for word in text.split_whitespace() {
            let rate @ 1..128 = scope.parse::<u8>(word)? else { return Err(wrong()) };
            set |= 1 << rate;
        }
        if set == 0 { Err(wrong()) } else { Ok(Self(set)) }
    }
}

arguments! {
    pub struct RatesArgs {
        /// This radio's rates, in units of 500 kbit/s.
        keyword default: Rates = "2 4 11 22",
    }
}

pub struct AvailableRates {
    pub own: Rates,
    stations: BTreeMap<EtherAddr, Rates>,
}

impl AvailableRates {
    /// Keeps the rates that the sender of a management frame lists.
    pub fn learn(&mut self, frame: Frame) {
        if self.stations.len() < MAX_STATIONS || self.stations.contains_key(&frame.source()) {
            self.stations.insert(frame.source(), Rates::of(frame));
        }
    }
}

impl Element for AvailableRates {
    type Args = RatesArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "AvailableRates",
            "Holds the bit rates of this radio, and of those that it has heard.",
        )
        .manual("`AssociationResponder` and `BeaconScanner` add stations, up to 4,096.")
        .ports("0/0", "a/a")
        .read("rates", "This radio's rates, then a line for each station.", |this| {
            let lines = this.stations.iter().map(|(station, rates)| format!("{station} {rates}\n"));
            format!("DEFAULT {}\n{}", this.own, String::from_iter(lines))
        })
        .write(
            "remove",
            "Forgets the station of this address.",
            |this, station: EtherAddr, _| {
                this.stations.remove(&station);
                Ok(())
            },
        )
    }

    fn new(args: RatesArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self { own: args.default, stations: BTreeMap::new() })
    }
}
