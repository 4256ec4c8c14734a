//! Which workers hold each element.
//!
//! A task has home workers. A worker holds whatever its tasks can reach: downstream by push,
//! upstream by pull, and peers. An element that several workers hold is replicated.

use std::ops::Range;

use text::Diagnostic;

use super::Plan;
use crate::device::{Device, Queues};
use crate::{Element, Mode, Result};

/// The most workers that a router has.
pub const MAX_WORKERS: usize = 64;

/// A set of workers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Workers(u64);

impl Workers {
    /// Whether `worker` is a member.
    pub fn contains(self, worker: usize) -> bool {
        self.0 >> worker & 1 != 0
    }

    /// The members, in order.
    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..MAX_WORKERS).filter(move |&worker| self.contains(worker))
    }

    /// The lowest member, or 0.
    pub fn first(self) -> usize {
        self.iter().next().unwrap_or(0)
    }

    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    fn insert(&mut self, worker: usize) -> bool {
        let is_new = !self.contains(worker);
        self.0 |= 1 << worker;
        is_new
    }
}

/// One receive queue, and who polls it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Poll {
    pub element: usize,
    /// A position among the element's device uses.
    pub slot: usize,
    pub queue: usize,
    pub worker: usize,
}

pub(crate) struct Placement {
    /// For each element, the workers that run its task.
    pub homes: Vec<Workers>,
    /// For each element, the workers that have an instance.
    pub holders: Vec<Workers>,
    pub polls: Vec<Poll>,
    workers: usize,
}

/// The instances of each worker, by element.
pub(crate) type Replicas = Vec<Vec<Option<Box<dyn Element>>>>;

impl Placement {
    /// `rx_queues` says how many receive queues a device can have.
    pub fn of(plan: &Plan, workers: usize, rx_queues: &dyn Fn(&Device) -> usize) -> Result<Self> {
        let count = plan.vertices.len();
        let mut placement = Self {
            homes: vec![Workers::default(); count],
            holders: vec![Workers::default(); count],
            polls: Vec::new(),
            workers,
        };
        let wished = |index: usize| plan.wishes.homes.get(&index).map(|&(worker, _)| worker);
        if let Some((worker, span)) =
            plan.wishes.homes.values().find(|(worker, _)| *worker >= workers)
        {
            let error = span.error(format!(
                "there is no worker {worker}: the router has {workers}, counted from 0"
            ));
            return Err(error.help(format!("run with `-j {}`", worker + 1)));
        }

        let mut rotation = 0;
        for (index, needs) in plan.needs.iter().enumerate().filter(|(_, needs)| needs.task) {
            for (slot, usage) in needs.devices.iter().enumerate() {
                let Some(wanted) = usage.receive else { continue };
                let most = if wished(index).is_some() {
                    wanted.most_workers.unwrap_or(1)
                } else {
                    wanted.most_workers.unwrap_or(workers)
                };
                let spread = most.clamp(1, workers);
                let queues = wanted
                    .range(spread, rx_queues(&usage.device), &usage.device)
                    .map_err(|error| plan.locate(index, error))?;
                let base = wished(index).unwrap_or(if wanted.most_workers == Some(1) {
                    0
                } else {
                    rotation
                });
                rotation = base + queues.len().min(spread);
                for (nth, queue) in queues.enumerate() {
                    let worker = (base + nth % spread) % workers;
                    placement.homes[index].insert(worker);
                    placement.polls.push(Poll { element: index, slot, queue, worker });
                }
            }
            if placement.homes[index] == Workers::default() {
                for nth in 0..=needs.further_workers {
                    placement.homes[index].insert((wished(index).unwrap_or(0) + nth) % workers);
                }
            }
            for worker in placement.homes[index].iter() {
                placement.spread(plan, index, worker);
            }
        }

        // What no task reaches is driven by timers or handlers, or by nothing. It goes where it
        // was told to, or else joins what it feeds.
        let mut rest: Vec<usize> = (0..count).collect();
        rest.sort_by_key(|&index| {
            (wished(index).is_none(), !plan.vertices[index].inputs.is_empty())
        });
        for index in rest {
            if placement.holders[index] == Workers::default() {
                let worker =
                    wished(index).unwrap_or_else(|| placement.first_holder_from(plan, index));
                placement.spread(plan, index, worker);
            }
        }
        while let Some((index, worker)) = placement.missing_follower(plan) {
            placement.spread(plan, index, worker);
        }
        for index in (0..count).filter(|&index| plan.needs[index].task_everywhere) {
            placement.homes[index] = placement.holders[index];
        }
        Ok(placement)
    }

