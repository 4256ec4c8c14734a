//! One switch of a network, as a process of its own.
//!
//! `ports` says what stands behind each of its ports, and `routing` keeps its routes current.
//! Under FRR, `kernel` takes those from Linux, by `netlink`. A `reactive` switch has neither.

mod kernel;
mod netlink;
mod ports;
mod reactive;
mod routing;

use std::path::{Path, PathBuf};

use control::Network;
use control::liveness::Liveness;
use control::network::Device;
use control::reactive::Mode;
use dpdk::Eal;
use elements::difane::{LinkWatch, Tcam};
use engine::lang::words::quote;
use engine::{Diagnostic, Graph, Registry, Result, Router};
use rules::PortId;
use text::Source;

use self::ports::Ports;
pub(crate) use self::ports::{MAX_DEVICES, tap_name};
pub use self::reactive::{reactive_definitions, reactive_graph};
use self::routing::Follower;
pub use self::routing::Routing;
use crate::deployment::{Log, Session, Site};
use crate::switch::the;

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
    /// Its control socket, in place of `NAME.sock` in the user's folder for sockets.
    pub socket: Option<PathBuf>,
    /// Its graph.
    pub graph: Source,
    /// DPDK, if the user started it. Its workers then never sleep.
    pub eal: Option<&'static Eal>,
}

/// A switch whose ports are open.
pub struct Node {
    router: Router,
    warnings: Vec<Diagnostic>,
    _follower: Option<Follower>,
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
    fn options(
        &self,
        workers: usize,
        definitions: Vec<(String, String)>,
        appendix: String,
    ) -> engine::Options {
        let (signals, busy_poll) = (true, self.eal.is_some());
        engine::Options { workers, definitions, appendix, signals, busy_poll, ..Default::default() }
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
        let id = network.find_switch(&settings.name)?;
        let ports = Ports::of(network, id, &settings)?;
        let appendix = control_socket(&settings)?;
        let (mtu, link_mtu) = (network.settings.mtu, network.settings.link_mtu());
        let definitions = [
            (
                "NETWORK",
                if settings.controller.is_some() { String::new() } else { escaped(&settings.path) },
            ),
            ("SWITCH", settings.name.clone()),
            ("HOSTS", ports.hosts),
            ("FABRIC", ports.fabric),
            ("TAPS", ports.taps),
            ("TCAM_ARGS", settings.cache.map_or(String::new(), |size| format!("CACHE {size}"))),
            ("PORT_ARGS", format!("MTU {mtu}, LINK_MTU {link_mtu}")),
        ];
        let definitions = definitions.map(|(name, value)| (name.to_owned(), value)).to_vec();
        let workers = settings.eal.and_then(Eal::lcore_count).unwrap_or(1);
        let graph =
            Graph::with_appendix(&settings.graph, &appendix, &definitions, registry, workers)?;
        let (tcam, watcher) = (the("TCAM", graph.plan())?, the("LinkWatch", graph.plan())?);
        let active = the("SwitchPorts", graph.plan())? + ".active";
        let mut warnings = graph.warnings().to_vec();
        // The controller may send dynamic rules at any time.
        if let Err(missing) = the("DynamicRules", graph.plan()) {
            warnings.push(
                missing.note("without it, the switch ignores any dynamic rules").into_warning(),
            );
        }
        let options = settings.options(workers, definitions, appendix);
        let mut router = Router::start(graph, registry, options)?;
        let agent = router.with_element(&tcam, |tcam: &mut Tcam, _| tcam.agent())?;

        let is_embedded = settings.routing == Routing::Embedded;
        let liveness = Liveness::new(network, id, is_embedded, fastrand::u64(..));
        let changes = crossbeam_channel::bounded(1);
        let signal = changes.0.clone();
        let watch = router
            .with_element(&watcher, |it: &mut LinkWatch, cx| it.begin(liveness, signal, cx))?;
        let source = settings.routing.source(network, id, changes.0.clone())?;
        let follower = Follower::start(source, watch, agent.clone(), changes.1)?;
        let session = settings.controller.map(|site| {
            // Deaf to BFD and OSPF, it is on no route until it knows what to do with a packet.
            router.write_handler(&active, "false")?;
            let (remote, log) = (router.context().remote(), settings.log);
            let ready =
                move || match remote.call(move |router| router.write_handler(&active, "true")) {
                    Ok(()) => tracing::info!(target: "switch", "the switch has its rules"),
                    Err(error) => tracing::error!(target: "switch", "{}", error.message()),
                };
            Session::start(&site, network.switch(id), (agent.clone(), router.remote()), log, ready)
        });
        Ok(Self { router, warnings, _follower: Some(follower), _session: session.transpose()? })
    }

    /// What its graph and its rule files were warned of.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Its router.
    pub fn router(&mut self) -> &mut Router {
        &mut self.router
    }

    /// Forwards until SIGINT or SIGTERM.
    pub fn run(mut self) -> Result<()> {
        self.router.run();
        self.router.finish()
    }
}
