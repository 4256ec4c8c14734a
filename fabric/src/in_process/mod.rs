//! A whole network in one thread.
//!
//! Links have no delay, and time moves only when the caller says so, so nothing is lost to overload
//! and every run is repeatable. Only switches that may have work are stepped.
//!
//! In place of a link-state protocol, the news of a failure or recovery reaches the switch's
//! neighbours at once and spreads from them a hop at a time; a switch that hears it recomputes its
//! shortest paths.

mod control_channel;
mod events;
mod options;
mod stand_ins;
mod sustained;
mod switch;
mod totals;
mod updates;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use ::switch::Agent;
use control::message::{ToController, ToSwitch};
use control::network::Attachment;
use control::routing::Paths;
use control::update::{self, Order};
use control::{Controller, Network};
use dpdk::{Eal, Mbuf, Pool, Registration};
use engine::{Clock, MAX_WORKERS, Reason, Result, Time};
use rules::SwitchId;

use self::control_channel::ControlChannel;
pub use self::control_channel::{ControlCosts, ControlLoad};
pub use self::options::Options;
use self::stand_ins::StandIns;
pub use self::stand_ins::host_ether;
use self::switch::Switch;
pub use self::updates::ChannelLoad;
use self::updates::Updates;
use crate::Report;
use crate::event_queue::EventQueue;
use crate::switch::{check_policy, multi_queue_cable};

const POOL_SIZE: usize = 16_383;
/// The most packets that enter before the network has dealt with earlier ones.
const MAX_IN_FLIGHT: usize = 128;
/// Where the clock stops, in the year 2262. A damaged capture may hold any timestamp, and the time
/// must stay short of [`Time::NEVER`].
const LATEST: Time = Time(u64::MAX / 2);
/// How long, and for how many timers, [`Fabric::drain`] waits for the next held packet to come out.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_IDLE_ROUNDS: usize = 100_000;
const HOST_LEFT: &str = "host has moved";

/// A frame that reached a host.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Delivery {
    /// The host's position in the network.
    pub host: usize,
    /// The frame.
    pub frame: Vec<u8>,
    /// When.
    pub time: Time,
}

#[derive(Clone)]
enum Item {
    ToSwitch(SwitchId, ToSwitch),
    ToController(SwitchId, ToController),
    Order(SwitchId, Order),
    Report(SwitchId, update::Report),
    /// This switch learns which switches are down.
    LinkState(SwitchId),
    /// The controller learns whether this switch is down.
    SwitchNews(SwitchId),
    /// The controller learns where this host is.
    HostNews(usize),
    /// This has now had its time on the control channel.
    Due(Box<Item>),
}

/// A running network.
pub struct Fabric {
    options: Options,
    controller: Controller,
    switches: Vec<Switch>,
    /// Where each host is, and since when. The controller may not know yet.
    hosts: Vec<(Attachment, Time)>,
    down: BTreeSet<SwitchId>,
    event_queue: EventQueue<Item>,
    /// Switches that may have work, and which those are.
    awake: (VecDeque<usize>, Vec<bool>),
    controller_has_news: bool,
    control_channel: ControlChannel,
    updates: Updates,
    stand_ins: StandIns,
    deliveries: Vec<Delivery>,
    /// The buffers of deliveries that have been looked at.
    spare_frames: Vec<Vec<u8>>,
    report: Report,
    received: Vec<u64>,
    in_flight: usize,
    mbufs: Vec<Mbuf>,
    clock: Clock,
    pool: Pool,
    _registration: Registration,
}

