//! Finding the transport checksum of a frame that has no header marks.

use std::ops::Range;

use wire::checksum::Sum;
use wire::{Ipv4, ethernet, ipv4, ipv6};

use super::capture::LinkType;
use crate::ip::options::final_destination;

/// Where the headers of an unfragmented IP packet say that they are.
pub(super) struct Layout {
    pub network: usize,
    pub transport: Range<usize>,
    pub protocol: u8,
    pub is_ipv6: bool,
}

impl Layout {
    pub fn of(data: &[u8], link: LinkType) -> Option<Self> {
        let (ether_type, network) = link.network(data).ok()?;
        let bytes = &data[network..];
        let (header_len, length, protocol) = match ether_type {
            ethernet::IPV4 => {
                let ip = Ipv4::new(bytes).ok().filter(|ip| !ip.is_fragment())?;
                (ip.header_len(), ip.total_len().into(), ip.protocol())
            }
            ethernet::IPV6 => {
                let header = bytes.first_chunk::<{ ipv6::HEADER }>()?;
                (
                    ipv6::HEADER,
                    ipv6::HEADER + usize::from(u16::from_be_bytes([header[4], header[5]])),
                    header[6],
                )
            }
            _ => return None,
        };
        let transport = network + header_len..network + length;
        let is_sound = (ipv4::HEADER..=length).contains(&header_len);
        is_sound.then_some(Self {
            network,
            transport,
            protocol,
            is_ipv6: ether_type == ethernet::IPV6,
        })
    }

    pub fn pseudo_header(&self, data: &[u8]) -> Sum {
        let header = &data[self.network..];
        let sum = match Ipv4::new(header) {
            Ok(ip) if !self.is_ipv6 => {
                Sum::default().bytes(&ip.source().octets()).bytes(&final_destination(&ip).octets())
            }
            _ => Sum::default().bytes(&header[8..ipv6::HEADER]),
        };
        sum.word(self.protocol.into()).word(self.transport.len() as u16)
    }

    pub fn checksum_field(&self) -> Option<Range<usize>> {
        let offset = match self.protocol {
            ipv4::TCP => 16,
            ipv4::UDP => 6,
            ipv6::ICMP => 2,
            _ => return None,
        };
        let start = self.transport.start + offset;
        (start + 2 <= self.transport.end).then_some(start..start + 2)
    }

    pub fn fill_checksum(&self, data: &mut [u8], field: Range<usize>) {
        data[field.clone()].fill(0);
        let checksum = match self.pseudo_header(data).bytes(&data[self.transport.clone()]).finish()
        {
            0 if self.protocol == ipv4::UDP => 0xffff,
            checksum => checksum,
        };
        data[field].copy_from_slice(&checksum.to_be_bytes());
    }
}
