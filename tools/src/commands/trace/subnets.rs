//! The addresses of a packet between ports, whose hosts the network file does not list.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use control::Network;
use control::campus::{Campus, GATEWAY_ETHER, Owner};
use control::network::SubnetId;
use rules::access::Family;
use rules::space::{VLAN_PRESENT, ether_type};
use rules::{Field, Key, Match};

/// How many addresses of a prefix are tried.
const TRIED: u128 = 4096;

fn address(family: Family, bits: u128) -> IpAddr {
    match family {
        Family::V4 => Ipv4Addr::from_bits(bits as u32).into(),
        Family::V6 => Ipv6Addr::from_bits(bits).into(),
    }
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn family(key: &Key) -> Family {
    if key.get(Field::DlType) == ether_type::IPV6.into() { Family::V6 } else { Family::V4 }
}

pub fn destination(key: &Key) -> IpAddr {
    address(family(key), key.get(family(key).destination()))
}

/// The host or port of this name, or else the first port of the subnet of this name, with the subnet.
pub fn find(network: &Network, name: &str) -> engine::Result<(usize, Option<SubnetId>)> {
    let Some(subnet) = network.subnet_ids().find(|&id| network.subnet(id).name == name) else {
        return network.find_host(name).map(|host| (host, None));
    };
    let members =
        (0..network.hosts.len()).filter(|&it| network.subnets_of(it).any(|it| it == subnet));
    let host = members.min_by_key(|&it| network.hosts[it].learning.is_none());
    Ok((host.ok_or_else(|| format!("the subnet `{name}` has no port or host"))?, Some(subnet)))
}

/// An address for a host at a port, other than `taken`.
pub fn free_address(
    network: &Network,
    (port, wanted): (usize, Option<SubnetId>),
    key: &Key,
    taken: Field,
) -> Option<IpAddr> {
    let (campus, family) = (Campus::of(network), family(key));
    network.hosts[port].learning.as_ref()?;
    let mut subnets = network.subnets_of(port).filter(|&it| wanted.is_none_or(|own| own == it));
    subnets.find_map(|id| {
        let (first, _) = network.subnet(id).prefixes().find(|it| Family::of(it.0) == family)?;
        // Low addresses tend to be spoken for.
        let all = (100..TRIED).chain(0..100).map(|nth| address(family, bits(first) + nth));
        all.filter(|&it| bits(it) != key.get(taken))
            .find(|&it| campus.owner(it) == Some(&Owner::Subnet(id)) && campus.is_for_hosts(id, it))
    })
}

/// Gives a packet the Ethernet addresses and the tag that its sender would, where it has none.
pub fn frame_as_host(network: &Network, sender: usize, described: &Match, key: &mut Key) {
    let campus = Campus::of(network);
    let source = address(family(key), key.get(family(key).source()));
    let holds = |id: SubnetId, address| network.subnet(id).gateway_of(address).is_some();
    let Some(subnet) = network.subnets_of(sender).find(|&id| holds(id, source)) else { return };
    let mut set = |field, value| {
        if !described.constrains(field) {
            key.set(field, value)
        }
    };
    let number =
        |ether: wire::EtherAddr| ether.0.iter().fold(0, |all, &it| all << 8 | u128::from(it));
    set(Field::DlSrc, number(fabric::host_ether(sender)));
    let member = campus.member(subnet, network.endpoint(network.hosts[sender].at));
    member
        .and_then(|it| it.tag)
        .into_iter()
        .for_each(|id| set(Field::Vlan, VLAN_PRESENT | u128::from(id)));
    let to = destination(key);
    let is_local = holds(subnet, to) || campus.owner(to) == Some(&Owner::LinkLocal);
    if described.constrains(Field::DlDst) || key.get(Field::DlType) == ether_type::ARP.into() {
        return;
    }
    if to.is_multicast() || to == Ipv4Addr::BROADCAST {
        key.set(Field::DlDst, Field::DlDst.max());
    } else if !is_local {
        key.set(Field::DlDst, number(GATEWAY_ETHER));
    }
}
