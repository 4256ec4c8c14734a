//! A DIFANE network whose links and channels take random times.
//!
//! The controller, the caches, the covers and the gates are the real ones. Only the workers are
//! replaced, by a linear scan of each switch's rules.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use detent_control::message::{CacheRule, Generation, Hello, ToController, ToSwitch};
use detent_control::update::{Admission, Gate, Order, Report};
use detent_control::{
    Boot, Cache, CacheTable, Controller, Network, Outcome, SwitchConfig, Verdict,
};
use fastrand::Rng;
use rules::scan::KeyPacket;
use rules::{Field, Key, ModuleId, SwitchId};

use super::Trace;

/// The longest that a link takes, and a message of the controller's channel.
const LINK: Duration = Duration::from_millis(4);
const CHANNEL: Duration = Duration::from_millis(15);

#[derive(Default)]
struct Table(BTreeMap<u32, CacheRule>);

impl CacheTable for Table {
    fn add(&mut self, rule: &CacheRule) -> u32 {
        let slot = (0..).find(|slot| !self.0.contains_key(slot)).unwrap();
        self.0.insert(slot, rule.clone());
        slot
    }

    fn remove(&mut self, _: ModuleId, slot: u32) {
        self.0.remove(&slot);
    }

    fn last_hit(&self, _: u32) -> Duration {
        Duration::ZERO
    }

    fn packets(&self, _: u32) -> u64 {
        0
    }
}

struct Switch {
    boot: Boot,
    generation: Generation,
    config: Arc<SwitchConfig>,
    cache: Cache,
    table: Table,
    gate: Gate,
}

impl Switch {
    fn new() -> Self {
        let (generation, config, cache, table, gate) = Default::default();
        Self { boot: Boot::random(), generation, config, cache, table, gate }
    }
}

#[derive(Clone)]
enum Item {
    ToSwitch(ToSwitch),
    ToController(ToController),
    Order(Order),
    Report(Report),
    CacheRule(CacheRule),
    /// A packet, and the module that it is to meet next.
    Packet(usize, ModuleId),
    /// The switch looks at its gate.
    Turn,
}

pub struct Packet {
    pub header: KeyPacket,
    pub trace: Trace,
    pub is_decided: bool,
}

pub struct Model {
    pub controller: Controller,
    pub now: Duration,
    pub packets: Vec<Packet>,
    /// The packets that have passed a gate, in that order.
    pub admitted: Vec<usize>,
    /// Switches that neither forward nor talk to the controller.
    dead: BTreeSet<SwitchId>,
    /// Those, and the switches that still forward.
    cut_off: BTreeSet<SwitchId>,
    switches: Vec<Switch>,
    agenda: BTreeMap<(Duration, u64), (SwitchId, Item)>,
    posted: u64,
    /// When the last thing on each ordered path arrives. The controller is switch 0.
    paths: HashMap<(SwitchId, SwitchId), Duration>,
    random: Rng,
}

const CONTROLLER: SwitchId = SwitchId(0);

impl Model {
    pub fn new(network: Network, seed: u64) -> Self {
        let (now, packets, admitted, dead, cut_off, agenda, posted, paths) = Default::default();
        let switches = network.switches.iter().map(|_| Switch::new()).collect();
        let (controller, random) = (Controller::new(network), Rng::with_seed(seed));
        let mut model = Self {
            controller,
            now,
            packets,
            admitted,
            dead,
            cut_off,
            switches,
            agenda,
            posted,
            paths,
            random,
        };
        model.ids().for_each(|id| model.connect(id));
        model.settle();
        model
    }

    fn ids(&self) -> impl Iterator<Item = SwitchId> + use<> {
        (1..=self.switches.len() as u16).map(SwitchId)
    }

    fn post(&mut self, time: Duration, switch: SwitchId, item: Item) {
        self.posted += 1;
        self.agenda.insert((time, self.posted), (switch, item));
    }

    /// Sends along a path that keeps its order.
    fn send(&mut self, from: SwitchId, to: SwitchId, item: Item) {
        let is_channel = from == CONTROLLER || to == CONTROLLER;
        let delay = if is_channel { CHANNEL } else { LINK }.mul_f64(self.random.f64());
        let last = self.paths.entry((from, to)).or_default();
        *last = (self.now + delay).max(*last);
        let time = *last;
        self.post(time, if to == CONTROLLER { from } else { to }, item);
    }

