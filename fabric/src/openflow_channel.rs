//! The `OpenFlowChannel` element: the sockets of an OpenFlow switch, and the thread that serves them.

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use control::openflow::{Peers, SessionId};
use elements::openflow::{Agent, FlowTables};
use engine::prelude::*;
use engine::{Clock, Console, Peer};
use wire::openflow::{Message, Xid};

use crate::channel::{Channel, Event, Keys, PeerId, Security, Settings, Side, Target};

/// Workers make no system call to wake the thread, so it looks for their packets: after a short
/// nap for a while, and then once a millisecond.
const NAP: Duration = Duration::from_micros(20);
const NAPS: u32 = 200;
const IDLE_WAIT: Duration = Duration::from_millis(1);
/// Strangers cause log lines, so after a burst these are rationed.
const LINE_INTERVAL: Duration = Duration::from_secs(1);
const LINE_BURST: u32 = 20;
/// Enough for a flow-removed message about each flow.
const BACKLOG_PER_FLOW: usize = 256;

arguments! {
    pub struct Args {
        /// The switch's `FlowTables`.
        positional tables: String,
        /// Where to connect (`tcp:HOST:PORT`, `ssl:HOST:PORT`, `unix:PATH`) or listen (`ptcp:PORT:IP`, `pssl:PORT:IP`, `punix:PATH`). Blanks separate several.
        positional targets: String,
        /// The folder with `ca.pem`, `switch.pem` and `switch.key`, for `ssl:` and `pssl:`.
        keyword keys: String = "",
        /// If KEYS has a `switch-NAME.pem` and `switch-NAME.key` for each switch, this one's name.
        keyword name: String = "",
        /// Whether the thread never sleeps. Otherwise a packet for an idle channel waits for up to a millisecond.
        keyword spin: bool = "false",
        /// Whether to allow plain TCP beyond loopback.
        keyword insecure: bool = "false",
        /// A controller that is silent this long is sent an echo, and after as long again is dropped.
        keyword probe: Duration = "5s",
    }
}

/// The element that connects an OpenFlow switch to its controllers.
pub struct OpenFlowChannel {
    tables: Peer<FlowTables>,
    targets: Vec<Target>,
    security: Security,
    probe: Duration,
    /// From the start until the thread takes it.
    channel: Option<Channel>,
    thread: Option<(Arc<AtomicBool>, JoinHandle<()>)>,
    spin: Arc<AtomicBool>,
    controllers: Arc<AtomicUsize>,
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
    spin: Arc<AtomicBool>,
    controllers: Arc<AtomicUsize>,
}

impl Server {
    fn run(&mut self, agent: &mut Agent) -> Result<()> {
        let (closing, mut idle_rounds) = (agent.closing(), NAPS);
        while !closing.load(Relaxed) {
            self.channel.wait(if idle_rounds < NAPS { Duration::ZERO } else { IDLE_WAIT })?;
            let mut is_busy = agent.poll(self.clock.now().since_epoch(), &mut self.channel);
            while let Some(event) = self.channel.next_event() {
                self.serve(event, agent);
                is_busy = true;
            }
            agent.publish();
            idle_rounds = if is_busy { 0 } else { idle_rounds.saturating_add(1) };
            if !is_busy && self.spin.load(Relaxed) {
                idle_rounds = 0;
                std::thread::yield_now();
            } else if (1..NAPS).contains(&idle_rounds) {
                std::thread::sleep(NAP);
            }
        }
        Ok(())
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
                self.controllers.fetch_add(1, Relaxed);
            }
            Event::Down(peer, why) => {
                agent.switch().disconnect(SessionId(peer.0));
                self.controllers.fetch_sub(1, Relaxed);
                // Tools come and go all the time.
                if !why.ends_with(crate::channel::CLOSED_BY_PEER) {
                    self.log(&format!("lost {why}"));
                }
            }
            Event::Failed(why) => self.log(&format!("no session with {why}")),
        }
    }
}

impl OpenFlowChannel {
    /// Changes SPIN.
    pub fn set_spin(&self, spin: bool) {
        self.spin.store(spin, Relaxed);
    }

