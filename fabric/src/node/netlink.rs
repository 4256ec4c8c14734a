//! What a switch asks of the kernel's routing tables, and tells it.

use std::io;
use std::net::Ipv4Addr;

use elements::netlink;
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP};
use netlink_packet_route::link::{LinkFlags, LinkMessage};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};
use nix::libc::{RTNLGRP_IPV4_ROUTE, RTNLGRP_NEIGH};
use wire::EtherAddr;

/// A neighbour: the index of the interface that leads there, and its address.
pub(super) type Hop = (u32, Ipv4Addr);

/// A route of the main table to a single address.
pub(super) struct HostRoute {
    pub destination: Ipv4Addr,
    pub metric: u32,
    pub hops: Vec<Hop>,
}

/// Has a thread call `notify` after each change of routes or neighbours, until that returns false.
pub(super) fn subscribe(notify: impl Fn() -> bool + Send + 'static) -> io::Result<()> {
    let socket = netlink::open()?;
    socket.add_membership(RTNLGRP_IPV4_ROUTE)?;
    socket.add_membership(RTNLGRP_NEIGH)?;
    // The reader asks for whole tables, so neither the news nor an overflow of it needs reading.
    let listen = move || {
        while notify() {
            let _ = socket.recv(&mut &mut [0; 64][..], 0);
        }
    };
    std::thread::Builder::new().name("netlink".into()).spawn(listen).map(drop)
}

fn ask(message: Message, flags: u16) -> io::Result<Vec<Message>> {
    let mut answers = Vec::new();
    netlink::ask(message, flags, |answer| netlink::decode(answer).map(|it| answers.push(it)))?;
    Ok(answers)
}

fn gateway(attributes: &[RouteAttribute]) -> Option<Ipv4Addr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(RouteAddress::Inet(address)) => Some(*address),
        _ => None,
    })
}

fn host_route(message: Message) -> Option<HostRoute> {
    let Message::NewRoute(RouteMessage { header, attributes, .. }) = message else { return None };
    let wanted = (RouteHeader::RT_TABLE_MAIN, RouteType::Unicast, 32);
    ((header.table, header.kind, header.destination_prefix_length) == wanted).then_some(())?;
    let (mut destination, mut metric, mut hops) = (None, 0, Vec::new());
    for attribute in &attributes {
        match attribute {
            RouteAttribute::Destination(RouteAddress::Inet(address)) => {
                destination = Some(*address)
            }
            RouteAttribute::Priority(priority) => metric = *priority,
            RouteAttribute::Oif(index) => hops.push((*index, gateway(&attributes))),
            RouteAttribute::MultiPath(paths) => {
                hops.extend(paths.iter().map(|hop| (hop.interface_index, gateway(&hop.attributes))))
            }
            _ => {}
        }
    }
    let destination = destination?;
    let hops = hops.into_iter().map(|(index, via)| (index, via.unwrap_or(destination))).collect();
    Some(HostRoute { destination, metric, hops })
}

pub(super) fn host_routes() -> io::Result<Vec<HostRoute>> {
    let mut request = RouteMessage::default();
    request.header.address_family = AddressFamily::Inet;
    Ok(ask(Message::GetRoute(request), NLM_F_DUMP)?.into_iter().filter_map(host_route).collect())
}

fn neighbour(message: Message) -> Option<(Hop, Option<EtherAddr>)> {
    let Message::NewNeighbour(entry) = message else { return None };
    let (mut address, mut ether) = (None, None);
    for attribute in entry.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(ip)) => address = Some(ip),
            NeighbourAttribute::LinkLayerAddress(bytes) => {
                ether = bytes.try_into().ok().map(EtherAddr)
            }
            _ => {}
        }
    }
    Some(((entry.header.ifindex, address?), ether))
}

/// The ARP table. An entry has no Ethernet address until it is resolved.
pub(super) fn neighbours() -> io::Result<Vec<(Hop, Option<EtherAddr>)>> {
    let mut request = NeighbourMessage::default();
    request.header.family = AddressFamily::Inet;
    Ok(ask(Message::GetNeighbour(request), NLM_F_DUMP)?.into_iter().filter_map(neighbour).collect())
}

/// Has the kernel look for a neighbour, as if it had a packet to send there.
pub(super) fn resolve((index, address): Hop) -> io::Result<()> {
    let mut request = NeighbourMessage::default();
    (request.header.family, request.header.ifindex) = (AddressFamily::Inet, index);
    request.header.flags = NeighbourFlags::Use;
    request.attributes.push(NeighbourAttribute::Destination(NeighbourAddress::Inet(address)));
    ask(Message::NewNeighbour(request), NLM_F_ACK | NLM_F_CREATE).map(drop)
}

pub(super) fn set_up(index: u32, is_up: bool) -> io::Result<()> {
    let mut request = LinkMessage::default();
    (request.header.index, request.header.change_mask) = (index, LinkFlags::Up);
    request.header.flags.set(LinkFlags::Up, is_up);
    ask(Message::SetLink(request), NLM_F_ACK).map(drop)
}
