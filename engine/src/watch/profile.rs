//! Cycles and batch sizes for each element, and packets for each connection.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crossbeam_channel::{Receiver, Sender, unbounded};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{Lease, edge_name};
use crate::worker::Pending;
use crate::{Accounts, Context, Plan, Reason, Remote, Result, Router};

/// The upper bounds of the classes of [`Load::batches`]. The last class also takes all beyond.
pub const BATCH_SIZES: [usize; 9] = [1, 2, 4, 8, 16, 32, 64, 128, 256];

/// The work that an element has done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Load {
    /// Cycles of calls that handled packets, less those of the elements that it pulled from.
    pub cycles: u64,
    /// Cycles of calls that found nothing to do.
    pub idle_cycles: u64,
    /// The packets in all its batches. A queue handles each twice.
    pub handled: u64,
    /// How many batches it has handled, by [size](BATCH_SIZES).
    pub batches: [u64; BATCH_SIZES.len()],
}

impl Load {
    pub(crate) fn count(&mut self, packets: usize, cycles: u64) {
        if packets == 0 {
            self.idle_cycles += cycles;
        } else {
            self.cycles += cycles;
            self.handled += packets as u64;
            let class = packets.next_power_of_two().ilog2() as usize;
            self.batches[class.min(BATCH_SIZES.len() - 1)] += 1;
        }
    }

    fn add(&mut self, other: Self) {
        self.cycles += other.cycles;
        self.idle_cycles += other.idle_cycles;
        self.handled += other.handled;
        self.batches.iter_mut().zip(other.batches).for_each(|(total, count)| *total += count);
    }
}

/// One worker's counts, in the order of the plan.
pub(crate) struct Profile {
    pub loads: Vec<Load>,
    /// Packets and bytes.
    pub edges: Vec<[u64; 2]>,
}

impl Profile {
    pub fn new(plan: &Plan) -> Self {
        let loads = vec![Load::default(); plan.vertices.len()];
        Self { loads, edges: vec![[0; 2]; plan.flat.connections.len()] }
    }
}

/// All workers' counts. Workers hand theirs in, and whoever looks adds them up.
pub(crate) struct Totals {
    handed_in: (Sender<Share>, Receiver<Share>),
    sums: Mutex<Sums>,
}

type Share = (Arc<Plan>, Profile);

/// They go by name, and so last through reloads.
#[derive(Default)]
struct Sums {
    loads: FxHashMap<String, Load>,
    edges: FxHashMap<String, [u64; 2]>,
}

impl Default for Totals {
    fn default() -> Self {
        Self { handed_in: unbounded(), sums: Mutex::default() }
    }
}

impl Totals {
    /// Takes what a worker has counted since the last time.
    pub fn hand_in(&self, cx: &mut Context) {
        if let Some(profile) = cx.take_profile() {
            let _ = self.handed_in.0.send((cx.plan.clone(), profile));
        }
    }

    fn sums(&self) -> MutexGuard<'_, Sums> {
        let mut sums = self.sums.lock().unwrap_or_else(PoisonError::into_inner);
        for (plan, Profile { loads, edges }) in self.handed_in.1.try_iter() {
            for (element, load) in plan.flat.elements.iter().zip(loads) {
                sums.loads.entry(element.name.clone()).or_default().add(load);
            }
            let used = edges.into_iter().enumerate().filter(|(_, it)| it[0] > 0);
            for (edge, [packets, bytes]) in used {
                let total = sums.edges.entry(edge_name(&plan, edge)).or_default();
                *total = [total[0] + packets, total[1] + bytes];
            }
        }
        sums
    }

    /// Forgets what is not in `plan`.
    pub fn retain(&self, plan: &Plan) {
        let mut sums = self.sums();
        sums.loads.retain(|name, _| plan.find_exact(name).is_some());
        if !sums.edges.is_empty() {
            let names = (0..plan.flat.connections.len()).map(|edge| edge_name(plan, edge));
            sums.edges = names.filter_map(|name| sums.edges.remove_entry(&name)).collect();
        }
    }

    /// `held` has each worker's counts, by element.
    fn surveys(&self, plan: &Plan, held: &[Vec<u64>]) -> (Vec<ElementSurvey>, Vec<EdgeSurvey>) {
        let sums = self.sums();
        let elements =
            plan.flat.elements.iter().enumerate().map(|(index, element)| ElementSurvey {
                name: element.name.clone(),
                class: element.class.clone(),
                held: held.iter().map(|worker| worker[index]).sum(),
                load: sums.loads.get(&element.name).copied().unwrap_or_default(),
            });
        let edges = plan.flat.connections.iter().enumerate().map(|(edge, connection)| {
            let name = edge_name(plan, edge);
            let [packets, bytes] = sums.edges.get(&name).copied().unwrap_or_default();
            let [from, to] = [connection.from, connection.to].map(|end| (end.element, end.port));
            EdgeSurvey { name, from, to, packets, bytes }
        });
        // A graph may state a connection twice.
        let mut seen = rustc_hash::FxHashSet::default();
        (elements.collect(), edges.filter(|edge| seen.insert((edge.from, edge.to))).collect())
    }
}

