//! The Ethernet addresses of a switch's links.

use control::liveness::Liveness;
use control::network::Device;
use elements::difane::{PortAddresses, SwitchPorts};
use engine::{Result, Router};
use wire::EtherAddr;

use crate::switch::element_of_class;

/// Has each link on a card go by the card's own address, even if it is promiscuous: a virtual
/// function may be told so and not be, and may send from no other. A virtual port keeps the address
/// that is made from the switch's, since Linux would take frames to its interface's for itself.
pub(super) fn adopt(router: &mut Router, liveness: &mut Liveness) -> Result<()> {
    let element = element_of_class("SwitchPorts", router.context().plan())?;
    let devices = router.with_element(&element, |ports: &mut SwitchPorts, cx| ports.devices(cx))?;
    let mut addresses = Vec::new();
    for (number, port) in devices {
        let Some(info) = port.id().info().ok().filter(|it| Device::is_pci_address(&it.name)) else {
            continue;
        };
        liveness.set_ether_address(number, EtherAddr(info.address));
        addresses.push((number, EtherAddr(info.address)));
    }
    PortAddresses::of(router.context()).set(addresses);
    Ok(())
}