    fn spawn(&mut self, cx: &mut Context) -> Result<()> {
        let Some(channel) = self.channel.take() else { return Ok(()) };
        let home = cx.with(self.tables, |tables, _| tables.agent()).unwrap_or_default();
        let taken = home.lock().unwrap_or_else(PoisonError::into_inner).take();
        let mut agent = taken.ok_or_else(|| {
            Diagnostic::new("these tables have another channel")
                .help("give one channel all the targets")
        })?;
        let (closing, remote) = (agent.closing(), cx.remote());
        closing.store(false, Relaxed);
        let mut server = Server {
            channel,
            clock: cx.clock().clone(),
            console: cx.console().clone(),
            logged_until: Time::ZERO,
            name: cx.name().to_owned(),
            spin: self.spin.clone(),
            controllers: self.controllers.clone(),
        };
        let thread = std::thread::Builder::new().name("openflow".into()).spawn(move || {
            if let Ok(eal) = dpdk::Eal::get() {
                eal.leave_workers();
            }
            if let Err(error) = server.run(&mut agent) {
                server.console.report(&error);
                remote.interrupt();
            }
            agent.switch().disconnect_all();
            *home.lock().unwrap_or_else(PoisonError::into_inner) = Some(agent);
        });
        let thread =
            thread.map_err(|error| format!("cannot start the channel's thread: {error}"))?;
        self.thread = Some((closing, thread));
        Ok(())
    }
}

impl Element for OpenFlowChannel {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("OpenFlowChannel", "Connects an OpenFlow 1.3 switch to its controllers.")
            .manual(
                "It serves up to 64 connections on a thread of its own. A listener that names no IP address has \
                 127.0.0.1, and the default port is 6653. Beyond loopback a target must use mutual TLS, unless \
                 INSECURE is true. It reconnects for ever, and the flows stay while it does.\n\n\
                 A reload keeps the connections. One that changes these arguments or the tables' cannot keep a \
                 listener's address, which is still in use: restart instead.",
            )
            .ports("0/0", "h/h")
            .read("controllers", "How many connections are up.", |this| this.controllers.load(Relaxed))
            .read("targets", "The targets, one a line, with the port that the system chose for a port 0.", |this| {
                this.targets.iter().map(|target| format!("{target}\n")).collect::<String>()
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let tables = setup.peer(&args.tables).map_err(|error| error.at(setup.at("TABLES")))?;
        let keys = (!args.keys.is_empty()).then(|| match args.name.as_str() {
            "" => Keys::load(Path::new(&args.keys), Side::Switch),
            name => Keys::load_named(Path::new(&args.keys), name),
        });
        let keys = keys.transpose().map_err(|error| error.at(setup.at("KEYS")))?;
        let security = Security { keys, insecure: args.insecure };
        let check = |text: &str| {
            let target: Target = text.parse()?;
            security.check(&target).map_err(|error| match target.is_exposed() {
                true => error.help("or set INSECURE to true, and trust everyone on that network"),
                false => error.help("set KEYS to that folder"),
            })?;
            Ok(target)
        };
        let targets = args.targets.split_whitespace().map(check).collect::<Result<Vec<_>>>();
        let targets = targets.map_err(|error| error.at(setup.at("TARGETS")))?;
        if targets.is_empty() {
            return Err(setup
                .at("TARGETS")
                .error("there is no target")
                .help("write one, such as `ptcp:6653`"));
        }
        if args.probe < Duration::from_millis(10) {
            return Err(setup.at("PROBE").error("PROBE is at least 10ms"));
        }
        let (probe, controllers) = (args.probe, Arc::default());
        let spin = Arc::new(AtomicBool::new(args.spin));
        Ok(Self {
            tables,
            targets,
            security,
            probe,
            channel: None,
            thread: None,
            spin,
            controllers,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        if cx.clock().is_virtual() {
            return Err(
                Diagnostic::new("controllers live in real time").help("run without `--simtime`")
            );
        }
        let flows = cx.with(self.tables, |tables, _| tables.settings().capacity).unwrap_or(0);
        let mut settings = Settings { probe: self.probe, ..Settings::new(Side::Switch) };
        settings.max_backlog = settings.max_backlog.max(flows * BACKLOG_PER_FLOW);
        let mut channel = Channel::new(settings)?;
        for target in &mut self.targets {
            *target = channel.open(target, &self.security)?;
        }
        self.channel = Some(channel);
        // By then every port has announced itself, and a channel that this replaces has finished.
        cx.wake_at(Time::ZERO);
        Ok(())
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        if let Err(error) = self.spawn(cx) {
            cx.fail(error);
        }
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        self.channel = None;
        let Some((closing, thread)) = self.thread.take() else { return Ok(()) };
        closing.store(true, Relaxed);
        thread.join().map_err(|_| "the channel's thread failed".into())
    }
}
