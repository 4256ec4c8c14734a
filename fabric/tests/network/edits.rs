//! Small edits of a policy, which go as differences and are built as such.

use std::sync::Arc;
use std::time::Duration;

use control::message::{ToController, ToSwitch};
use control::update::Mode;
use control::{Change, Controller, CounterId, Digest, Network, Range, RangeModule, Urgency};
use detent_fabric::deployment::transfer::{Assembly, Transfer};
use detent_fabric::event::Event;
use detent_fabric::{Fabric, Oracle};
use fastrand::Rng;
use rules::generate::{dense_key, dense_match, key_in};
use rules::{Action, Module, ModuleId, Policy, Priority, Rule, RuleId, SwitchId, Target};
use switch::{Agent, Overrides};
use wire::openflow::{Message, Xid};

use crate::dynamics::{MILLISECOND, faulty, port_rules, wait};
use crate::scene::{self, HOSTS, diamond};

fn rule(random: &mut Rng) -> Rule {
    let host = Target::Name(format!("h{}", random.usize(..HOSTS)).into());
    let action = random.choice([Action::Drop, Action::Next, Action::Forward(host)]).unwrap();
    let pattern = dense_match(random);
    let narrower = pattern.intersect(&dense_match(random)).unwrap_or(pattern);
    Rule::new(narrower, Priority(random.u32(1..4)), action)
}

/// Two modules of overlapping rules, long enough for an edit to count as small.
pub fn long_policy(random: &mut Rng) -> Policy {
    let module = |id| Module::new(ModuleId(id), "m", (0..150).map(|_| rule(random)).collect());
    Policy::new([0, 2].map(module).into())
}

/// Inserts, removes, moves, repeats or changes a few rules.
pub fn edit(policy: &mut Policy, random: &mut Rng) {
    for _ in 0..random.usize(1..4) {
        let rules = &mut policy.modules[random.usize(..2)].rules;
        // The widest of a few, since that hides others.
        let some = [(); 3].map(|()| random.usize(..rules.len()));
        let at = some.into_iter().min_by_key(|&at| rules[at].pattern.fields().count()).unwrap();
        let to = random.usize(..rules.len());
        match random.u8(..7) {
            0 => rules.insert(to, rule(random)),
            1 => rules.insert(to, rules[at].clone()),
            2 | 3 => drop(rules.remove(at)),
            4 => rules.swap(at, to),
            5 => rules[at].priority = Priority(random.u32(1..4)),
            _ => rules[at].action = rule(random).action,
        }
    }
}

fn network(settings: &str, random: &mut Rng) -> Network {
    let mut network = scene::ring(4, 0b1011, settings, random);
    network.policy = long_policy(random);
    network
}

fn digests(ranges: &[Arc<Range>]) -> Vec<Digest> {
    ranges.iter().map(|range| range.digest()).collect()
}

/// Passes a transfer through its bytes, and gives what the switch then has to do.
fn deliver(sent: &[Message], agent: &Agent) -> Option<ToSwitch> {
    let (mut assembly, mut whole) = (Assembly::default(), None);
    for message in sent.iter().filter(|it| !matches!(it, Message::BarrierRequest)) {
        let mut bytes = Vec::new();
        message.encode(Xid(1), &mut bytes).unwrap();
        let message = Message::decode(&bytes).unwrap().1;
        whole = assembly.take(message, || agent.config().ranges.clone()).ok()?;
    }
    whole
}

/// Checks that a switch's ranges have the digests that it was told.
fn check_digests(agent: &Agent) {
    for range in &agent.config().ranges {
        let copy =
            |it: &RangeModule| RangeModule::new(it.id, it.rules().map(|(a, b)| (a.clone(), b)));
        let modules = range.modules.iter().map(copy).collect();
        let anew = Range::of_modules(range.region.clone(), range.version, range.shape, modules);
        assert_eq!(range.digest(), anew.digest());
    }
}