impl Fabric {
    /// Starts every switch, and returns once the controller has configured them.
    pub fn start(network: Network, options: Options) -> Result<Self> {
        if !(1..=MAX_WORKERS).contains(&options.workers) {
            return Err(format!("a switch has from 1 to {MAX_WORKERS} workers").into());
        }
        let eal = Eal::get().map_err(|error| error.to_string())?;
        let pool = Pool::new(eal, POOL_SIZE).map_err(|error| error.to_string())?;
        let (clock, count) = (Clock::virtual_from(Time::ZERO), network.switches.len());
        let mut links: Vec<Vec<_>> = network.switches.iter().map(|_| Vec::new()).collect();
        for link in &network.links {
            for (side, end) in multi_queue_cable(options.workers)?.into_iter().enumerate() {
                let (near, far) = (link.ends[side], link.ends[1 - side]);
                links[Network::index(near.switch)].push((
                    near.port,
                    end,
                    Network::index(far.switch),
                ));
            }
        }
        let mut hosts = vec![Vec::new(); count];
        network.hosts.iter().enumerate().for_each(|(index, host)| {
            hosts[Network::index(host.at.switch)].push((host.at.port, index))
        });
        let mut switches = Vec::new();
        for ((links, hosts), switch) in links.into_iter().zip(hosts).zip(&network.switches) {
            let shared = (&options, &clock, &pool);
            switches.push(Switch::start(links, hosts, (&network, switch.id), shared)?);
        }
        if let Some(switch) = switches.first() {
            let plan = switch.router.context().plan();
            check_policy(&network.policy, |module| network.files.get(&module.id), plan)?;
        }

        let paths = Paths::new(&network, &BTreeSet::new());
        switches
            .iter()
            .zip(&network.switches)
            .for_each(|(running, switch)| running.agent.set_routes(paths.routes(switch.id)));
        let mut fabric = Self {
            hosts: network.hosts.iter().map(|host| (host.at, Time::ZERO)).collect(),
            received: vec![0; network.hosts.len()],
            controller: Controller::fitting(network)?,
            switches,
            down: BTreeSet::new(),
            event_queue: EventQueue::new(options.faults),
            options,
            awake: (VecDeque::new(), vec![false; count]),
            controller_has_news: true,
            control_channel: ControlChannel::default(),
            updates: Updates::default(),
            stand_ins: StandIns::default(),
            deliveries: Vec::new(),
            spare_frames: Vec::new(),
            report: Report::default(),
            in_flight: 0,
            mbufs: Vec::new(),
            clock,
            pool,
            _registration: eal.enter_worker(0),
        };
        fabric.connect();
        fabric.converge();
        fabric.report.configurations = 0;
        Ok(fabric)
    }

    /// Has every switch that is up say hello.
    fn connect(&mut self) {
        self.controller_has_news = true;
        for (switch, id) in self.switches.iter().zip((1..).map(SwitchId)) {
            if self.down.contains(&id) {
                self.controller.switch_down(id);
            } else {
                self.controller.receive(id, ToController::Hello(switch.agent.hello()));
            }
        }
        (1..=self.switches.len() as u16).for_each(|id| self.reconnect_gate(SwitchId(id)));
    }

    /// The controller's state, as it would have stored it before sending what it has sent.
    pub fn save_controller(&mut self, name: &str) -> String {
        self.controller.save(name)
    }

    /// Kills the controller, and so all that is on its way to or from it, and starts another.
    pub fn replace_controller(&mut self, controller: Controller) {
        self.event_queue.retain(|item| {
            !matches!(item, Item::ToSwitch(..) | Item::ToController(..) | Item::Due(_))
        });
        self.switches.iter().for_each(|switch| drop(switch.agent.take_messages()));
        self.lose_update();
        self.controller = controller;
        self.connect();
    }

    /// The controller.
    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    /// The network, as the controller knows it.
    pub fn network(&self) -> &Network {
        self.controller.network()
    }

    /// A switch's control plane.
    pub fn agent(&self, switch: SwitchId) -> &Agent {
        &self.switches[Network::index(switch)].agent
    }

    /// A switch's router.
    pub fn router(&mut self, switch: SwitchId) -> &mut engine::Router {
        &mut self.switches[Network::index(switch)].router
    }

    /// Reads a handler of one switch.
    pub fn read(&mut self, switch: SwitchId, handler: &str) -> Result<String> {
        self.switches[Network::index(switch)].router.read_handler(handler, "")
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.clock.now()
    }

