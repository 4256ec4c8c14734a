use dpdk::Checksums;
use engine::prelude::*;
use engine::{Device, DeviceHandle, PortOptions};

use super::checksum_offload::ChecksumOffload;
use super::port_handlers::{self, OnPort};
use super::sender::{NOT_TAKEN, Sender};

arguments! {
    pub struct Args {
        /// The port: its number, PCI address or virtual device name.
        positional port: String,
        /// Has no effect: each worker that sends to a port gets a queue of its own.
        positional queue: Option<i16>,
        /// Has no effect, as QUEUE.
        positional n_queues: Option<i16>,
        /// Whether to wait briefly for a full queue, rather than drop at once.
        keyword blocking: bool = "true",
        /// Descriptors in each queue; 1,024 by default, and with 0.
        keyword ndesc: Option<u16>,
        /// An MTU to give the port, as in `FromDPDKDevice`.
        keyword mtu: Option<u16>,
        /// Bytes to add to MTU, for the headers of a tunnel.
        keyword overhead: u16 = "0",
        /// Whether to set the checksum of IPv4 headers.
        keyword ipco: bool = "false",
        /// Whether to set the checksum of TCP segments.
        keyword tco: bool = "false",
        /// Whether to set the checksum of UDP datagrams.
        keyword uco: bool = "false",
    }
}

#[derive(Clone)]
pub struct ToDpdkDevice {
    sender: Sender,
    checksums: ChecksumOffload,
}

impl OnPort for ToDpdkDevice {
    fn device(&self) -> DeviceHandle {
        self.sender.device
    }
}

impl Element for ToDpdkDevice {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        port_handlers::declare(Declaration::<Self>::new("ToDPDKDevice", "Sends packets to a DPDK port."))
            .manual(
                "Each batch leaves at once, however small. Unlike FastClick's, BLOCKING is bounded: when the \
                 port has taken nothing for 2 ms, what it refuses is dropped, and there is no more waiting for \
                 100 ms. So a stalled port cannot stop the others. A NIC is given no frame that exceeds its MTU, \
                 after the Ethernet header and two VLAN tags, or that lacks that header: such frames are dropped.\n\n\
                 IPCO, TCO and UCO replace `SetIPChecksum`, `SetTCPChecksum` and `SetUDPChecksum` just before \
                 the port. The NIC does the work where it can and the CPU otherwise, to the same effect. They need \
                 no header marks, and see through VLAN tags but not into tunnels. TCO and UCO leave alone \
                 fragments, packets that are cut short, and IPv6 packets with extension headers.",
            )
            .ports("1/0", "a/a")
            .hints(&["IQUEUE", "BURST", "TIMEOUT", "VERBOSE", "ALLOC", "MAXTHREADS", "MAXQUEUES", "NUMA"])
            .drops(&[NOT_TAKEN])
            .sum("count", "Packets sent.", |this| this.sender.sent)
            .sum("dropped", "Packets that the port did not take, or could not be given.", |this| this.sender.dropped)
            .sum("n_sent", "An older name for `count`.", |this| this.sender.sent)
            .sum("n_dropped", "An older name for `dropped`.", |this| this.sender.dropped)
            .sum("offloaded", "Packets whose checksums were left to the NIC.", |this| this.checksums.offloaded)
            .action("reset_counts", "Sets both counts to zero.", |this, _| this.sender.reset_counts())
            .deferred_query("hw_count", "Packets that the port has sent.", |this, _, cx| this.counter(cx, |stats| stats.tx_packets))
            .deferred_query("hw_bytes", "Their bytes.", |this, _, cx| this.counter(cx, |stats| stats.tx_bytes))
            .deferred_query("hw_errors", "Packets that it failed to send.", |this, _, cx| this.counter(cx, |stats| stats.tx_errors))
    }

    fn new(
        Args {
            port,
            queue: _queue,
            n_queues: _n_queues,
            blocking,
            ndesc,
            mtu,
            overhead,
            ipco,
            tco,
            uco,
        }: Args,
        setup: &mut Setup,
    ) -> Result<Self> {
        let checksums =
            Checksums::IPV4.when(ipco) | Checksums::TCP.when(tco) | Checksums::UDP.when(uco);
        let mtu = port_handlers::wished_mtu(mtu, overhead, setup)?;
        let options = PortOptions {
            descriptors: ndesc.filter(|&count| count > 0),
            mtu,
            checksums,
            ..PortOptions::default()
        };
        let device = setup.transmit_to(Device::Port(port), options);
        if !(ipco || tco || uco) {
            setup.ignore_annotations();
        }
        Ok(Self {
            sender: Sender::new(device, blocking, setup),
            checksums: ChecksumOffload::new(checksums),
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        (self.sender.sent, self.sender.dropped) = (old.sender.sent, old.sender.dropped);
        self.checksums.offloaded = old.checksums.offloaded;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.checksums.apply(self.sender.device, batch, cx);
        self.sender.send(batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let busy = cx.pull(0, BURST, batch) > 0;
        if busy {
            self.process(0, batch, cx);
        }
        busy
    }
}
