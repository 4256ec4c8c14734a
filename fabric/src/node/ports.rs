//! The devices of a switch's ports, in the words of its graph.

use std::collections::BTreeMap;
use std::fmt::Write;

use control::network::{Attachment, Device, ROOM_FOR_TAGS};
use control::reactive::Mode;
use control::{Network, Tunnel};
use dpdk::{Interface, PortInfo};
use engine::{Diagnostic, Result};
use rules::action::Operation;
use rules::{PortId, SwitchId};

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

/// The lists for `SwitchPorts` and `KernelPorts`.
#[derive(Default)]
pub(super) struct Ports {
    pub hosts: String,
    pub fabric: String,
    pub taps: String,
    /// Every port, for a graph that opens them one by one.
    pub devices: BTreeMap<PortId, Device>,
    /// Those that DPDK was given, each with a description of the switch's port.
    dpdk: Vec<(PortInfo, String)>,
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

fn find_dpdk_port(name: &str, port: &str, settings: &Settings) -> Result<PortInfo> {
    let Some(eal) = settings.eal else {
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
        let narrowest = self.dpdk.iter().map(|(info, _)| info).min_by_key(|it| it.max_tx_queues);
        let Some(info) = narrowest.filter(|it| usize::from(it.max_tx_queues) < lcores) else {
            return (lcores, None);
        };
        let (name, queues) = (&info.name, info.max_tx_queues.max(1));
        let warning =
            Diagnostic::warning(format!("the switch uses {queues} of its {lcores} lcores"))
                .note(format!("each worker needs a transmit queue, and {name} has {queues}"));
        (queues.into(), Some(warning))
    }

    fn claim(&mut self, info: PortInfo, port: String) -> Result<()> {
        if let Some((_, other)) = self.dpdk.iter().find(|(known, _)| known.name == info.name) {
            return Err(Diagnostic::new(format!("{} is both {other}, and {port}", info.name))
                .help("give each its own device; a port N with none is DPDK's port N-1"));
        }
        self.dpdk.push((info, port));
        Ok(())
    }

    pub fn of(network: &Network, switch: SwitchId, settings: &Settings) -> Result<Self> {
        let hosts = network.hosts.iter().filter(|host| host.at.switch == switch);
        let links = network.links_of(switch);
        let all: Vec<(PortId, &str, bool)> = hosts
            .map(|host| (host.at.port, host.name.as_str(), false))
            .chain(links.map(|(port, far, _)| (port, network.switch(far).name.as_str(), true)))
            .collect();
        let name = &settings.name;
        if let Some((port, _)) =
            settings.devices.iter().find(|it| all.iter().all(|own| own.0 != it.0))
        {
            let known: Vec<_> = all.iter().map(|(port, to, _)| format!("{port} ({to})")).collect();
            return Err(Diagnostic::new(format!("`{name}` has no port {port}"))
                .help(format!("its ports are {}", known.join(", "))));
        }
        let is_prompt = network.settings.tunnel == Tunnel::Geneve
            && network.settings.link_mtu() <= AF_PACKET_MTU;
        let mut ports = Self::default();
        for (port, to, is_link) in all {
            let given = settings.devices.iter().rfind(|(given, _)| *given == port).map(|it| &it.1);
            let device = given.or(network.devices.get(&Attachment { switch, port })).cloned();
            let numbered = || settings.eal.map(|_| Device::Dpdk((port.0 - 1).to_string()));
            let device = device.or_else(numbered);
            ports.devices.extend(device.clone().map(|device| (port, device)));
            let device = match device {
                Some(Device::Dpdk(device)) => {
                    let port = format!("port {port} of `{name}`, to `{to}`");
                    let info = find_dpdk_port(&device, &port, settings)?;
                    check_nic_mtu(&info, &port, is_link, network)?;
                    ports.claim(info, port)?;
                    device
                }
                Some(Device::Interface(name)) if is_link => {
                    check_mtu(&name, network)?;
                    format!("{}:{name}", if is_prompt { "af_packet" } else { "pcap" })
                }
                Some(Device::Interface(name)) => format!("pcap:{name}"),
                None => {
                    let key =
                        if is_link { "`devices` to the link" } else { "`device` to the host" };
                    let error = format!("port {port} of `{name}`, to `{to}`, has no device");
                    return Err(Diagnostic::new(error)
                        .help(format!(
                            "add {key} in the network file, or pass `--port {port}=eth1`"
                        ))
                        .help("`detent lab up` makes every device itself"));
                }
            };
            let list = if is_link { &mut ports.fabric } else { &mut ports.hosts };
            let _ = write!(list, "{port}={device} ");
            if is_link && settings.routing == Routing::Frr {
                let _ = write!(ports.taps, "{port}=tap:{} ", tap_name(port));
            }
        }
        Ok(ports)
    }
}