/// Checks a switch's lookups and cache rules, and the controller's, against the scan.
fn check_rules(controller: &Controller, agent: &Agent, random: &mut Rng) {
    let (rules, config) = (agent.rules(), agent.config());
    for module in &controller.policy().modules {
        let scan = |key: &_| {
            let rule = module.scan(key).map(|at| RuleId { module: module.id, index: at as u32 });
            rule.map_or(CounterId::NONE, |rule| controller.counter(rule))
        };
        for _ in 0..25 {
            let aim = random.choice(&module.rules).map(|rule| key_in(&rule.pattern, random));
            let (key, mut slot) = (aim.filter(|_| random.bool()).unwrap_or(dense_key(random)), [0]);
            let Some(range) = config.ranges.iter().find(|it| it.region.matches(&key)) else {
                continue;
            };
            rules.search(module.id.0, &[&key], &mut slot);
            assert_eq!(CounterId(rules.slots.of(0).at(slot[0]).action().rule), scan(&key));
            let cached = rules.origins.cache_rule(slot[0], &key).unwrap();
            assert!(
                (0..4).all(|_| scan(&key_in(&cached.pattern, random)) == cached.outcome.counter)
            );
            assert_eq!(range.cache_rules_from(module.id, &key)[0].outcome, cached.outcome);
        }
    }
}

/// Switches behind channels that lose, repeat and reorder whole transfers.
struct Deployment {
    controller: Controller,
    agents: Vec<Agent>,
    /// What the controller takes each switch to hold.
    beliefs: Vec<Vec<Digest>>,
    in_flight: Vec<(SwitchId, Vec<Message>)>,
    now: Duration,
    /// How many transfers were taken as differences, and how many were refused.
    counts: [usize; 2],
}

impl Deployment {
    fn connect(&mut self, switch: SwitchId) {
        let agent = &self.agents[Network::index(switch)];
        self.beliefs[Network::index(switch)] = digests(&agent.config().ranges);
        self.controller.receive(switch, ToController::Hello(agent.hello()));
    }

    fn step(&mut self, random: &mut Rng) {
        self.now += 110 * MILLISECOND;
        for (switch, message) in self.controller.poll(self.now) {
            let ToSwitch::Configure(generation, config) = message else { continue };
            let held = std::mem::replace(
                &mut self.beliefs[Network::index(switch)],
                digests(&config.ranges),
            );
            let sent = Vec::from_iter(Transfer::new(&config, &held, true).messages(generation));
            let copies = [0, 1, 1, 1, 2][random.usize(..5)];
            self.in_flight.extend(std::iter::repeat_n((switch, sent), copies));
        }
        random.shuffle(&mut self.in_flight);
        for (switch, sent) in self.in_flight.split_off(self.in_flight.len() / 4) {
            let agent = self.agents[Network::index(switch)].clone();
            let Some(message) = deliver(&sent, &agent) else {
                self.counts[1] += 1;
                self.connect(switch);
                continue;
            };
            let is_amendment =
                |it: &_| matches!(it, Message::Experimenter(body) if body.kind == 12);
            self.counts[0] += usize::from(sent.iter().any(is_amendment));
            agent.receive(message, self.now);
            check_digests(&agent);
            agent.take_messages().into_iter().for_each(|it| self.controller.receive(switch, it));
        }
    }
}

