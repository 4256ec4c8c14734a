//! Every ordering of messages and packets, on a network that forwards hop by hop.
//!
//! Each module of the policy is a switch of its own, and `goto_table` is a link. One more switch is
//! the authority, and has them all. The first switch has the real [`Gate`], and the controller is
//! the real [`Updater`]. Links keep their order; nothing else is assumed but the maximum latency.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::net::Ipv4Addr;
use std::time::Duration;

use detent_control::update::{
    Admission, ConsistencyCheck, Difference, Diversion, Gate, Order, Report, Scope, Settings,
    Stage, Switches, Updater, Violations,
};
use detent_control::{CounterId, Network, Outcome, PartitionRule, SwitchConfig, Verdict, Version};
use rules::{Key, Match, ModuleId, Policy, PortId, SwitchId};

use super::{Trace, scanner};

const INGRESS: SwitchId = SwitchId(1);
const AUTHORITY: ModuleId = ModuleId(200);
const PACKETS: u8 = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    /// Each switch is just sent its new rules.
    Naive,
    Safe,
    Compact,
    Authority,
    /// The safe one, but for the wait in its second epoch.
    Impatient,
}

#[derive(Clone, Copy, PartialEq, Hash)]
enum Rules {
    Old,
    Sent,
    Installed,
    Confirmed,
}

#[derive(Clone, Hash)]
struct Packet {
    at: ModuleId,
    trace: Trace,
    /// Whether it was on its way when the controller began to wait.
    is_awaited: bool,
}

#[derive(Clone, Default, Hash)]
struct State {
    updater: Updater,
    gate: Gate,
    orders: VecDeque<Order>,
    reports: VecDeque<Report>,
    /// Of the switches whose rules change.
    rules: Progress,
    now: Duration,
    has_begun: bool,
    sent: u8,
    /// How many have passed the gate.
    admitted: u8,
    packets: BTreeMap<u8, Packet>,
    check: ConsistencyCheck,
}

#[derive(Clone, Default, Hash)]
struct Progress(BTreeMap<ModuleId, Rules>);

impl Switches for Progress {
    fn is_down(&self, _: SwitchId) -> bool {
        false
    }

    fn is_current(&self, _: SwitchId) -> bool {
        self.0.get(&ModuleId(0)).is_none_or(|&it| it == Rules::Old || it == Rules::Confirmed)
    }

    fn is_installed(&self) -> bool {
        self.0.values().all(|&it| it == Rules::Confirmed)
    }
}

/// What the search found.
#[derive(Debug, Default)]
pub struct Findings {
    pub states: usize,
    /// Summed over the states in which nothing more can happen.
    pub violations: Violations,
    /// Whether some packet waited at the controller.
    pub has_held: bool,
}

struct Search {
    protocol: Protocol,
    key: Key,
    policies: [Policy; 2],
    traces: [Trace; 2],
    network: Network,
    diversion: Diversion,
    config: SwitchConfig,
}

impl Search {
    fn admit(&self, state: &mut State, number: u8, at: ModuleId) {
        assert_eq!(number, state.admitted, "a packet has overtaken another at the gate");
        state.admitted += 1;
        state.packets.insert(number, Packet { at, trace: Trace::default(), is_awaited: false });
    }

    fn send(&self, state: &mut State) {
        let number = state.sent;
        state.sent += 1;
        match state.gate.admit(&self.key, &[number], &self.config) {
            Admission::Pass => self.admit(state, number, ModuleId(0)),
            Admission::Redirect(_) => self.admit(state, number, AUTHORITY),
            Admission::Taken => {}
            Admission::Full => panic!("the buffer has room"),
        }
    }

    fn hop(&self, state: &mut State, number: u8) {
        let mut packet = state.packets.remove(&number).unwrap();
        let rules = state.rules.0.get(&packet.at);
        let version = usize::from(matches!(rules, Some(Rules::Installed | Rules::Confirmed)));
        if let Some(module) = self.policies[version].module(packet.at) {
            let targets = self.network.targets();
            let verdict = module.scan(&self.key).map_or(Verdict::NoMatch, |rule| {
                Verdict::of(&module.rules[rule].action, module.id, |target| targets[target])
            });
            packet.trace.add(module.id, Outcome::plain(verdict, CounterId::NONE));
            if let Verdict::After(last) = verdict {
                packet.at = ModuleId(last.0 + 1);
                state.packets.insert(number, packet);
                return;
            }
        } else {
            packet.trace = self.traces[version].clone();
        }
        state.check.see(0, number.into(), &packet.trace, self.traces.each_ref());
    }

