//! Ethernet, VLANs and ARP.
//!
//! `neighbors` is the table of link addresses that ARP and IPv6 Neighbor Discovery fill, and
//! `resolver` one worker's use of it. `stations` is the table of `EtherSwitch`.

mod arp_faker;
mod arp_querier;
mod arp_responder;
mod arp_table;
mod check_arp_header;
mod drop_broadcasts;
mod ensure_ether;
mod ether_address;
pub(crate) mod ether_encap;
mod ether_mirror;
mod ether_rewrite;
mod ether_switch;
mod ether_vlan_encap;
pub(crate) mod frame;
mod host_ether_filter;
pub(crate) mod neighbors;
pub(crate) mod resolver;
mod set_vlan_anno;
mod span_tree;
pub(crate) mod stations;
mod strip_ether_vlan_header;
mod tag;
mod vlan_decap;
mod vlan_encap;
mod wifi;

use engine::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry
        .add::<arp_querier::ArpQuerier>()
        .add::<arp_responder::ArpResponder>()
        .add::<arp_table::ArpTable>()
        .add::<drop_broadcasts::DropBroadcasts>()
        .add::<ether_encap::EtherEncap>()
        .add::<ether_mirror::EtherMirror>()
        .add::<ether_rewrite::EtherRewrite>()
        .add::<ether_switch::EtherSwitch<false>>()
        .add::<ether_switch::EtherSwitch<true>>()
        .add::<host_ether_filter::HostEtherFilter>()
        .add::<set_vlan_anno::SetVlanAnno>()
        .add::<vlan_decap::VlanDecap>()
        .add::<vlan_encap::VlanEncap>();
    registry.add::<arp_faker::ArpFaker>();
    registry.add::<check_arp_header::CheckArpHeader>();
    registry.add::<ensure_ether::EnsureEther>();
    registry.add::<ether_address::GetEtherAddress>();
    registry.add::<ether_address::SetEtherAddress>();
    registry.add::<ether_address::StoreEtherAddress>();
    registry.add::<ether_vlan_encap::EtherVlanEncap>();
    registry.add::<strip_ether_vlan_header::StripEtherVlanHeader>();
    registry.add::<span_tree::EtherSpanTree>();
    wifi::register(registry);
}
