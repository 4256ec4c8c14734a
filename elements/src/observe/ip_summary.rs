//! One line about an IPv4 packet, in the manner of tcpdump.

use std::fmt::{self, Write};

use engine::Packet;
use wire::{Icmp, Ipv4, Tcp, Udp, icmp, ipv4, tcp};

/// Shows a packet whose network header is marked and whole.
pub struct Summary<'a> {
    pub packet: &'a Packet,
    pub ip: Ipv4<&'a [u8]>,
    /// Whether an echo's identifier and sequence number are read in network order.
    pub network_order: bool,
}

/// The 16-bit field at `offset`, if it is there.
fn word(bytes: &[u8], offset: usize) -> Option<u16> {
    bytes.get(offset..)?.first_chunk().copied().map(u16::from_be_bytes)
}

/// A TCP header that reaches at least to its flags, with zeros for whatever was cut after them.
pub fn padded_tcp(segment: &[u8]) -> Option<Tcp<[u8; tcp::HEADER]>> {
    let (mut bytes, present) = ([0; tcp::HEADER], segment.len().min(tcp::HEADER));
    bytes[..present].copy_from_slice(&segment[..present]);
    Tcp::new(bytes).ok().filter(|_| present >= 14)
}

fn protocol_name(protocol: u8) -> Option<&'static str> {
    Some(match protocol {
        ipv4::ICMP => "icmp",
        2 => "igmp",
        4 => "ipip",
        ipv4::TCP => "tcp",
        ipv4::UDP => "udp",
        33 => "dccp",
        47 => "gre",
        132 => "sctp",
        _ => return None,
    })
}

impl Summary<'_> {
    fn payload_length(&self) -> i32 {
        i32::from(self.ip.total_len()) - self.ip.header_len() as i32
    }

    fn addresses(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} > {}: ", self.ip.source(), self.ip.destination())
    }

    /// The addresses, with the ports if those are there.
    fn endpoints(&self, segment: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Some(from), Some(to)) = (word(segment, 0), word(segment, 2)) else {
            return self.addresses(f);
        };
        write!(f, "{}.{from} > {}.{to}: ", self.ip.source(), self.ip.destination())
    }

    fn tcp(&self, segment: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.endpoints(segment, f)?;
        let Some(header) = padded_tcp(segment) else {
            return f.write_str("truncated-tcp");
        };
        let has = |flag| header.flags() & flag != 0;
        for (flag, letter) in [(tcp::SYN, 'S'), (tcp::FIN, 'F'), (tcp::RST, 'R'), (tcp::PSH, 'P')] {
            if has(flag) {
                f.write_char(letter)?;
            }
        }
        if !has(tcp::SYN | tcp::FIN | tcp::RST | tcp::PSH) {
            f.write_char('.')?;
        }
        let data = self.payload_length() - header.header_len() as i32;
        let span = data + i32::from(has(tcp::SYN)) + i32::from(has(tcp::FIN));
        let (first, end) = (header.sequence(), header.sequence().wrapping_add_signed(span));
        write!(f, " {first}:{end}({span},{},{})", self.packet.len(), self.ip.total_len())?;
        if has(tcp::ACK) {
            write!(f, " ack {}", header.acknowledgment())?;
        }
        if segment.len() < 16 {
            f.write_str("truncated-tcp")
        } else {
            write!(f, " win {}", header.window())
        }
    }

    fn udp(&self, datagram: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.endpoints(datagram, f)?;
        match Udp::new(datagram) {
            Ok(udp) => write!(f, "udp {}", udp.length()),
            Err(_) => f.write_str("truncated-udp"),
        }
    }

    fn icmp(&self, message: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.addresses(f)?;
        let &[kind, code, ..] = message else { return f.write_str("truncated-icmp") };
        let header = Icmp::new(message).ok();
        let quoted = header.as_ref().and_then(|header| Ipv4::new(header.payload()).ok());
        f.write_str("icmp ")?;
        if let (icmp::UNREACHABLE, Some(quoted)) = (kind, quoted) {
            write!(f, "{} ", quoted.destination())?;
        }
        match icmp::type_name(kind) {
            Some(name) => f.write_str(name)?,
            None => write!(f, "type {kind}")?,
        }
        if matches!(kind, icmp::ECHO | icmp::ECHO_REPLY) {
            let Some(header) = header else { return f.write_str(" truncated-icmp") };
            let read = |field: u16| if self.network_order { field } else { field.swap_bytes() };
            return write!(f, " ({}, {})", read(header.identifier()), read(header.sequence()));
        }
        match icmp::code_name(kind, code) {
            Some(name) => write!(f, " {name}")?,
            None if code != 0 => write!(f, " code {code}")?,
            None => {}
        }
        match (kind, header, quoted) {
            (icmp::UNREACHABLE, Some(header), Some(quoted)) => unreachable(header, quoted, f),
            (icmp::UNREACHABLE, ..) => f.write_str(" truncated-icmp"),
            _ => Ok(()),
        }
    }
}

/// What could not be reached, for the codes that say more than the address.
fn unreachable(
    header: Icmp<&[u8]>,
    quoted: Ipv4<&[u8]>,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    const PROTOCOL: u8 = 2;
    const PORT: u8 = 3;
    if let PROTOCOL | PORT = header.code() {
        match protocol_name(quoted.protocol()) {
            Some(name) => write!(f, " {name}")?,
            None if header.code() == PORT => write!(f, " protocol {}", quoted.protocol())?,
            None => write!(f, " {}", quoted.protocol())?,
        }
    }
    match (header.code(), word(quoted.bytes(), quoted.header_len() + 2)) {
        (PORT, Some(port)) => write!(f, "/{port}"),
        (PORT, None) => f.write_str("truncated-icmp"),
        (icmp::NEEDS_FRAGMENTATION, _) => write!(f, " (mtu {})", header.mtu()),
        _ => Ok(()),
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (ip, transport) = (&self.ip, self.packet.transport());
        match (ip.protocol(), ip.fragment_offset()) {
            (ipv4::TCP, 0) => self.tcp(transport, f)?,
            (ipv4::UDP, 0) => self.udp(transport, f)?,
            (ipv4::ICMP, 0) => self.icmp(transport, f)?,
            (protocol, _) => {
                self.addresses(f)?;
                match (protocol, protocol_name(protocol)) {
                    (ipv4::TCP | ipv4::UDP | ipv4::ICMP, Some(name)) => f.write_str(name)?,
                    _ => write!(f, "ip-proto-{protocol}")?,
                }
            }
        }
        if ip.is_fragment() {
            let more = if ip.fragment() & ipv4::MORE_FRAGMENTS != 0 { "+" } else { "" };
            write!(
                f,
                " (frag {}:{}@{}{more})",
                ip.id(),
                self.payload_length(),
                ip.fragment_offset()
            )?;
        }
        Ok(())
    }
}