    /// An element that follows its peers, and a worker that has one of those but not it.
    fn missing_follower(&self, plan: &Plan) -> Option<(usize, usize)> {
        let mut followers = plan.needs.iter().enumerate().filter(|(_, needs)| needs.follows_peers);
        followers.find_map(|(index, needs)| {
            let mut workers = needs.peers.iter().flat_map(|&peer| self.holders[peer].iter());
            Some((index, workers.find(|&worker| !self.holders[index].contains(worker))?))
        })
    }

    /// The elements that `index` calls.
    fn callees(plan: &Plan, index: usize) -> impl Iterator<Item = usize> {
        let vertex = &plan.vertices[index];
        let pushed = vertex.outputs.iter().filter(|port| port.mode == Mode::Push);
        let pulled = vertex.inputs.iter().filter(|port| port.mode == Mode::Pull);
        pushed
            .chain(pulled)
            .map(|port| port.links[0].element)
            .chain(plan.needs[index].peers.iter().copied())
    }

    fn spread(&mut self, plan: &Plan, root: usize, worker: usize) {
        self.holders[root].insert(worker);
        let mut frontier: Vec<usize> = Self::callees(plan, root).collect();
        while let Some(index) = frontier.pop() {
            if self.holders[index].insert(worker) && !plan.vertices[index].class.hands_over {
                frontier.extend(Self::callees(plan, index));
            }
        }
    }

    fn first_holder_from(&self, plan: &Plan, root: usize) -> usize {
        let (mut seen, mut frontier) = (rustc_hash::FxHashSet::default(), vec![root]);
        while let Some(index) = frontier.pop() {
            if self.holders[index] != Workers::default() {
                return self.holders[index].first();
            }
            frontier.extend(Self::callees(plan, index).filter(|&callee| seen.insert(callee)));
        }
        0
    }

    /// Gives each worker its instances. The first holder gets the original.
    pub fn replicate(
        &self,
        plan: &Plan,
        originals: Vec<Option<Box<dyn Element>>>,
    ) -> Result<Replicas> {
        let mut replicas: Replicas =
            (0..self.workers).map(|_| originals.iter().map(|_| None).collect()).collect();
        for (index, original) in originals.into_iter().enumerate() {
            let Some(mut original) = original else { continue };
            let first = self.holders[index].first();
            for worker in self.holders[index].iter().skip(1) {
                replicas[worker][index] = Some((plan.vertices[index].class.replicate)(original.as_mut()).ok_or_else(|| {
                    let message = format!("{} cannot be shared between workers, but workers {first} and {worker} both reach it", plan.describe(index));
                    plan.flat.elements[index].span.error(message).help("put a `Pipeliner` in front of it, give each worker its own, or run with `-j 1`")
                })?);
            }
            replicas[first][index] = Some(original);
        }
        Ok(replicas)
    }
}

impl Queues {
    fn range(self, spread: usize, available: usize, device: &Device) -> Result<Range<usize>> {
        let first = self.first.unwrap_or(0);
        let automatic = if self.first.is_some() { 1 } else { spread.min(available).max(1) };
        let end = first.saturating_add(self.count.unwrap_or(automatic));
        if end > available.min(usize::from(u16::MAX)) {
            let error = Diagnostic::new(format!(
                "{device} has {available} receive queues, but {end} are needed"
            ));
            return Err(error.help("ask for fewer queues, or give the device more"));
        }
        Ok(first..end)
    }
}