    fn begin(&self, state: &mut State) {
        let diversions =
            (self.protocol != Protocol::Naive).then(|| (INGRESS, self.diversion.clone()));
        state.has_begun = true;
        state.updater.begin(Vec::from_iter(diversions), Settings::default(), true, state.now);
    }

    /// Lets the controller do all that it can.
    fn think(&self, state: &mut State) {
        let before = state.updater.stage();
        state.updater.poll(state.now, &state.rules);
        match state.updater.stage() {
            Some(Stage::Installing) => {
                let old = state.rules.0.values_mut().filter(|it| **it == Rules::Old);
                old.for_each(|it| *it = Rules::Sent);
            }
            stage @ Some(Stage::Flushing(_)) if stage != before => {
                let waits = self.protocol != Protocol::Impatient;
                state.packets.values_mut().for_each(|packet| packet.is_awaited = waits);
            }
            _ => {}
        }
        state.orders.extend(state.updater.take_orders().into_iter().map(|(_, order)| order));
    }

    /// The states that one event leads to.
    fn successors(&self, state: &State) -> Vec<State> {
        let mut all = Vec::new();
        let mut event = |is_possible: bool, happen: &dyn Fn(&mut State)| {
            if is_possible {
                let mut next = state.clone();
                happen(&mut next);
                self.think(&mut next);
                all.push(next);
            }
        };
        event(!state.has_begun, &|state| self.begin(state));
        event(state.sent < PACKETS, &|state| self.send(state));
        for (&number, packet) in &state.packets {
            let is_first = state.packets.range(..number).all(|(_, other)| other.at != packet.at);
            event(is_first, &|state| self.hop(state, number));
        }
        for (&switch, &rules) in &state.rules.0 {
            let next = if rules == Rules::Sent { Rules::Installed } else { Rules::Confirmed };
            event(matches!(rules, Rules::Sent | Rules::Installed), &|state| {
                state.rules.0.insert(switch, next);
            });
        }
        event(!state.orders.is_empty(), &|state| {
            state.gate.obey(state.orders.pop_front().unwrap())
        });
        event(!state.gate.clone().take_reports(1).is_empty(), &|state| {
            state.reports.extend(state.gate.take_reports(1));
        });
        event(!state.reports.is_empty(), &|state| {
            state.updater.receive(INGRESS, state.reports.pop_front().unwrap());
        });
        event(!state.gate.clone().release(1).is_empty(), &|state| {
            let released = state.gate.release(1);
            released.iter().for_each(|held| self.admit(state, held.frame[0], ModuleId(0)));
        });
        if let Some(Stage::Flushing(until) | Stage::Settling(until)) = state.updater.stage() {
            let have_left = state.packets.values().all(|packet| !packet.is_awaited);
            event(have_left, &|state| state.now = until);
        }
        all
    }
}

/// Changes `old` into `new` while three packets with this key cross it.
pub fn explore(old: &Network, new: &Network, key: Key, protocol: Protocol) -> Findings {
    let scope = match protocol {
        Protocol::Compact => Scope::Regions(vec![0]),
        _ => Scope::Boxes(Difference::between(old, new).at(INGRESS, &[PortId(1)])),
    };
    let to_authority = protocol == Protocol::Authority;
    let authorities = vec![Ipv4Addr::new(198, 18, 0, 200)];
    let partition = PartitionRule { region: Match::any(), authorities, floor: Version(0) };
    let search = Search {
        protocol,
        key,
        policies: [old, new].map(|network| network.policy.clone()),
        traces: [old, new].map(|network| scanner(network)(&key)),
        network: old.clone(),
        diversion: Diversion { scope, to_authority, buffer: PACKETS.into() },
        config: SwitchConfig { partition: vec![partition], ..SwitchConfig::default() },
    };
    let pairs = old.policy.modules.iter().zip(&new.policy.modules);
    let changed = pairs.filter(|(old, new)| old != new).map(|(old, _)| old.id);
    let rules = changed.chain(to_authority.then_some(AUTHORITY)).map(|it| (it, Rules::Old));
    let mut pending = vec![State { rules: Progress(rules.collect()), ..State::default() }];
    let (hasher, mut seen, mut findings) =
        (RandomState::new(), HashSet::new(), Findings::default());
    while let Some(state) = pending.pop() {
        let successors = search.successors(&state);
        if successors.is_empty() {
            assert!(state.admitted == PACKETS && state.packets.is_empty(), "a packet is stuck");
            assert!(state.updater.is_idle(&state.rules) && state.rules.is_installed());
            assert!(state.gate.is_idle());
            findings.violations += state.check.violations();
            findings.has_held |= state.updater.summary().peak > 0;
        }
        pending.extend(successors.into_iter().filter(|next| seen.insert(hasher.hash_one(next))));
    }
    findings.states = seen.len();
    findings
}
