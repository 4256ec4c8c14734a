//! A switch's connection to its controller, on a thread of its own.
//!
//! Losing it changes nothing in the switch. The channel keeps dialling, and the switch then says
//! what it holds. Tables are built on a further thread, so the channel is served meanwhile.

mod attendance;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use control::CacheSource;
use control::message::{Generation, ToController, ToSwitch};
use control::network::Switch;
use elements::observe::CacheStatus;
use engine::{Clock, Remote, Result};
use switch::{Agent, SharedGate};
use wire::openflow::{ErrorCode, Features, Message, Xid};

pub(crate) use self::attendance::Attendance;
use super::allegiance::Allegiance;
use super::extension::{COUNTER_CHUNK, Extension, Introduction, PROTOCOL, datapath};
use super::task::Task;
use super::transfer::Assembly;
use super::updates::{self, OrderReader};
use super::wiring::{SwitchReport, WiringReader};
use super::{Log, Site, Term};
use crate::channel::{Address, Channel, Event, PeerId, Settings, Side};
use crate::switch::Abilities;

/// How often the agent is asked for news, when that may be misses and when it may not.
const EAGER: Duration = Duration::from_millis(1);
const CALM: Duration = Duration::from_millis(20);
/// The most diverted packets that are sent between two looks at the channel.
const DIVERTED_PER_ROUND: usize = 512;
/// The most requests that wait for a build.
const MAX_OWED: usize = 64;

/// Keeps a switch's agent in touch with the controller, until it is dropped.
pub struct Session {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Session {
    /// Starts to dial. `ready` is called when the switch first has its rules; until then it must
    /// draw no traffic.
    pub fn start(
        site: &Site,
        switch: &Switch,
        handles: (Agent, Remote),
        log: Log,
        ready: impl FnOnce() + Send + 'static,
    ) -> Result<Self> {
        super::log::fall_back_on(log);
        Self::attending(site, switch, handles, None, ready)
    }

