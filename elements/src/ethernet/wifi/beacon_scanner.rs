use std::collections::BTreeMap;

use engine::Peer;
use engine::prelude::*;
use wire::EtherAddr;

use super::extra::SIGNAL;
use super::frame::{self, Frame};
use super::info::{AvailableRates, MAX_STATIONS, Rates};

arguments! {
    pub struct Args {
        /// An `AvailableRates` that learns each access point's rates.
        keyword rt: Option<String>,
    }
}

struct Network {
    ssid: Vec<u8>,
    channel: u8,
    signal: u8,
    interval: u16,
    rates: Rates,
}

pub struct BeaconScanner {
    rates: Option<Peer<AvailableRates>>,
    networks: BTreeMap<EtherAddr, Network>,
}

impl BeaconScanner {
    fn hear(&mut self, packet: &Packet, cx: &mut Context) -> Option<()> {
        let frame = Frame::new(packet.data())
            .filter(|it| [frame::BEACON, frame::PROBE_RESPONSE].contains(&it.kind()))?;
        let (name, interval) = (frame.element(frame::SSID)?, frame.field(8)?);
        let known = self.networks.get_mut(&frame.bssid()).map(|it| std::mem::take(&mut it.ssid));
        let mut ssid = known.or((self.networks.len() < MAX_STATIONS).then(Vec::new))?;
        name.clone_into(&mut ssid);
        let channel = frame.element(frame::CHANNEL).and_then(<[u8]>::first).map_or(0, |it| *it);
        let (signal, rates) = (packet.anno(SIGNAL), Rates::of(frame));
        self.networks.insert(frame.bssid(), Network { ssid, channel, signal, interval, rates });
        cx.with(self.rates?, |table, _| table.learn(frame))
    }

    fn scan(&self) -> String {
        let line = |(bssid, network): (&EtherAddr, &Network)| {
            let Network { ssid, channel, signal, interval, rates } = network;
            let ssid = ssid.escape_ascii();
            format!(
                "{bssid} channel {channel} rssi {signal} ssid \"{ssid}\" interval {interval} rates {rates}\n"
            )
        };
        self.networks.iter().map(line).collect()
    }
}

impl Element for BeaconScanner {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "BeaconScanner",
            "Lists the access points whose beacons and probe responses pass.",
        )
        .read_only()
        .hints(&["DEBUG"])
        .read("scan", "A line for each access point, up to 4,096.", Self::scan)
        .action("reset", "Forgets them.", |this, _| this.networks.clear())
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let rates = args.rt.map(|name| setup.peer(&name)).transpose()?;
        Ok(Self { rates, networks: BTreeMap::new() })
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.iter() {
            self.hear(packet, cx);
        }
    }
}
