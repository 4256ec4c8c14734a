//! The devices of a switch's ports, in the words of its graph.

use std::collections::BTreeMap;

use control::network::{Device, OwnPort, ROOM_FOR_TAGS};
use control::reactive::Mode;
use control::{Network, Tunnel};
use dpdk::{Eal, Interface, PortInfo};
use engine::{Diagnostic, Result};
use rules::PortId;
use rules::action::Operation;

use super::{Routing, Settings};

/// The most ports, taps included, that DPDK as Debian builds it allows a process.
pub(crate) const MAX_DEVICES: usize = 32;
/// The longest packets that fit the af_packet driver's frames.
const AF_PACKET_MTU: u16 = 1900;
pub(super) const USUAL_MTU: u16 = 1500;
/// The least that a network file may give.
const LEAST_MTU: u16 = 1280;

/// The interface on which the kernel has a fabric port's routing packets.
pub(crate) fn tap_name(port: PortId) -> String {
    format!("detent{port}")
}

/// A port whose device has been found.
#[derive(Clone)]
pub(super) struct Opened {
    pub number: PortId,
    pub is_link: bool,
    pub device: Device,
    /// That of its interface, which one that is made anew under the same name does not have.
    pub index: Option<u32>,
    /// The device, as the graph names it.
    word: String,
    has_tap: bool,
    /// If DPDK was given it, that, and a description of the switch's port.
    dpdk: Option<(PortInfo, String)>,
}

impl Opened {
    pub fn index_of(device: &Device) -> Option<u32> {
        let Device::Interface(name) = device else { return None };
        nix::net::if_::if_nametoindex(name.as_str()).ok()
    }
}

/// Those that a graph has.
#[derive(Clone, Default)]
pub(super) struct Ports(pub Vec<Opened>);

/// Finds each port's device. The command line comes first. This machine's file comes before the
/// controller's, until that names another device.
pub(super) struct PortChooser {
    switch: String,
    given: Vec<(PortId, Device)>,
    prefix: Option<String>,
    eal: Option<&'static Eal>,
    routing: Routing,
    /// The ports as this machine's file has them, and as they were last wired.
    own: Vec<OwnPort>,
    wired: Vec<OwnPort>,
}

/// The port of `others` that leads where `port` of `ports` does. Parallel links go by their order.
fn counterpart(port: &OwnPort, ports: &[OwnPort], others: &[OwnPort]) -> Option<usize> {
    let nth = ports.iter().filter(|it| it.to == port.to).position(|it| it.number == port.number)?;
    (0..others.len()).filter(|&at| others[at].to == port.to).nth(nth)
}

/// An interface that is missing is left for the graph to report.
fn check_mtu(name: &str, network: &Network) -> Result<()> {
    let rules = network.policy.modules.iter().flat_map(|module| &module.rules);
    let has_extras = rules.flat_map(|rule| rule.action.program().iter()).any(|operation| {
        matches!(
            operation,
            Operation::WriteMetadata { .. } | Operation::Paint(_) | Operation::Via(_)
        )
    });
    let settings = &network.settings;
    let needed =
        usize::from(if has_extras { settings.link_mtu_with_extras() } else { settings.link_mtu() });
    let mtu = Interface::new(name).and_then(|interface| interface.mtu().ok());
    let Some(mtu) = mtu.filter(|&mtu| mtu < needed) else { return Ok(()) };
    let fits = usize::from(network.settings.mtu).saturating_sub(needed - mtu);
    Err(Diagnostic::new(format!("`{name}` has an MTU of {mtu}, and full tunnels need {needed}"))
        .help(format!("run `ip link set {name} mtu {needed}` at both ends of the link"))
        .help(format!("or write `mtu = {fits}` under [network], and hosts are told to send less")))
}

/// The MTU that a NIC needs, where frames have no tunnel around them. At the usual size, NICs allow
/// for tags by themselves.
pub(super) fn bare_mtu(network: &Network) -> u16 {
    let mtu = network.settings.mtu;
    if mtu > USUAL_MTU { mtu + ROOM_FOR_TAGS } else { mtu }
}

