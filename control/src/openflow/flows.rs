//! The flows of a switch: changing them, timing them out, and counting for them.
//!
//! A changed flow moves to a new slot of the datapath, and packets may match in the old one a little
//! longer. So counts belong to an `Account`, into which each old slot is paid when it retires, and a
//! removal is reported only then.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use rules::replacement::Strategy;
use rustc_hash::FxHashMap;
use wire::openflow::multipart::FlowStats;
use wire::openflow::{
    ALL_TABLES, ANY_GROUP, ErrorCode, FlowFilter, FlowMod, FlowRemoved, PortNumber,
};

use super::datapath::{Counts, Datapath, Rule};
use super::error::Result;
use super::eviction::Eviction;
use super::fields::pattern_of;
use super::flow::{Account, Flow};
use super::groups::Groups;
use super::instructions::Instructions;
use super::meters::Meters;
use super::references::References;
use super::selection::{Selection, in_order};

const KNOWN_FLAGS: u16 = 2 * FlowMod::NO_BYTE_COUNTS - 1;

/// What becomes of an account when a slot has been paid into it.
enum Then {
    Stays,
    Closes,
    IsReported(Box<FlowRemoved>),
}

pub(super) struct Flows {
    /// Remote hosts choose the keys of a reactive controller's flows, so the hash is keyed.
    pub flows: HashMap<Arc<Rule>, Flow>,
    /// How many flows each table has.
    pub sizes: Vec<u32>,
    pub capacity: usize,
    pub references: References,
    /// Without this, a full switch refuses new flows.
    eviction: Option<Eviction>,
    /// How many flows have been given up.
    pub evictions: u64,
    pub additions: u64,
    timers: BTreeMap<(Duration, u64), Arc<Rule>>,
    paid: FxHashMap<Account, Counts>,
    retiring: VecDeque<(Account, Then)>,
    serial: u64,
}

impl Flows {
    pub fn new(tables: u8, capacity: usize) -> Self {
        Self {
            flows: HashMap::new(),
            sizes: vec![0; tables.into()],
            capacity,
            references: References::default(),
            eviction: None,
            evictions: 0,
            additions: 0,
            timers: BTreeMap::new(),
            paid: FxHashMap::default(),
            retiring: VecDeque::new(),
            serial: 0,
        }
    }

    /// The flows that a request for statistics is about.
    pub fn filter(&self, filter: &FlowFilter) -> Result<Vec<Arc<Rule>>> {
        let FlowFilter { table, out_port, out_group, cookie, cookie_mask, .. } = *filter;
        if table != ALL_TABLES && !self.has_table(table) {
            return Err(ErrorCode::BAD_TABLE);
        }
        let pattern = pattern_of(&filter.fields)?;
        let (rule, cookie) = (Rule { table, priority: 0, pattern }, (cookie, cookie_mask));
        Ok(Selection { rule, is_strict: false, cookie, out_port, out_group }
            .among(&self.flows, &self.sizes))
    }

    /// The flows whose instructions pass a test.
    pub fn doing(&self, test: impl Fn(&Instructions) -> bool) -> Vec<Arc<Rule>> {
        in_order(self.flows.iter().filter(|(_, flow)| test(&flow.instructions)).collect())
    }

    pub fn len(&self) -> usize {
        self.flows.len()
    }

    pub fn has_table(&self, table: u8) -> bool {
        usize::from(table) < self.sizes.len()
    }

    /// How many tables, from the first, have a flow or are gone to.
    pub fn tables_in_use(&self) -> u8 {
        let last = self.sizes.iter().rposition(|&size| size > 0).unwrap_or(0) as u8;
        last.max(self.references.last_table()) + 1
    }

    /// Chooses victims by another strategy, or none, which knows only the flows' order of arrival.
    pub fn evict_by(&mut self, strategy: Option<Strategy>) {
        if self.eviction.as_ref().map(Eviction::strategy) == strategy.as_ref() {
            return;
        }
        self.eviction = strategy.map(Eviction::new);
        let mut mortal = Vec::from_iter(self.flows.iter_mut().filter(|it| it.1.timer().is_some()));
        mortal.sort_by_key(|(_, flow)| flow.serial);
        for (rule, flow) in mortal {
            flow.ticket = self.eviction.as_mut().map(|it| it.enter(rule, flow.slot, flow.born));
        }
    }

