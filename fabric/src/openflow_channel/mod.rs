//! The `OpenFlowChannel` element. The sockets of an OpenFlow switch, and the thread that serves them,
//! are a `service` of the router, so that they outlive the element.

mod service;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use elements::openflow::FlowTables;
use engine::Peer;
use engine::prelude::*;

use self::service::{Configuration, Service};
use crate::channel::{Endpoint, Keys, Security, Settings, Side, Target};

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
    /// Their whole name, which is the service's too.
    switch: String,
    targets: Vec<Target>,
    security: Security,
    /// KEYS and NAME.
    identity: (String, String),
    probe: Duration,
    spin: AtomicBool,
    /// From the start on.
    service: Option<Arc<Service>>,
    /// From the start until it is certain that the element stays.
    pending: Option<Configuration>,
}

impl OpenFlowChannel {
    /// Changes SPIN.
    pub fn set_spin(&self, spin: bool) {
        self.spin.store(spin, Relaxed);
        self.service.iter().for_each(|service| service.set_spin(spin));
    }

    fn commit(&mut self) {
        if let (Some(service), Some(configuration)) = (&self.service, self.pending.take()) {
            service.set_spin(self.spin.load(Relaxed));
            service.configure(configuration);
        }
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
                 The connections survive a reload and a change of these arguments. One is closed only if its target \
                 goes, if it uses TLS and KEYS or NAME changes, or if the switch gets another DPID.",
            )
            .ports("0/0", "h/h")
            .read("controllers", "How many connections are up.", |this| {
                this.service.as_ref().map_or(0, |service| service.controllers())
            })
            .read("targets", "The targets, one a line, with the port that the system chose for a port 0.", |this| {
                this.targets.iter().map(|target| format!("{target}\n")).collect::<String>()
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let tables = setup.peer(&args.tables).map_err(|error| error.at(setup.at("TABLES")))?;
        let switch: String = setup.plan().peers(setup.name()).collect();
        if setup.all_earlier::<Self>().any(|other| other.switch == switch) {
            let error = setup.at("TABLES").error("these tables have another channel");
            return Err(error.help("give one channel all the targets"));
        }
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
        let (identity, probe, spin) = ((args.keys, args.name), args.probe, args.spin.into());
        let (service, pending) = (None, None);
        Ok(Self { tables, switch, targets, security, identity, probe, spin, service, pending })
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
        let service = cx.services().obtain(&self.switch, Service::default);
        let mut spare = service.endpoints();
        let is_new = spare.is_empty();
        let open = |target| Endpoint::open(target, &self.security, &mut spare);
        let endpoints = self.targets.iter().map(open).collect::<Result<Vec<_>>>()?;
        self.targets = endpoints.iter().map(|endpoint| endpoint.target().clone()).collect();
        self.pending = Some(Configuration { settings, endpoints, identity: self.identity.clone() });
        self.service = Some(service);
        if is_new {
            self.commit();
        }
        // By then every port has announced itself.
        cx.wake_at(Time::ZERO);
        Ok(())
    }

    fn inherit(&mut self, _: &mut Self, _: &mut Context) {
        self.commit();
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.commit();
        let home = cx.with(self.tables, |tables, _| tables.agent()).unwrap_or_default();
        if let Some(Err(error)) = self.service.as_ref().map(|service| service.run(home, cx)) {
            cx.fail(error);
        }
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        self.pending = None;
        self.service.take().and_then(Arc::into_inner).map_or(Ok(()), |mut last| last.stop())
    }
}