    /// Has a host send a frame. It moves on [`Fabric::step`] or [`Fabric::settle`], or when many
    /// are waiting.
    pub fn send(&mut self, host: usize, frame: &[u8]) {
        self.make_room();
        self.report.sent += 1;
        self.transmit(host, frame);
    }

    fn make_room(&mut self) {
        if self.in_flight >= MAX_IN_FLIGHT {
            self.settle();
        }
        self.in_flight += 1;
    }

    fn transmit(&mut self, host: usize, frame: &[u8]) {
        let (at, _) = self.hosts[host];
        let socket = self.switches[Network::index(at.switch)]
            .sockets
            .get_mut(&at.port)
            .expect("a host has a port");
        self.mbufs.extend(self.pool.alloc(frame.len()).map(|mut mbuf| {
            mbuf.data_mut().copy_from_slice(frame);
            mbuf
        }));
        if self.mbufs.is_empty() || socket.transmit(&mut self.mbufs) > 0 {
            *self.report.dropped.entry(Reason::NO_BUFFER.0.into()).or_default() += 1;
        }
        self.wake(Network::index(at.switch));
    }

    fn wake(&mut self, switch: usize) {
        if !std::mem::replace(&mut self.awake.1[switch], true) {
            self.awake.0.push_back(switch);
        }
    }

    /// Runs one round of one switch that may have work, and returns which; `None` if none may.
    pub fn step(&mut self) -> Option<SwitchId> {
        let index = self.awake.0.pop_front()?;
        self.awake.1[index] = false;
        let (id, now) = (self.network().switches[index].id, self.now());
        if self.switches[index].router.step() {
            self.collect(index, id);
            self.wake(index);
            for position in 0..self.switches[index].neighbours.len() {
                self.wake(self.switches[index].neighbours[position]);
            }
        } else {
            let switch = &mut self.switches[index];
            switch.next_timer = switch.router.next_timer();
            switch
                .agent
                .take_messages()
                .into_iter()
                .for_each(|message| self.event_queue.send(now, Item::ToController(id, message)));
            self.send_reports(id);
        }
        Some(id)
    }

    /// Takes what a switch has sent to its hosts.
    fn collect(&mut self, index: usize, switch: SwitchId) {
        let (time, network, mut answers) =
            (self.clock.now(), self.controller.network(), Vec::new());
        for (&port, socket) in &mut self.switches[index].sockets {
            socket.receive(&mut self.mbufs);
            if self.hosts[socket.host].0 == (Attachment { switch, port }) {
                if !network.subnets.is_empty() {
                    self.mbufs.retain(|mbuf| {
                        let answer = self.stand_ins.answer(network, socket.host, mbuf.data());
                        answer.map(|answer| answers.push((socket.host, answer))).is_none()
                    });
                }
                self.received[socket.host] += self.mbufs.len() as u64;
                self.deliveries.extend(self.mbufs.iter().map(|mbuf| {
                    let mut frame = self.spare_frames.pop().unwrap_or_default();
                    mbuf.data().clone_into(&mut frame);
                    Delivery { host: socket.host, frame, time }
                }));
            } else if !self.mbufs.is_empty() {
                *self.report.dropped.entry(HOST_LEFT.into()).or_default() +=
                    self.mbufs.len() as u64;
            }
            self.mbufs.clear();
        }
        answers.into_iter().for_each(|(host, answer)| self.transmit(host, &answer));
    }

    /// Lets everything happen that can without time passing.
    pub fn settle(&mut self) {
        let now = self.now();
        loop {
            while self.step().is_some() {}
            if std::mem::take(&mut self.controller_has_news) {
                for (switch, message) in self.controller.poll(now.since_epoch()) {
                    self.report.configurations +=
                        u64::from(matches!(message, ToSwitch::Configure(..)));
                    self.event_queue.send(now, Item::ToSwitch(switch, message));
                }
                self.send_orders();
            }
            if self.event_queue.next_time() > now && !self.controller_has_news {
                self.in_flight = 0;
                return;
            }
            while let Some(item) = self.event_queue.take_due(now) {
                self.deliver(item, now.since_epoch());
            }
        }
    }

