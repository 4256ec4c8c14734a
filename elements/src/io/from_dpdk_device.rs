use engine::prelude::*;
use engine::{Device, DeviceHandle, PortOptions, Queues};
use wire::EtherAddr;

use super::port_handlers::{self, OnPort};

const MAX_BURST: u16 = 256;

arguments! {
    pub struct Args {
        /// The port: its number, PCI address or virtual device name.
        positional port: String,
        /// The first queue to read. Giving it makes N_QUEUES 1 by default.
        positional queue: Option<u16>,
        /// How many queues to read; negative for one on each worker, as far as the port has them.
        positional n_queues: i16 = "-1",
        /// The most workers to spread the queues over; negative for all.
        keyword maxthreads: i16 = "-1",
        /// The first of those workers.
        keyword threadoffset: Option<u16>,
        /// Whether to receive frames for any address.
        keyword promisc: bool = "true",
        /// The most packets to take from a queue at a time: up to 256, rounded up to a multiple of 8.
        keyword burst: u16 = "128",
        /// Descriptors in each queue; 1,024 by default.
        keyword ndesc: Option<u16>,
        /// An Ethernet address to give the port.
        keyword mac: Option<EtherAddr>,
        /// An MTU to give the port.
        keyword mtu: Option<u16>,
        /// Whether to stamp each batch with the worker's clock.
        keyword timestamp: bool = "false",
        /// Whether to receive.
        keyword active: bool = "true",
    }
}

#[derive(Clone)]
pub struct FromDpdkDevice {
    device: DeviceHandle,
    burst: usize,
    active: bool,
    stamps: bool,
    count: u64,
}

impl OnPort for FromDpdkDevice {
    fn device(&self) -> DeviceHandle {
        self.device
    }
}

impl Element for FromDpdkDevice {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        port_handlers::declare(Declaration::<Self>::new("FromDPDKDevice", "Receives packets from a DPDK port."))
            .manual(
                "With several workers, each reads a queue of its own, and RSS spreads the flows over them. \
                 Packets have no annotations or header marks. A port is set up once: new values of PROMISC, \
                 NDESC, MAC and MTU need a restart, not a reload.",
            )
            .ports("0/1", "h/h")
            .hints(&["VERBOSE", "NUMA", "NUMA_NODE", "MINTHREADS", "MINQUEUES", "MAXQUEUES", "SCALE", "PAUSE", "RX_INTR"])
            .sum("count", "Packets received.", |this| this.count)
            .action("reset_counts", "Sets the count to zero.", |this, _| this.count = 0)
            .field("active", "The ACTIVE argument.", |this| &mut this.active)
            .query("hw_count", "Packets that the port has received.", |this, _, cx| this.counter(cx, |stats| stats.rx_packets))
            .query("hw_bytes", "Their bytes.", |this, _, cx| this.counter(cx, |stats| stats.rx_bytes))
            .query("hw_dropped", "Packets lost to full queues.", |this, _, cx| this.counter(cx, |stats| stats.rx_missed))
            .query("hw_errors", "Bad packets received.", |this, _, cx| this.counter(cx, |stats| stats.rx_errors))
            .query("nombufs", "Times that the pool was empty.", |this, _, cx| this.counter(cx, |stats| stats.rx_no_mbuf))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !(1..=MAX_BURST).contains(&args.burst) {
            return Err(setup
                .at("BURST")
                .error("BURST is out of range")
                .help(format!("write 1 to {MAX_BURST}")));
        }
        if let Some(worker) = args.threadoffset {
            let name = setup.name().rsplit('/').next().unwrap_or_default().to_owned();
            setup.place(&name, worker.into(), setup.at("THREADOFFSET"))?;
        }
        let options = PortOptions {
            promiscuous: Some(args.promisc),
            descriptors: args.ndesc,
            mtu: args.mtu,
            address: args.mac.map(|address| address.0),
            ..PortOptions::default()
        };
        let positive = |count: i16| usize::try_from(count).ok().filter(|&count| count > 0);
        let queues = Queues {
            first: args.queue.map(usize::from),
            count: positive(args.n_queues),
            most_workers: positive(args.maxthreads),
        };
        let device = setup.receive_from(Device::Port(args.port), options, queues);
        Ok(Self {
            device,
            burst: args.burst.into(),
            active: args.active,
            stamps: args.timestamp,
            count: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count = old.count;
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        if !self.active {
            return false;
        }
        let received = cx.receive(self.device, batch, self.burst);
        self.count += received as u64;
        if self.stamps {
            batch.iter_mut().for_each(|packet| packet.set_timestamp(cx.now()));
        }
        received > 0
    }
}