    /// Configurations and their answers may also be lost, repeated and reordered.
    fn send_carelessly(&mut self, switch: SwitchId, item: Item) {
        for _ in 0..[0, 2, 1][self.random.usize(..30).min(2)] {
            let time = self.now + CHANNEL.mul_f64(self.random.f64());
            self.post(time, switch, item.clone());
        }
    }

    fn connect(&mut self, id: SwitchId) {
        let Switch { boot, generation, config, gate, .. } = &mut self.switches[Network::index(id)];
        let (digest, lineage, version) = (config.digest(), config.lineage, config.version());
        let hello = Hello { boot: *boot, generation: *generation, digest, lineage, version };
        gate.reconnect();
        self.controller.receive(id, ToController::Hello(hello));
        self.post(self.now, id, Item::Turn);
    }

    fn drop_messages(&mut self, of: impl Fn(SwitchId) -> bool) {
        self.agenda.retain(|_, (switch, item)| {
            !of(*switch) || matches!(item, Item::CacheRule(_) | Item::Packet(..) | Item::Turn)
        });
    }

    /// Starts another controller, from the state of this one and a network file.
    pub fn restart_controller(&mut self, network: Network) {
        let state = self.controller.save("net");
        self.controller = Controller::restore(network, "net", state.as_bytes()).unwrap();
        self.drop_messages(|_| true);
        self.ids().for_each(|id| self.connect(id));
    }

    /// Ends a switch's connection. One that dies loses all that it had.
    pub fn cut_off(&mut self, id: SwitchId, dies: bool) {
        self.cut_off.insert(id);
        self.drop_messages(|switch| switch == id);
        if dies {
            self.dead.insert(id);
            self.switches[Network::index(id)] = Switch::new();
        }
    }

    /// Lets a switch connect again. One that has died forwards once it has rules.
    pub fn bring_back(&mut self, id: SwitchId) {
        self.cut_off.remove(&id);
        self.connect(id);
    }

    /// Has a host send a packet.
    pub fn inject(&mut self, key: Key) {
        let (id, number) = (SwitchId(key.get(Field::InSwitch) as u16), self.packets.len());
        self.packets.push(Packet {
            header: KeyPacket::new(key),
            trace: Trace::default(),
            is_decided: false,
        });
        if self.dead.contains(&id) {
            return;
        }
        let switch = &mut self.switches[Network::index(id)];
        match switch.gate.admit(&key, &number.to_be_bytes(), &switch.config) {
            Admission::Pass => self.admit(id, number),
            Admission::Redirect(authority) => {
                self.admitted.push(number);
                self.send(id, self.id_of(authority), Item::Packet(number, ModuleId(0)));
            }
            Admission::Taken => self.take_turn_soon(id),
            Admission::Full => {}
        }
    }

    fn take_turn_soon(&mut self, id: SwitchId) {
        let time = self.now + Duration::from_micros(self.random.u64(..1500));
        self.post(time, id, Item::Turn);
    }

    fn admit(&mut self, id: SwitchId, number: usize) {
        self.admitted.push(number);
        self.forward(id, number, ModuleId(0));
    }

    fn id_of(&self, address: Ipv4Addr) -> SwitchId {
        SwitchId(address.octets()[3].into())
    }

