//! A Linux interface as one port, for elements that both receive and send on it.

use dpdk::Interface;
use engine::prelude::*;
use engine::{Device, DeviceHandle, PortOptions, Queues};

use super::tap::{Kind, check_creatable};
use super::to_device::MAX_QUEUES;
use super::{OPTIONS, check_usable, offloads};
use crate::io::capture::LinkType;

/// How to reach an interface.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Driver {
    /// Right for any frame, but hands packets over once a millisecond.
    Pcap,
    /// Prompt, but only for untagged frames below 2 KB that are no IPv4 fragments.
    AfPacket,
    /// Makes the interface, whose other side is the kernel.
    Tap,
}

impl Driver {
    /// The handles for receiving and for sending.
    pub fn open(self, interface: &Interface, setup: &mut Setup) -> [DeviceHandle; 2] {
        let (name, workers) = (interface.name(), setup.workers());
        let (device, promiscuous) = match self {
            Self::Pcap => {
                let senders = format!(",tx_iface={name}").repeat(workers.min(MAX_QUEUES));
                let arguments = format!("rx_iface_in={name}{senders}");
                (Device::Virtual { driver: "net_pcap", arguments }, false)
            }
            // Through the queueing discipline, so that tcpdump and tc see what is sent.
            Self::AfPacket => {
                let arguments = format!("iface={name},qpairs={workers},qdisc_bypass=0");
                (Device::Virtual { driver: "net_af_packet", arguments }, true)
            }
            Self::Tap => (Kind::Tap.device(interface), false),
        };
        let options = PortOptions { promiscuous: Some(promiscuous), ..OPTIONS };
        let rx = setup.receive_from(device.clone(), options, Queues::default());
        if self == Self::Tap {
            check_creatable(rx, interface, setup);
        } else {
            let interface = interface.clone();
            setup.before_opening(rx, move || check_usable(&interface));
        }
        [rx, setup.transmit_to(device, options)]
    }
}

/// The reason that [`finish_offloads`] may give for a drop.
pub(crate) const CUT: Reason = offloads::CUT;

/// Makes frames from a Linux host what a wire with this MTU would have carried.
pub(crate) fn finish_offloads(batch: &mut Batch, mtu: usize, cx: &mut Context) {
    let mut received = std::mem::replace(batch, cx.batch());
    for packet in received.drain(..) {
        offloads::finish(packet, LinkType::ETHERNET, mtu, batch, cx);
    }
    cx.recycle(received);
}