    pub(crate) fn attending(
        site: &Site,
        switch: &Switch,
        (agent, router): (Agent, Remote),
        attendance: Option<Attendance>,
        ready: impl FnOnce() + Send + 'static,
    ) -> Result<Self> {
        if matches!(&site.target.address, Address::Unix(path) if path.starts_with(Site::run_folder()))
        {
            Site::claim_run_folder()?;
        }
        let mut channel = Channel::new(Settings::new(Side::Switch))?;
        let security = site.security(Some(&switch.name))?;
        site.targets().try_for_each(|target| channel.open(target, &security).map(drop))?;
        let stop = Arc::<AtomicBool>::default();
        let should_stop = stop.clone();
        let mut client = Client {
            channel,
            switch: switch.clone(),
            gate: agent.gate(),
            orders: OrderReader::default(),
            agent,
            router,
            clock: Clock::real(),
            ready: Some(Box::new(ready)),
            allegiance: Allegiance::default(),
            peer: None,
            assembly: Assembly::default(),
            building: None,
            owed: Vec::new(),
            patience: CALM,
            attendance,
            wiring: WiringReader::default(),
            reported: None,
            waiting_since: Some(Instant::now()),
        };
        let run = move || {
            dpdk::Eal::get().into_iter().for_each(dpdk::Eal::leave_workers);
            while !should_stop.load(Relaxed) {
                if let Err(error) = client.round() {
                    tracing::error!(target: "switch", "{}", error.message());
                    std::thread::sleep(Duration::from_secs(1));
                }
            }
            client.building.and_then(Task::wait);
        };
        let thread = std::thread::Builder::new().name("session".into()).spawn(run);
        let thread = thread.map_err(|error| format!("cannot start the session: {error}"))?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Client {
    channel: Channel,
    switch: Switch,
    agent: Agent,
    router: Remote,
    gate: SharedGate,
    orders: OrderReader,
    clock: Clock,
    ready: Option<Box<dyn FnOnce() + Send>>,
    allegiance: Allegiance,
    /// The controller, once the switch has introduced itself.
    peer: Option<PeerId>,
    assembly: Assembly,
    building: Option<Task<()>>,
    /// The requests whose answers must speak of the configuration that is being built.
    owed: Vec<(PeerId, Xid, Message)>,
    patience: Duration,
    attendance: Option<Attendance>,
    wiring: WiringReader,
    /// What the controller has been told of the ports and the graph, once it has sent a wiring.
    reported: Option<SwitchReport>,
    /// Since when it has had no part of its first configuration.
    waiting_since: Option<Instant>,
}

impl Client {
    fn round(&mut self) -> Result<()> {
        self.channel.wait(if self.gate.is_busy() { EAGER } else { self.patience })?;
        if Task::take(&mut self.building).is_some() {
            if self.agent.generation() > Generation::default() {
                self.ready.take().into_iter().for_each(|ready| ready());
                self.save();
            }
            for (peer, xid, request) in std::mem::take(&mut self.owed) {
                self.serve(peer, xid, request).expect("these requests are never refused");
            }
        }
        while let Some(event) = self.channel.next_event() {
            match event {
                Event::Up(peer) => {
                    let name = self.channel.name(peer).unwrap_or_default();
                    tracing::info!(target: "switch", "connected to the controller at {name}");
                }
                Event::Message(peer, xid, message) => {
                    if let Err(code) = self.serve(peer, xid, message) {
                        self.channel.refuse(peer, code);
                    }
                }
                Event::Down(peer, why) => {
                    if self.allegiance.lose(peer) {
                        self.forget_controller();
                    }
                    tracing::warn!(target: "switch", "lost the controller at {why}");
                }
                Event::Failed(why) => tracing::warn!(target: "switch", "no controller at {why}"),
            }
        }
        self.fall_back();
        self.report();
        self.report_changes();
        Ok(())
    }

    fn forget_controller(&mut self) {
        (self.peer, self.assembly) = (None, Assembly::default());
        (self.orders, self.owed, self.wiring, self.reported) = Default::default();
    }

    /// Says whether the switch now obeys this controller. If not, it hangs up.
    fn follow(&mut self, peer: PeerId, term: Option<Term>) -> bool {
        match self.allegiance.claim(peer, term) {
            Ok(None) => {}
            Ok(Some(replaced)) => {
                self.forget_controller();
                self.hang_up(replaced, "another controller has been elected".into());
            }
            Err(why) => self.hang_up(peer, why),
        }
        self.allegiance.is_to(peer)
    }

    fn hang_up(&mut self, peer: PeerId, why: String) {
        self.channel.send(peer, Xid(0), &Extension::Refusal(why.clone()).into());
        self.channel.close(peer, &why);
    }

    /// Passes on misses, hosts and changes. None is kept for later: the first two recur, and the
    /// agent repeats its latest changes on each new connection.
    fn report(&mut self) {
        let mut news = Vec::new();
        for message in self.agent.take_messages() {
            match message {
                ToController::Miss(module, key) => news.push(Extension::Miss(module, key)),
                ToController::Hosts(hosts) => news.push(Extension::Hosts(hosts)),
                ToController::Changed(report) => news.push(Extension::Changed(report)),
                _ => {}
            }
        }
        for (port, address) in self.agent.take_sightings() {
            if self.agent.config().departures.iter().any(|departure| departure.from == port) {
                self.agent.host_arrived(port, self.clock.now().since_epoch());
            }
            news.push(Extension::Sighting(port.0, address));
        }
        if let Some(peer) = self.peer.filter(|&peer| !self.channel.is_congested(peer)) {
            for report in self.gate.with(|gate| gate.take_reports(DIVERTED_PER_ROUND)) {
                self.channel.send(peer, Xid(0), &updates::of_report(&report));
            }
            for extension in news {
                self.channel.send(peer, Xid(0), &extension.into());
            }
        }
    }

    fn serve(&mut self, peer: PeerId, xid: Xid, message: Message) -> Result<(), ErrorCode> {
        let aside = match &message {
            Message::Experimenter(body) => Extension::try_from(body.clone()).ok(),
            _ => None,
        };
        if let Some(Extension::Term(term)) = aside {
            if self.follow(peer, Some(term)) {
                let (name, term) = (self.channel.name(peer).unwrap_or_default(), term.number);
                tracing::info!(target: "switch", term, "following the leader at {name}, in term {term}");
            }
            return Ok(());
        }
        if !self.allegiance.is_to(peer) && !self.follow(peer, None) {
            return Ok(());
        }
        if let Some(body) = updates::body(&message) {
            self.orders.take(body)?.into_iter().for_each(|order| self.gate.obey(order));
            return Ok(());
        }
        let replies = match (message, aside) {
            (request @ (Message::FeaturesRequest | Message::BarrierRequest), _)
                if self.building.is_some() =>
            {
                if self.owed.len() == MAX_OWED {
                    return Err(ErrorCode::NOT_PERMITTED);
                }
                self.owed.push((peer, xid, request));
                Vec::new()
            }
            (Message::FeaturesRequest, _) => {
                self.peer = Some(peer);
                self.gate.with(|gate| gate.reconnect());
                self.introduction()
            }
            (Message::BarrierRequest, _) => vec![Message::BarrierReply],
            (Message::Error(code, _), _) => {
                tracing::warn!(target: "switch", "the controller refused a message: {code}");
                Vec::new()
            }
            (_, Some(Extension::Refusal(why))) => {
                tracing::error!(target: "switch", "the controller refuses this switch: {why}");
                Vec::new()
            }
            (_, Some(Extension::Hosts(news))) => return self.obey(ToSwitch::Hosts(news)),
            (_, Some(Extension::Wiring(bytes))) => return self.wiring.extend(&bytes),
            (_, Some(Extension::Rewire(digest))) => return self.rewire(digest),
            (_, Some(Extension::CountersRequest)) => {
                let counters = Vec::from_iter(self.agent.counters());
                let chunks = counters.chunks(COUNTER_CHUNK).chain([&[][..]]);
                chunks.map(|chunk| Extension::Counters(chunk.into()).into()).collect()
            }
            (_, Some(Extension::CacheRequest)) => {
                let first = CacheStatus::of_switch(&self.router).into_iter();
                first.map(|status| Extension::Cache(status.into()).into()).collect()
            }
            (message, _) => {
                self.waiting_since = self.waiting_since.map(|_| Instant::now());
                let whole = self.assembly.take(message, || self.agent.config().ranges.clone())?;
                return whole.map_or(Ok(()), |whole| self.obey(whole));
            }
        };
        for reply in replies {
            self.channel.send(peer, xid, &reply);
        }
        Ok(())
    }

    fn introduction(&self) -> Vec<Message> {
        let datapath = datapath(self.switch.id, self.switch.address);
        // Naming fewer ranges only makes the controller send more.
        let ranges = self.agent.config().ranges.iter().take(1000).map(|it| it.digest()).collect();
        let (name, hello) = (self.switch.name.clone(), self.agent.hello());
        let introduction = Introduction {
            protocol: PROTOCOL,
            name,
            hello,
            ranges,
            amends: true,
            rewires: self.attendance.is_some(),
            abilities: match &self.attendance {
                Some(attendance) => Some(attendance.report.lock().abilities),
                None => self.router.call(|it| Ok(Abilities::of(it.context().plan()))).ok(),
            },
        };
        vec![
            Message::FeaturesReply(Features { datapath, tables: 3, ..Features::default() }),
            Extension::Introduction(introduction).into(),
        ]
    }

    fn obey(&mut self, message: ToSwitch) -> Result<(), ErrorCode> {
        let now = self.clock.now().since_epoch();
        let ToSwitch::Configure(generation, config) = &message else {
            self.agent.receive(message, now);
            return Ok(());
        };
        let is_newer = self.building.is_none() && *generation > self.agent.generation();
        if config.id != self.switch.id || !is_newer {
            return Err(ErrorCode::NOT_PERMITTED);
        }
        self.patience = if config.cache_source == CacheSource::Controller { EAGER } else { CALM };
        self.waiting_since = None;
        let agent = self.agent.clone();
        let build = move || agent.receive(message, now);
        self.building = Some(Task::start("build", self.channel.waker(), build));
        Ok(())
    }
}
