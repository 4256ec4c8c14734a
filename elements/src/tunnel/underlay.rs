//! The outer IP and UDP headers.

use std::net::IpAddr;
use std::ops::Range;

use engine::prelude::*;
use wire::checksum::Sum;
use wire::ipv6::UpperLayer;
use wire::{Ipv4, Ipv6, Udp, gre, ipv4, ipv6, udp};

use super::{BAD_CHECKSUM, FRAGMENT, MALFORMED, NOT_TUNNEL};
use crate::ip::Fields;

#[derive(Clone, Copy)]
pub struct Underlay {
    pub local: IpAddr,
    /// None for GRE straight over IP.
    pub port: Option<u16>,
    pub ttl: u8,
    /// Whether to send UDP checksums, and over IPv6 to insist on them.
    pub has_checksum: bool,
}

/// What differs between the outer headers of two packets.
pub struct Addressing {
    pub remote: IpAddr,
    /// The source and the destination.
    pub ports: [u16; 2],
    /// DSCP and ECN.
    pub class: u8,
    pub flow: u64,
    pub id: u16,
    pub dont_fragment: bool,
}

/// What the outer headers of a packet say.
pub struct Arrival {
    pub remote: IpAddr,
    pub source_port: u16,
    pub class: u8,
    /// What follows them.
    pub payload: Range<usize>,
}

impl Underlay {
    #[inline(always)]
    fn ip_size(&self) -> usize {
        if self.local.is_ipv4() { ipv4::HEADER } else { ipv6::HEADER }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.ip_size() + self.port.map_or(0, |_| udp::HEADER)
    }

    #[inline(always)]
    fn protocol(&self) -> u8 {
        self.port.map_or(gre::PROTOCOL, |_| ipv4::UDP)
    }

    /// The sum is the same in both directions.
    fn udp_sum(&self, remote: IpAddr, datagram: &[u8]) -> u16 {
        let length = datagram.len() as u16;
        let pseudo = match (self.local, remote) {
            (IpAddr::V4(local), IpAddr::V4(remote)) => {
                Sum::pseudo_v4(local, remote, ipv4::UDP, length)
            }
            (IpAddr::V6(local), IpAddr::V6(remote)) => {
                Sum::pseudo_v6(local, remote, ipv4::UDP, length.into())
            }
            _ => Sum::default(),
        };
        pseudo.bytes(datagram).finish()
    }

    /// Fills in the first [`size`](Self::size) bytes, marks them and sets the next hop.
    #[inline(always)]
    pub fn write(&self, packet: &mut Packet, to: &Addressing) {
        let (length, protocol) = (packet.len(), self.protocol());
        let (ip, rest) = packet.data_mut().split_at_mut(self.ip_size());
        if let (Some(_), Ok(mut udp)) = (self.port, Udp::new(rest)) {
            udp.set_source_port(to.ports[0]);
            udp.set_destination_port(to.ports[1]);
            udp.set_length(udp.bytes().len() as u16);
            udp.set_checksum(0);
            if self.has_checksum {
                udp.set_checksum(udp::sent_checksum(self.udp_sum(to.remote, udp.bytes())));
            }
        }
        match (self.local, to.remote) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let fragment = if to.dont_fragment { ipv4::DONT_FRAGMENT } else { 0 };
                let (tos, id, ttl) = (to.class, to.id, self.ttl);
                let fields = Fields { tos, id, fragment, ttl, protocol, source, destination };
                ip.copy_from_slice(&fields.header(length));
                packet.set_dst_ip(destination);
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let payload = (length - ipv6::HEADER) as u16;
                ip.copy_from_slice(&ipv6::header(source, destination, protocol, self.ttl, payload));
                // A label of zero would say that there is none (RFC 6438).
                let label = ((to.flow >> 44) as u32).max(1);
                ip[..4]
                    .copy_from_slice(&(6 << 28 | u32::from(to.class) << 20 | label).to_be_bytes());
                packet.set_anno(anno::DST_IP, destination.octets());
            }
            _ => {}
        }
        packet.mark_network(0, self.ip_size());
    }

    #[inline(always)]
    fn read_ip(&self, packet: &[u8]) -> Result<Arrival, Reason> {
        let version = packet.first().map(|byte| byte >> 4);
        let (remote, class, end, length, is_fragment) = match (self.local, version) {
            (IpAddr::V4(local), Some(4)) => {
                let ip = Ipv4::checked(packet).map_err(|_| MALFORMED)?;
                if ip.destination() != local || ip.protocol() != self.protocol() {
                    return Err(NOT_TUNNEL);
                } else if !ip.checksum_is_valid() {
                    return Err(BAD_CHECKSUM);
                }
                let end = usize::from(ip.total_len());
                (ip.source().into(), ip.tos(), end, end - ip.header_len(), ip.is_fragment())
            }
            (IpAddr::V6(local), Some(6)) => {
                let ip = Ipv6::checked(packet).map_err(|_| MALFORMED)?;
                let upper = UpperLayer::of(ip.next_header(), ip.payload()).ok_or(MALFORMED)?;
                if ip.destination() != local
                    || upper.protocol != self.protocol()
                    || ip.has_route_left()
                {
                    return Err(NOT_TUNNEL);
                }
                let class = (ip.flow() >> 20) as u8;
                (ip.source().into(), class, ip.total_len(), upper.bytes.len(), upper.is_fragment)
            }
            _ => return Err(NOT_TUNNEL),
        };
        if is_fragment {
            return Err(FRAGMENT);
        }
        Ok(Arrival { remote, source_port: 0, class, payload: end - length..end })
    }

    /// Checks the outer headers of a packet that starts with them.
    #[inline(always)]
    pub fn read(&self, packet: &[u8]) -> Result<Arrival, Reason> {
        let arrival = self.read_ip(packet)?;
        let Some(port) = self.port else { return Ok(arrival) };
        let udp = Udp::new(&packet[arrival.payload.clone()]).map_err(|_| MALFORMED)?;
        if udp.destination_port() != port {
            return Err(NOT_TUNNEL);
        }
        let length = usize::from(udp.length());
        let datagram =
            udp.bytes().get(..length).filter(|_| length >= udp::HEADER).ok_or(MALFORMED)?;
        let is_sound = match udp.checksum() {
            0 => self.local.is_ipv4() || !self.has_checksum,
            _ => self.udp_sum(arrival.remote, datagram) == 0,
        };
        if !is_sound {
            return Err(BAD_CHECKSUM);
        }
        let payload = arrival.payload.start + udp::HEADER..arrival.payload.start + length;
        Ok(Arrival { source_port: udp.source_port(), payload, ..arrival })
    }
}
