//! The thread that joins a switch's sockets to its state machine.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use control::openflow::{Peers, SessionId};
use elements::openflow::Agent;
use engine::prelude::*;
use engine::{Clock, Console};
use wire::openflow::{Message, Xid};

use crate::channel::{Address, Channel, Endpoint, Event, PeerId, Settings, Side, Target};

/// Workers make no system call to wake the thread, so it looks for their packets: after a short
/// nap for a while, and then once a millisecond.
const NAP: Duration = Duration::from_micros(20);
const NAPS: u32 = 200;
const IDLE_WAIT: Duration = Duration::from_millis(1);
/// Strangers cause log lines, so after a burst these are rationed.
const LINE_INTERVAL: Duration = Duration::from_secs(1);
const LINE_BURST: u32 = 20;

/// What the arguments of `OpenFlowChannel` say to the thread.
#[derive(Clone)]
pub struct Configuration {
    pub settings: Settings,
    pub endpoints: Vec<Endpoint>,
    /// Which keys the endpoints have.
    pub identity: (String, String),
}

#[derive(Default)]
struct Shared {
    /// The latest. It is locked only to be copied or replaced.
    configuration: Mutex<Option<Configuration>>,
    is_changed: AtomicBool,
    spin: AtomicBool,
    controllers: AtomicUsize,
}

/// The connections of one switch.
#[derive(Default)]
pub struct Service {
    shared: Arc<Shared>,
    /// With the flag that ends it.
    thread: Mutex<Option<(Arc<AtomicBool>, JoinHandle<()>)>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Service {
    pub fn controllers(&self) -> usize {
        self.shared.controllers.load(Relaxed)
    }

    pub fn set_spin(&self, spin: bool) {
        self.shared.spin.store(spin, Relaxed);
    }

    /// Those of the latest configuration.
    pub fn endpoints(&self) -> Vec<Endpoint> {
        lock(&self.shared.configuration).as_ref().map_or(Vec::new(), |it| it.endpoints.clone())
    }

    /// The thread adopts it before its next round.
    pub fn configure(&self, configuration: Configuration) {
        *lock(&self.shared.configuration) = Some(configuration);
        self.shared.is_changed.store(true, Release);
    }

    /// Starts the thread, unless it runs. It takes the agent from `home`, and puts it back in the end.
    pub fn run(&self, home: Arc<Mutex<Option<Agent>>>, cx: &Context) -> Result<()> {
        let mut thread = lock(&self.thread);
        if thread.is_some() {
            return Ok(());
        }
        let mut server = Server {
            channel: Channel::new(Settings::new(Side::Switch))?,
            clock: cx.clock().clone(),
            console: cx.console().clone(),
            logged_until: Time::ZERO,
            name: cx.name().to_owned(),
            shared: self.shared.clone(),
            identity: Default::default(),
        };
        let mut agent = lock(&home).take().ok_or("something else controls these tables")?;
        let (closing, remote) = (agent.closing(), cx.remote());
        closing.store(false, Relaxed);
        let handle = std::thread::Builder::new().name("openflow".into()).spawn(move || {
            if let Ok(eal) = dpdk::Eal::get() {
                eal.leave_workers();
            }
            if let Err(error) = server.run(&mut agent) {
                server.console.report(&error);
                remote.interrupt();
            }
            agent.switch().disconnect_all();
            *lock(&home) = Some(agent);
        });
        let handle =
            handle.map_err(|error| format!("cannot start the channel's thread: {error}"))?;
        *thread = Some((closing, handle));
        Ok(())
    }

    /// Ends the thread and its connections.
    pub fn stop(&mut self) -> Result<()> {
        let Some((closing, thread)) = lock(&self.thread).take() else { return Ok(()) };
        closing.store(true, Relaxed);
        thread.join().map_err(|_| "the channel's thread failed".into())
    }
}

impl Peers for Channel {
    fn send(&mut self, to: SessionId, xid: Xid, message: &Message) {
        Channel::send(self, PeerId(to.0), xid, message);
    }

    fn is_congested(&self, session: SessionId) -> bool {
        Channel::is_congested(self, PeerId(session.0))
    }
}

/// What the thread works with.
struct Server {
    channel: Channel,
    clock: Clock,
    console: Console,
    /// When the lines so far would have ended, at one each interval.
    logged_until: Time,
    name: String,
    shared: Arc<Shared>,
    identity: (String, String),
}

impl Server {
    fn run(&mut self, agent: &mut Agent) -> Result<()> {
        let (closing, mut idle_rounds) = (agent.closing(), NAPS);
        while !closing.load(Relaxed) {
            if self.shared.is_changed.swap(false, Acquire) {
                self.reconfigure()?;
            }
            self.channel.wait(if idle_rounds < NAPS { Duration::ZERO } else { IDLE_WAIT })?;
            let told = agent.switch().settings().datapath;
            let mut is_busy = agent.poll(self.clock.now().since_epoch(), &mut self.channel);
            if told.is_some() && told != agent.switch().settings().datapath {
                // A controller asks for the ID only when it connects.
                self.channel.close_all(|_| true, "the datapath ID has changed");
            }
            while let Some(event) = self.channel.next_event() {
                self.serve(event, agent);
                is_busy = true;
            }
            agent.publish();
            idle_rounds = if is_busy { 0 } else { idle_rounds.saturating_add(1) };
            if !is_busy && self.shared.spin.load(Relaxed) {
                idle_rounds = 0;
                std::thread::yield_now();
            } else if (1..NAPS).contains(&idle_rounds) {
                std::thread::sleep(NAP);
            }
        }
        Ok(())
    }

    fn reconfigure(&mut self) -> Result<()> {
        let latest = lock(&self.shared.configuration).clone();
        let Some(Configuration { settings, endpoints, identity }) = latest else { return Ok(()) };
        if identity != self.identity {
            let has_keys = |target: &Target| matches!(target.address, Address::Tls(_));
            self.channel.close_all(has_keys, "the switch has other keys");
            self.identity = identity;
        }
        self.channel.reconfigure(settings, endpoints)
    }

    fn log(&mut self, line: &str) {
        let now = self.clock.now();
        if self.logged_until < now + LINE_INTERVAL * LINE_BURST {
            self.logged_until = self.logged_until.max(now) + LINE_INTERVAL;
            tracing::warn!(target: "openflow", element = self.name, "{}: {line}", self.name);
        }
    }

    fn serve(&mut self, event: Event, agent: &mut Agent) {
        match event {
            Event::Message(peer, xid, message) => {
                let (from, now) = (SessionId(peer.0), self.clock.now().since_epoch());
                if let Err(code) =
                    agent.switch().receive(from, xid, message, now, &mut self.channel)
                {
                    self.channel.refuse(peer, code);
                }
            }
            Event::Up(peer) => {
                agent.switch().connect(SessionId(peer.0));
                self.shared.controllers.fetch_add(1, Relaxed);
            }
            Event::Down(peer, why) => {
                agent.switch().disconnect(SessionId(peer.0));
                self.shared.controllers.fetch_sub(1, Relaxed);
                // Tools come and go all the time.
                if !why.ends_with(crate::channel::CLOSED_BY_PEER) {
                    self.log(&format!("lost {why}"));
                }
            }
            Event::Failed(why) => self.log(&format!("no session with {why}")),
        }
    }
}
