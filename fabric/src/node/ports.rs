//! The devices of a switch's ports, in the words of its graph.

use std::collections::BTreeMap;
use std::fmt::Write;

use control::network::{Attachment, Device};
use control::{Network, Tunnel};
use dpdk::Interface;
use engine::{Diagnostic, Result};
use rules::action::Operation;
use rules::{PortId, SwitchId};

use super::{Routing, Settings};

/// The most ports, taps included, that DPDK as Debian builds it allows a process.
pub(crate) const MAX_DEVICES: usize = 32;
/// The longest packets that fit the af_packet driver's frames.
const AF_PACKET_MTU: u16 = 1900;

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

/// A card's number becomes its PCI address, by which `SwitchPorts` knows to set its MTU.
fn dpdk_name(name: String, settings: &Settings) -> Result<String> {
    let Some(eal) = settings.eal else {
        let option = if Device::is_pci_address(&name) { "-a" } else { "--no-pci --vdev" };
        return Err(Diagnostic::new(format!("{name} is a port of DPDK, which was not given it"))
            .help(format!("start with `detent switch --dpdk {option} {name} -- ...`")));
    };
    let info = dpdk::PortId::find(eal, &name).and_then(|port| port.info().ok());
    Ok(info.map(|info| info.name).filter(|name| Device::is_pci_address(name)).unwrap_or(name))
}

impl Ports {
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
                Some(Device::Dpdk(name)) => dpdk_name(name, settings)?,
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
