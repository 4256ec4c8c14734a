//! The router's ports: finding them, and lending their queues to workers. `start` configures and
//! starts them, and `pool` counts the mbufs that they need.

mod pool;
mod start;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use dpdk::{Eal, Pool, Port, PortId, PortInfo, RxQueue, TxQueue};
use rustc_hash::{FxHashMap, FxHashSet};
use text::Diagnostic;

use super::from_dpdk;
use crate::device::{Device, DeviceUse};
use crate::graph::Placement;
use crate::{Context, Plan, Result};

/// A queue, by its device's position in [`Devices`] and its number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct QueueId {
    device: usize,
    pub queue: usize,
}

struct Entry {
    /// `None` for an attached link.
    dpdk: Option<(PortId, PortInfo)>,
    /// Set once the port is started. It then stays up until the router ends, or gives it up.
    port: Option<Arc<Port>>,
    /// The most mbufs in the started port's receive and transmit queues.
    mbufs_held: Option<(usize, usize)>,
    /// Each queue is here, or lent to a worker.
    rx: Vec<Option<RxQueue>>,
    tx: Vec<Option<TxQueue>>,
}

impl Entry {
    /// How many receive and transmit queues a graph can name.
    fn queue_limits(&self) -> (usize, usize) {
        match (&self.dpdk, &self.port) {
            (_, Some(port)) => (port.config().rx_queues.into(), self.tx.len()),
            (Some((_, info)), None) => (info.max_rx_queues.into(), info.max_tx_queues.into()),
            (None, None) => (self.rx.len(), self.tx.len()),
        }
    }
}

pub(super) struct Devices {
    eal: &'static Eal,
    workers: usize,
    entries: Vec<Entry>,
    /// A port may go by several names.
    positions: FxHashMap<Device, usize>,
    has_waited_for_links: bool,
    /// Devices that have been given up, but that someone may still hold.
    closing: Vec<PortId>,
}

/// For each worker, the queues that its nodes refer to by position: receive, then transmit.
pub(super) type Loans = Vec<[Vec<QueueId>; 2]>;

/// Every use of a device: the element, the position among its uses, and the use.
fn uses(plan: &Plan) -> impl Iterator<Item = (usize, usize, &DeviceUse)> {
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
        let mut devices = Self {
            eal,
            workers,
            entries: Vec::new(),
            positions: FxHashMap::default(),
            has_waited_for_links: false,
            closing: Vec::new(),
        };
        attached.into_iter().for_each(|(name, rx, tx)| devices.attach_queue(name, rx, tx));
        devices
    }

    pub fn attach(&mut self, name: String, rx: RxQueue, tx: TxQueue) {
        self.positions.insert(Device::Port(name), self.entries.len());
        self.entries.push(Entry {
            dpdk: None,
            port: None,
            mbufs_held: None,
            rx: vec![Some(rx)],
            tx: vec![Some(tx)],
        });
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
            mbufs_held: None,
            rx: Vec::new(),
            tx: Vec::new(),
        });
        Ok(self.entries.len() - 1)
    }

    /// Gives up the virtual devices that the running graph does not name, and returns their ports
    /// and queues for the caller to drop. No other graph may be in preparation.
    pub fn give_up_unused(&mut self, plan: &Plan) -> Vec<(PortId, impl Sized + use<>)> {
        let is_unused = |device: &Device| {
            matches!(device, Device::Virtual { .. }) && uses(plan).all(|it| it.2.device != *device)
        };
        let unused = Vec::from_iter(self.positions.keys().filter(|it| is_unused(it)).cloned());
        let positions = Vec::from_iter(unused.iter().filter_map(|it| self.positions.remove(it)));
        let give_up = |position: usize| {
            let entry = &mut self.entries[position];
            let (id, _) = entry.dpdk.take()?;
            self.closing.push(id);
            let queues = (std::mem::take(&mut entry.rx), std::mem::take(&mut entry.tx));
            Some((id, (entry.port.take(), queues)))
        };
        positions.into_iter().filter_map(give_up).collect()
    }

    /// Closes those of them that nothing holds any more.
    pub fn close_given_up(&mut self) {
        self.closing.retain(|id| !id.close(self.eal));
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

    /// The uses of the device at `position`.
    fn uses_of<'a>(
        &'a self,
        plan: &'a Plan,
        position: usize,
    ) -> impl Iterator<Item = (usize, &'a DeviceUse)> {
        let own = uses(plan).filter(move |(_, _, usage)| self.positions[&usage.device] == position);
        own.map(|(element, _, usage)| (element, usage))
    }

    /// Starts the ports that are not yet up, and tells each node which queues it will have.
    pub fn assign(
        &mut self,
        plan: &Plan,
        placement: &Placement,
        contexts: &mut [Context],
        pool: &Pool,
    ) -> Result<Loans> {
        let mut polled = FxHashSet::default();
        for poll in &placement.polls {
            let device = &plan.needs[poll.element].devices[poll.slot].device;
            if !polled.insert(QueueId { device: self.positions[device], queue: poll.queue }) {
                let error =
                    Diagnostic::new(format!("queue {} of {device} has another reader", poll.queue));
                return Err(plan.locate(
                    poll.element,
                    error.help("receive once and use a `Tee`, or give each its own QUEUE"),
                ));
            }
        }
        for (element, _, usage) in uses(plan) {
            let device = self.positions[&usage.device];
            let ends = polled.iter().filter(|id| id.device == device).map(|id| id.queue + 1);
            self.start(&contexts[0], device, ends.max().unwrap_or(0), pool)
                .map_err(|error| plan.locate(element, error))?;
        }

        let mut loans: Loans = vec![Default::default(); contexts.len()];
        for poll in &placement.polls {
            let device = self.positions[&plan.needs[poll.element].devices[poll.slot].device];
            let entry = &self.entries[device];
            // The queues that a driver needs beyond the graph's are dealt out to the same readers.
            for queue in (poll.queue..entry.rx.len()).step_by(entry.queue_limits().0.max(1)) {
                let lent = &mut loans[poll.worker][0];
                contexts[poll.worker].nodes[poll.element].devices[poll.slot].1.push(lent.len());
                lent.push(QueueId { device, queue });
            }
        }

        let mut senders = vec![0; self.entries.len()];
        for (element, slot, usage) in uses(plan) {
            let device = self.positions[&usage.device];
            let (entry, queues) = (&self.entries[device], self.entries[device].queue_limits().0);
            let read =
                (0..queues).filter(|&queue| polled.contains(&QueueId { device, queue })).count();
            if usage.receive.is_some() && read < queues {
                let error = format!(
                    "{} spreads packets over {queues} queues, but the graph reads {read}",
                    usage.device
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