#[test]
fn switches_converge_whatever_is_lost_repeated_reordered_or_restarted() {
    let mut counts = [0; 2];
    for seed in 0..3 {
        let random = &mut Rng::with_seed(seed);
        let covers = ["ranges", "prefixes"][seed as usize % 2];
        let mut file = network(&format!("copies = {}\ncovers = {covers:?}", 1 + seed % 3), random);
        let fresh = || Agent::new(1, 16, Overrides::default());
        let mut all = Deployment {
            controller: Controller::new(file.clone()),
            agents: (0..4).map(|_| fresh()).collect(),
            beliefs: vec![Vec::new(); 4],
            in_flight: Vec::new(),
            now: Duration::ZERO,
            counts,
        };
        for _ in 0..10 {
            for _ in 0..random.usize(1..5) {
                edit(&mut file.policy, random);
                let (snapshot, switch) = (all.controller.snapshot(), SwitchId(random.u16(1..=4)));
                let prepared = snapshot.prepare(Change::Policy(file.policy.clone()), Mode::Urgent);
                // Other things happen while the change is being worked out.
                match random.u8(..8) {
                    0 | 1 => {
                        let port = file.hosts[random.usize(..HOSTS)].at;
                        all.controller.host_moved(random.usize(..HOSTS), port, all.now);
                    }
                    2 => all.controller.set_policy(long_policy(random), Urgency::Routine),
                    3 => {
                        all.agents[Network::index(switch)] = fresh();
                        all.connect(switch);
                    }
                    _ => {}
                }
                (0..random.usize(..3)).for_each(|_| all.step(random));
                let mut prepared = prepared.unwrap();
                if all.controller.has_overtaken(&prepared) && random.bool() {
                    prepared = all.controller.snapshot().refresh(prepared).unwrap();
                    assert!(!all.controller.has_overtaken(&prepared));
                }
                all.controller.begin(prepared, all.now).unwrap();
            }
            if random.u8(..4) == 0 {
                let (state, before) = (all.controller.save("net"), all.controller.parts());
                all.controller =
                    Controller::restore(file.clone(), "net", state.as_bytes()).unwrap();
                assert_eq!(all.controller.parts(), before, "seed {seed}");
                (1..=4).for_each(|id| all.connect(SwitchId(id)));
            }
            for steps in 0.. {
                all.step(random);
                if all.controller.is_settled() {
                    break;
                }
                assert!(steps < 200, "seed {seed}");
            }
            for (agent, id) in all.agents.iter().zip((1..).map(SwitchId)) {
                assert_eq!(agent.hello().digest, all.controller.config(id).digest(), "seed {seed}");
                check_rules(&all.controller, agent, random);
            }
        }
        counts = all.counts;
    }
    assert!(counts.iter().all(|&count| count > 20), "{counts:?}");
}

#[test]
fn fates_and_counters_equal_the_scans_through_a_series_of_edits() {
    for seed in 0..4 {
        let random = &mut Rng::with_seed(seed);
        let source = ["authority", "controller"][seed as usize % 2];
        let mut file = network(&format!("cache_rules_from = {source:?}"), random);
        let mut fabric = Fabric::start(file.clone(), faulty(seed)).unwrap();
        let flows = scene::flows(60, random);
        wait(&mut fabric, Duration::from_secs(1));
        for _ in 0..8 {
            edit(&mut file.policy, random);
            fabric.apply(Event::Policy(file.policy.clone(), Urgency::Urgent)).unwrap();
            fabric.converge();
            let (mut oracle, before) = (Oracle::new(&file), fabric.counters());
            for _ in 0..2 {
                let all = Vec::from_iter(&flows);
                scene::check_burst(&mut fabric, &mut oracle, &all, &format!("seed {seed}"));
                wait(&mut fabric, 200 * MILLISECOND);
            }
            before.into_iter().for_each(|(id, it)| *oracle.counters.entry(id).or_default() += it);
            assert_eq!(fabric.counters(), oracle.counters, "seed {seed}");
        }
    }
}

/// A controller whose first line is `first`, and the ranges that its first authority had without.
fn after_inserting(first: &str) -> (Controller, Agent) {
    let rules = port_rules(1..=400);
    let mut controller = Controller::new(diamond("", &rules));
    let agent = Agent::new(1, 16, Overrides::default());
    agent.configure(controller.config(SwitchId(2)));
    controller.set_policy(diamond("", &format!("{first}\n{rules}")).policy, Urgency::Routine);
    (controller, agent)
}

