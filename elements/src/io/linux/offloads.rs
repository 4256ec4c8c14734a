//! Finishing the work that Linux leaves to a network card.
//!
//! A packet socket sees packets as the stack holds them. From a veth, the transport checksum holds
//! only the sum of the pseudo-header, and one TCP packet may stand for many segments. Receive
//! offloads merge segments in the same way. Neither may be forwarded as it is. Of VXLAN, all that
//! holds for the packet inside.

use engine::prelude::*;
use wire::{Ipv4, Tcp, Udp, ipv4, ipv6, tcp, udp, vxlan};

use crate::io::capture::LinkType;
use crate::io::layout::Layout;

/// The pcap driver keeps the first 16,128 bytes of a packet.
pub(super) const CUT: Reason = Reason("cut by the driver");

/// Adds `packet` to `out` as a wire would carry it. Returns how many of its segments the driver had
/// cut off, which are counted as dropped.
pub(super) fn finish(
    mut packet: Packet,
    link: LinkType,
    mtu: usize,
    out: &mut Batch,
    cx: &mut Context,
) -> usize {
    let outer = Layout::of(packet.data(), link);
    let inner = outer.as_ref().and_then(|outer| within_vxlan(packet.data(), outer));
    for layout in inner.iter().chain(&outer) {
        let Some(field) = layout.checksum_field() else { continue };
        let tunnel = outer.as_ref().filter(|outer| outer.network < layout.network);
        let mtu = mtu.saturating_sub(tunnel.map_or(0, |outer| layout.network - outer.network));
        let is_merged = layout.protocol == ipv4::TCP
            && packet.len().min(layout.transport.end) - layout.network > mtu;
        let first = out.len();
        if is_merged && let Some(missing) = segment(packet.data(), layout, mtu, out, cx) {
            for (index, segment) in out[first..].iter_mut().enumerate() {
                tunnel.into_iter().for_each(|outer| fit_tunnel(segment.data_mut(), outer, index));
            }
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

/// The port of Linux's VXLAN devices, unless they are given the standard one.
const LINUX_VXLAN_PORT: u16 = 8472;

/// The packet that `outer` carries, if that is VXLAN.
fn within_vxlan(data: &[u8], outer: &Layout) -> Option<Layout> {
    let udp = Udp::new(data.get(outer.transport.start..).filter(|_| outer.protocol == ipv4::UDP)?)
        .ok()?;
    [vxlan::PORT, LINUX_VXLAN_PORT].contains(&udp.destination_port()).then_some(())?;
    vxlan::parse(&udp.bytes()[udp::HEADER..]).ok()?;
    let start = outer.transport.start + udp::HEADER + vxlan::HEADER;
    let inner = Layout::of(&data[start..], LinkType::ETHERNET)?;
    let transport = start + inner.transport.start..start + inner.transport.end;
    let is_inside = transport.end <= outer.transport.end;
    is_inside.then_some(Layout { network: start + inner.network, transport, ..inner })
}

/// Makes an IP header that of the segment `index`, which ends where `bytes` do.
fn fit_ip(bytes: &mut [u8], whole: &Layout, index: usize) -> Layout {
    let network = &mut bytes[whole.network..];
    let length = network.len() as u16;
    if whole.is_ipv6 {
        network[4..6].copy_from_slice(&(length - ipv6::HEADER as u16).to_be_bytes());
    } else if let Ok(mut ip) = Ipv4::new(network) {
        ip.set_total_len(length);
        ip.set_id(ip.id().wrapping_add(index as u16));
        ip.fill_checksum();
    }
    Layout { transport: whole.transport.start..bytes.len(), ..*whole }
}

/// The same for the IP and UDP headers of a tunnel.
fn fit_tunnel(bytes: &mut [u8], whole: &Layout, index: usize) {
    let layout = fit_ip(bytes, whole, index);
    let Ok(mut udp) = Udp::new(&mut bytes[layout.transport.clone()]) else { return };
    udp.set_length(layout.transport.len() as u16);
    if let Some(field) = layout.checksum_field().filter(|_| udp.checksum() != 0) {
        layout.fill_checksum(bytes, field);
    }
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
        let layout = fit_ip(bytes, whole, index);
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
