//! Linux interfaces, through DPDK's virtual drivers.
//!
//! An interface that exists is reached by the pcap driver. The af_packet driver would be faster,
//! but it reassembles IPv4 fragments, cuts frames near 2 KB and turns 802.1ad tags into 802.1Q. An
//! interface of our own is made by the tap driver; see `tap`.

mod from_device;
mod from_host;
mod kernel_filter;
mod kernel_tun;
mod offloads;
mod tap;
mod to_device;
mod to_host;
pub(crate) mod two_way;

use dpdk::Interface;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use engine::{PortOptions, Registry};
use wire::EtherAddr;

pub(super) fn register(registry: &mut Registry) {
    registry.add::<from_device::FromDevice>();
    registry.add::<to_device::ToDevice>();
    registry.add::<from_host::FromHost>();
    registry.add::<to_host::ToHost>();
    registry.add::<kernel_filter::KernelFilter>();
    registry.add::<kernel_tun::KernelTap>();
    registry.add::<kernel_tun::KernelTun>();
}

/// These drivers have no descriptors, so the pool need not grow for them.
const OPTIONS: PortOptions = PortOptions {
    promiscuous: Some(false),
    descriptors: Some(64),
    mtu: None,
    address: None,
    checksums: dpdk::Checksums::NONE,
};

/// An argument that names an interface.
pub struct Name(Interface);

impl FromArg for Name {
    const TYPE: &'static str = "interface";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let name = String::from_arg(text, scope)?;
        Interface::new(&name).map(Self).ok_or_else(|| {
            Diagnostic::new(format!("`{name}` cannot be an interface's name")).help(
                "write up to 15 characters, such as `eth0`, with no blank and none of `/:,=%[]`",
            )
        })
    }
}

/// An argument that gives an interface of Linux's, by its name or by its Ethernet address.
#[derive(Clone)]
pub struct Existing {
    interface: Interface,
    /// An address that no interface has. As with a name, that is an error only on opening, so that
    /// a graph can be checked on another machine.
    absent: Option<EtherAddr>,
}

impl Existing {
    fn check_usable(&self) -> Result<()> {
        let Some(address) = self.absent else { return check_usable(&self.interface) };
        Err(Diagnostic::new(format!("no interface has the address {address}"))
            .help("`ip link` lists the interfaces and their addresses"))
    }
}

impl FromArg for Existing {
    const TYPE: &'static str = "interface";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let address: EtherAddr = match Name::from_arg(text, scope) {
            Ok(Name(interface)) => return Ok(Self { interface, absent: None }),
            Err(error) => scope.parse(text).map_err(|_| error)?,
        };
        let mut owners = interface_names();
        owners.retain(|name| {
            Interface::new(name).and_then(|it| it.ether_address().ok()?) == Some(address.0)
        });
        let (name, absent) = match &owners[..] {
            [] => (address.0.map(|byte| format!("{byte:02x}")).concat(), Some(address)),
            [only] => (only.clone(), None),
            _ => {
                return Err(Diagnostic::new(format!(
                    "several interfaces have the address {address}"
                ))
                .help(format!("name one of {}", owners.join(", "))));
            }
        };
        Ok(Self { interface: Interface::new(&name).ok_or(format!("cannot use `{name}`"))?, absent })
    }
}

fn interface_names() -> Vec<String> {
    let listing = std::fs::read_to_string("/proc/net/dev").unwrap_or_default();
    listing.lines().filter_map(|line| Some(line.split_once(':')?.0.trim().into())).collect()
}

/// Says what would keep the pcap driver from opening `interface`.
fn check_usable(interface: &Interface) -> Result<()> {
    let name = interface.name();
    let is_up = interface.is_up().map_err(|_| {
        Diagnostic::new(format!("there is no interface `{name}`"))
            .help(format!("this network namespace has {}", interface_names().join(", ")))
    })?;
    Interface::may_capture().map_err(|error| {
        Diagnostic::new(format!("cannot open `{name}`: {error}"))
            .help("run as root, or with the capability CAP_NET_RAW")
    })?;
    if !is_up {
        return Err(Diagnostic::new(format!("the interface `{name}` is down"))
            .help(format!("run `ip link set {name} up`")));
    }
    Ok(())
}
