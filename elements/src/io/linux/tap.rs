//! An interface that the router makes, whose other side is the host's own stack.

use std::net::Ipv4Addr;
use std::sync::{Mutex, PoisonError};

use dpdk::Interface;
use engine::prelude::*;
use engine::value::{Ipv4Prefix, Ipv6Prefix};
use engine::{Device, DeviceHandle, PortOptions, Queues};
use wire::EtherAddr;

use super::OPTIONS;
use crate::io::sender::Sender;

/// What IPv4 needs, and what DPDK's tap driver can do.
const MTUS: std::ops::RangeInclusive<u16> = 68..=1500;

/// What crosses the interface.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Ethernet frames.
    Tap,
    /// IP packets.
    Tun,
}

/// What the host's side is given.
pub(super) struct Settings {
    pub ipv4: Option<Ipv4Prefix>,
    pub ipv6: Option<Ipv6Prefix>,
    pub gateway: Option<Ipv4Addr>,
    pub ether: Option<EtherAddr>,
    pub mtu: u16,
}

impl Kind {
    fn prefix(self) -> &'static str {
        if self == Self::Tap { "tap" } else { "tun" }
    }

    pub fn device(self, interface: &Interface) -> Device {
        let driver = if self == Self::Tap { "net_tap" } else { "net_tun" };
        Device::Virtual { driver, arguments: format!("iface={}", interface.name()) }
    }

    /// The first free name, such as `tun0`. An element gets the same one again after a reload.
    pub fn name_for(self, element: &str) -> Result<Interface> {
        static GIVEN: Mutex<Vec<(Kind, String, Interface)>> = Mutex::new(Vec::new());
        let mut given = GIVEN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((.., interface)) =
            given.iter().find(|(kind, owner, _)| *kind == self && owner == element)
        {
            return Ok(interface.clone());
        }
        let mut names = (0..u16::MAX)
            .filter_map(|number| Interface::new(&format!("{}{number}", self.prefix())));
        let free = names
            .find(|name| name.is_up().is_err() && given.iter().all(|(.., taken)| taken != name));
        let interface = free.ok_or("no interface name is free")?;
        given.push((self, element.into(), interface.clone()));
        Ok(interface)
    }

    /// The way to the host.
    pub fn sender(self, interface: &Interface, setup: &mut Setup) -> Sender {
        let device = setup.transmit_to(self.device(interface), OPTIONS);
        check_creatable(device, interface, setup);
        Sender::new(device, false, setup)
    }
}

pub(super) fn check_creatable(device: DeviceHandle, interface: &Interface, setup: &mut Setup) {
    let interface = interface.clone();
    setup.before_opening(device, move || {
        let name = interface.name();
        let refusal =
            |why: String| Diagnostic::new(format!("cannot make the interface `{name}`: {why}"));
        if interface.is_up().is_ok() {
            return Err(refusal("it exists".into())
                .help("choose another name, or use it with `FromDevice` and `ToDevice`"));
        }
        Interface::may_configure().map_err(|error| {
            refusal(error.to_string()).help("run as root, or with the capability CAP_NET_ADMIN")
        })?;
        let opened = std::fs::File::options().read(true).write(true).open("/dev/net/tun");
        opened.map(drop).map_err(|error| {
            refusal(format!("/dev/net/tun: {error}"))
                .help("run `modprobe tun`, or give the container that device")
        })
    });
}

/// The way from the host.
pub(super) struct Tap {
    pub interface: Interface,
    kind: Kind,
    device: DeviceHandle,
    settings: Settings,
}

impl Tap {
    pub fn new(
        kind: Kind,
        interface: Interface,
        settings: Settings,
        setup: &mut Setup,
    ) -> Result<Self> {
        if !MTUS.contains(&settings.mtu) {
            let fix =
                format!("write {} to {}, the limit of DPDK's tap driver", MTUS.start(), MTUS.end());
            return Err(setup.at("MTU").error("MTU is out of range").help(fix));
        }
        if let Some(gateway) = settings.gateway.filter(|gateway| !gateway.is_unspecified())
            && !settings.ipv4.is_some_and(|network| network.contains(gateway))
        {
            return Err(setup
                .at("GATEWAY")
                .error(format!("{gateway} is not on the interface's network"))
                .help("choose an address inside its prefix"));
        }
        let options = PortOptions { mtu: Some(settings.mtu), ..OPTIONS };
        let device = setup.receive_from(kind.device(&interface), options, Queues::SINGLE);
        check_creatable(device, &interface, setup);
        Ok(Self { interface, kind, device, settings })
    }

    /// Configures the host's side.
    pub fn start(&mut self) -> Result<()> {
        let Self { interface, settings, .. } = self;
        let step = |what: &str, result: std::io::Result<()>| {
            result.map_err(|error| {
                format!("cannot set the {what} of `{}`: {error}", interface.name())
            })
        };
        step("MTU", interface.set_mtu(settings.mtu))?;
        if let (Kind::Tap, Some(address)) = (self.kind, settings.ether) {
            step("Ethernet address", interface.set_ether_address(address.0))?;
        }
        if let Some(Ipv4Prefix { addr, mask }) = settings.ipv4 {
            step("address", interface.set_ipv4(addr, mask))?;
        }
        if let Some(prefix) = settings.ipv6 {
            step(
                "IPv6 address",
                interface.add_ipv6(prefix.addr, prefix.mask.to_bits().leading_ones()),
            )?;
        }
        if let Some(gateway) = settings.gateway.filter(|gateway| !gateway.is_unspecified()) {
            step("gateway", interface.add_default_route(gateway))?;
        }
        Ok(())
    }

    /// Fills the empty `batch` with what the host has sent, and says whether there was any.
    pub fn receive(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        cx.receive(self.device, batch, BURST);
        for packet in batch.iter_mut() {
            packet.set_timestamp(cx.now());
            if self.kind == Kind::Tap {
                packet.set_mac(0);
            }
        }
        !batch.is_empty()
    }
}
