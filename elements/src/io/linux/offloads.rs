//! Finishing the work that Linux leaves to a network card.
//!
//! A packet socket sees packets as the stack holds them. From a veth, the transport checksum holds
//! only the sum of the pseudo-header, and one TCP packet may stand for many segments. Receive
//! offloads merge segments in the same way. Neither may be forwarded as it is.

use std::ops::Range;

use engine::prelude::*;
use wire::checksum::Sum;
use wire::{Ipv4, Tcp, ethernet, ipv4, tcp};

use crate::io::capture::LinkType;

/// The pcap driver keeps the first 16,128 bytes of a packet.
pub(super) const CUT: Reason = Reason("cut by the driver");

const IPV6_HEADER: usize = 40;
const ICMPV6: u8 = 58;

/// Where the headers of an unfragmented IP packet say that they are.
struct Layout {
    network: usize,
    transport: Range<usize>,
    protocol: u8,
    is_ipv6: bool,
}

impl Layout {
    fn of(data: &[u8], link: LinkType) -> Option<Self> {
        let (ether_type, network) = link.network(data).ok()?;
        let bytes = &data[network..];
        let (header_len, length, protocol) = match ether_type {
            ethernet::IPV4 => {
                let ip = Ipv4::new(bytes).ok().filter(|ip| !ip.is_fragment())?;
                (ip.header_len(), ip.total_len().into(), ip.protocol())
            }
            ethernet::IPV6 => {
                let header = bytes.first_chunk::<IPV6_HEADER>()?;
                (
                    IPV6_HEADER,
                    IPV6_HEADER + usize::from(u16::from_be_bytes([header[4], header[5]])),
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

    fn pseudo_header(&self, data: &[u8]) -> Sum {
        let addresses = if self.is_ipv6 { 8..40 } else { 12..20 };
        let sum = Sum::default().bytes(&data[self.network..][addresses]);
        sum.word(self.protocol.into()).word(self.transport.len() as u16)
    }

    fn checksum_field(&self) -> Option<Range<usize>> {
        let offset = match self.protocol {
            ipv4::TCP => 16,
            ipv4::UDP => 6,
            ICMPV6 => 2,
            _ => return None,
        };
        let start = self.transport.start + offset;
        (start + 2 <= self.transport.end).then_some(start..start + 2)
    }

    fn fill_checksum(&self, data: &mut [u8], field: Range<usize>) {
        data[field.clone()].fill(0);
        let checksum = match self.pseudo_header(data).bytes(&data[self.transport.clone()]).finish()
        {
            0 if self.protocol == ipv4::UDP => 0xffff,
            checksum => checksum,
        };
        data[field].copy_from_slice(&checksum.to_be_bytes());
    }
}

/// Adds `packet` to `out` as a wire would carry it. Returns how many of its segments the driver had
/// cut off, which are counted as dropped.
pub(super) fn finish(
    mut packet: Packet,
    link: LinkType,
    mtu: usize,
    out: &mut Batch,
    cx: &mut Context,
) -> usize {
    if let Some(layout) = Layout::of(packet.data(), link)
        && let Some(field) = layout.checksum_field()
    {
        let is_merged = layout.protocol == ipv4::TCP
            && packet.len().min(layout.transport.end) - layout.network > mtu;
        if is_merged && let Some(missing) = segment(packet.data(), &layout, mtu, out, cx) {
            cx.consume(packet);
            return missing;
        }
        // A finished checksum that happens to have this value is computed again, to the same.
        let data = packet.data_mut();
        if layout.transport.end <= data.len()
            && data[field.clone()] == (!layout.pseudo_header(data).finish()).to_be_bytes()
        {
            layout.fill_checksum(data, field);
        }
    }
    out.push(packet);
    0
}

/// Splits a TCP packet into segments that fit `mtu`, and returns how many are missing at its end.
/// `None` if its header is unsound.
fn segment(
    data: &[u8],
    whole: &Layout,
    mtu: usize,
    out: &mut Batch,
    cx: &mut Context,
) -> Option<usize> {
    let data = &data[..data.len().min(whole.transport.end)];
    let original = Tcp::new(data.get(whole.transport.start..)?)
        .ok()
        .filter(|tcp| tcp.header_len() >= tcp::HEADER)?;
    let (headers, payload) =
        data.split_at_checked(whole.transport.start + original.header_len())?;
    let stated = whole.transport.end - headers.len();
    let room = |mtu: usize| mtu.checked_sub(headers.len() - whole.network).filter(|&size| size > 0);
    // The sender's segment size is not known, and a narrow path may have lowered it. Unless the
    // length shows that it fills the MTU, take one that any path carries.
    let safe_mtu = mtu.min(if whole.is_ipv6 { 1280 } else { 576 });
    let size = room(mtu).filter(|&size| stated.is_multiple_of(size)).or(room(safe_mtu))?;
    let count = stated.div_ceil(size);
    let present = if data.len() == whole.transport.end { count } else { payload.len() / size };
    for (index, piece) in payload.chunks(size).take(present).enumerate() {
        let Some(mut packet) = cx.alloc(headers.len() + piece.len()) else {
            cx.count_lost(Reason::NO_BUFFER, 1);
            continue;
        };
        let bytes = packet.data_mut();
        bytes[..headers.len()].copy_from_slice(headers);
        bytes[headers.len()..].copy_from_slice(piece);
        let layout = Layout { transport: whole.transport.start..bytes.len(), ..*whole };
        let network = &mut bytes[layout.network..];
        let length = network.len() as u16;
        if layout.is_ipv6 {
            network[4..6].copy_from_slice(&(length - IPV6_HEADER as u16).to_be_bytes());
        } else if let Ok(mut ip) = Ipv4::new(network) {
            ip.set_total_len(length);
            ip.set_id(ip.id().wrapping_add(index as u16));
            ip.fill_checksum();
        }
        if let (Ok(mut tcp), Some(field)) =
            (Tcp::new(&mut bytes[layout.transport.clone()]), layout.checksum_field())
        {
            let only_first = if index == 0 { 0 } else { tcp::CWR };
            let only_last = if index + 1 == count { 0 } else { tcp::FIN | tcp::PSH };
            tcp.set_flags(original.flags() & !(only_first | only_last));
            tcp.set_sequence(original.sequence().wrapping_add((index * size) as u32));
            layout.fill_checksum(bytes, field);
        }
        out.push(packet);
    }
    if present < count {
        cx.count_lost(CUT, count - present);
    }
    Some(count - present)
}
