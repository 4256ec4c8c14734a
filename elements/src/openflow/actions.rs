//! Running a list of actions on a packet.

use control::openflow::Operation;
use engine::prelude::*;
use wire::openflow::{PacketIn, PortNumber};

use super::rewrite;
use super::shared::Shared;
use super::transit::Transit;
use crate::difane::reason::RULE;

pub const EXPIRED: Reason = Reason("ttl expired");

/// Where the packets that actions send go: into a batch, each marked with its port.
pub struct Outputs<'a> {
    pub batch: &'a mut Batch,
    pub shared: &'a Shared,
    pub cx: &'a mut Context,
}

impl Outputs<'_> {
    #[inline(always)]
    fn send(&mut self, mut packet: Packet, mut transit: Transit, port: PortNumber, length: u16) {
        (transit.out_port, transit.length) = (port.0, length);
        transit.mark(&mut packet);
        self.batch.push(packet);
    }

    /// Runs actions that others will follow, so outputs get copies. Returns the packet unless it was dropped.
    #[inline]
    pub fn apply(
        &mut self,
        list: &[Operation],
        mut packet: Packet,
        mut transit: Transit,
    ) -> Option<Packet> {
        for &operation in list {
            let mut outcome = Ok(());
            match operation {
                Operation::Output(port, length) => {
                    if let Some(copy) = self.cx.copy(&packet) {
                        self.send(copy, transit, port, length);
                    }
                }
                Operation::Set(field, value) => {
                    outcome = rewrite::set_field(&mut packet, field, value)
                }
                Operation::PushVlan(kind) => outcome = rewrite::push_vlan(&mut packet, kind),
                Operation::PopVlan => rewrite::pop_vlan(&mut packet),
                Operation::SetTtl(ttl) => {
                    rewrite::change_ttl(packet.data_mut(), |_| Some(ttl));
                }
                Operation::DecrementTtl => {
                    if !rewrite::change_ttl(packet.data_mut(), |ttl| (ttl > 1).then(|| ttl - 1)) {
                        outcome = Err(EXPIRED);
                    }
                }
            }
            match outcome {
                Ok(()) => continue,
                Err(EXPIRED) if self.shared.is_wanted(PacketIn::INVALID_TTL) => {
                    transit.reason = PacketIn::INVALID_TTL;
                    self.send(packet, transit, PortNumber::CONTROLLER, 0);
                }
                Err(reason) => self.cx.drop(packet, reason),
            }
            return None;
        }
        Some(packet)
    }

    /// Runs a packet's last actions. The last output gets the packet itself.
    #[inline(always)]
    pub fn finish(&mut self, list: &[Operation], packet: Packet, transit: Transit) {
        match *list {
            [Operation::Output(port, length)] => self.send(packet, transit, port, length),
            [ref first @ .., Operation::Output(port, length)] => {
                if let Some(packet) = self.apply(first, packet, transit) {
                    self.send(packet, transit, port, length);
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
