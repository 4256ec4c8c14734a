//! Data frames, and the Ethernet frames that they carry.

use engine::Peer;
use engine::prelude::*;
use wire::{EtherAddr, Ethernet, ethernet};

use super::frame::{self, Frame, SHORT};
use super::info::WirelessInfo;

/// The LLC header before an EtherType, as RFC 1042 has it.
const SNAP: [u8; 6] = [0xaa, 0xaa, 3, 0, 0, 0];
/// The last byte of that header in 802.1H's form.
const BRIDGE_TUNNEL: u8 = 0xf8;
/// How many senders and classes the duplicate filter remembers.
const SLOTS: usize = 1024;

const NO_ETHERNET: Reason = Reason("carries no Ethernet frame in the clear");
const DUPLICATE: Reason = Reason("duplicate");

arguments! {
    pub struct EncapArgs {
        /// 0 between stations, 1 to an access point, 2 from one, and 3 between two, with four addresses.
        positional mode: u8,
        /// The access point's address.
        positional bssid: EtherAddr = "00:00:00:00:00:00",
        /// A `WirelessInfo`, whose BSSID is used instead.
        keyword wireless_info: Option<String>,
    }
}

#[derive(Clone)]
pub struct WifiEncap {
    mode: u8,
    bssid: EtherAddr,
    info: Option<Peer<WirelessInfo>>,
}

fn checked_mode(mode: u8) -> Result<u8> {
    if mode < 4 { Ok(mode) } else { Err(Diagnostic::new("MODE is 0, 1, 2 or 3")) }
}

fn encapsulate(packet: &mut Packet, mode: u8, bssid: EtherAddr) -> Result<(), Reason> {
    let ether = Ethernet::new(packet.data()).map_err(|_| SHORT)?;
    let (to, from) = (ether.destination(), ether.source());
    let addresses = match mode {
        0 => [to, from, bssid],
        2 => [to, bssid, from],
        _ => [bssid, from, to],
    };
    let length = frame::HEADER + if mode == 3 { 6 } else { 0 };
    // The EtherType stays where it is, and the two addresses before it are overwritten.
    packet.prepend(length + SNAP.len() - 12).ok_or(Reason::NO_BUFFER)?;
    let data = packet.data_mut();
    data[..frame::HEADER].copy_from_slice(&frame::header(frame::DATA, mode, addresses));
    data[frame::HEADER..length].copy_from_slice(&from.0[..length - frame::HEADER]);
    data[length..][..SNAP.len()].copy_from_slice(&SNAP);
    Ok(())
}

impl Element for WifiEncap {
    type Args = EncapArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("WifiEncap", "Turns Ethernet frames into 802.11 data frames.")
            .hints(&["DEBUG"])
            .drops(&[SHORT])
            .field("bssid", "The BSSID argument.", |this| &mut this.bssid)
            .read("mode", "The MODE argument.", |this| this.mode)
            .write("mode", "", |this, mode, _| {
                this.mode = checked_mode(mode)?;
                Ok(())
            })
    }

    fn new(args: EncapArgs, setup: &mut Setup) -> Result<Self> {
        let mode = checked_mode(args.mode).map_err(|error| error.at(setup.at("MODE")))?;
        let info = args.wireless_info.map(|name| setup.peer(&name)).transpose()?;
        Ok(Self { mode, bssid: args.bssid, info })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let shared = self.info.and_then(|info| cx.with(info, |info, _| info.bssid));
        cx.filter(batch, |packet| encapsulate(packet, self.mode, shared.unwrap_or(self.bssid)));
    }
}

arguments! {
    pub struct DecapArgs {
        /// Whether to put an Ethernet header before the payload.
        keyword ether: bool = "true",
    }
}

#[derive(Clone)]
pub struct WifiDecap {
    ether: bool,
}

impl WifiDecap {
    fn decapsulate(&self, packet: &mut Packet) -> Result<(), Reason> {
        let frame = Frame::new(packet.data()).ok_or(SHORT)?;
        let llc: &[u8; 8] = frame.body().first_chunk().ok_or(SHORT)?;
        let is_snap = llc[..5] == SNAP[..5] && [0, BRIDGE_TUNNEL].contains(&llc[5]);
        if !frame.is_data() || frame.has(frame::PROTECTED) || !is_snap {
            return Err(NO_ETHERNET);
        }
        let ether_type = u16::from_be_bytes([llc[6], llc[7]]);
        let header = ethernet::header(frame.destination(), frame.source(), ether_type);
        let length = frame.header_len() + llc.len();
        packet.strip(length);
        if self.ether {
            packet.prepend(header.len()).ok_or(Reason::NO_BUFFER)?.copy_from_slice(&header);
            packet.set_mac(0);
        }
        Ok(())
    }
}

impl Element for WifiDecap {
    type Args = DecapArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new("WifiDecap", "Turns 802.11 data frames into Ethernet frames.")
            .manual("Other frames are dropped, as are encrypted and aggregated ones.")
            .hints(&["DEBUG"])
            .drops(&[SHORT, NO_ETHERNET])
    }

    fn new(args: DecapArgs, _: &mut Setup) -> Result<Self> {
        Ok(Self { ether: args.ether })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| self.decapsulate(packet));
    }
}

pub struct WifiDupeFilter {
    /// The sender, class and sequence number of the last frame that hashed to each slot.
    latest: Vec<Option<(EtherAddr, Option<u8>, u16)>>,
    duplicates: u64,
}

impl Element for WifiDupeFilter {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("WifiDupeFilter", "Drops 802.11 frames that were sent again after they had arrived.")
            .read_only()
            .manual(
                "A duplicate has the retry flag, and the sequence and fragment numbers of its sender's last frame in \
                 that traffic class. Senders share 1,024 slots; where two collide, a duplicate may pass.",
            )
            .hints(&["DEBUG"])
            .drops(&[DUPLICATE])
            .all_deliberate()
            .read("dupes", "Frames dropped.", |this| this.duplicates)
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { latest: vec![None; SLOTS], duplicates: 0 })
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let Some(frame) = Frame::new(packet.data()).filter(|it| !it.receiver().is_group())
            else {
                return Ok(());
            };
            let (sender, class) = (frame.transmitter(), frame.class());
            let bytes = sender.0.into_iter().chain([class.unwrap_or(16)]);
            let slot = bytes.fold(0, |hash, byte| (hash * 31 + usize::from(byte)) % SLOTS);
            let seen = (sender, class, frame.sequence());
            if self.latest[slot].replace(seen) == Some(seen) && frame.has(frame::RETRY) {
                self.duplicates += 1;
                return Err(DUPLICATE);
            }
            Ok(())
        });
    }
}