    /// Takes a packet through a switch's modules from `first` on: cache, authority, then partition rules.
    fn forward(&mut self, id: SwitchId, number: usize, mut first: ModuleId) {
        let config = self.switches[Network::index(id)].config.clone();
        while let Some(position) = config.modules.iter().position(|&module| module >= first) {
            let (module, key) = (config.modules[position], *self.packets[number].header.key());
            let ingress = SwitchId(key.get(Field::InSwitch) as u16);
            let mut cached = self.switches[Network::index(id)].table.0.values();
            let cached = cached.find(|rule| rule.module == module && rule.pattern.matches(&key));
            let range = config.ranges.iter().find(|range| range.region.matches(&key));
            let outcome = match (cached, range) {
                (Some(rule), _) => rule.outcome.clone(),
                (None, Some(range)) => {
                    let rules = &range.modules[position];
                    let winner = rules.rules().position(|(pattern, _)| pattern.matches(&key));
                    if ingress != id {
                        let rule = range.cache_rule(position, &key, winner).unwrap();
                        self.send(id, ingress, Item::CacheRule(rule));
                    }
                    winner.map_or(Outcome::NO_MATCH, |winner| rules.rule(winner).unwrap().1)
                }
                (None, None) => {
                    let rule = config.partition.iter().find(|rule| rule.region.matches(&key));
                    let mut copies = rule.unwrap().authorities.iter().map(|&it| self.id_of(it));
                    if let Some(next) = copies.find(|it| !self.dead.contains(it)) {
                        self.send(id, next, Item::Packet(number, module));
                    }
                    return;
                }
            };
            let packet = &mut self.packets[number];
            let end = (packet.header.run(&outcome.program), outcome.verdict);
            packet.trace.add(module, outcome);
            let (Ok(()), Verdict::After(last)) = end else { break };
            first = ModuleId(last.0 + 1);
        }
        self.packets[number].is_decided = true;
    }

    fn happen(&mut self, id: SwitchId, item: Item) {
        let switch = &mut self.switches[Network::index(id)];
        match item {
            Item::ToSwitch(ToSwitch::Configure(generation, config)) => {
                if generation > switch.generation {
                    switch.cache.configure(&config, &mut switch.table);
                    (switch.generation, switch.config) = (generation, config);
                    self.dead.remove(&id);
                }
                let answer = ToController::Configured(switch.generation);
                self.send_carelessly(id, Item::ToController(answer));
            }
            Item::ToSwitch(_) => unreachable!("authorities fill the caches"),
            Item::ToController(message) => self.controller.receive(id, message),
            Item::Order(order) => {
                switch.gate.obey(order);
                self.take_turn_soon(id);
            }
            Item::Report(report) => self.controller.receive_report(id, report),
            Item::CacheRule(_) | Item::Packet(..) if self.dead.contains(&id) => {}
            Item::CacheRule(rule) if switch.config.modules.contains(&rule.module) => {
                switch.cache.install(rule, self.now, &mut switch.table);
            }
            Item::CacheRule(_) => {}
            Item::Packet(number, module) => self.forward(id, number, module),
            Item::Turn => {
                let released = switch.gate.release(2);
                if !self.cut_off.contains(&id) {
                    for report in switch.gate.take_reports(usize::MAX) {
                        self.send(id, CONTROLLER, Item::Report(report));
                    }
                }
                if !released.is_empty() {
                    self.take_turn_soon(id);
                }
                for held in released {
                    self.admit(id, usize::from_be_bytes(held.frame.try_into().unwrap()));
                }
            }
        }
    }

    fn think(&mut self) {
        for (id, message) in self.controller.poll(self.now) {
            if !self.cut_off.contains(&id) {
                self.send_carelessly(id, Item::ToSwitch(message));
            }
        }
        for (id, order) in self.controller.take_orders() {
            if !self.cut_off.contains(&id) {
                self.send(CONTROLLER, id, Item::Order(order));
            }
        }
    }

    /// Makes the next thing happen, unless that is after `end`.
    fn step(&mut self, end: Duration) -> bool {
        let deadline = self.controller.next_deadline().unwrap_or(Duration::MAX);
        let next = self.agenda.first_key_value().map_or(Duration::MAX, |((time, _), _)| *time);
        if next.min(deadline) > end {
            return false;
        }
        self.now = self.now.max(next.min(deadline));
        let mut has_news = deadline < next;
        if let Some((_, (id, item))) =
            self.agenda.first_entry().filter(|_| !has_news).map(|it| it.remove_entry())
        {
            has_news = matches!(item, Item::ToController(_) | Item::Report(_));
            self.happen(id, item);
        }
        if has_news {
            self.think();
        }
        true
    }

    pub fn run_until(&mut self, end: Duration) {
        self.think();
        while self.step(end) {}
        self.now = end;
    }

    /// Runs until nothing is left to happen, which must leave no trace of an update.
    pub fn settle(&mut self) {
        self.think();
        let end = self.now + Duration::from_secs(60);
        while self.step(end) {}
        assert!(self.controller.is_settled() && self.controller.updater().held() == 0);
        assert!(
            self.switches.iter().all(|switch| switch.gate.is_idle() && switch.gate.held() == 0)
        );
    }
}
