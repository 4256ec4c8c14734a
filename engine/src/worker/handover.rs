//! Packets that an element passes to its own replica on another worker.
//!
//! Each worker has an inbox, which it empties at the start of a round. A worker that has left too much in
//! another's runs no task until that has room, so overload is lost where packets enter and not in between. It
//! goes on emptying its own meanwhile, so no two wait for each other.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_queue::ArrayQueue;

use super::Context;
use super::dispatch::{Link, Work};
use crate::graph::Placement;
use crate::{Batch, MAX_WORKERS, Next, Plan, Reason};

/// An inbox with more packets than this holds its senders back.
pub(crate) const BACKLOG: usize = 1024;
/// Batches. That is the backlog, and more than all workers add in a round.
const SLOTS: usize = 4 * BACKLOG;
/// Set in an output's number, and in a link's port, that stands for a worker and an input.
const HANDED: usize = 1 << 31;

impl Next {
    /// To the running element's replica on another worker, as if it had come by `input` there. The element is push,
    /// and has called [`Setup::allow_handovers`](crate::Setup::allow_handovers). Packets that go the same way stay in order.
    #[inline]
    pub fn hand_over(worker: usize, input: usize) -> Self {
        Self::Output(output_for(worker, input))
    }
}

fn output_for(worker: usize, input: usize) -> usize {
    HANDED | (input * MAX_WORKERS) | worker
}

impl Link {
    #[inline(always)]
    pub(super) fn is_handover(self) -> bool {
        self.port as usize & HANDED != 0
    }
}

#[repr(align(128))]
pub(crate) struct Inbox {
    batches: ArrayQueue<Work>,
    /// Emptied vectors on their way back, so that senders allocate none.
    spares: ArrayQueue<Batch>,
    /// Raised before a batch goes in, and lowered after it comes out.
    packets: AtomicUsize,
}

/// One worker's part in handovers.
#[derive(Default)]
pub(crate) struct Handovers {
    /// By worker. `None` if no element here can hand over.
    inboxes: Option<Arc<[Inbox]>>,
    /// A worker whose inbox was too full.
    awaited: Option<usize>,
}

impl Handovers {
    /// Those of each worker.
    pub fn of_all(plan: &Plan, placement: &Placement, workers: usize) -> Vec<Self> {
        let sharers = plan.needs.iter().zip(&placement.holders);
        let sharers =
            sharers.filter(|(needs, holders)| needs.hands_over && holders.bits().count_ones() > 1);
        let involved = sharers.fold(0, |all, (_, holders)| all | holders.bits());
        let inbox = |_| Inbox {
            batches: ArrayQueue::new(SLOTS),
            spares: ArrayQueue::new(SLOTS),
            packets: AtomicUsize::new(0),
        };
        let inboxes: Option<Arc<[Inbox]>> =
            (involved != 0).then(|| (0..workers).map(inbox).collect());
        let own = |worker: usize| inboxes.clone().filter(|_| involved >> worker & 1 != 0);
        (0..workers).map(|worker| Self { inboxes: own(worker), awaited: None }).collect()
    }

    #[inline(always)]
    pub fn are_possible(&self) -> bool {
        self.inboxes.is_some()
    }
}

impl Context {
    /// Sends one packet as [`Next::hand_over`] does.
    pub fn hand_over(&mut self, worker: usize, input: usize, packet: crate::Packet) {
        self.send(output_for(worker, input), packet);
    }

    fn inbox(&self, worker: usize) -> Option<&Inbox> {
        self.handovers.inboxes.as_ref().map(|inboxes| &inboxes[worker])
    }

    /// Where an output leads, if it stands for a handover that can be made.
    pub(super) fn handover_link(&self, output: usize) -> Option<Link> {
        let is_possible = output / HANDED == 1
            && self.handovers.are_possible()
            && self.holders().contains(output % MAX_WORKERS);
        is_possible.then_some(Link { element: self.current as u32, port: output as u32 })
    }

    /// Leaves a batch in another worker's inbox.
    #[inline(never)]
    pub(super) fn post(&mut self, mut work: Work) {
        let way = work.to.port as usize & !HANDED;
        let (worker, count) = (way % MAX_WORKERS, work.batch.len());
        work.to.port = (way / MAX_WORKERS) as u32;
        let Some(inbox) = self.inbox(worker) else { unreachable!("the link was checked") };
        let is_crowded = inbox.packets.fetch_add(count, Ordering::Relaxed) + count > BACKLOG;
        match inbox.batches.push(work) {
            Ok(()) => {
                let spare = inbox.spares.pop();
                self.spare.extend(spare);
            }
            Err(Work { to, mut batch, .. }) => {
                inbox.packets.fetch_sub(count, Ordering::Relaxed);
                self.drop_as(to.element as usize, &mut batch, Reason::WORKER_BUSY);
            }
        }
        if is_crowded {
            self.handovers.awaited = Some(worker);
        }
    }

    /// How many packets wait in this worker's inbox.
    pub(crate) fn handed_over(&self) -> usize {
        self.inbox(self.worker).map_or(0, |inbox| inbox.packets.load(Ordering::Relaxed))
    }

    /// Moves on what is in the inbox now, and says whether there was anything.
    pub(crate) fn take_handovers(&mut self) -> bool {
        let waiting = self.inbox(self.worker).map_or(0, |inbox| inbox.batches.len());
        for _ in 0..waiting {
            let spare = self.spare.pop();
            let Some(inbox) = self.inbox(self.worker) else { break };
            let Some(work) = inbox.batches.pop() else { break };
            inbox.packets.fetch_sub(work.batch.len(), Ordering::Relaxed);
            drop(spare.map(|spare| inbox.spares.push(spare)));
            work.batch.iter().for_each(crate::Packet::prefetch);
            self.stack.push(work);
            self.settle();
        }
        waiting > 0
    }

    /// Whether tasks must wait for another worker.
    pub(super) fn is_held_back(&mut self) -> bool {
        let is_crowded = |&worker: &usize| {
            self.inbox(worker)
                .is_some_and(|inbox| inbox.packets.load(Ordering::Relaxed) > BACKLOG / 2)
        };
        self.handovers.awaited = self.handovers.awaited.filter(is_crowded);
        self.handovers.awaited.is_some()
    }
}
