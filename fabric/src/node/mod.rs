//! One switch of a network, as a process of its own.
//!
//! `ports` says what stands behind each of its ports, `addresses` gives its links those of its
//! cards, and `routing` keeps its routes current. `rewiring` has all three follow the controller,
//! and `survey` tells that how the switch is.
//! Under FRR, `kernel` takes those from Linux, by `netlink`. A reactive switch has neither.

mod addresses;
mod kernel;
mod netlink;
mod ports;
mod rewiring;
mod routing;
mod survey;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use control::Network;
use control::liveness::Liveness;
use control::network::{Device, Wiring};
use control::reactive::Mode;
use dpdk::Eal;
use elements::difane::LinkWatch;
use engine::lang::words::quote;
use engine::{Diagnostic, Registry, Result, Router};
use rules::{PortId, SwitchId};
use text::Source;

use self::ports::PortChooser;
pub(crate) use self::ports::{MAX_DEVICES, tap_name};
use self::rewiring::Rewirer;
pub(crate) use self::rewiring::{Instruction, SharedReport};
pub use self::routing::Routing;
use self::routing::RoutingThread;
use self::survey::Survey;
use crate::deployment::{Attendance, Log, Session, Site, SwitchState, fall_back_on};
use crate::switch::{
    self, Abilities, DifaneSwitch, ReactiveSwitch, SwitchBuilder, element_of_class,
};

/// How to run a switch.
pub struct Settings {
    /// The network file.
    pub path: PathBuf,
    /// The switch's name there.
    pub name: String,
    /// Its controller. With none, it takes its rules from the file, and they never change.
    pub controller: Option<Site>,
    /// Takes its log, if the process has no `tracing` subscriber.
    pub log: Log,
    /// The size of its cache, in place of the network's.
    pub cache: Option<usize>,
    /// Who computes its routes.
    pub routing: Routing,
    /// Devices for some ports, in place of those in the file.
    pub devices: Vec<(PortId, Device)>,
    /// Makes each other port N the Linux interface with this name and N.
    pub interface_prefix: Option<String>,
    /// The file in which it keeps what its controller has last sent it.
    pub state: Option<PathBuf>,
    /// Its control socket, in place of `NAME.sock` in the user's folder for sockets.
    pub socket: Option<PathBuf>,
    /// Its graph.
    pub graph: Source,
    /// The file of that graph, which a reload reads again.
    pub graph_file: Option<PathBuf>,
    /// Whether the `hotconfig` handler may replace the graph.
    pub allow_hotconfig: bool,
    /// How many workers it has, in place of one, or of one for each of DPDK's lcores.
    pub workers: Option<usize>,
    /// DPDK, if the user started it. Its workers then never sleep.
    pub eal: Option<&'static Eal>,
}

/// A switch whose ports are open.
pub struct Node {
    router: Router,
    warnings: Vec<Diagnostic>,
    _routing: Option<RoutingThread>,
    _session: Option<Session>,
}

fn default_socket(name: &str) -> Result<PathBuf> {
    Site::claim_run_folder()?;
    Ok(Site::run_folder().join(format!("{name}.sock")))
}

/// The declaration of the switch's control socket.
fn control_socket(settings: &Settings) -> Result<String> {
    let socket = settings.socket.clone().map_or_else(|| default_socket(&settings.name), Ok)?;
    let socket = quote(socket.as_os_str().as_encoded_bytes());
    Ok(format!("click_driver@@ControlSocket :: ControlSocket(UNIX, {socket});\n"))
}

impl Settings {
    fn builder<'a>(&self, workers: usize, registry: &'a Registry) -> Result<SwitchBuilder<'a>> {
        let options = engine::Options {
            workers,
            path: self.graph_file.clone(),
            appendix: control_socket(self)?,
            signals: true,
            busy_poll: self.eal.is_some(),
            allow_hotconfig: self.allow_hotconfig,
            ..Default::default()
        };
        Ok(SwitchBuilder::new(self.graph.clone(), registry, options))
    }
}

/// A path as the graph's quoted `"$NETWORK"` needs it.
fn escaped(path: &Path) -> String {
    let text = path.to_string_lossy();
    text.replace('\\', "\\\\").replace('"', "\\\"")
}