/// `port` describes the port of the switch that the NIC is behind.
fn check_nic_mtu(info: &PortInfo, port: &str, is_link: bool, network: &Network) -> Result<()> {
    let settings = &network.settings;
    let has_tunnels = is_link && settings.controller.mode == Mode::Difane;
    let needed = if has_tunnels { settings.link_mtu_with_extras() } else { bare_mtu(network) };
    let Some(most) = info.max_mtu.filter(|&most| most < needed) else { return Ok(()) };
    let (name, load) = (&info.name, if has_tunnels { "tunnels" } else { "frames" });
    let error = Diagnostic::new(format!(
        "{name} takes an MTU of at most {most}, and full {load} need {needed}"
    ));
    let error = error.note(format!("it is {port}"));
    Err(match settings.mtu.saturating_sub(needed - most) {
        fits @ LEAST_MTU.. => {
            error.help(format!("write `mtu = {fits}` under [network], and give hosts that MTU"))
        }
        _ => error.help("raise the device's limit in the hypervisor, or use another"),
    })
}

fn find_dpdk_port(name: &str, port: &str, eal: Option<&Eal>) -> Result<PortInfo> {
    let Some(eal) = eal else {
        let option = if Device::is_pci_address(name) { "-a" } else { "--no-pci --vdev" };
        return Err(Diagnostic::new(format!("{name} is a port of DPDK, which was not given it"))
            .help(format!("start with `detent switch --dpdk {option} {name} -- ...`")));
    };
    if let Some(id) = dpdk::PortId::find(eal, name) {
        return id.info().map_err(|error| error.to_string().into());
    }
    let describe = |id: dpdk::PortId| Some(format!("{id} ({})", id.info().ok()?.name));
    let known = Vec::from_iter(dpdk::PortId::all(eal).into_iter().filter_map(describe));
    let error = Diagnostic::new(format!("DPDK has no port {name}")).note(format!("it is {port}"));
    Err(if known.is_empty() {
        error
            .help("give DPDK its ports with `-a PCI_ADDRESS`; `detent doctor` says which are ready")
    } else {
        error
            .help(format!("DPDK's ports are {}", known.join(", ")))
            .help("name one in the network file, or with `--port NUMBER=DEVICE`")
    })
}

impl Ports {
    /// A worker for each lcore, as far as every port has a transmit queue for each.
    pub fn workers(&self, settings: &Settings) -> (usize, Option<Diagnostic>) {
        let lcores =
            settings.workers.or(settings.eal.and_then(dpdk::Eal::lcore_count)).unwrap_or(1);
        let narrowest = self.dpdk().map(|(info, _)| info).min_by_key(|it| it.max_tx_queues);
        let Some(info) = narrowest.filter(|it| usize::from(it.max_tx_queues) < lcores) else {
            return (lcores, None);
        };
        let (name, queues) = (&info.name, info.max_tx_queues.max(1));
        let warning =
            Diagnostic::warning(format!("the switch uses {queues} of its {lcores} lcores"))
                .note(format!("each worker needs a transmit queue, and {name} has {queues}"));
        (queues.into(), Some(warning))
    }

    fn dpdk(&self) -> impl Iterator<Item = &(PortInfo, String)> {
        self.0.iter().filter_map(|port| port.dpdk.as_ref())
    }

    /// How many of DPDK's ports are left for later.
    pub fn spare(&self, eal: Option<&Eal>) -> usize {
        eal.map_or(0, |eal| dpdk::PortId::all(eal).len().saturating_sub(self.dpdk().count()))
    }

    /// The hosts and the fabric of `SwitchPorts`, and the taps of `KernelPorts`.
    pub fn lists(&self) -> [String; 3] {
        let list = |is_link| {
            let own = self.0.iter().filter(|port| port.is_link == is_link);
            own.map(|port| format!("{}={} ", port.number, port.word)).collect()
        };
        let taps = self.0.iter().filter(|port| port.has_tap);
        let taps = taps.map(|port| format!("{}=tap:{} ", port.number, tap_name(port.number)));
        [list(false), list(true), taps.collect()]
    }

    /// Every port, for a graph that opens them one by one.
    pub fn devices(&self) -> BTreeMap<PortId, Device> {
        self.0.iter().map(|port| (port.number, port.device.clone())).collect()
    }
}

