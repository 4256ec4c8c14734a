//! The Ethernet addresses of a switch's links.

use elements::difane::{PortAddresses, SwitchPorts};
use engine::{Result, Router};
use switch::Watch;
use wire::EtherAddr;

use crate::switch::element_of_class;

/// Has each link on a NIC go by the NIC's own address, even if it is promiscuous: a virtual
/// function may be told so and not be, and may send from no other. A virtual port keeps the address
/// that is made from the switch's, since Linux would take frames to its interface's for itself.
pub(super) fn adopt(router: &mut Router, watch: &Watch) -> Result<()> {
    let element = element_of_class("SwitchPorts", router.context().plan())?;
    let devices = router.with_element(&element, |ports: &mut SwitchPorts, cx| ports.devices(cx))?;
    let (mut addresses, neighbours) = (Vec::new(), watch.neighbours());
    for (number, nic) in devices.iter().filter(|(_, port)| port.is_nic()) {
        let Some(link) = neighbours.iter().find(|to| to.port == *number) else {
            continue;
        };
        if link.ether.own != EtherAddr(nic.address()) {
            // Only for a neighbour that learns no addresses, so a refusal is no fault.
            let _ = nic.accept(link.ether.own.0);
            watch.set_ether_address(*number, EtherAddr(nic.address()));
        }
        addresses.push((*number, EtherAddr(nic.address())));
    }
    PortAddresses::of(router.context()).set(addresses);
    Ok(())
}
