//! The IPv4 header that an encapsulator adds.

use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::{Ipv4, ipv4};

/// An address, or `DST_ANNO` for each packet's next-hop annotation.
#[derive(Clone, Copy)]
pub struct Destination(Option<Ipv4Addr>);

impl FromArg for Destination {
    const TYPE: &'static str = "IP address or `DST_ANNO`";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        Ok(Self(if text == "DST_ANNO" { None } else { Some(scope.parse(text)?) }))
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("DST_ANNO"),
        }
    }
}

/// The fields of a header without options, but for its length and checksum.
#[derive(Clone, Copy)]
pub struct Fields {
    pub tos: u8,
    pub id: u16,
    pub fragment: u16,
    pub ttl: u8,
    pub protocol: u8,
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
}

impl Fields {
    /// The header of an ICMP message that this host sends of its own accord.
    pub fn icmp(source: Ipv4Addr, destination: Ipv4Addr, id: u16) -> Self {
        Self { tos: 0, id, fragment: 0, ttl: 200, protocol: ipv4::ICMP, source, destination }
    }

    /// The header of a packet of `length` bytes in all.
    #[inline(always)]
    pub fn header(&self, length: usize) -> [u8; ipv4::HEADER] {
        let mut bytes = [0; ipv4::HEADER];
        if let Ok(mut ip) = Ipv4::new(&mut bytes) {
            ip.set_version_and_length(0x45);
            ip.set_tos(self.tos);
            ip.set_total_len(length as u16);
            ip.set_id(self.id);
            ip.set_fragment(self.fragment);
            ip.set_ttl(self.ttl);
            ip.set_protocol(self.protocol);
            ip.set_source(self.source);
            ip.set_destination(self.destination);
            ip.fill_checksum();
        }
        bytes
    }
}

#[derive(Clone)]
pub struct OuterHeader {
    pub fields: Fields,
    pub destination: Destination,
    /// Shared by the replicas, so that fragments from two workers cannot be mixed up.
    pub next_id: Arc<AtomicU16>,
}

impl OuterHeader {
    pub fn new(protocol: u8, source: Ipv4Addr, destination: Destination) -> Self {
        let unset = Ipv4Addr::UNSPECIFIED;
        let fields =
            Fields { tos: 0, id: 0, fragment: 0, ttl: 250, protocol, source, destination: unset };
        Self { fields, destination, next_id: Arc::default() }
    }

    /// Goes on with the IDs of the header that a reload replaces.
    pub fn inherit(&self, old: &Self) {
        self.next_id.store(old.next_id.load(Ordering::Relaxed), Ordering::Relaxed);
    }

    /// Prepends `inner` bytes and the header to each packet. `fill` gets all that follows the header.
    #[inline(always)]
    pub fn push(
        &self,
        inner: usize,
        batch: &mut Batch,
        cx: &mut Context,
        mut fill: impl FnMut(&Fields, &mut [u8]),
    ) {
        let id = self.next_id.fetch_add(batch.len() as u16, Ordering::Relaxed);
        let (mut fields, destination) = (Fields { id, ..self.fields }, self.destination.0);
        cx.filter(batch, |packet| {
            // No buffer is longer than the length field can say.
            packet.prepend(ipv4::HEADER + inner).ok_or(Reason::NO_BUFFER)?;
            fields.destination = destination.unwrap_or(packet.dst_ip());
            let length = packet.len();
            let (header, rest) = packet.data_mut().split_at_mut(ipv4::HEADER);
            header.copy_from_slice(&fields.header(length));
            fill(&fields, rest);
            packet.set_dst_ip(fields.destination);
            packet.mark_network(0, ipv4::HEADER);
            fields.id = fields.id.wrapping_add(1);
            Ok(())
        });
    }
}
