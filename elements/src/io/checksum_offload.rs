//! Setting checksums on the way out of a port: by the NIC where it can, or else here.

use std::ops::Range;

use dpdk::{ChecksumRequest, Checksums};
use engine::DeviceHandle;
use engine::prelude::*;
use wire::{Ipv4, ethernet, ipv4, ipv6, vlan};

use super::capture::LinkType;
use super::layout::Layout;

#[derive(Clone)]
pub(super) struct ChecksumOffload {
    wanted: Checksums,
    /// Packets left to the NIC.
    pub offloaded: u64,
}

impl ChecksumOffload {
    pub fn new(wanted: Checksums) -> Self {
        Self { wanted, offloaded: 0 }
    }

    /// The batch must go to `device` next.
    #[inline]
    pub fn apply(&mut self, device: DeviceHandle, batch: &mut Batch, cx: &mut Context) {
        if self.wanted != Checksums::NONE {
            self.apply_to_each(device, batch, cx);
        }
    }

    #[inline(never)]
    fn apply_to_each(&mut self, device: DeviceHandle, batch: &mut Batch, cx: &mut Context) {
        let offered = cx.port(device).map_or(Checksums::NONE, |port| port.checksums());
        for packet in batch {
            let work = Work::of(packet.data(), self.wanted);
            let request = work.as_ref().and_then(|work| work.prepare(packet.data_mut(), offered));
            if request.is_some_and(|request| cx.request_checksums(device, packet, request)) {
                self.offloaded += 1;
                continue;
            }
            if self.wanted.contains(Checksums::IPV4) {
                fill_ipv4(packet.data_mut());
            }
            if let Some(Work { layout, field: Some(field), .. }) = work {
                layout.fill_checksum(packet.data_mut(), field);
            }
        }
    }
}

/// What a whole, unfragmented IP packet needs.
struct Work {
    layout: Layout,
    checksums: Checksums,
    /// The transport checksum, if it is one of them.
    field: Option<Range<usize>>,
}

impl Work {
    fn of(frame: &[u8], wanted: Checksums) -> Option<Self> {
        let layout = Layout::of(frame, LinkType::ETHERNET)
            .filter(|layout| layout.transport.end <= frame.len())?;
        let transport = wanted
            & match layout.protocol {
                ipv4::TCP => Checksums::TCP,
                ipv4::UDP => Checksums::UDP,
                _ => Checksums::NONE,
            };
        let field = layout.checksum_field().filter(|_| transport != Checksums::NONE);
        let checksums =
            (wanted & Checksums::IPV4).when(!layout.is_ipv6) | transport.when(field.is_some());
        (checksums != Checksums::NONE).then_some(Self { layout, checksums, field })
    }

    /// Gives the checksum fields the values that a NIC starts from, if it can do the work.
    /// Hypervisors' NICs do all but the IPv4 header's, which is then filled in here.
    fn prepare(&self, frame: &mut [u8], offered: Checksums) -> Option<ChecksumRequest> {
        let Self { layout, checksums, field } = self;
        let by_nic = *checksums & offered;
        let is_enough =
            by_nic != Checksums::NONE && (by_nic | Checksums::IPV4).contains(*checksums);
        if !is_enough || !is_plain(layout, frame.len()) {
            return None;
        }
        if let Some(field) = field.clone() {
            let sum = !layout.pseudo_header(frame).finish();
            frame[field].copy_from_slice(&sum.to_be_bytes());
        }
        if by_nic.contains(Checksums::IPV4) {
            Ipv4::new(&mut frame[layout.network..]).ok()?.set_checksum(0);
        } else if checksums.contains(Checksums::IPV4) {
            fill_ipv4(frame);
        }
        Some(ChecksumRequest {
            checksums: by_nic,
            is_ipv6: layout.is_ipv6,
            link_length: layout.network,
            network_length: layout.transport.start - layout.network,
        })
    }
}

/// Whether every NIC gets the packet right. Some sum to the end of the frame, padding and all, and
/// some parse the headers themselves, knowing nothing of source routes or stacked tags.
fn is_plain(layout: &Layout, length: usize) -> bool {
    let header = if layout.is_ipv6 { ipv6::HEADER } else { ipv4::HEADER };
    layout.network <= ethernet::HEADER + vlan::TAG
        && layout.transport == (layout.network + header..length)
}

fn fill_ipv4(frame: &mut [u8]) {
    if let Ok((ethernet::IPV4, start)) = LinkType::ETHERNET.network(frame)
        && let Ok(mut ip) = Ipv4::new(&mut frame[start..])
        && (ipv4::HEADER..=ip.bytes().len()).contains(&ip.header_len())
    {
        ip.fill_checksum();
    }
}
