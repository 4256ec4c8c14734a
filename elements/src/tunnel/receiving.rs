//! Out of tunnels. A packet is changed only once it has passed every check.

use std::sync::atomic::Ordering::Relaxed;

use engine::PacketType;
use engine::prelude::*;
use wire::ethernet::{IPV4, IPV6};
use wire::{Ethernet, gre, gtp, traffic_class};

use super::format::Heard;
use super::gateway::{Gateway, Mode, Selector, within};
use super::sending::outline;
use super::underlay::{Addressing, Arrival};
use super::{CONGESTED, MALFORMED, SPOOFED, UNKNOWN, WRONG_PAYLOAD, mark_ip, network_start};
use crate::io::capture::LinkType;

impl Gateway {
    /// Replaces an echo request by its answer.
    #[cold]
    fn answer(
        &self,
        packet: &mut Packet,
        from: &Arrival,
        sequence: u16,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let (message, size) = (gtp::echo_response(sequence), self.underlay.size());
        let mut answer = cx.alloc(size + message.len()).ok_or(Reason::NO_BUFFER)?;
        answer.data_mut()[size..].copy_from_slice(&message);
        let to = Addressing {
            remote: from.remote,
            ports: [self.underlay.port.unwrap_or(gtp::PORT), from.source_port],
            class: from.class & !3,
            flow: 0,
            id: self.next_id.fetch_add(1, Relaxed).wrapping_add(1),
            dont_fragment: false,
        };
        self.underlay.write(&mut answer, &to);
        cx.consume(std::mem::replace(packet, answer));
        Ok(())
    }

    /// Checks the frame of the tunnel `number`, and learns where its sender is.
    #[inline(always)]
    fn admit_frame(
        &self,
        frame: &[u8],
        number: u32,
        id: Option<u32>,
        now: Time,
    ) -> Result<(), Reason> {
        let source = Ethernet::new(frame).map_err(|_| MALFORMED)?.source();
        if let (Some(stations), Mode::Bridged { timeout, .. }) = (&self.stations, self.mode)
            && !source.is_group()
        {
            stations.learn(within(source, id), number as usize, now, timeout);
        }
        Ok(())
    }

    /// Says which output the packet is now for.
    #[inline(always)]
    fn unwrap(&mut self, packet: &mut Packet, cx: &mut Context) -> Result<usize, Reason> {
        let (format, outer) = (self.syntax.format, network_start(packet));
        let from = self.underlay.read(&packet.data()[outer..])?;
        let (id, kind, payload) =
            match format.read(&packet.data()[outer..][from.payload.clone()])? {
                Heard::Data { id, kind, payload } => (id, kind, payload),
                Heard::Echo { sequence } => {
                    return self.answer(packet, &from, sequence, cx).map(|()| 0);
                }
            };
        let number = self.table.tunnel(from.remote, id).ok_or(UNKNOWN)?;
        let start = outer + from.payload.start + payload.start;
        let inner = &mut packet.data_mut()[start..][..payload.len()];
        let (length, marked) = match self.mode {
            Mode::Bridged { .. } if kind.is_some_and(|kind| kind != gre::ETHERNET) => {
                return Err(WRONG_PAYLOAD);
            }
            Mode::Bridged { .. } => {
                self.admit_frame(inner, number, id, cx.now())?;
                (inner.len(), traffic_class::inherit_mark(inner, from.class))
            }
            Mode::Routed { selector, verifies } => {
                let (found, length, [source, destination]) = outline(inner).ok_or(match kind {
                    None | Some(IPV4 | IPV6) => MALFORMED,
                    _ => WRONG_PAYLOAD,
                })?;
                if kind.is_some_and(|kind| kind != found) {
                    return Err(WRONG_PAYLOAD);
                }
                // The address that would choose the tunnel for an answer.
                let far = if selector == Selector::Source { destination } else { source };
                if verifies && self.table.for_address(far) != Some(number) {
                    return Err(SPOOFED);
                }
                (length, traffic_class::inherit_mark_in_packet(inner, from.class))
            }
        };
        marked.map_err(|_| CONGESTED)?;
        packet.strip(start);
        packet.truncate(length);
        let network = if self.syntax.is_bridged {
            packet.set_mac(0);
            match LinkType::ETHERNET.network(packet.data()) {
                Ok((IPV4 | IPV6, start)) => start,
                _ => length,
            }
        } else {
            0
        };
        mark_ip(packet, network);
        packet.set_packet_type(PacketType::Host);
        packet.set_anno(anno::AGGREGATE, id.unwrap_or(0));
        if let Some(entry) = self.table.entry(number) {
            entry.received.count(length);
            if cx.is_tracing() {
                let peer = entry.endpoint.peer;
                cx.remark(packet, move || {
                    format!("out of the tunnel from {}", peer.text(format)).into()
                });
            }
        }
        Ok(1)
    }

    pub fn receive(&mut self, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, cx| match self.unwrap(packet, cx) {
            Ok(output) => Next::Output(output),
            Err(reason) => self.refuse(reason, packet, 1, cx),
        });
    }
}
