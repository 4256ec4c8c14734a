//! A packet's bytes, in a random one of the wrappings that change nothing for a sentence.

use std::net::IpAddr;

use fastrand::Rng;

use super::definition::{Ip, Link, Packet, Payload};

/// Hop-by-hop, routing, fragment, AH, destination, mobility, HIP, Shim6 and the two experimental.
const EXTENSIONS: [u8; 10] = [0, 43, 44, 51, 60, 135, 139, 140, 253, 254];

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

fn transport(ip: &Ip, random: &mut Rng) -> Vec<u8> {
    let mut bytes = vec![0; 24 + random.usize(..9)];
    random.fill(&mut bytes);
    match ip.protocol {
        _ if ip.is_later_fragment => {}
        1 | 58 => bytes[0] = ip.number as u8,
        _ => bytes[2..4].copy_from_slice(&ip.number.to_be_bytes()),
    }
    bytes
}

fn ipv4(ip: &Ip, is_plain: bool, random: &mut Rng) -> Vec<u8> {
    let (options, payload) = (if is_plain { 0 } else { random.u8(..11) }, transport(ip, random));
    let offset = if ip.is_later_fragment { random.u16(3..200) } else { 0 };
    let mut out = vec![0x45 + options, 0];
    out.extend((20 + 4 * u16::from(options) + payload.len() as u16).to_be_bytes());
    out.extend([0, 7]);
    out.extend((offset | if is_plain { 0 } else { random.u16(..8) << 13 }).to_be_bytes());
    out.extend([64, ip.protocol, 0, 0]);
    [out, octets(ip.source), octets(ip.destination), vec![1; 4 * usize::from(options)], payload]
        .concat()
}

fn ipv6(ip: &Ip, is_plain: bool, random: &mut Rng) -> Vec<u8> {
    let (mut next, mut payload) = (ip.protocol, transport(ip, random));
    let mut headers = Vec::from_iter(ip.is_later_fragment.then(|| (44, random.u16(3..200) << 3)));
    for _ in 0..if is_plain { 0 } else { random.usize(..4) } {
        headers.push((random.choice(EXTENSIONS).unwrap(), random.u16(..2)));
    }
    for (kind, fragment) in headers {
        let mut header = vec![0; if kind == 44 { 8 } else { 8 * random.usize(1..4) }];
        let length = if kind == 51 { header.len() / 4 - 2 } else { header.len() / 8 - 1 };
        header[..2].copy_from_slice(&[next, length as u8]);
        if kind == 44 {
            header[2..4].copy_from_slice(&fragment.to_be_bytes());
        }
        (next, payload) = (kind, [header, payload].concat());
    }
    let [high, low] = (payload.len() as u16).to_be_bytes();
    let fixed = vec![0x60, 0, 0, 0, high, low, next, 64];
    [fixed, octets(ip.source), octets(ip.destination), payload].concat()
}

pub fn frame(packet: &Packet, random: &mut Rng) -> Vec<u8> {
    let is_plain = random.bool();
    let (kind, payload) = match &packet.payload {
        Payload::Ip(ip) if ip.source.is_ipv4() => (0x0800, ipv4(ip, is_plain, random)),
        Payload::Ip(ip) => (0x86dd, ipv6(ip, is_plain, random)),
        Payload::Other(kind) => (*kind, vec![0; 50]),
    };
    let mut out = Vec::from(match packet.link {
        Link::Unicast => [2, 0, 0, 0, 0, 9],
        Link::Multicast if kind == 0x0800 => [1, 0, 0x5e, 0, 0, 1],
        Link::Multicast => [0x33, 0x33, 0, 0, 0, 1],
        Link::Broadcast => [0xff; 6],
    });
    out.extend([2, 0, 0, 0, 0, packet.sender as u8]);
    for _ in 0..if is_plain { 0 } else { random.usize(..4) } {
        out.extend(random.choice([[0x81, 0], [0x88, 0xa8]]).unwrap());
        out.extend(random.choice([[0, 0], [0xa0, 0], [0, 5]]).unwrap());
    }
    let padding = vec![0xee; if is_plain { 0 } else { random.usize(..5) }];
    [out, u16::to_be_bytes(kind).into(), payload, padding].concat()
}
