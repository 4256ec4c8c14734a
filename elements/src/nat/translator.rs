//! One rewriter's work on packets, in a table that may belong to another.
//!
//! A batch's keys are read and prefetched first. TCP and UDP of known flows then take a short way, and all
//! else the general one.

use engine::flows::{Found, Hint, Lifetime, Refusal, Slot};
use engine::prelude::*;
use wire::ipv4::{self, TCP, UDP};
use wire::{Ipv4, tcp};

use super::edit::{self, Changes};
use super::flow::{Flow, Key, Member, NO_KEY, Protocols, Space};
use super::input::Input;
use super::lifetime::{Direction, History, Phase};
use super::port_search::PortSearch;
use super::table::{Mapping, Table, direction_of, flows_of, member_of};

pub const UNTRANSLATABLE: Reason = Reason("not translatable");
pub const UNMAPPED: Reason = Reason("no mapping");
pub const NO_PORT: Reason = Reason("no free port");
pub const FULL: Reason = Reason("mapping table full");
pub const NO_BACKEND: Reason = Reason("no backend");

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

#[derive(Clone)]
pub struct Translator {
    pub member: Member,
    pub protocols: Protocols,
    pub inputs: Vec<Input>,
    pub lifetimes: [Lifetime; Phase::COUNT],
    /// Whether a mapping stops working at its timeout, and not when it is reaped.
    pub is_exact: bool,
    pub annotations: Annotations,
    pub ports: PortSearch,
    pub failures: u64,
    /// False until the first use, since a reload hands the table down after elements start.
    pub has_joined: bool,
}

impl Translator {
    /// Of the mappings from before a change, keeps those that the inputs could have made, with their present
    /// outputs and lifetimes.
    #[inline(always)]
    pub fn join(&mut self, table: &mut Table) {
        if !self.has_joined {
            self.review(table);
        }
    }

    #[cold]
    fn review(&mut self, table: &mut Table) {
        self.has_joined = true;
        let before = table.ledger().lifetimes.insert(self.member, self.lifetimes);
        for slot in Vec::from_iter(table.slots().filter(|&at| member_of(&table[at]) == self.member))
        {
            let (Mapping { input, outputs, history, .. }, expires) =
                (table[slot].value, table[slot].expires());
            let flows = flows_of(&table[slot], Direction::Forward);
            let outputs = match self.inputs.get(usize::from(input)) {
                Some(Input::Map(mapper)) => mapper.outputs_for(flows, outputs.map(usize::from)),
                _ => None,
            };
            let Some(outputs) = outputs else {
                table.remove(slot);
                continue;
            };
            table[slot].value.outputs = outputs.map(|output| output as u16);
            if let Some(before) = before.filter(|before| *before != self.lifetimes) {
                let timeout = before[history.phase as usize].timeout();
                let last_used = Time::ZERO + expires.since_epoch().saturating_sub(timeout);
                table.refresh(slot, self.lifetimes[history.phase as usize], last_used);
            }
        }
    }

    /// The time by which lookups judge whether a mapping has expired.
    #[inline(always)]
    fn horizon(&self, cx: &mut Context) -> Time {
        if self.is_exact { cx.now() } else { Time::ZERO }
    }

    /// The mapping of a flow, or else the worker that has it.
    pub fn locate(
        &self,
        flow: Flow,
        table: &Table,
        cx: &mut Context,
    ) -> Option<Result<Found, usize>> {
        let key = flow.key(self.member);
        table.find(&key, self.horizon(cx)).map(Ok).or_else(|| table.owner(&key, cx).map(Err))
    }