/// One element in a [`Survey`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ElementSurvey {
    /// Its name.
    pub name: String,
    /// Its class.
    pub class: String,
    /// The packets that it holds.
    pub held: u64,
    /// Its work, while the router was profiled.
    pub load: Load,
}

/// One connection in a [`Survey`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EdgeSurvey {
    /// Its [name](edge_name).
    pub name: String,
    /// The position of the element that it leaves, and the output.
    pub from: (usize, usize),
    /// The position of the element that it enters, and the input.
    pub to: (usize, usize),
    /// The packets that have crossed it, while the router was profiled.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
}

/// The packets that one element has dropped for one reason.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DropCount {
    /// The element.
    pub element: String,
    /// The reason.
    pub reason: String,
    /// How many.
    pub packets: u64,
}

impl DropCount {
    /// Those of some accounts.
    pub fn all(accounts: Accounts) -> Vec<Self> {
        let count =
            |((element, reason), packets)| Self { element, reason: str::to_owned(reason), packets };
        accounts.drops.into_iter().map(count).collect()
    }

    /// Whether a port dropped them by itself.
    pub fn is_of_port(&self) -> bool {
        Reason::INSIDE_PORTS.iter().any(|reason| reason.0 == self.reason)
    }
}

/// What one port has lost, in its card, its driver or the kernel. The packets are among the drops too.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct PortSurvey {
    /// Its PCI address, or its virtual device's name.
    pub name: String,
    /// The Linux interface behind it.
    pub interface: Option<String>,
    /// Packets that found its receive ring full.
    pub missed: u64,
    /// Bad packets received.
    pub receive_errors: u64,
    /// Times that its driver found the pool empty.
    pub allocation_failures: u64,
    /// Packets that it took and could not send.
    pub transmit_errors: u64,
}

/// A router's counts at one moment. Rates are the differences between two.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Survey {
    /// The router's [`Time`](crate::Time).
    pub time: u64,
    /// The cycle counter.
    pub cycles: u64,
    /// Counts the graphs that the router has run.
    pub generation: u64,
    /// How many workers it has.
    pub workers: usize,
    /// Packets received, made or copied.
    pub entered: u64,
    /// Packets transmitted or consumed.
    pub left: u64,
    /// Buffers out of the pool.
    pub mbufs: u64,
    /// The elements, in the graph's order.
    pub elements: Vec<ElementSurvey>,
    /// The connections, in the graph's order.
    pub edges: Vec<EdgeSurvey>,
    /// The drops.
    pub drops: Vec<DropCount>,
    /// The DPDK ports.
    #[serde(default)]
    pub ports: Vec<PortSurvey>,
}

/// Keeps a router counting for its [`Survey`].
pub struct Profiler {
    _lease: Lease,
}

impl Router {
    /// Counts cycles, batches and each connection's packets, until the handle is dropped.
    pub fn profile(&mut self) -> Profiler {
        self.watchers.profilers += 1;
        Profiler { _lease: self.lease(|watchers| watchers.profilers -= 1) }
    }

    /// The counts so far. Worker 0 moves no packet meanwhile, so other threads use
    /// [`Remote::survey`].
    pub fn survey(&mut self) -> Survey {
        self.begin_survey().wait().expect("a worker that fails ends the run")
    }

    fn begin_survey(&mut self) -> Pending<Survey> {
        let (cx, generation) = (&mut self.main, self.watchers.generation);
        let (plan, clock, pool) = (cx.plan.clone(), cx.clock().clone(), cx.pool().clone());
        let [totals, shared_totals] = [(); 2].map(|()| self.watchers.totals.clone());
        let held = cx.ask(cx.reachable(), move |cx| {
            shared_totals.hand_in(cx);
            let instances = cx.nodes.iter().map(|node| node.instance.as_ref());
            instances.map(|it| it.map_or(0, |instance| instance.held() as u64)).collect::<Vec<_>>()
        });
        let (accounts, remote) = (Accounts::ask(cx), cx.remote());
        let ports = remote.port_drops().surveys();
        held.and_then(move |held| {
            let mut accounts = accounts.wait()?;
            accounts.left = remote.port_drops().most_left(accounts.left);
            let (elements, edges) = totals.surveys(&plan, &held);
            // A packet may have ended on one worker after the one that it entered on had answered.
            let entered = accounts.entered.max(accounts.left + accounts.dropped());
            Ok(Survey {
                time: clock.now().0,
                cycles: dpdk::cycles(),
                generation,
                workers: held.len(),
                entered,
                left: accounts.left,
                mbufs: pool.in_use() as u64,
                elements,
                edges,
                drops: DropCount::all(accounts),
                ports,
            })
        })
    }
}

impl Remote {
    /// The router's counts so far. No worker pauses, and only this thread waits.
    pub fn survey(&self) -> Result<Survey> {
        self.port_drops().sample();
        self.call(|router| Ok(router.begin_survey()))?.wait()
    }
}
