//! The router's ports: finding and starting them, sizing the pool, and lending queues to workers.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use dpdk::{Eal, Pool, Port, PortConfig, PortId, PortInfo, RxQueue, TxQueue};
use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;

use super::from_dpdk;
use crate::device::{Device, PortOptions};
use crate::graph::Placement;
use crate::{Context, Plan, Result};

/// Mbufs for packets in flight and in the first worker's cache.
const BASE_POOL: usize = 8191;
/// Mbufs for the cache and batches of each further worker.
const PER_WORKER: usize = 1024;
/// The most mbufs that elements' wishes add to a pool.
const MAX_RESERVED: usize = 1 << 18;
/// A record header and the shortest Ethernet frame.
const SHORTEST_PCAP_RECORD: u64 = 16 + 60;

/// A queue, by its device's position in [`Devices`] and its number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct QueueId {
    device: usize,
    queue: usize,
}

struct Entry {
    /// `None` for an attached link.
    dpdk: Option<(PortId, PortInfo)>,
    /// Set once the port is started. It then stays up until the router ends.
    port: Option<Arc<Port>>,
    /// Each queue is here, or lent to a worker.
    rx: Vec<Option<RxQueue>>,
    tx: Vec<Option<TxQueue>>,
}

impl Entry {
    /// How many receive and transmit queues there are, or can be.
    fn queue_limits(&self) -> (usize, usize) {
        match &self.dpdk {
            Some((_, info)) if self.port.is_none() => {
                (info.max_rx_queues.into(), info.max_tx_queues.into())
            }
            _ => (self.rx.len(), self.tx.len()),
        }
    }
}

pub(super) struct Devices {
    eal: &'static Eal,
    workers: usize,
    entries: Vec<Entry>,
    /// A port may go by several names.
    positions: FxHashMap<Device, usize>,
}

/// For each worker, the queues that its nodes refer to by position: receive, then transmit.
pub(super) type Loans = Vec<[Vec<QueueId>; 2]>;

/// Every use of a device: the element, the position among its uses, and the use.
fn uses(plan: &Plan) -> impl Iterator<Item = (usize, usize, &crate::device::DeviceUse)> {
    plan.needs.iter().enumerate().flat_map(|(element, needs)| {
        needs.devices.iter().enumerate().map(move |(slot, usage)| (element, slot, usage))
    })
}

impl Devices {
    pub fn new(
        eal: &'static Eal,
        attached: Vec<(String, RxQueue, TxQueue)>,
        workers: usize,
    ) -> Self {
        let mut devices =
            Self { eal, workers, entries: Vec::new(), positions: FxHashMap::default() };
        attached.into_iter().for_each(|(name, rx, tx)| devices.attach_queue(name, rx, tx));
        devices
    }

    pub fn attach(&mut self, name: String, rx: RxQueue, tx: TxQueue) {
        self.positions.insert(Device::Port(name), self.entries.len());
        self.entries.push(Entry { dpdk: None, port: None, rx: vec![Some(rx)], tx: vec![Some(tx)] });
    }

    pub fn attach_queue(&mut self, name: String, rx: RxQueue, tx: TxQueue) {
        let known = self.positions.get(&Device::Port(name.clone()));
        match known.map(|&at| &mut self.entries[at]).filter(|entry| entry.dpdk.is_none()) {
            Some(entry) => {
                entry.rx.push(Some(rx));
                entry.tx.push(Some(tx));
            }
            None => self.attach(name, rx, tx),
        }
    }