    /// The key of a packet that may take the short way: TCP or UDP that is marked as having no IP options, is no
    /// later fragment, and opens no connection.
    #[inline(always)]
    fn usual_key(&self, packet: &Packet, [of_tcp, of_udp]: [Option<Space>; 2]) -> Option<Key> {
        let headers = packet.network();
        let start: &[u8; 28] = headers.first_chunk()?;
        let is_plain = (packet.transport().len() + ipv4::HEADER == headers.len())
            & (u16::from_be_bytes([start[6], start[7]]) & ipv4::OFFSET_MASK == 0);
        let space = match start[9] {
            UDP => of_udp,
            TCP => of_tcp
                .filter(|_| headers.first_chunk::<40>().is_some_and(|it| it[33] & tcp::SYN == 0)),
            _ => None,
        };
        let space = space.filter(|_| is_plain)?;
        Some(self.member.key(space, *start[12..].first_chunk()?, *start[20..].first_chunk()?))
    }

    /// Rewrites packets. Returns their output if all have the same, and otherwise leaves a fate for each.
    #[inline(never)]
    pub fn translate_all(
        &mut self,
        input: usize,
        batch: &mut [Packet],
        table: &mut Table,
        fates: &mut Vec<Next>,
        cx: &mut Context,
    ) -> Option<usize> {
        let (now, horizon, spaces) = (cx.now(), self.horizon(cx), self.protocols.spaces());
        let (mut keys, mut hints) = ([NO_KEY; BURST], [Hint::default(); BURST]);
        // Until a packet goes another way than the first, `fates` stays empty.
        let (mut usual, mut done) = (None, 0);
        for packets in batch.chunks_mut(BURST) {
            for (packet, key) in packets.iter().zip(&mut keys) {
                *key = self.usual_key(packet, spaces).unwrap_or(NO_KEY);
            }
            table.prefetch(&keys[..packets.len()], &mut hints);
            for ((packet, key), &hint) in packets.iter_mut().zip(&keys).zip(&hints) {
                let found = table.find_near(hint, key, horizon);
                let next = match found.filter(|found| !table[found.slot].value.is_shifted) {
                    Some(found) => Next::Output(self.follow(found, packet, table, now)),
                    None => self.translate(input, packet, table, cx),
                };
                match next {
                    Next::Output(output) if usual == Some(output) => {}
                    Next::Output(output) if done == 0 => usual = Some(output),
                    _ => {
                        fates.extend(usual.take().into_iter().cycle().take(done).map(Next::Output));
                        fates.push(next);
                    }
                }
                done += 1;
            }
        }
        usual
    }

    /// The short way.
    #[inline(always)]
    fn follow(&self, found: Found, packet: &mut Packet, table: &mut Table, now: Time) -> usize {
        let (direction, headers) = (direction_of(found), packet.network_mut());
        let entry = &mut table[found.slot];
        if let Ok(ip) = Ipv4::new(&*headers) {
            entry.value.history.record(direction, ip, &headers[ipv4::HEADER..]);
        }
        let (mapping, opposite) = (entry.value, entry.keys()[1 - direction as usize]);
        table.refresh(found.slot, self.lifetimes[mapping.history.phase as usize], now);
        mapping.changes.apply(headers, &opposite, direction);
        if self.annotations.destination {
            packet.set_anno(anno::DST_IP, (opposite[0] as u32).to_le_bytes());
        }
        self.annotations.restore(packet, &mapping, direction);
        mapping.outputs[direction as usize].into()
    }