impl PortChooser {
    /// For a switch that starts with the ports `wired`, and whose file gives it `own`.
    pub fn new(settings: &Settings, own: Vec<OwnPort>, wired: &[OwnPort]) -> Result<Self> {
        let switch = settings.name.clone();
        let is_known = |number| own.iter().chain(wired).any(|port| port.number == number);
        if let Some((port, _)) = settings.devices.iter().find(|given| !is_known(given.0)) {
            let known = Vec::from_iter(wired.iter().map(|it| format!("{} ({})", it.number, it.to)));
            return Err(Diagnostic::new(format!("`{switch}` has no port {port}"))
                .help(format!("its ports are {}", known.join(", "))));
        }
        let (given, prefix) = (settings.devices.clone(), settings.interface_prefix.clone());
        let (eal, routing) = (settings.eal, settings.routing);
        Ok(Self { switch, given, prefix, eal, routing, own, wired: wired.into() })
    }

    pub fn has_taps(&self) -> bool {
        self.routing == Routing::Frr
    }

    /// Takes the ports of a new wiring.
    pub fn follow(&mut self, wired: &[OwnPort]) {
        for port in wired.iter().filter(|port| port.device.is_some()) {
            let before = counterpart(port, wired, &self.wired).map(|at| &self.wired[at].device);
            if let Some(at) =
                counterpart(port, wired, &self.own).filter(|_| before != Some(&port.device))
            {
                self.own[at].device = None;
            }
        }
        self.wired = wired.into();
    }

    pub fn device(&self, port: &OwnPort) -> Option<Device> {
        let given = self.given.iter().rfind(|(given, _)| *given == port.number);
        let named = || Some(Device::Interface(format!("{}{}", self.prefix.as_ref()?, port.number)));
        let own = || self.own[counterpart(port, &self.wired, &self.own)?].device.clone();
        let numbered = || self.eal.map(|_| Device::Dpdk((port.number.0 - 1).to_string()));
        let chosen = given.map(|it| it.1.clone()).or_else(named).or_else(own);
        chosen.or_else(|| port.device.clone()).or_else(numbered)
    }

    /// Finds and checks the device of a port that is to join those which are `open`.
    pub fn choose(&self, port: &OwnPort, network: &Network, open: &Ports) -> Result<Opened> {
        let (&OwnPort { number, is_link, .. }, to) = (port, &port.to);
        let described = format!("port {number} of `{}`, to `{to}`", self.switch);
        let Some(device) = self.device(port) else {
            let key = if is_link { "`devices` to the link" } else { "`device` to the host" };
            return Err(Diagnostic::new(format!("{described}, has no device"))
                .help(format!("add {key} in the network file, or pass `--port {number}=eth1`"))
                .help("`detent lab up` makes every device itself"));
        };
        let is_prompt = network.settings.tunnel == Tunnel::Geneve
            && network.settings.link_mtu() <= AF_PACKET_MTU;
        let (word, dpdk) = match &device {
            Device::Dpdk(name) => {
                let info = find_dpdk_port(name, &described, self.eal)?;
                check_nic_mtu(&info, &described, is_link, network)?;
                if let Some((_, other)) = open.dpdk().find(|(known, _)| known.name == info.name) {
                    return Err(Diagnostic::new(format!(
                        "{} is both {other}, and {described}",
                        info.name
                    ))
                    .help("give each its own device; a port N with none is DPDK's port N-1"));
                }
                (name.clone(), Some((info, described)))
            }
            Device::Interface(name) if is_link => {
                check_mtu(name, network)?;
                (format!("{}:{name}", if is_prompt { "af_packet" } else { "pcap" }), None)
            }
            Device::Interface(name) => (format!("pcap:{name}"), None),
        };
        let (index, has_tap) = (Opened::index_of(&device), is_link && self.has_taps());
        Ok(Opened { number, is_link, device, index, word, has_tap, dpdk })
    }

    /// The ports to start with. If they are only remembered, those that are unfit are left for later.
    pub fn first(&self, network: &Network, are_remembered: bool) -> Result<Ports> {
        let mut ports = Ports::default();
        for port in &self.wired {
            match self.choose(port, network, &ports) {
                Ok(Opened { index: None, dpdk: None, .. }) | Err(_) if are_remembered => {}
                chosen => ports.0.push(chosen?),
            }
        }
        Ok(ports)
    }
}