    pub fn eal(&self) -> &'static Eal {
        self.eal
    }

    /// Finds or creates every device that the graph names.
    fn discover(&mut self, plan: &Plan) -> Result<()> {
        for (element, _, usage) in uses(plan) {
            if !self.positions.contains_key(&usage.device) {
                let ready = usage.precondition.as_ref().map_or(Ok(()), |check| check());
                let added = ready.and_then(|()| self.add(&usage.device));
                let position = added.map_err(|error| plan.locate(element, error))?;
                self.positions.insert(usage.device.clone(), position);
            }
        }
        Ok(())
    }

    fn add(&mut self, device: &Device) -> Result<usize> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let id = match device {
            Device::Port(name) => {
                PortId::find(self.eal, name).ok_or_else(|| self.no_such_port(name))?
            }
            Device::Virtual { driver, arguments } => {
                let name = format!("{driver}_d{}", SERIAL.fetch_add(1, Ordering::Relaxed));
                PortId::create(self.eal, &name, arguments)
                    .map_err(|_| format!("cannot create {device}"))?
            }
        };
        if let Some(position) = self
            .entries
            .iter()
            .position(|entry| entry.dpdk.as_ref().is_some_and(|known| known.0 == id))
        {
            return Ok(position);
        }
        self.entries.push(Entry {
            dpdk: Some((id, id.info().map_err(from_dpdk)?)),
            port: None,
            rx: Vec::new(),
            tx: Vec::new(),
        });
        Ok(self.entries.len() - 1)
    }

    fn no_such_port(&self, name: &str) -> Diagnostic {
        let describe = |id: PortId| id.info().ok().map(|info| format!("{id} ({})", info.name));
        let ports: Vec<String> = PortId::all(self.eal).into_iter().filter_map(describe).collect();
        Diagnostic::new(format!("DPDK has no port {name}")).help(if ports.is_empty() {
            "give DPDK its ports: `detent run --dpdk -a PCI_ADDRESS -- GRAPH`, or `--vdev net_null0` for a virtual one; `detent doctor` says which devices are ready".into()
        } else {
            format!("the ports are {}", ports.join(", "))
        })
    }

    /// Spreads a graph over the workers, as its devices allow.
    pub fn place(&mut self, plan: &Plan) -> Result<Placement> {
        self.discover(plan)?;
        let rx_queues = |device: &Device| self.entries[self.positions[device]].queue_limits().0;
        Placement::of(plan, self.workers, &rx_queues)
    }

    /// A pool for the graph's ports and queues. If memory is short, a smaller one that still fills
    /// the ports.
    pub fn pool_for(&mut self, plan: &Plan) -> Result<Pool> {
        self.discover(plan)?;
        let mut least = BASE_POOL + self.workers.saturating_sub(1) * PER_WORKER;
        for (position, entry) in self.entries.iter().enumerate() {
            let Some((id, info)) = &entry.dpdk else { continue };
            let (rx, tx) = entry.queue_limits();
            let wanted = self.config(plan, position, 0).descriptors;
            let (rx_ring, tx_ring) = id.descriptors(wanted).map_err(from_dpdk)?;
            // N_QUEUES may ask for more queues than there are workers.
            let own = uses(plan).filter(|(_, _, usage)| self.positions[&usage.device] == position);
            let named = own.filter_map(|(_, _, usage)| usage.receive);
            let ends = named.map(|queues| queues.first.unwrap_or(0) + queues.count.unwrap_or(1));
            least += rx.min(ends.fold(self.workers, usize::max)) * usize::from(rx_ring)
                + tx.min(self.workers) * usize::from(tx_ring)
                + preloaded_packets(info);
        }
        let reserved = plan
            .needs
            .iter()
            .fold(0, |sum: usize, needs| sum.saturating_add(needs.reserved_packets));
        let pool = match plan.wishes.pool_size {
            Some(size) => Pool::new(self.eal, size),
            None => Pool::new(self.eal, least + reserved.min(MAX_RESERVED))
                .or_else(|_| Pool::new(self.eal, least)),
        };
        pool.map_err(|error| {
            from_dpdk(error)
                .help("give DPDK more memory (see `detent doctor`), or set a smaller pool with `DPDKInfo(COUNT)`")
        })
    }

    fn config(&self, plan: &Plan, position: usize, polled: usize) -> PortConfig {
        let own = uses(plan).filter(|(_, _, usage)| self.positions[&usage.device] == position);
        let options =
            own.fold(PortOptions::default(), |options, (_, _, usage)| options.or(usage.options));
        let (rx, tx) = self.entries[position].queue_limits();
        let default = PortConfig::default();
        // A later graph may use the other direction, or more workers, without restarting the port.
        let rx_queues = polled.max(1).min(rx);
        let info = self.entries[position].dpdk.as_ref();
        let has_pairs =
            info.is_some_and(|(_, info)| matches!(&*info.driver, "net_tap" | "net_tun"));
        PortConfig {
            rx_queues: rx_queues as u16,
            tx_queues: if has_pairs { rx_queues } else { self.workers.min(tx) } as u16,
            descriptors: options.descriptors.unwrap_or(default.descriptors),
            promiscuous: options.promiscuous.unwrap_or(default.promiscuous),
            mtu: options.mtu,
            address: options.address,
            checksums: options.checksums,
        }
    }

    /// Starts the ports that are not yet up, and tells each node which queues it will have.
    pub fn assign(
        &mut self,
        plan: &Plan,
        placement: &Placement,
        contexts: &mut [Context],
        pool: &Pool,
    ) -> Result<Loans> {
        let mut loans: Loans = vec![Default::default(); contexts.len()];
        let mut polled = FxHashSet::default();
        for poll in &placement.polls {
            let device = &plan.needs[poll.element].devices[poll.slot].device;
            let id = QueueId { device: self.positions[device], queue: poll.queue };
            if !polled.insert(id) {
                let error =
                    Diagnostic::new(format!("queue {} of {device} has another reader", poll.queue));
                return Err(plan.locate(
                    poll.element,
                    error.help("receive once and use a `Tee`, or give each its own QUEUE"),
                ));
            }
            contexts[poll.worker].nodes[poll.element].devices[poll.slot]
                .1
                .push(loans[poll.worker][0].len());
            loans[poll.worker][0].push(id);
        }

        let mut senders = vec![0; self.entries.len()];
        for (element, slot, usage) in uses(plan) {
            let device = self.positions[&usage.device];
            if let (Some((id, _)), None) = (&self.entries[device].dpdk, &self.entries[device].port)
            {
                let queues = polled
                    .iter()
                    .filter(|id| id.device == device)
                    .map(|id| id.queue + 1)
                    .max()
                    .unwrap_or(0);
                let started = Port::start(self.eal, *id, &self.config(plan, device, queues), pool);
                let (port, rx, tx) =
                    started.map_err(|error| plan.locate(element, from_dpdk(error)))?;
                let entry = &mut self.entries[device];
                (entry.port, entry.rx, entry.tx) = (
                    Some(port),
                    rx.into_iter().map(Some).collect(),
                    tx.into_iter().map(Some).collect(),
                );
            }
            let entry = &self.entries[device];
            let read = (0..entry.rx.len())
                .filter(|&queue| polled.contains(&QueueId { device, queue }))
                .count();
            if usage.receive.is_some() && read < entry.rx.len() {
                let error = format!(
                    "{} spreads packets over {} queues, but the graph reads {read}",
                    usage.device,
                    entry.rx.len()
                );
                return Err(plan.locate(
                    element,
                    Diagnostic::new(error)
                        .help("read them all; only a restart changes their number"),
                ));
            }
            for worker in placement.holders[element].iter() {
                let (port, queues) = &mut contexts[worker].nodes[element].devices[slot];
                port.clone_from(&entry.port);
                if usage.receive.is_some() {
                    continue;
                }
                let lent = &mut loans[worker][1];
                queues.push(lent.iter().position(|id| id.device == device).unwrap_or_else(|| {
                    lent.push(QueueId { device, queue: senders[device] });
                    senders[device] += 1;
                    lent.len() - 1
                }));
                if senders[device] > entry.tx.len() {
                    let error = format!(
                        "{} has {} transmit queues, but {} workers send to it",
                        usage.device,
                        entry.tx.len(),
                        senders[device]
                    );
                    let fix = "put a `Pipeliner` in front of it, or give the device more queues";
                    return Err(plan.locate(element, Diagnostic::new(error).help(fix)));
                }
            }
        }
        Ok(loans)
    }

    /// Takes back a worker's queues.
    pub fn reclaim(&mut self, cx: &mut Context) {
        for (id, queue) in cx.rx.drain(..) {
            self.entries[id.device].rx[id.queue] = Some(queue);
        }
        for (id, queue) in cx.tx.drain(..) {
            self.entries[id.device].tx[id.queue] = Some(queue);
        }
    }

    /// Gives a worker the queues that [`Devices::assign`] promised it.
    pub fn lend(&mut self, [rx, tx]: &[Vec<QueueId>; 2], cx: &mut Context) {
        const ONCE: &str = "a queue is assigned to one worker";
        cx.rx = rx
            .iter()
            .map(|&id| (id, self.entries[id.device].rx[id.queue].take().expect(ONCE)))
            .collect();
        cx.tx = tx
            .iter()
            .map(|&id| (id, self.entries[id.device].tx[id.queue].take().expect(ONCE)))
            .collect();
    }
}

/// With `infinite_rx`, the pcap driver keeps its whole file in mbufs.
fn preloaded_packets(info: &PortInfo) -> usize {
    let arguments = || info.arguments.split(',');
    if !arguments().any(|argument| argument == "infinite_rx=1") {
        return 0;
    }
    let files = arguments()
        .filter_map(|argument| std::fs::metadata(argument.strip_prefix("rx_pcap=")?).ok());
    files.map(|file| (file.len() / SHORTEST_PCAP_RECORD) as usize).sum()
}
