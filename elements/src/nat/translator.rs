//! One rewriter's work on a packet, in a table that may belong to another.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use engine::prelude::*;
use rustc_hash::FxBuildHasher;
use wire::Ipv4;

use super::edit;
use super::flow::{Flow, Protocols, Space};
use super::input::Input;
use super::lifetime::{Direction, History, Lifetimes};
use super::pattern::Pattern;
use super::table::{Mapping, Member, Slot, Table};

pub const UNTRANSLATABLE: Reason = Reason("not translatable");
pub const UNMAPPED: Reason = Reason("no mapping");
pub const NO_PORT: Reason = Reason("no free port");
pub const FULL: Reason = Reason("mapping table full");

/// The annotations that a translated packet gets.
#[derive(Clone, Copy)]
pub struct Annotations {
    pub destination: bool,
    /// The offset of the byte that replies get from the first packet.
    pub reply: Option<usize>,
}

impl Annotations {
    #[inline(always)]
    pub fn restore(&self, packet: &mut Packet, mapping: &Mapping, direction: Direction) {
        if let (Some(offset), Direction::Reply) = (self.reply, direction) {
            packet.set_anno(offset, mapping.annotation);
        }
    }
}

/// Finds source ports.
#[derive(Default)]
pub struct PortSearch {
    /// Keeps the choice from an observer. Under virtual time there is none, so that runs repeat.
    pub secret: Option<RandomState>,
    draws: u64,
    /// Inputs and translations with no port left, so that a flood does not pay for a whole search
    /// with each packet. It holds while the table's removals are `as_of`.
    exhausted: HashSet<(usize, u128)>,
    as_of: u64,
}

impl PortSearch {
    fn run(
        &mut self,
        input: usize,
        pattern: &Pattern,
        flow: Flow,
        table: &Table,
        member: Member,
    ) -> Option<Flow> {
        if std::mem::replace(&mut self.as_of, table.removals()) != table.removals() {
            self.forget();
        }
        let search = (input, pattern.first_translation(flow).to_bits());
        if self.exhausted.contains(&search) {
            return None;
        }
        self.draws += 1;
        let random = || match &self.secret {
            Some(secret) => secret.hash_one(self.draws) as u32,
            None => FxBuildHasher.hash_one(self.draws) as u32,
        };
        let is_free = |flow: Flow| table.find(member, flow.reversed()).is_none();
        let found = pattern.translate(flow, is_free, random);
        if found.is_none() && self.exhausted.len() < table.len() {
            self.exhausted.insert(search);
        }
        found
    }

    pub fn forget(&mut self) {
        self.exhausted.clear();
    }
}

pub struct Translator {
    pub name: String,
    pub protocols: Protocols,
    pub inputs: Vec<Input>,
    pub lifetimes: Lifetimes,
    pub annotations: Annotations,
    pub ports: PortSearch,
    pub failures: u64,
    /// Unknown until the first use, since a reload hands the table down after elements start.
    pub member: Option<Member>,
}

impl Translator {
    /// This rewriter's place in `table`. Of the mappings from before a reload, it keeps those that
    /// its inputs could have made.
    pub fn join(&mut self, table: &mut Table) -> Member {
        *self.member.get_or_insert_with(|| {
            let member = table.join(&self.name, self.lifetimes);
            table.retain(member, |mapping| {
                let (flow, translation) =
                    (mapping.flows[0], mapping.translation(Direction::Forward));
                match self.inputs.get(mapping.input as usize) {
                    Some(Input::Map(Some(pattern), _)) => pattern.allows(flow, translation),
                    Some(Input::Map(None, _)) => flow == translation,
                    _ => false,
                }
            });
            member
        })
    }

    /// By direction. A mapping never outlives the input that made it.
    #[inline(always)]
    pub fn outputs(&self, mapping: &Mapping) -> [usize; 2] {
        match self.inputs[mapping.input as usize] {
            Input::Map(_, outputs) => outputs,
            Input::Drop | Input::Pass(_) => [usize::MAX; 2],
        }
    }

    /// Rewrites a packet, and returns its output.
    #[inline(always)]
    pub fn translate(
        &mut self,
        input: usize,
        packet: &mut Packet,
        (table, member): (&mut Table, Member),
        now: Time,
    ) -> Result<usize, Reason> {
        let ip = Ipv4::new(packet.network()).ok();
        let Some((ip, flow)) =
            ip.and_then(|ip| Some((ip, Flow::of(ip, packet.transport(), self.protocols)?)))
        else {
            return self.pass(input, UNTRANSLATABLE);
        };
        let (slot, direction) = match (table.find(member, flow), &self.inputs[input]) {
            (Some(found), _) => found,
            (None, Input::Map(..)) if flow.space != Space::EchoReply => {
                let made = self.map(input, flow, packet, (table, member), now);
                (made.inspect_err(|_| self.failures += 1)?, Direction::Forward)
            }
            (None, _) => return self.pass(input, UNMAPPED),
        };
        let mut history = table[slot].history;
        history.record(direction, ip, packet.transport());
        table.refresh(slot, history, now);

        let (mapping, protocol) = (&table[slot], ip.protocol());
        let new = mapping.translation(direction);
        edit::addresses(packet.network_mut(), *new.source.ip(), *new.destination.ip());
        if flow.space != Space::Tcp || packet.transport().len() >= edit::TCP_CHECKSUM.end {
            edit::transport(packet.transport_mut(), protocol, &flow, &new);
        }
        if self.annotations.destination {
            packet.set_dst_ip(*new.destination.ip());
        }
        self.annotations.restore(packet, mapping, direction);
        Ok(self.outputs(mapping)[direction as usize])
    }

    fn pass(&self, input: usize, otherwise: Reason) -> Result<usize, Reason> {
        match self.inputs[input] {
            Input::Pass(output) => Ok(output),
            _ => Err(otherwise),
        }
    }

    #[inline(never)]
    fn map(
        &mut self,
        input: usize,
        flow: Flow,
        packet: &Packet,
        (table, member): (&mut Table, Member),
        now: Time,
    ) -> Result<Slot, Reason> {
        let translation = match &self.inputs[input] {
            Input::Map(Some(pattern), _) => {
                self.ports.run(input, pattern, flow, table, member).ok_or(NO_PORT)?
            }
            _ => flow,
        };
        let mapping = Mapping {
            flows: [flow, translation.reversed()],
            member,
            input: input as u32,
            annotation: self.annotations.reply.map_or(0, |offset| packet.anno(offset)),
            protocol: Ipv4::new(packet.network()).map_or(0, |ip| ip.protocol()),
            history: History::new(flow.space == Space::Tcp),
        };
        table.insert(mapping, now).ok_or(FULL)
    }
}