    /// Makes the whole change, or none of it.
    pub fn change(
        &mut self,
        change: FlowMod,
        named: (&Groups, &Meters),
        now: Duration,
        datapath: &mut impl Datapath,
    ) -> Result {
        let FlowMod { table, command, priority, flags, .. } = change;
        let deletes = matches!(command, FlowMod::DELETE | FlowMod::DELETE_STRICT);
        if command > FlowMod::DELETE_STRICT {
            return Err(ErrorCode::BAD_COMMAND);
        }
        if !(self.has_table(table) || deletes && table == ALL_TABLES) {
            return Err(ErrorCode::BAD_FLOW_TABLE);
        }
        if flags & !KNOWN_FLAGS != 0 {
            return Err(ErrorCode::BAD_FLOW_FLAGS);
        }
        let rule = Rule { table, priority, pattern: pattern_of(&change.fields)? };
        let instructions = if deletes {
            None
        } else {
            let later = table + 1..self.sizes.len() as u8;
            Some(Instructions::new(
                &change.instructions,
                &rule.pattern,
                later,
                |id| named.0.contains(id),
                |id| named.1.find(id),
            )?)
        };
        if let (FlowMod::ADD, Some(instructions)) = (command, &instructions) {
            return self.add(rule, change, instructions, now, datapath);
        }
        let selection = Selection {
            rule,
            is_strict: matches!(command, FlowMod::MODIFY_STRICT | FlowMod::DELETE_STRICT),
            cookie: (change.cookie, change.cookie_mask),
            out_port: if deletes { change.out_port } else { PortNumber::ANY },
            out_group: if deletes { change.out_group } else { ANY_GROUP },
        };
        for rule in selection.among(&self.flows, &self.sizes) {
            match &instructions {
                Some(instructions) => self.modify(&rule, instructions, flags, datapath),
                None => self.remove(&rule, FlowRemoved::DELETED, now, datapath),
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        rule: Rule,
        change: FlowMod,
        instructions: &Instructions,
        now: Duration,
        datapath: &mut impl Datapath,
    ) -> Result {
        let FlowMod { cookie, flags, lifetime, fields, .. } = change;
        let overlaps = |other: &Arc<Rule>| {
            (other.table, other.priority) == (rule.table, rule.priority)
                && other.pattern.intersects(&rule.pattern)
        };
        if flags & FlowMod::CHECK_OVERLAP != 0 && self.flows.keys().any(overlaps) {
            return Err(ErrorCode::OVERLAP);
        }
        if self.flows.len() >= self.capacity && !self.flows.contains_key(&rule) {
            let victim = self.eviction.as_mut().and_then(|it| it.choose(now, datapath));
            let victim = victim.ok_or(ErrorCode::TABLE_FULL)?;
            self.remove(&victim, FlowRemoved::DELETED, now, datapath);
            self.evictions += 1;
        }
        self.additions += 1;
        self.serial += 1;
        let (serial, (slot, instructions)) =
            (self.serial, datapath.insert(&rule, cookie, instructions));
        self.references.add(&instructions);
        let (account, born, used) = (Account(serial), now, now);
        let mut flow = Flow {
            serial,
            account,
            slot,
            fields,
            instructions,
            cookie,
            flags,
            lifetime,
            born,
            used,
            ticket: None,
        };
        let entry = self.flows.entry(Arc::new(rule));
        self.timers.extend(flow.timer().map(|timer| (timer, entry.key().clone())));
        if let Some(eviction) = &mut self.eviction {
            let held = if let Entry::Occupied(old) = &entry { old.get().ticket } else { None };
            match (held, flow.deadline().is_some()) {
                (Some(ticket), true) => {
                    eviction.follow(ticket, slot, datapath);
                    flow.ticket = held;
                }
                (Some(ticket), false) => eviction.leave(ticket),
                (None, true) => flow.ticket = Some(eviction.enter(entry.key(), slot, now)),
                (None, false) => {}
            }
        }
        match &entry {
            Entry::Vacant(vacant) => self.sizes[usize::from(vacant.key().table)] += 1,
            Entry::Occupied(occupied) => {
                let old = occupied.get();
                old.timer().and_then(|timer| self.timers.remove(&timer));
                self.references.remove(&old.instructions);
                datapath.remove(occupied.key(), old.slot);
                if flags & FlowMod::RESET_COUNTS == 0 {
                    flow.account = old.account;
                }
                let then = if flow.account == old.account { Then::Stays } else { Then::Closes };
                self.retiring.push_back((old.account, then));
            }
        }
        entry.insert_entry(flow);
        Ok(())
    }

    fn modify(
        &mut self,
        rule: &Arc<Rule>,
        instructions: &Instructions,
        flags: u16,
        datapath: &mut impl Datapath,
    ) {
        self.note_use(rule, datapath);
        let Some(flow) = self.flows.get_mut(rule) else { return };
        self.references.remove(&flow.instructions);
        self.references.add(instructions);
        datapath.remove(rule, flow.slot);
        (flow.slot, flow.instructions) = datapath.insert(rule, flow.cookie, instructions);
        if let (Some(eviction), Some(ticket)) = (&mut self.eviction, flow.ticket) {
            eviction.follow(ticket, flow.slot, datapath);
        }
        if flags & FlowMod::RESET_COUNTS == 0 {
            self.retiring.push_back((flow.account, Then::Stays));
        } else {
            self.retiring.push_back((flow.account, Then::Closes));
            self.serial += 1;
            flow.account = Account(self.serial);
        }
    }

    pub fn remove(&mut self, rule: &Rule, reason: u8, now: Duration, datapath: &mut impl Datapath) {
        let Some(flow) = self.flows.remove(rule) else { return };
        flow.timer().and_then(|timer| self.timers.remove(&timer));
        if let (Some(eviction), Some(ticket)) = (&mut self.eviction, flow.ticket) {
            eviction.leave(ticket);
        }
        self.sizes[usize::from(rule.table)] -= 1;
        self.references.remove(&flow.instructions);
        datapath.remove(rule, flow.slot);
        let then = match flow.flags & FlowMod::SEND_REMOVED {
            0 => Then::Closes,
            _ => Then::IsReported(Box::new(FlowRemoved {
                cookie: flow.cookie,
                priority: rule.priority,
                reason,
                table: rule.table,
                age: now.saturating_sub(flow.born),
                lifetime: flow.lifetime,
                fields: flow.fields,
                ..FlowRemoved::default()
            })),
        };
        self.retiring.push_back((flow.account, then));
    }

    /// Moves a flow's timer on for the packets that it has matched, and returns its deadline.
    fn note_use(&mut self, rule: &Arc<Rule>, datapath: &impl Datapath) -> Option<(Duration, u8)> {
        let flow = self.flows.get_mut(rule)?;
        self.timers.remove(&flow.timer()?);
        flow.used = flow.used.max(datapath.last_hit(flow.slot));
        self.timers.insert(flow.timer()?, rule.clone());
        flow.deadline()
    }

    /// Looks at up to `most` flows whose time may have come, and says whether there are more.
    pub fn expire(&mut self, now: Duration, most: usize, datapath: &mut impl Datapath) -> bool {
        for _ in 0..most {
            let due = self.timers.first_key_value().filter(|((time, _), _)| *time <= now);
            let Some(rule) = due.map(|(_, rule)| rule.clone()) else { return false };
            if let Some((_, reason)) = self.note_use(&rule, datapath).filter(|end| end.0 <= now) {
                self.remove(&rule, reason, now, datapath);
            }
        }
        true
    }

    /// Pays in the slots that have retired, as far as the next removal to report.
    pub fn next_removed(&mut self, datapath: &mut impl Datapath) -> Option<FlowRemoved> {
        loop {
            let mut counts = datapath.next_retired()?;
            let (account, then) = self.retiring.pop_front()?;
            counts += self.paid.remove(&account).unwrap_or_default();
            match then {
                Then::Stays if counts.packets > 0 => drop(self.paid.insert(account, counts)),
                Then::Stays | Then::Closes => {}
                Then::IsReported(flow) => {
                    return Some(FlowRemoved {
                        packets: counts.packets,
                        bytes: counts.bytes,
                        ..*flow
                    });
                }
            }
        }
    }

    pub fn counts(&self, rule: &Rule, datapath: &impl Datapath) -> Option<(&Flow, Counts)> {
        let flow = self.flows.get(rule)?;
        let mut counts = datapath.counts(flow.slot);
        counts += self.paid.get(&flow.account).copied().unwrap_or_default();
        Some((flow, counts))
    }

    pub fn describe(
        &self,
        rule: &Rule,
        now: Duration,
        datapath: &impl Datapath,
    ) -> Option<FlowStats> {
        let (flow, Counts { packets, bytes }) = self.counts(rule, datapath)?;
        Some(FlowStats {
            table: rule.table,
            age: now.saturating_sub(flow.born),
            priority: rule.priority,
            lifetime: flow.lifetime,
            flags: flow.flags,
            cookie: flow.cookie,
            packets,
            bytes,
            fields: flow.fields.clone(),
            instructions: flow.instructions.describe(),
        })
    }
}
