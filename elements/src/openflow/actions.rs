//! Running a program on a packet, with OpenFlow's outputs and groups as its effects.

use engine::prelude::*;
use rules::action::{self, Operation, Progress, Stop, Subject};
use wire::openflow::{PacketIn, PortNumber};

use super::shared::Shared;
use super::transit::{NO_COOKIE, Transit};
use super::version::Version;
use crate::frame::frame_in_packet;

/// The actions ended with no output.
pub const RULE: Reason = Reason("drop rule");
pub const EXPIRED: Reason = Reason(Stop::TtlExpired.reason());
pub const OVER_RATE: Reason = Reason(Stop::OverRate.reason());
pub const NO_BUCKET: Reason = Reason("group has no live bucket");

/// Where the packets that actions send go: into a batch, each marked with its port.
pub struct Outputs<'a> {
    pub batch: &'a mut Batch,
    pub shared: &'a Shared,
    pub version: &'a Version,
    pub cx: &'a mut Context,
}

/// A packet under a program.
struct Running<'a, 'b> {
    packet: &'a mut Packet,
    transit: Transit,
    out: &'a mut Outputs<'b>,
}

frame_in_packet!(Running<'_, '_>);

impl Subject for Running<'_, '_> {
    fn output(&mut self, port: PortNumber, length: u16) {
        if let Some(copy) = self.out.cx.copy(self.packet) {
            self.out.send(copy, self.transit, port, length);
        }
    }

    fn paint(&mut self, color: u8) {
        self.packet.set_anno(anno::PAINT, color);
    }

    fn group(&mut self, group: u32) {
        if let Some(copy) = self.out.cx.copy(self.packet) {
            self.out.send_to_group(copy, self.transit, group);
        }
    }
}

impl Outputs<'_> {
    #[inline(always)]
    fn send(&mut self, mut packet: Packet, mut transit: Transit, port: PortNumber, length: u16) {
        (transit.out_port, transit.length) = (port.0, length);
        transit.mark(&mut packet);
        self.batch.push(packet);
    }

    /// Counts a packet in a slot.
    #[inline(always)]
    pub fn count(&mut self, slot: u32, packet: &Packet) {
        self.version.slots.of(self.cx.worker()).at(slot).count(packet.len());
    }

    /// The last bucket gets the packet itself. Chains are short, so this may recurse.
    #[inline(never)]
    fn send_to_group(&mut self, packet: Packet, mut transit: Transit, id: u32) {
        // A packet-out may name a group that has been deleted since.
        let Some(group) = self.version.groups.get(&id) else {
            return self.cx.drop(packet, NO_BUCKET);
        };
        self.count(group.slot, &packet);
        (transit.cookie, transit.reason) = (NO_COOKIE, PacketIn::ACTION);
        let mut buckets = group.buckets_for(packet.data(), id);
        let Some((last, last_slot)) = buckets.next_back() else {
            return self.cx.drop(packet, NO_BUCKET);
        };
        for (actions, slot) in buckets {
            self.count(slot, &packet);
            if let Some(copy) = self.cx.copy(&packet) {
                self.finish(actions, copy, transit);
            }
        }
        self.count(last_slot, &packet);
        self.finish(last, packet, transit);
    }

    /// Runs actions that others will follow, so outputs get copies. Returns the packet unless it was dropped.
    #[inline]
    pub fn apply(
        &mut self,
        list: &[Operation],
        mut packet: Packet,
        mut transit: Transit,
    ) -> Option<Packet> {
        match action::run(list, 0, &mut Running { packet: &mut packet, transit, out: self }) {
            Progress::Stopped(Stop::TtlExpired) if self.shared.is_wanted(PacketIn::INVALID_TTL) => {
                transit.reason = PacketIn::INVALID_TTL;
                self.send(packet, transit, PortNumber::CONTROLLER, 0);
            }
            Progress::Stopped(stop) => self.cx.drop(packet, Reason(stop.reason())),
            // OpenFlow has no action that suspends.
            Progress::Finished | Progress::Suspended { .. } => return Some(packet),
        }
        None
    }

    /// Runs a packet's last actions. An output or a group at their end gets the packet itself.
    #[inline(always)]
    pub fn finish(&mut self, list: &[Operation], packet: Packet, transit: Transit) {
        match *list {
            [Operation::Output(port, length)] => self.send(packet, transit, port, length),
            [ref first @ .., Operation::Output(port, length)] => {
                if let Some(packet) = self.apply(first, packet, transit) {
                    self.send(packet, transit, port, length);
                }
            }
            [ref first @ .., Operation::Group(group)] => {
                if let Some(packet) = self.apply(first, packet, transit) {
                    self.send_to_group(packet, transit, group);
                }
            }
            _ => {
                if let Some(packet) = self.apply(list, packet, transit) {
                    self.cx.drop(packet, RULE);
                }
            }
        }
    }
}
