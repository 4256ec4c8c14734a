use engine::prelude::*;
use engine::{Device, DeviceHandle, PortOptions};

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
        /// Descriptors in each queue; 1,024 by default.
        keyword ndesc: Option<u16>,
    }
}

#[derive(Clone)]
pub struct ToDpdkDevice(Sender);

impl OnPort for ToDpdkDevice {
    fn device(&self) -> DeviceHandle {
        self.0.device
    }
}

impl Element for ToDpdkDevice {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        port_handlers::declare(Declaration::<Self>::new("ToDPDKDevice", "Sends packets to a DPDK port."))
            .manual(
                "Each batch leaves at once, however small. Unlike FastClick's, BLOCKING is bounded: when the \
                 port has taken nothing for 2 ms, what it refuses is dropped, and there is no more waiting for \
                 100 ms. So a stalled port cannot stop the others.",
            )
            .ports("1/0", "a/a")
            .hints(&["IQUEUE", "BURST", "TIMEOUT", "VERBOSE", "ALLOC", "MAXTHREADS", "MAXQUEUES"])
            .drops(&[NOT_TAKEN])
            .sum("count", "Packets sent.", |this| this.0.sent)
            .sum("dropped", "Packets that the port did not take.", |this| this.0.dropped)
            .action("reset_counts", "Sets both counts to zero.", |this, _| this.0.reset_counts())
            .query("hw_count", "Packets that the port has sent.", |this, _, cx| this.counter(cx, |stats| stats.tx_packets))
            .query("hw_bytes", "Their bytes.", |this, _, cx| this.counter(cx, |stats| stats.tx_bytes))
            .query("hw_errors", "Packets that it failed to send.", |this, _, cx| this.counter(cx, |stats| stats.tx_errors))
    }

    fn new(
        Args { port, queue: _queue, n_queues: _n_queues, blocking, ndesc }: Args,
        setup: &mut Setup,
    ) -> Result<Self> {
        let options = PortOptions { descriptors: ndesc, ..PortOptions::default() };
        let device = setup.transmit_to(Device::Port(port), options);
        Ok(Self(Sender::new(device, blocking, setup)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        (self.0.sent, self.0.dropped) = (old.0.sent, old.0.dropped);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.send(batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.0.pull_and_send(batch, cx)
    }
}
