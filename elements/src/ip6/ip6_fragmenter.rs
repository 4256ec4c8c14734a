use engine::prelude::*;
use wire::{Ipv6, ipv6};

use super::fragment_header;

const TOO_BIG: Reason = Reason("too big to fragment");
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const DESTINATION_OPTIONS: u8 = 60;
/// Where the fixed header names the next.
const NEXT_HEADER: usize = 6;

arguments! {
    pub struct Args {
        /// The longest packet.
        positional mtu: u16,
    }
}

#[derive(Clone)]
pub struct Ip6Fragmenter {
    mtu: usize,
    drops: u64,
    fragments: u64,
}

/// The length of the headers that every fragment repeats, and where the last of them names the next.
/// `None` for a fragment, and for a chain that is cut short.
fn repeated(packet: &[u8]) -> Option<(usize, usize)> {
    let mut at = (ipv6::HEADER, NEXT_HEADER);
    let mut kept = at;
    loop {
        let protocol = *packet.get(at.1)?;
        match protocol {
            fragment_header::PROTOCOL => return None,
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => {
                at = (at.0 + 8 * (usize::from(*packet.get(at.0 + 1)?) + 1), at.0)
            }
            _ => return (at.0 <= packet.len()).then_some(kept),
        }
        if protocol != DESTINATION_OPTIONS {
            kept = at;
        }
    }
}

impl Ip6Fragmenter {
    /// Sends the fragments of a packet, unless it cannot be cut.
    fn cut(&mut self, packet: &Packet, cx: &mut Context) -> Option<()> {
        let bytes = &packet.data()[..Ipv6::checked(packet.data()).ok()?.total_len()];
        let (length, names_next) = repeated(bytes)?;
        let ((headers, payload), front) =
            (bytes.split_at(length), length + fragment_header::LENGTH);
        let room = Some(self.mtu.checked_sub(front)? & !7).filter(|&room| room > 0)?;
        let id = cx.random().u32(..);
        for (part, offset) in payload.chunks(room).zip((0..).step_by(room)) {
            let Some(mut fragment) = cx.alloc(front + part.len()) else {
                cx.count_lost(Reason::NO_BUFFER, 1);
                continue;
            };
            let (data, has_more) = (fragment.data_mut(), offset + part.len() < payload.len());
            data[..length].copy_from_slice(headers);
            data[names_next] = fragment_header::PROTOCOL;
            data[length..front].copy_from_slice(&fragment_header::header(
                bytes[names_next],
                offset,
                has_more,
                id,
            ));
            data[front..].copy_from_slice(part);
            if let Ok(mut ip) = Ipv6::new(data) {
                ip.set_payload_len((front + part.len() - ipv6::HEADER) as u16);
            }
            fragment.copy_annotations(packet);
            fragment.mark_network(0, ipv6::HEADER);
            self.fragments += 1;
            cx.send(0, fragment);
        }
        Some(())
    }
}

impl Element for Ip6Fragmenter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IP6Fragmenter", "Cuts long IPv6 packets into fragments, or turns them away.")
.manual("The data must start with the IPv6 header. If output 1 is connected, long packets leave by it whole, usually for an `ICMP6Error`: that is what a router does. Otherwise they are cut, as their source may do; one that is a fragment already is dropped.")
.ports("1/1-2", "h/h").drops(&[TOO_BIG]).all_deliberate()
.sum("drops", "Long packets that were not cut.", |this| this.drops).sum("fragments", "Fragments made.", |this| this.fragments)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { mtu: args.mtu.into(), drops: 0, fragments: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if batch.iter().all(|packet| packet.len() <= self.mtu) {
            return;
        }
        for mut packet in batch.drain(..) {
            // Link padding is no reason to cut.
            packet.truncate(
                Ipv6::new(packet.data()).map_or(usize::MAX, |ip| ip.total_len().max(self.mtu)),
            );
            if packet.len() <= self.mtu {
                cx.send(0, packet);
            } else if cx.outputs() == 1 && self.cut(&packet, cx).is_some() {
                cx.consume(packet);
            } else {
                self.drops += 1;
                cx.reject(packet, TOO_BIG);
            }
        }
    }
}