    /// The general way.
    #[inline(never)]
    fn translate(
        &mut self,
        input: usize,
        packet: &mut Packet,
        table: &mut Table,
        cx: &mut Context,
    ) -> Next {
        let ip = Ipv4::new(packet.network()).ok();
        let Some((ip, flow)) =
            ip.and_then(|ip| Some((ip, Flow::of(ip, packet.transport(), self.protocols)?)))
        else {
            return self.pass(input, UNTRANSLATABLE);
        };
        let mut found = self.locate(flow, table, cx);
        if self.protocols == Protocols::Addresses && found.is_none() {
            found = self.locate(Flow::from(ip.destination()).reversed(), table, cx);
        }
        let opens = packet
            .transport()
            .get(13)
            .is_some_and(|flags| flags & (tcp::SYN | tcp::ACK) == tcp::SYN);
        if let Some(Ok(Found { slot, key: 0 })) = found
            && let Mapping {
                is_balanced: true, history: History { phase: Phase::Closed, .. }, ..
            } = table[slot].value
            && opens
        {
            // A new connection on the ports of an old one must not keep a draining backend busy.
            table.remove(slot);
            found = None;
        }
        let (slot, direction) = match found {
            Some(Ok(found)) => (found.slot, direction_of(found)),
            Some(Err(worker)) => return Next::hand_over(worker, input),
            None => {
                let annotation = self.annotations.reply.map_or(0, |offset| packet.anno(offset));
                match self.map(input, flow, (ip.protocol(), annotation), table, cx) {
                    Ok(slot) => (slot, Direction::Forward),
                    Err(next) => return next,
                }
            }
        };
        table[slot].value.history.record(direction, ip, packet.transport());
        let (mapping, [old, new]) = (table[slot].value, flows_of(&table[slot], direction));
        table.refresh(slot, self.lifetimes[mapping.history.phase as usize], cx.now());

        let (protocol, is_first) = (ip.protocol(), ip.fragment_offset() == 0);
        let source = if old.space == Space::To { ip.source() } else { *new.source.ip() };
        let destination =
            if old.space == Space::From { ip.destination() } else { *new.destination.ip() };
        edit::addresses(packet.network_mut(), source, destination);
        if is_first
            && (old.space != Space::Tcp || packet.transport().len() >= edit::TCP_CHECKSUM.end)
        {
            edit::transport(packet.transport_mut(), protocol, &old, &new);
        }
        let key = table[slot].keys()[0];
        if mapping.is_shifted
            && protocol == TCP
            && let Some(shifts) = table.ledger().shifts.get(&key)
        {
            shifts.apply(packet.transport_mut(), direction);
        }
        if self.annotations.destination {
            packet.set_dst_ip(destination);
        }
        self.annotations.restore(packet, &mapping, direction);
        Next::Output(mapping.outputs[direction as usize].into())
    }

    fn pass(&self, input: usize, otherwise: Reason) -> Next {
        match &self.inputs[input] {
            Input::Pass(output) => Next::Output(*output),
            Input::Map(mapper) => {
                mapper.service.map_or(Next::Drop(otherwise), |it| Next::Output(it.others))
            }
            Input::Drop => Next::Drop(otherwise),
        }
    }

    /// Gives a new flow a mapping, as its input says. The error is what to do with the packet instead.
    pub fn map(
        &mut self,
        input: usize,
        flow: Flow,
        (protocol, annotation): (u8, u8),
        table: &mut Table,
        cx: &mut Context,
    ) -> Result<Slot, Next> {
        let horizon = self.horizon(cx);
        let mapper = match &self.inputs[input] {
            Input::Map(mapper) if flow.space != Space::EchoReply && mapper.serves(flow) => mapper,
            _ => return Err(self.pass(input, UNMAPPED)),
        };
        let mut reason = NO_BACKEND;
        for target in mapper.candidates(flow) {
            let translation = match &target.pattern {
                Some(pattern) => {
                    self.ports.run((input, pattern), flow, (table, self.member), horizon, cx)
                }
                None => Some(flow),
            };
            let Some(translation) = translation else {
                reason = NO_PORT;
                continue;
            };
            let mapping = Mapping {
                input: input as u16,
                outputs: target.outputs.map(|output| output as u16),
                changes: Changes::between(&flow, &translation),
                history: History::new(flow.space == Space::Tcp),
                annotation,
                protocol,
                is_shifted: false,
                is_balanced: mapper.service.is_some(),
            };
            let keys = [flow, translation.reversed()].map(|flow| flow.key(self.member));
            match table.insert(keys, mapping, self.lifetimes[mapping.history.phase as usize], cx) {
                Ok(slot) => return Ok(slot),
                // That worker has the mapping to be replaced, or was quicker to take the port.
                Err(Refusal::Elsewhere(worker)) => return Err(Next::hand_over(worker, input)),
                Err(Refusal::Full) => {
                    reason = FULL;
                    break;
                }
            }
        }
        self.failures += 1;
        Err(Next::Drop(reason))
    }
}
