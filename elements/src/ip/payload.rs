//! The elements that act on what follows the transport header.

use engine::prelude::*;
use wire::{Ipv4, ipv4};

use super::segment::header_length;
use crate::edit::truncate::cut;

/// Where the transport header starts, or with `is_past` where it ends.
fn start(packet: &Packet, is_past: bool) -> usize {
    let header = if is_past { header_length(packet) } else { 0 };
    packet.transport_offset().map_or(0, |offset| header.saturating_add_signed(offset))
}

#[derive(Clone)]
pub struct StripTransportHeader;

impl Element for StripTransportHeader {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "StripTransportHeader",
            "Removes everything up to the end of the TCP, UDP or ICMP header.",
        )
        .also_called(&["StripTCPHeader"])
        .manual("Needs the IPv4 headers to be marked, and the marks stay where they were.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(|packet| packet.strip(start(packet, true)));
    }
}

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The most bytes of payload to keep.
        positional length: u16 = "0",
        /// Whether the payload starts after the TCP, UDP or ICMP header, and not after the IP header.
        positional transport: bool = "true",
        /// Whether to add the number of bytes cut to the extra length annotation.
        keyword extra_length: bool = "true",
    }
}

#[derive(Clone)]
pub struct TruncateIpPayload(Args);

impl Element for TruncateIpPayload {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("TruncateIPPayload", "Cuts the payload of each packet short.")
            .manual("No header is changed. A packet with no marks is all payload.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        let Args { length, transport, extra_length } = self.0;
        for packet in batch {
            cut(packet, start(packet, transport) + usize::from(length), extra_length);
        }
    }
}

#[derive(Clone)]
pub struct EraseIpPayload;

impl Element for EraseIpPayload {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "EraseIPPayload",
            "Sets the payload and the checksum of TCP and UDP to zeros.",
        )
        .manual("Needs the headers to be marked.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            let checksum = match Ipv4::new(packet.network()).map(|ip| ip.protocol()) {
                Ok(ipv4::TCP) => 16..18,
                Ok(ipv4::UDP) => 6..8,
                _ => continue,
            };
            let header = header_length(packet);
            let segment = packet.transport_mut();
            segment.get_mut(header..).unwrap_or_default().fill(0);
            segment.get_mut(checksum).unwrap_or_default().fill(0);
        }
    }
}
