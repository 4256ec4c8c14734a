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

const IPV6_HEADER: usize = 40;
const ICMPV6: u8 = 58;

/// Where the headers of an unfragmented IP packet are.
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
                let ip = Ipv4::checked(bytes).ok().filter(|ip| !ip.is_fragment())?;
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
        (length <= bytes.len()).then_some(Self {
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

/// Adds `packet` to `out` as a wire would carry it.
pub(super) fn finish(
    mut packet: Packet,
    link: LinkType,
    mtu: usize,
    out: &mut Batch,
    cx: &mut Context,
) {
    if let Some(layout) = Layout::of(packet.data(), link)
        && let Some(field) = layout.checksum_field()
    {
        let is_merged = layout.protocol == ipv4::TCP && layout.transport.end - layout.network > mtu;
        if is_merged && segment(packet.data(), &layout, mtu, out, cx).is_some() {
            return cx.consume(packet);
        }
        // A finished checksum that happens to have this value is computed again, to the same.
        if packet.data()[field.clone()]
            == (!layout.pseudo_header(packet.data()).finish()).to_be_bytes()
        {
            layout.fill_checksum(packet.data_mut(), field);
        }
    }
    out.push(packet);
}

/// Splits a TCP packet into segments of `mtu` bytes, unless its header is unsound.
fn segment(
    data: &[u8],
    whole: &Layout,
    mtu: usize,
    out: &mut Batch,
    cx: &mut Context,
) -> Option<()> {
    let original = Tcp::new(&data[whole.transport.clone()])
        .ok()
        .filter(|tcp| tcp.header_len() >= tcp::HEADER)?;
    let (headers, payload) = data[..whole.transport.end]
        .split_at_checked(whole.transport.start + original.header_len())?;
    let size = mtu.checked_sub(headers.len() - whole.network).filter(|&size| size > 0)?;
    for (index, piece) in payload.chunks(size).enumerate() {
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
            let only_last =
                if (index + 1) * size >= payload.len() { 0 } else { tcp::FIN | tcp::PSH };
            tcp.set_flags(original.flags() & !(only_first | only_last));
            tcp.set_sequence(original.sequence().wrapping_add((index * size) as u32));
            layout.fill_checksum(bytes, field);
        }
        out.push(packet);
    }
    Some(())
}
