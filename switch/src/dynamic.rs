//! The agent's side of dynamic rules: it takes the workers' news, changes the table within its
//! grant, and publishes the result with the rest of the TCAM.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use control::dynamic::{Grant, KEPT_REPORTS, Report};
use control::{Endpoint, SwitchConfig, Verdict};
use crossbeam_channel::Receiver;
use rules::dynamic::{Change, Effect, Live, LiveId, Lookup, LookupSnapshot, Refusal, Side, Table};
use rules::{Counts, Key, ModuleId, SwitchId};
use rustc_hash::FxHashMap;

use crate::store::Store;
use crate::{Decision, Prepared};

/// The length of the workers' channel, and the most changes between two editions.
pub(crate) const BACKLOG: usize = 256;
const SIDES: [Side; 2] = [Side::Ingress, Side::Egress];

/// What a worker needs of a rule.
pub struct Entry {
    /// The name by which the agent is told of new values.
    pub id: LiveId,
    /// Where it counts, together with the other copies of its definition.
    pub slot: u32,
    /// For a packet with its values, and for one with new values: any program, and what ends it.
    pub actions: [(Option<Arc<Prepared>>, Decision); 2],
    /// The bits of its reconfigurable fields.
    pub mask: Key,
    /// Its definition as written, for a trace.
    pub text: Arc<str>,
}

/// The ingress table and the egress table, as workers read them.
pub type Tables = [LookupSnapshot<Entry>; 2];

/// What a switch's dynamic rules have done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DynamicCounts {
    /// Changes made.
    pub changes: u64,
    /// Those of them that were reported.
    pub reports: u64,
    /// Changes refused for their values.
    pub unauthorised: u64,
    /// Changes refused for their rule's rate.
    pub too_fast: u64,
    /// Changes refused for their rule's number of children.
    pub too_many: u64,
    /// The entries that the rules now take.
    pub entries: usize,
}

#[derive(Default)]
pub(crate) struct DynamicTable {
    grant: Option<Arc<Grant>>,
    addresses: FxHashMap<SwitchId, Ipv4Addr>,
    table: Table,
    lookups: Vec<Lookup<Entry>>,
    /// By definition.
    slots: Vec<u32>,
    counts: DynamicCounts,
    reports: VecDeque<Report>,
    /// The number of the last report that was handed out.
    told: u64,
}

impl DynamicTable {
    pub fn configure(&mut self, config: &SwitchConfig, store: &mut Store) {
        if self.grant == config.dynamic {
            return;
        }
        self.grant = config.dynamic.clone();
        self.addresses = config.switches.iter().map(|(&address, &id)| (id, address)).collect();
        let grant = self.grant.clone().unwrap_or_default();
        let mut slots = vec![None; grant.program.definitions().len()];
        let moved = self.table.load(grant.program.clone(), grant.rulings());
        for (new, &slot) in moved.into_iter().zip(&self.slots) {
            match new {
                Some(new) => slots[new] = Some(slot),
                None => store.retire(slot),
            }
        }
        let mut fresh = || store.take_bare();
        self.slots = slots.into_iter().map(|slot| slot.unwrap_or_else(&mut fresh)).collect();
        self.table.take_touched();
        let lookup = |side: Side| {
            let rules = self.table.rules().filter(|rule| rule.side == side);
            Lookup::new(grant.realisation, rules.map(|rule| self.entry(rule, &grant, store)))
        };
        self.lookups = SIDES.map(lookup).into();
        self.post(store);
    }

    fn entry(&self, rule: Live, grant: &Grant, store: &mut Store) -> (Live, Entry) {
        let prepare = |effect: &Effect| {
            let verdict = match effect {
                Effect::Plain(action) => Verdict::of(action, ModuleId(0), |it| grant.locate(it)),
                Effect::Switch(id, _) => Verdict::Deliver(Endpoint::switch(
                    self.addresses.get(id).copied().unwrap_or(Ipv4Addr::UNSPECIFIED),
                )),
            };
            let program = effect.program().map_targets(|it| grant.locate(it));
            let program = (!program.is_empty()).then(|| Arc::new(store.library.prepare(&program)));
            (program, Decision::of(verdict, ModuleId(0)))
        };
        let actions = rule.effects.each_ref().map(prepare);
        let text = grant.program.definitions()[rule.definition].text.clone();
        let entry = Entry {
            id: rule.id,
            slot: self.slots[rule.definition],
            actions,
            mask: rule.mask(),
            text,
        };
        (rule, entry)
    }