    fn deliver(&mut self, item: Item, now: Duration) {
        let Some(item) = self.admit(item) else { return };
        self.controller_has_news = true;
        self.weigh(&item);
        match item {
            Item::Order(switch, order) => self.deliver_order(switch, order),
            Item::Report(switch, report) => self.deliver_report(switch, report),
            Item::ToSwitch(switch, _) | Item::ToController(switch, _) | Item::LinkState(switch)
                if self.down.contains(&switch) => {}
            Item::ToSwitch(switch, message) => {
                self.agent(switch).receive(message, now);
                self.wake(Network::index(switch));
            }
            Item::ToController(switch, message) => self.controller.receive(switch, message),
            Item::LinkState(switch) => {
                self.agent(switch).set_routes(Paths::new(self.network(), &self.down).routes(switch))
            }
            Item::Due(item) => self.deliver(*item, now),
            Item::SwitchNews(switch) if self.down.contains(&switch) => {
                self.controller.switch_down(switch)
            }
            Item::SwitchNews(switch) => self.controller.switch_up(switch),
            Item::HostNews(host) => self.controller.host_moved(
                host,
                self.hosts[host].0,
                self.hosts[host].1.since_epoch(),
            ),
        }
    }

    fn next_deadline(&self) -> Time {
        let controller =
            self.controller.next_deadline().map_or(Time::NEVER, |deadline| Time::ZERO + deadline);
        self.switches
            .iter()
            .map(|switch| switch.next_timer)
            .fold(controller.min(self.event_queue.next_time()), Time::min)
    }

    /// Lets time pass, with every timeout and message in its turn. An earlier time only settles.
    pub fn advance_to(&mut self, end: Time) {
        let end = end.min(LATEST);
        self.settle();
        while self.now() < end {
            let next = self.next_deadline();
            self.clock.advance_to(next.min(end));
            self.controller_has_news |= next <= end;
            for index in 0..self.switches.len() {
                if self.switches[index].next_timer <= self.now() {
                    self.wake(index);
                }
            }
            self.settle();
        }
    }

    /// Lets time pass until no message is on its way and the controller has nothing left to do.
    pub fn converge(&mut self) {
        self.settle();
        while !self.controller.is_settled()
            || !self.are_hosts_known()
            || self.event_queue.next_time() != Time::NEVER
        {
            // An update may be waiting for an authority that is down.
            if self.next_deadline() == Time::NEVER {
                return;
            }
            self.advance_to(self.next_deadline());
        }
    }

    /// Whether every switch knows of every learnt host, as far as the controller can tell them.
    fn are_hosts_known(&self) -> bool {
        let switches = self.switches.iter().zip((1..).map(SwitchId));
        let mut up = switches.filter(|(_, id)| !self.down.contains(id));
        self.network().subnets.is_empty()
            || self.control_channel.is_stopped()
            || self.controller.has_shared_hosts() && up.all(|(it, _)| it.agent.has_reported_hosts())
    }

    /// Lets time pass while elements such as queues hold packets, and ever fewer of them. Returns
    /// how many are still held.
    pub(crate) fn drain(&mut self) -> u64 {
        self.settle();
        let mut held = self.held();
        let (mut fewest, mut end, mut idle_rounds) = (held, self.now() + PATIENCE, 0);
        while held > 0 && idle_rounds < MAX_IDLE_ROUNDS && self.next_deadline() <= end.min(LATEST) {
            self.advance_to(self.next_deadline());
            (held, idle_rounds) = (self.held(), idle_rounds + 1);
            if held < fewest {
                (fewest, end, idle_rounds) = (held, self.now() + PATIENCE, 0);
            }
        }
        held
    }

    /// The packets inside elements.
    fn held(&self) -> u64 {
        self.switches.iter().map(|switch| switch.router.accounts().held).sum()
    }

    /// The frames that have reached hosts since the last call, in order of arrival.
    pub fn take_deliveries(&mut self) -> Vec<Delivery> {
        std::mem::take(&mut self.deliveries)
    }
}
