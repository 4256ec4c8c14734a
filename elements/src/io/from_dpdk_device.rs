use dpdk::RxConfig;
use engine::prelude::*;
use engine::{Device, DeviceHandle, PortOptions, Queues};
use wire::EtherAddr;

use super::port_handlers::{self, OnPort};
use super::rss::{self, Key, Table};
use super::rx_annotations::{Mark, RxAnnotations};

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
        /// Descriptors in each queue; 1,024 by default, and with 0.
        keyword ndesc: Option<u16>,
        /// An Ethernet address to give the port.
        keyword mac: Option<EtherAddr>,
        /// An MTU to give the port. Without one, or with 0, a NIC gets 2,000 if it can, and else 1,500.
        keyword mtu: Option<u16>,
        /// Whether to stamp each batch with the worker's clock.
        keyword timestamp: bool = "false",
        /// Whether to stamp each packet with the time when the NIC received it, in the router's clock. Where it gives none, this is as TIMESTAMP.
        keyword hw_timestamp: bool = "false",
        /// Whether both directions of a flow get the same RSS hash, and so the same worker.
        keyword rss_symmetric: bool = "false",
        /// The RSS key, in 80 hexadecimal digits.
        keyword rss_key: Option<Key>,
        /// The queues of successive RSS hashes, repeated to fill the port's table.
        keyword rss_table: Option<Table>,
        /// Whether to put the RSS hash in the aggregate annotation.
        keyword rss_aggregate: bool = "false",
        /// Whether to put the queue's number in the paint annotation.
        keyword paint_queue: bool = "false",
        /// `N PROTO SADDR SPORT DADDR DPORT`, with `-` for any: sets the FLOW_MARK annotation of such IPv4 packets to N. It may be repeated, and the first that matches counts.
        keyword mark: Vec<Mark>,
        /// `rss`, or `none` to read one queue unless N_QUEUES says otherwise.
keyword mode: String = "rss",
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
    annotations: Option<Box<RxAnnotations>>,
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
                 Packets have no header marks, and only the annotations that are asked for. The CPU computes those \
                 that the NIC does not give, to the same effect. A port is set up once: new values of PROMISC, NDESC, \
                 MAC, MTU, the RSS key and RSS_TABLE need a restart, not a reload.",
            )
            .ports("0/1", "h/h")
            .hints(&["VERBOSE", "NUMA", "NUMA_NODE", "MINTHREADS", "MINQUEUES", "MAXQUEUES", "SCALE", "PAUSE", "RX_INTR", "RETA_SIZE", "CLEAR", "IPCO", "TCO", "UCO", "POWER_MGMT"])
            .sum("count", "Packets received.", |this| this.count)
            .action("reset_counts", "Sets the count to zero.", |this, _| this.count = 0)
            .field("active", "The ACTIVE argument.", |this| &mut this.active)
            .field("safe_active", "The same.", |this| &mut this.active)
            .query("nb_rx_queues", "How many receive queues the port has.", |this, _, cx| Ok(this.port(cx)?.config().rx_queues.to_string()))
            .query("rss_table", "The port's RSS table; empty while it is the driver's own.", |this, _, cx| {
                Ok(this.port(cx)?.rss_table().map_or(String::new(), |table| table.to_string()))
            })
            .write("rss_table", "Replaces it, as RSS_TABLE.", |this, Table(table), cx| {
                let port = this.port(cx)?;
                if !cx.is_first_replica() {
                    return Ok(());
                }
                port.set_rss_table(&table).map_err(|error| error.to_string().into())
            })
            .deferred_query("hw_count", "Packets that the port has received.", |this, _, cx| this.counter(cx, |stats| stats.rx_packets))
            .deferred_query("hw_bytes", "Their bytes.", |this, _, cx| this.counter(cx, |stats| stats.rx_bytes))
            .deferred_query("hw_dropped", "Packets lost to full queues.", |this, _, cx| this.counter(cx, |stats| stats.rx_missed))
            .deferred_query("hw_errors", "Bad packets received.", |this, _, cx| this.counter(cx, |stats| stats.rx_errors))
            .deferred_query("nombufs", "Times that the pool was empty.", |this, _, cx| this.counter(cx, |stats| stats.rx_no_mbuf))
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
            descriptors: args.ndesc.filter(|&count| count > 0),
            mtu: port_handlers::wished_mtu(args.mtu, 0, setup)?,
            address: args.mac.map(|address| address.0),
            ..PortOptions::default()
        };
        let positive = |count: i16| usize::try_from(count).ok().filter(|&count| count > 0);
        let usual_count = match args.mode.to_ascii_lowercase().as_str() {
            "rss" | "" => None,
            "none" => Some(1),
            mode => {
                let error = setup.at("MODE").error(format!("MODE `{mode}` is not supported"));
                return Err(error.help("write `rss` or `none`; MARK and RSS_TABLE steer flows"));
            }
        };
        let queues = Queues {
            first: args.queue.map(usize::from),
            count: positive(args.n_queues).or(usual_count),
            most_workers: positive(args.maxthreads),
        };
        let device = setup.receive_from(Device::Port(args.port), options, queues);
        let key = rss::key(args.rss_key, args.rss_symmetric, setup)?;
        let rx = RxConfig {
            key: key.or(args.rss_aggregate.then_some(dpdk::RssKey::STANDARD)),
            table: args.rss_table.map(|Table(table)| table),
            marks: args.mark.into_iter().map(|Mark(rule)| rule).collect(),
            timestamps: args.hw_timestamp,
        };
        let annotations = RxAnnotations::new(&rx, args.rss_aggregate, args.paint_queue);
        setup.configure_rx(device, rx);
        Ok(Self {
            device,
            burst: args.burst.into(),
            active: args.active,
            stamps: args.timestamp && !args.hw_timestamp,
            annotations: annotations.map(Box::new),
            count: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        if let (Some(annotations), Some(port)) = (&mut self.annotations, cx.port(self.device)) {
            annotations.rely_on(port);
        }
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count = old.count;
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        if !self.active {
            return false;
        }
        let received = match &self.annotations {
            None => cx.receive(self.device, batch, self.burst),
            Some(annotations) => annotations.receive(self.device, batch, self.burst, cx),
        };
        self.count += received as u64;
        if self.stamps {
            batch.iter_mut().for_each(|packet| packet.set_timestamp(cx.now()));
        }
        received > 0
    }
}