#[test]
fn one_new_line_is_one_rule_but_to_a_switch_that_reads_no_differences() {
    let (controller, agent) = after_inserting("tcp,tp_dst=3,actions=drop");
    let (config, held) = (controller.config(SwitchId(2)), digests(&agent.config().ranges));
    for (amends, rules) in [(true, 1), (false, config.ranges[0].rule_count())] {
        let transfer = Transfer::new(&config, &held, amends);
        assert_eq!(transfer.rule_count(), rules + config.partition.len());
        let sent = Vec::from_iter(transfer.messages(controller.generation(SwitchId(2))));
        let flows = sent.iter().filter(|it| matches!(it, Message::FlowMod(_)));
        assert_eq!(flows.count(), rules + config.partition.len());
        let is_new = |it: &_| matches!(it, Message::Experimenter(body) if body.kind > 6);
        assert_eq!(sent.iter().any(is_new), amends);
        assert!(matches!(deliver(&sent, &agent), Some(ToSwitch::Configure(_, it)) if it == config));
    }
}

#[test]
fn a_damaged_difference_is_never_taken_for_another() {
    let (controller, agent) =
        after_inserting("tcp,tp_dst=3,actions=drop\ntcp,tp_dst=399,actions=drop");
    let (config, held) = (controller.config(SwitchId(2)), digests(&agent.config().ranges));
    let sound = Transfer::new(&config, &held, true).messages(controller.generation(SwitchId(2)));
    let (sound, random, mut refused) = (Vec::from_iter(sound), &mut Rng::with_seed(1), 0);
    for _ in 0..1000 {
        let (mut sent, at, mut bytes) = (sound.clone(), random.usize(2..sound.len()), Vec::new());
        sent.remove(at).encode(Xid(1), &mut bytes).unwrap();
        let byte = random.usize(..bytes.len());
        bytes[byte] ^= 1 << random.u8(..3);
        let place = if random.u8(..4) == 0 { random.usize(..sent.len()) } else { at };
        Message::decode(&bytes).into_iter().for_each(|(_, it)| sent.insert(place, it));
        let Some(ToSwitch::Configure(_, taken)) = deliver(&sent, &agent) else {
            refused += 1;
            continue;
        };
        let rules = |range: &Arc<Range>| {
            let all = range.modules.iter().flat_map(RangeModule::rules);
            Vec::from_iter(all.map(|(pattern, outcome)| (pattern.clone(), outcome)))
        };
        assert!(taken.ranges.iter().map(rules).eq(config.ranges.iter().map(rules)));
    }
    assert!(refused > 500, "{refused}");
}

#[test]
fn lost_copies_are_replaced_while_new_ranges_are_being_cut() {
    let mut controller = Controller::new(diamond("copies = 1", &port_rules(1..=20)));
    let mut now = Duration::ZERO;
    let mut run = |controller: &mut Controller| {
        for _ in 0..8 {
            now += Duration::from_secs(1);
            for (switch, message) in controller.poll(now) {
                let ToSwitch::Configure(generation, _) = message else { continue };
                controller.receive(switch, ToController::Configured(generation));
            }
        }
    };
    controller.defer_repartitions();
    controller.set_policy(diamond("", &port_rules(1..=400)).policy, Urgency::Routine);
    run(&mut controller);
    let outdated = controller.take_repartition().unwrap();
    controller.switch_down(SwitchId(3));
    run(&mut controller);
    assert!(controller.parts().iter().all(|part| part.copies == [SwitchId(2)]));

    controller.switch_up(SwitchId(3));
    controller.finish_repartition(outdated.compute());
    while !controller.is_settled() {
        run(&mut controller);
        controller
            .take_repartition()
            .into_iter()
            .for_each(|it| controller.finish_repartition(it.compute()));
    }
    assert!(controller.parts().iter().all(|part| part.rules < 220));
}

#[test]
fn ranges_that_cutting_could_not_even_out_are_not_cut_again_for_one_line() {
    let rules = port_rules(1..=401);
    let mut controller = Controller::new(diamond("imbalance = 1.0001", &rules));
    controller.defer_repartitions();
    let sizes = Vec::from_iter(controller.parts().iter().map(|part| part.rules));
    assert_ne!(sizes[0], sizes[1]);
    for (lines, is_cut) in [(1, false), (20, true)] {
        let more = port_rules(1000..1000 + lines);
        controller.set_policy(diamond("", &(more + &rules)).policy, Urgency::Routine);
        controller.poll(Duration::ZERO);
        assert_eq!(controller.take_repartition().is_some(), is_cut);
    }
}
