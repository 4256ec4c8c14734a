use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::Raw;
use wire::udp::sent_checksum;
use wire::{Ipv4, Tcp, Udp, checksum, ipv4};

use super::address_place::Place;

const TOO_SHORT: Reason = Reason("too short");

arguments! {
    pub struct Args {
        /// The address. Left out, it is the next-hop annotation.
        positional addr: Option<Raw>,
        /// Where to write it. Required; it comes first if ADDR is left out.
        positional offset: Option<Place>,
    }
}

#[derive(Clone)]
pub struct StoreIpAddress {
    address: Option<Ipv4Addr>,
    place: Place,
}

/// Corrects the checksums that cover an address of the IP header.
fn patch_checksums(packet: &mut Packet, old: u32, new: u32) -> Option<()> {
    let patched = |sum| checksum::update32(sum, old, new);
    let mut ip = Ipv4::new(packet.network_mut()).ok()?;
    ip.set_checksum(patched(ip.checksum()));
    match (ip.fragment_offset(), ip.protocol()) {
        (0, ipv4::TCP) => {
            let mut tcp = Tcp::new(packet.transport_mut()).ok()?;
            tcp.set_checksum(patched(tcp.checksum()));
        }
        (0, ipv4::UDP) => {
            let mut udp =
                Udp::new(packet.transport_mut()).ok().filter(|udp| udp.checksum() != 0)?;
            udp.set_checksum(sent_checksum(patched(udp.checksum())));
        }
        _ => {}
    }
    Some(())
}

impl Element for StoreIpAddress {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("StoreIPAddress", "Writes an address into the packet.")
            .manual("With an OFFSET of `src` or `dst` it writes that field of the marked IP header, and corrects the IP, TCP and UDP checksums. With a number it corrects none, and does not write an annotation of 0.0.0.0. A packet that is too short leaves by output 1, or is dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[TOO_SHORT])
            .all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (scope, locate) = (setup.scope(), |error: Diagnostic| error.at(setup.at("ADDR")));
        let (address, place) = match (args.addr, args.offset) {
            (Some(Raw(text)), Some(place)) => (Some(scope.parse(&text).map_err(locate)?), place),
            (Some(Raw(text)), None) => (None, scope.parse(&text).map_err(locate)?),
            (None, Some(place)) => (None, place),
            (None, None) => {
                return Err(Diagnostic::new("the argument OFFSET is missing")
                    .help("write `StoreIPAddress(dst)` or `StoreIPAddress(192.0.2.1, 16)`"));
            }
        };
        Ok(Self { address, place })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let new = self.address.unwrap_or(packet.dst_ip());
            let field = self.place.of(packet).ok_or(TOO_SHORT)?;
            if let Place::Header(_) = self.place {
                let old = std::mem::replace(field, new.octets());
                patch_checksums(packet, u32::from_be_bytes(old), new.to_bits());
            } else if self.address.is_some() || !new.is_unspecified() {
                *field = new.octets();
            }
            Ok(())
        });
    }
}
