//! Moves a packet from one flow to another. Checksums are adjusted rather than computed, so a
//! wrong one stays wrong and a first fragment's stays right.

use std::net::Ipv4Addr;

use wire::ipv4::{TCP, UDP};
use wire::udp::sent_checksum;
use wire::{Icmp, Ipv4, Udp, checksum};

use super::flow::{Flow, Key, Space};
use super::lifetime::Direction;

/// Where TCP keeps its checksum. A quoted or truncated header may end after it, but too early
/// for a view.
pub const TCP_CHECKSUM: std::ops::Range<usize> = 16..18;

/// What some changed fields add to a one's-complement sum.
#[derive(Debug, Clone, Copy, Default)]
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

/// What a translation does to the checksums of IP and of the transport header, going forward.
#[derive(Debug, Clone, Copy, Default)]
pub struct Changes([Change; 2]);

impl Changes {
    pub fn between(old: &Flow, new: &Flow) -> Self {
        let ip = Change::default()
            .address(*old.source.ip(), *new.source.ip())
            .address(*old.destination.ip(), *new.destination.ip());
        let ports = ip.word(old.source.port(), new.source.port());
        Self([ip, ports.word(old.destination.port(), new.destination.port())])
    }

    /// Translates a TCP or UDP packet with no IP options into the answer to `opposite`.
    #[inline(always)]
    pub fn apply(self, headers: &mut [u8], opposite: &Key, direction: Direction) {
        let Some((ip, transport)) = headers.split_first_chunk_mut::<20>() else { return };
        let undo = 0u16.wrapping_sub(direction as u16);
        let [of_ip, of_transport] = self.0.map(|change| Change(change.0 ^ undo));
        let adjusted =
            |field: &[u8], change: Change| change.apply(u16::from_be_bytes([field[0], field[1]]));
        ip[12..].copy_from_slice(&opposite[0].rotate_left(32).to_le_bytes());
        let sum = adjusted(&ip[10..], of_ip);
        ip[10..12].copy_from_slice(&sum.to_be_bytes());
        let Some((start, rest)) = transport.split_first_chunk_mut::<8>() else { return };
        start[..4].copy_from_slice(&(opposite[1] as u32).rotate_left(16).to_le_bytes());
        if ip[9] == UDP {
            if start[6..] != [0; 2] {
                let sum = sent_checksum(adjusted(&start[6..], of_transport));
                start[6..].copy_from_slice(&sum.to_be_bytes());
            }
        } else if let Some(field) = rest.get_mut(TCP_CHECKSUM.start - 8..TCP_CHECKSUM.end - 8) {
            let sum = adjusted(field, of_transport);
            field.copy_from_slice(&sum.to_be_bytes());
        }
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
    let change = Changes::between(old, new).0[1];
    if matches!(old.space, Space::Tcp | Space::Datagram) {
        udp.set_source_port(new.source.port());
        udp.set_destination_port(new.destination.port());
    }
    if protocol == UDP && udp.checksum() != 0 {
        udp.set_checksum(sent_checksum(change.apply(udp.checksum())));
    } else if let (TCP, Some([high, low])) = (protocol, header.get_mut(TCP_CHECKSUM)) {
        [*high, *low] = change.apply(u16::from_be_bytes([*high, *low])).to_be_bytes();
    }
}

/// Changes a sequence number at `offset` of a TCP header, which may be odd.
pub fn sequence_number(header: &mut [u8], offset: usize, change: impl Fn(u32) -> u32) {
    let Some(field) = header.get_mut(offset..).and_then(<[u8]>::first_chunk_mut) else { return };
    let (old, turn) = (u32::from_be_bytes(*field), 8 * (offset as u32 % 2));
    let new = change(old);
    *field = new.to_be_bytes();
    let change =
        Change::default().address(old.rotate_left(turn).into(), new.rotate_left(turn).into());
    if let Some([high, low]) = header.get_mut(TCP_CHECKSUM) {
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