    fn post(&self, store: &mut Store) {
        let tables = || Arc::new([0, 1].map(|side| self.lookups[side].snapshot()));
        store.set_dynamic(self.grant.is_some().then(tables));
    }

    /// Makes the changes that packets and time call for. Returns how much news there was.
    pub fn serve(
        &mut self,
        news: &Receiver<(LiveId, Key)>,
        now: Duration,
        store: &mut Store,
    ) -> usize {
        if news.is_empty() && self.next_expiry().is_none_or(|time| time > now) {
            return 0;
        }
        while let Some(change) = self.table.expire(now) {
            self.note(&change);
        }
        let news = Vec::from_iter(news.try_iter().take(BACKLOG));
        for (id, key) in &news {
            match self.table.trigger(*id, key, now) {
                Ok(change) => change.iter().for_each(|change| self.note(change)),
                Err(Refusal::Unauthorised) => self.counts.unauthorised += 1,
                Err(Refusal::Rate) => self.counts.too_fast += 1,
                Err(Refusal::Children) => self.counts.too_many += 1,
            }
        }
        let touched = self.table.take_touched();
        if let Some(grant) = self.grant.clone().filter(|_| !touched.is_empty()) {
            for id in touched {
                match self.table.rule(id).map(|rule| self.entry(rule, &grant, store)) {
                    Some((rule, entry)) => self.lookups[rule.side as usize].insert(rule, entry),
                    None => self.lookups.iter_mut().for_each(|lookup| lookup.remove(id)),
                }
            }
            self.post(store);
        }
        news.len()
    }

    fn note(&mut self, change: &Change) {
        self.counts.changes += 1;
        if let Some(report) = Report::of(change, self.table.program(), self.counts.reports + 1) {
            self.counts.reports += 1;
            if self.reports.len() == KEPT_REPORTS {
                self.reports.pop_front();
            }
            self.reports.push_back(report);
        }
    }

    pub fn next_expiry(&self) -> Option<Duration> {
        self.table.next_expiry()
    }

    /// The reports that have not been handed out.
    pub fn take_reports(&mut self) -> impl Iterator<Item = Report> {
        let fresh = self.counts.reports - std::mem::replace(&mut self.told, self.counts.reports);
        self.reports.range(self.reports.len().saturating_sub(fresh as usize)..).cloned()
    }

    /// Has all the reports that are kept handed out again.
    pub fn repeat_reports(&mut self) {
        self.told = 0;
    }

    pub fn reports(&self) -> String {
        self.reports.iter().map(|report| format!("{report}\n")).collect()
    }

    pub fn counts(&self) -> DynamicCounts {
        DynamicCounts { entries: self.lookups.iter().map(Lookup::entries).sum(), ..self.counts }
    }

    /// The live rules, one a line, from the best rank down.
    pub fn listing(&self) -> String {
        let mut rules = Vec::from_iter(self.table.rules());
        rules.sort_by_key(|rule| (rule.side as u8, rule.rank));
        let line = |rule: &Live| {
            let definition = &self.table.program().definitions()[rule.definition];
            let name = definition.name.as_ref().map_or(String::new(), |it| format!("name={it},"));
            format!("{name}priority={},{rule}\n", definition.priority)
        };
        rules.iter().map(line).collect()
    }

    /// Each definition's name, or else its line, and what its rules have matched.
    pub fn counters(&self, store: &Store) -> String {
        let definitions = self.table.program().definitions().iter();
        let names = definitions.map(|rule| rule.name.as_ref().unwrap_or(&rule.text));
        let line = |(name, &slot): (_, &u32)| {
            let Counts { packets, bytes } = store.slots.reader().counts(slot);
            format!("{name}\t{packets}\t{bytes}\n")
        };
        names.zip(&self.slots).map(line).collect()
    }
}