impl Node {
    /// Opens the ports of a switch of `network`, which was read from the settings' file.
    pub fn start(network: &Network, settings: Settings, registry: &Registry) -> Result<Self> {
        if network.settings.controller.mode == Mode::Reactive {
            return Self::start_reactive(network, settings, registry);
        }
        fall_back_on(settings.log);
        let written = Wiring::of(network);
        let own = written.ports_of(network.find_switch(&settings.name)?);
        let state = settings.state.as_ref().filter(|_| settings.controller.is_some());
        let (mut state, saved) = state.map(|path| SwitchState::open(path, &settings.name)).unzip();
        let saved = saved.flatten();
        let (wiring, mut network) = (saved.as_ref().unwrap_or(&written), network.clone());
        wiring.lay_out(&mut network);
        let id = network.find_switch(&settings.name)?;
        let wanted = wiring.ports_of(id);
        let chooser = PortChooser::new(&settings, own, &wanted)?;
        let ports = chooser.first(&network, saved.is_some())?;
        network.policy = rules::Policy::default();
        let ([hosts, fabric, taps], spare) = (ports.lists(), ports.spare(settings.eal));
        let (workers, unused_lcores) = ports.workers(&settings);
        let (mtu, link_mtu) = (network.settings.mtu, network.settings.link_mtu_with_extras());
        let file = settings.controller.is_none().then(|| escaped(&settings.path));
        let DifaneSwitch { mut router, agent, mut warnings, .. } = settings
            .builder(workers, registry)?
            .define("NETWORK", file.unwrap_or_default())
            .define("SWITCH", &settings.name)
            .define("HOSTS", hosts)
            .define("FABRIC", fabric)
            .define("TAPS", taps)
            .define("TCAM_ARGS", settings.cache.map_or(String::new(), |it| format!("CACHE {it}")))
            .define("PORT_ARGS", format!("MTU {mtu}, LINK_MTU {link_mtu}, SPARE {spare}"))
            .require("LinkWatch")
            .require_for_subnets(&network)
            .start()?;
        warnings.extend(unused_lcores);
        // The controller may send dynamic rules at any time.
        if let Err(missing) = element_of_class("DynamicRules", router.context().plan()) {
            warnings.push(
                missing.note("without it, the switch ignores any dynamic rules").into_warning(),
            );
        }

        let is_embedded = settings.routing == Routing::Embedded;
        let report = SharedReport::default();
        report.lock().abilities = Abilities::of(router.context().plan());
        let reloaded = report.clone();
        router.check_graphs(move |plan| {
            if !is_embedded {
                element_of_class("KernelPorts", plan)
                    .map_err(|error| error.note("FRR does this switch's routing"))?;
            }
            // An `apply` may follow at once. If the reload fails after all, the survey finds out.
            reloaded.lock().abilities = Abilities::of(plan);
            Ok(())
        });

        let liveness = Liveness::new(&network, id, is_embedded, fastrand::u64(..));
        let changes = crossbeam_channel::bounded(1);
        let signal = changes.0.clone();
        let watcher = element_of_class("LinkWatch", router.context().plan())?;
        let watch = router
            .with_element(&watcher, |it: &mut LinkWatch, cx| it.begin(liveness, signal, cx))?;
        addresses::adopt(&mut router, &watch)?;
        let handles = (watch.clone(), agent.clone(), report.clone());
        let routing = RoutingThread::start(settings.routing, handles, changes)?;
        routing.rewire(&network, id, &ports, &watch.neighbours())?;
        let Some(site) = settings.controller else {
            return Ok(Self { router, warnings, _routing: Some(routing), _session: None });
        };

        // Deaf to BFD and OSPF, it is on no route until it knows what to do with a packet.
        switch::set_active(&mut router, false)?;
        let own = network.switch(id).clone();
        let rewirer = Rewirer {
            name: settings.name,
            network,
            chooser,
            wanted,
            open: ports,
            router: router.remote(),
            watch,
            routing: routing.clone(),
            survey: Survey::new(router.remote(), agent.clone()),
            report: report.clone(),
        }
        .start()?;
        agent.has_restarted().store(saved.is_some(), Relaxed);
        state.iter_mut().for_each(|state| state.report_to(report.clone()));
        let attendance =
            Attendance { rewirer: rewirer.clone(), report, state, wiring: saved.map(Into::into) };
        let ready = move || drop(rewirer.send(Instruction::Activate));
        let session =
            Session::attending(&site, &own, (agent, router.remote()), Some(attendance), ready)?;
        Ok(Self { router, warnings, _routing: Some(routing), _session: Some(session) })
    }

    fn start_reactive(network: &Network, settings: Settings, registry: &Registry) -> Result<Self> {
        let id = network.find_switch(&settings.name)?;
        let site = settings.controller.as_ref().ok_or_else(|| {
            Diagnostic::new("a reactive switch needs its controller").help("leave out `--alone`")
        })?;
        if settings.routing != Routing::Embedded {
            return Err(Diagnostic::new("a reactive controller computes the routes itself")
                .help("leave out `--routing`"));
        }
        let own = Wiring::of(network).ports_of(id);
        let ports = PortChooser::new(&settings, own.clone(), &own)?.first(network, false)?;
        let (workers, unused_lcores) = ports.workers(&settings);
        let mut builder =
            settings.builder(workers, registry)?.define("SPIN", settings.eal.is_some());
        if network.settings.mtu > ports::USUAL_MTU {
            builder = builder.define("MTU", ports::bare_mtu(network));
        }
        for (name, value) in site.definitions(&settings.name) {
            builder = builder.define(&name, value);
        }
        let ReactiveSwitch { router, mut warnings } =
            builder.start_reactive(network, id, settings.cache, ports.devices())?;
        warnings.extend(unused_lcores);
        Ok(Self { router, warnings, _routing: None, _session: None })
    }

    /// What its graph and its rule files were warned of.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Its router.
    pub fn router(&mut self) -> &mut Router {
        &mut self.router
    }

    /// Forwards until SIGINT or SIGTERM. SIGHUP reloads the graph.
    pub fn run(mut self) -> Result<()> {
        self.router.run();
        self.router.finish()
    }
}

/// A switch's graph, with these ports in place of those that `base` wires to `out`.
#[deprecated = "`SwitchBuilder::start_reactive` does this"]
pub fn reactive_graph(base: &Source, devices: &BTreeMap<PortId, Device>) -> Result<Source> {
    switch::reactive_graph(base, devices)
}

/// The definitions that give that graph its identity, and the network's cache as its table.
#[deprecated = "`SwitchBuilder::start_reactive` does this"]
pub fn reactive_definitions(
    network: &Network,
    switch: SwitchId,
    cache: Option<usize>,
) -> Vec<(String, String)> {
    switch::reactive_definitions(network, switch, cache)
}
