//! Moves a packet from one flow to another. Checksums are adjusted rather than computed, so a
//! wrong one stays wrong and a first fragment's stays right.

use std::net::Ipv4Addr;

use wire::ipv4::{TCP, UDP};
use wire::udp::sent_checksum;
use wire::{Icmp, Ipv4, Udp, checksum};

use super::flow::Flow;

/// Where TCP keeps its checksum. A quoted or truncated header may end after it, but too early
/// for a view.
pub const TCP_CHECKSUM: std::ops::Range<usize> = 16..18;

/// What some changed fields add to a one's-complement sum.
#[derive(Clone, Copy, Default)]
struct Change(u16);

impl Change {
    #[inline(always)]
    fn word(self, old: u16, new: u16) -> Self {
        Self(!checksum::update(!self.0, old, new))
    }

    #[inline(always)]
    fn address(self, old: Ipv4Addr, new: Ipv4Addr) -> Self {
        Self(!checksum::update32(!self.0, old.to_bits(), new.to_bits()))
    }

    /// A change of nothing leaves even the checksum's spelling of zero alone.
    #[inline(always)]
    fn apply(self, field: u16) -> u16 {
        if matches!(self.0, 0 | u16::MAX) { field } else { checksum::update(field, 0, self.0) }
    }
}

/// Sets the addresses of an IP header.
#[inline(always)]
pub fn addresses(header: &mut [u8], source: Ipv4Addr, destination: Ipv4Addr) {
    let Ok(mut ip) = Ipv4::new(header) else { return };
    let change =
        Change::default().address(ip.source(), source).address(ip.destination(), destination);
    ip.set_source(source);
    ip.set_destination(destination);
    ip.set_checksum(change.apply(ip.checksum()));
}

/// Sets the ports or identifier in a transport header of `protocol`, whose packet was of flow `old`.
#[inline(always)]
pub fn transport(header: &mut [u8], protocol: u8, old: &Flow, new: &Flow) {
    if let Some(identifier) = new.identifier() {
        return ping(header, identifier);
    }
    let Ok(mut udp) = Udp::new(&mut *header) else { return };
    let change = Change::default()
        .address(*old.source.ip(), *new.source.ip())
        .address(*old.destination.ip(), *new.destination.ip())
        .word(old.source.port(), new.source.port())
        .word(old.destination.port(), new.destination.port());
    udp.set_source_port(new.source.port());
    udp.set_destination_port(new.destination.port());
    if protocol == UDP && udp.checksum() != 0 {
        udp.set_checksum(sent_checksum(change.apply(udp.checksum())));
    } else if let (TCP, Some([high, low])) = (protocol, header.get_mut(TCP_CHECKSUM)) {
        [*high, *low] = change.apply(u16::from_be_bytes([*high, *low])).to_be_bytes();
    }
}

fn ping(message: &mut [u8], identifier: u16) {
    let Ok(mut icmp) = Icmp::new(message) else { return };
    icmp.set_checksum(Change::default().word(icmp.identifier(), identifier).apply(icmp.checksum()));
    icmp.set_identifier(identifier);
    // Only a message of nothing but zeros tells the two spellings of zero apart.
    if icmp.checksum() == 0 && icmp.bytes().iter().all(|&byte| byte == 0) {
        icmp.set_checksum(u16::MAX);
    }
}
