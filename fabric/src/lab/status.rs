//! What a lab consists of, as it is stored and shown.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use elements::config::control_socket::Client;
use engine::Result;
use serde::{Deserialize, Serialize};

use super::Namespace;
use crate::node::Routing;

/// How to run a lab.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Settings {
    /// The `detent` program.
    pub program: PathBuf,
    /// The size of every cache, in place of the network's.
    pub cache: Option<usize>,
    /// Who computes routes.
    pub routing: Routing,
    /// How misses are handled.
    #[serde(default)]
    pub mode: control::reactive::Mode,
    /// Where the controller serves its page and metrics.
    pub http: Option<SocketAddr>,
    /// The options that tell each of its processes what to log, and how.
    #[serde(default)]
    pub log_options: Vec<String>,
    /// The absolute path of the switches' graph, in place of the built-in one.
    pub graph: Option<PathBuf>,
    /// Whether a switch's `hotconfig` handler may replace its graph.
    #[serde(default)]
    pub allow_reconfigure: bool,
    /// How many workers each switch has, in place of one.
    pub workers: Option<usize>,
    /// How many controllers stand by beside the leader. With any, the lab runs an etcd.
    #[serde(default)]
    pub standbys: usize,
    /// The absolute path of the keys for TLS on the controllers' channels.
    pub keys: Option<PathBuf>,
}

impl Settings {
    /// The usual settings, for this `detent` program.
    pub fn new(program: &Path) -> Self {
        Self {
            program: program.into(),
            cache: None,
            routing: Routing::default(),
            mode: Default::default(),
            http: None,
            log_options: Vec::new(),
            graph: None,
            allow_reconfigure: false,
            workers: None,
            standbys: 0,
            keys: None,
        }
    }
}

/// A host of a lab.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Host {
    /// Its name.
    pub name: String,
    /// Its namespace, in which its interface is `eth0`.
    pub netns: Namespace,
    /// Its address; unspecified for a `[[port]]`.
    pub ip: IpAddr,
    /// Its place among all the hosts that the lab has had, from which its Ethernet address follows.
    #[serde(default)]
    pub number: usize,
    /// The switch and the port that the file gives it.
    #[serde(default)]
    pub home: (String, u16),
}

/// A port of a switch.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Port {
    /// Its number.
    pub number: u16,
    /// Its interface, in the switch's namespace.
    pub interface: String,
    /// The host or switch at the far end.
    pub to: String,
    /// The port of that switch.
    pub far_port: Option<u16>,
}

/// A switch of a lab.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Switch {
    /// Its name.
    pub name: String,
    /// Its process, while that runs.
    pub pid: Option<u32>,
    /// Whether it holds authority rules.
    pub authority: bool,
    /// Its namespace.
    pub netns: Namespace,
    /// Its tunnel address.
    pub address: IpAddr,
    /// Its control socket.
    pub socket: PathBuf,
    /// Its output.
    pub log: PathBuf,
    /// Its ports.
    pub ports: Vec<Port>,
    /// How many other switches it has a route to, if it answers.
    pub reaches: Option<usize>,
}

/// A controller of a lab, or its etcd.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Controller {
    /// What `restart` calls it.
    #[serde(default)]
    pub name: String,
    /// Its process, while that runs.
    pub pid: Option<u32>,
    /// Its output.
    pub log: PathBuf,
}

/// What a lab consists of, and how it is.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Status {
    /// The hosts.
    pub hosts: Vec<Host>,
    /// The switches.
    pub switches: Vec<Switch>,
    /// The controller; of several, the one that leads.
    pub controller: Controller,
    /// All the controllers.
    #[serde(default)]
    pub controllers: Vec<Controller>,
    /// Their etcd, if they are several.
    pub etcd: Option<Controller>,
    /// Stands for the wiring that it has.
    pub wiring: Option<control::Digest>,
    /// Its subnets' gateways, each with the length of its prefix.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gateways: Vec<(IpAddr, u8)>,
    /// How it was started.
    #[serde(flatten)]
    pub settings: Settings,
}

impl Status {
    pub(super) fn switch(&self, name: &str) -> Option<&Switch> {
        self.switches.iter().find(|switch| switch.name == name)
    }

    pub(super) fn port(&self, switch: &str, number: u16) -> Option<&Port> {
        self.switch(switch)?.ports.iter().find(|port| port.number == number)
    }

    pub(super) fn namespaces(&self) -> impl Iterator<Item = &Namespace> {
        let hosts = self.hosts.iter().map(|host| &host.netns);
        hosts.chain(self.switches.iter().map(|switch| &switch.netns))
    }
}

impl Switch {
    /// Reads a handler of the switch's graph.
    pub fn read(&self, handler: &str) -> Result<String> {
        Client::connect(&self.socket.to_string_lossy())?.read(handler, "")
    }

    /// Reads a handler of the element of this class, which a user's graph may not call `usual`.
    fn read_class(&self, usual: &str, class: &str, handler: &str) -> Result<String> {
        let mut client = Client::connect(&self.socket.to_string_lossy())?;
        client.read(&format!("{usual}.{handler}"), "").or_else(|error| {
            let (name, _) = client.elements()?.into_iter().find(|it| it.1 == class).ok_or(error)?;
            client.read(&format!("{name}.{handler}"), "")
        })
    }

    pub(super) fn routes(&self) -> Result<String> {
        self.read_class("underlay", "Underlay", "routes")
    }

    pub(super) fn job(&self) -> String {
        Self::job_of(&self.name)
    }

    pub(super) fn job_of(name: &str) -> String {
        format!("switch-{name}")
    }

    /// A reactive switch has no routes, and counts its controller.
    pub(super) fn count_routes(&self) -> Option<usize> {
        let routes = self.routes().map(|routes| routes.lines().count()).ok();
        routes.or_else(|| {
            self.read_class("channel", "OpenFlowChannel", "controllers").ok()?.trim().parse().ok()
        })
    }
}
