//! From a packet's description to its frame, and to the host that sends it.

use std::net::IpAddr;

use control::Network;
use control::network::Host;
use engine::{Diagnostic, Result};
use rules::space::{ether_type, protocol};
use rules::{Field, Key, Match, PortId, SwitchId};

use super::subnets;

const SOURCES: [Field; 2] = [Field::NwSrc, Field::Ipv6Src];
const DESTINATIONS: [Field; 2] = [Field::NwDst, Field::Ipv6Dst];

/// The field for an address, its value there, and its bits.
fn place(address: IpAddr, [v4, v6]: [Field; 2]) -> (Field, u128, u32) {
    match address {
        IpAddr::V4(address) => (v4, address.to_bits().into(), 32),
        IpAddr::V6(address) => (v6, address.to_bits(), 128),
    }
}

/// The length of the host's longest prefix that holds the packet's source address.
fn claim(network: &Network, host: usize, packet: &Match) -> Option<u8> {
    let holds = |&(address, length): &(IpAddr, u8)| {
        let (field, value, bits) = place(address, SOURCES);
        let differs = packet.get(field).as_exact().map(|given| given ^ value);
        differs.is_some_and(|it| it.checked_shr(bits - u32::from(length)).unwrap_or(0) == 0)
    };
    let subnets = network.subnets_of(host).filter(|_| network.hosts[host].learning.is_some());
    let learnt = subnets.flat_map(|id| network.subnet(id).prefixes());
    let own = network.hosts[host].prefixes.iter().copied();
    own.chain(learnt).filter(holds).map(|(_, length)| length).max()
}

fn sender(network: &Network, packet: &Match, named: Option<usize>) -> Result<usize> {
    let is_there = |host: &Host| {
        packet.get(Field::InSwitch).contains(host.at.switch.0.into())
            && packet.get(Field::InPort).contains(host.at.port.0.into())
    };
    let hosts = network.hosts.iter().enumerate().rev();
    let hosts = hosts.filter(|&(index, host)| named.is_none_or(|it| it == index) && is_there(host));
    hosts
        .max_by_key(|&(index, _)| claim(network, index, packet))
        .map(|(index, _)| index)
        .ok_or_else(|| {
            Diagnostic::new("no host could send this packet").help(
                "name a host of the network with `--from`, and leave out `in_switch` and `in_port`",
            )
        })
}

/// The sender's and the receiver's positions, and the packet with the hosts' addresses where it has none.
pub fn between(
    network: &Network,
    packet: &Match,
    from: Option<&str>,
    to: Option<&str>,
) -> Result<(usize, Option<usize>, Key)> {
    let from = from.map(|name| subnets::find(network, name)).transpose()?;
    let (sender, mut key) = (sender(network, packet, from.map(|it| it.0))?, packet.usual_key());
    let receiver = to.map(|name| subnets::find(network, name)).transpose()?;
    let is_v6 = key.get(Field::DlType) == u128::from(ether_type::IPV6);
    let ends =
        [(from.or(Some((sender, None))), SOURCES, DESTINATIONS), (receiver, DESTINATIONS, SOURCES)];
    for (end, fields, others) in ends {
        let Some((end, host)) = end.map(|end| (end, &network.hosts[end.0])) else { continue };
        let own = host.prefixes.iter().filter(|it| it.0.is_ipv6() == is_v6);
        let own = own.min_by_key(|it| it.1 < if is_v6 { 128 } else { 32 }).map(|it| it.0);
        let free = || subnets::free_address(network, end, &key, others[usize::from(is_v6)]);
        match own.or_else(free).map(|address| place(address, fields)) {
            Some((field, value, _)) if !packet.constrains(field) => key.set(field, value),
            None if fields == DESTINATIONS => {
                let version = if is_v6 { 6 } else { 4 };
                return Err(format!("`{}` has no IPv{version} address", host.name).into());
            }
            _ => {}
        }
    }
    // Any other segment would belong to no connection.
    let is_tcp = key.get(Field::NwProto) == u128::from(protocol::TCP);
    if is_tcp && network.policy.is_stateful() && !packet.constrains(Field::TcpFlags) {
        key.set(Field::TcpFlags, wire::tcp::SYN.into());
    }
    subnets::frame_as_host(network, sender, packet, &mut key);
    Ok((sender, receiver.map(|it| it.0), key))
}

/// A frame with this key, unless no frame can be as `described`.
pub fn frame(described: &Match, key: &Key, length: u16) -> Result<Vec<u8>> {
    // A packet of no stated kind is an ordinary one of IPv4. In any other, a zero is meant.
    let frame = match key.get(Field::DlType) {
        0 => rules::generate::frame(key, length.into()),
        _ => rules::generate::exact_frame(key, length.into()),
    };
    let (switch, port) = (key.get(Field::InSwitch) as u16, key.get(Field::InPort) as u16);
    let made =
        Key::parse(&frame, SwitchId(switch), PortId(port)).map_err(|error| error.to_string())?;
    match described.iter().find(|(field, side)| !side.contains(made.get(*field))) {
        Some((field, _)) => {
            Err(Diagnostic::new(format!("a packet of this kind cannot have that {field}"))
                .help("name its protocol, as in `tcp,tp_dst=80`"))
        }
        None => Ok(frame),
    }
}
