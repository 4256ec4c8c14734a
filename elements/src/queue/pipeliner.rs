use crossbeam_queue::ArrayQueue;
use engine::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::FULL;
use super::backlog::Backlog;
use crate::burst::Burst;

const USUAL_CAPACITY: usize = 4096;
const MAX_CAPACITY: usize = 1 << 20;
/// The longest that one batch waits for room. The worker that would make room may itself be
/// waiting to pause this one, so no wait can be endless.
const PATIENCE: Duration = Duration::from_millis(5);
/// Packets beyond the capacity that are kept for senders who have waited in vain.
const SLACK: usize = 4096;

arguments! {
    pub struct Args {
        /// How many packets it holds, up to 1,048,576; 0 or less means 4096. FastClick counts
        /// batches here.
        positional capacity: i32 = "4096",
        /// The task stops its turn once it has this many packets.
        positional burst: Burst = "32",
        /// Whether a sender waits for room, instead of dropping.
        positional blocking: bool = "false",
        /// Whether the task lets packets out.
        keyword active: bool = "true",
        /// Whether packets that are already on the task's worker go straight through.
        keyword direct_traversal: bool = "true",
    }
}

struct Pipe {
    batches: ArrayQueue<Batch>,
    backlog: Backlog<Batch>,
    /// Emptied vectors on their way back, so that senders allocate none.
    spares: ArrayQueue<Batch>,
    /// Packets; raised before a batch goes in and lowered after it comes out.
    length: AtomicUsize,
}

impl Pipe {
    fn len(&self) -> usize {
        self.length.load(Ordering::Relaxed)
    }

    /// Takes the first packets of `batch` while it holds fewer than `limit`.
    fn put(&self, batch: &mut Batch, limit: usize) {
        let (offered, limit) = (batch.len(), limit.min(self.batches.capacity()));
        let raise =
            |length: usize| (length < limit && offered > 0).then(|| limit.min(length + offered));
        if let Ok(before) = self.length.fetch_update(Ordering::AcqRel, Ordering::Acquire, raise) {
            let mut parcel = self.spares.pop().unwrap_or_default();
            parcel.extend(batch.drain(..offered.min(limit - before)));
            let pushed = self.batches.push(parcel);
            debug_assert!(pushed.is_ok(), "there is a slot for each packet");
        }
    }

    /// Appends whole batches to `batch` until it has `wanted` packets.
    fn take(&self, wanted: usize, batch: &mut Batch) {
        while batch.len() < wanted {
            let Some(mut parcel) = self.backlog.pop().or_else(|| self.batches.pop()) else { break };
            self.length.fetch_sub(parcel.len(), Ordering::AcqRel);
            batch.append(&mut parcel);
            _ = self.spares.push(parcel);
        }
    }
}

#[derive(Clone)]
pub struct Pipeliner {
    pipe: Arc<Pipe>,
    capacity: usize,
    burst: Burst,
    blocking: bool,
    active: bool,
    direct: bool,
    /// Whether this is the replica that reports the pipe's packets.
    is_original: bool,
    count: u64,
    dropped: u64,
    highwater: usize,
}

impl Pipeliner {
    /// Gets `batch` in, although the pipe was full, unless the slack is used up too.
    #[cold]
    fn insist(&mut self, batch: &mut Batch, cx: &mut Context) {
        if cx.is_home() && self.active {
            // This worker is the one to make room, so it does the task's work now.
            let mut all = cx.batch();
            self.pipe.take(self.pipe.len(), &mut all);
            self.count += all.len() as u64;
            cx.send_all(0, &mut all);
            cx.recycle(all);
        } else if self.active && !cx.clock().is_virtual() {
            let start = Instant::now();
            while !batch.is_empty()
                && self.pipe.len() < self.capacity + SLACK
                && start.elapsed() < PATIENCE
            {
                std::thread::yield_now();
                self.pipe.put(batch, self.capacity);
            }
        }
        self.pipe.put(batch, self.capacity + SLACK);
    }

    fn drop_rest(&mut self, batch: &mut Batch, cx: &mut Context) {
        self.dropped += batch.len() as u64;
        cx.drop_all(batch, FULL);
    }
}

impl Element for Pipeliner {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Pipeliner", "Hands batches from any workers to the one that runs its task.")
            .read_only()
            .manual("`StaticThreadSched` chooses that worker, and what lies downstream runs there alone. Each sender's packets stay in order, and a reload keeps them.\n\nWith BLOCKING, a batch waits up to 5 ms for room and then uses a reserve of 4096 packets. Only when that is full too are packets dropped, so a stalled worker never stalls the others for good. An `InfiniteSource` upstream waits in either case.")
            .ports("1-/1", "h/h")
            .hands_over()
            .signals_room()
            .hints(&["ALWAYS_UP", "NOUSELESS", "PREFETCH", "VERBOSE"])
            .drops(&[FULL])
            .sum("count", "Packets that have left.", |this| this.count)
            .sum("dropped", "Packets for which there was no room.", |this| this.dropped)
            .read("length", "Packets held.", |this| this.pipe.len())
            .max("highwater", "The most packets ever held.", |this| this.highwater as u64)
            .field("active", "The ACTIVE argument.", |this| &mut this.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let capacity = if args.capacity > 0 { args.capacity as usize } else { USUAL_CAPACITY };
        if capacity > MAX_CAPACITY {
            let error =
                setup.at("CAPACITY").error(format!("a Pipeliner cannot hold {capacity} packets"));
            return Err(error.help(format!("write at most {MAX_CAPACITY}")));
        }
        setup.task();
        setup.reserve_packets(capacity + if args.blocking { SLACK } else { 0 });
        setup.reserve_memory(2 * (capacity + SLACK) * size_of::<(usize, Batch)>())?;
        let ring = || ArrayQueue::new(capacity + SLACK);
        Ok(Self {
            pipe: Arc::new(Pipe {
                batches: ring(),
                backlog: Backlog::new(),
                spares: ring(),
                length: AtomicUsize::new(0),
            }),
            capacity,
            burst: args.burst,
            blocking: args.blocking,
            active: args.active,
            direct: args.direct_traversal,
            is_original: true,
            count: 0,
            dropped: 0,
            highwater: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { is_original: false, ..self.clone() })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count += old.count;
        self.dropped += old.dropped;
        self.highwater = self.highwater.max(old.highwater);
        while let Some(parcel) = old.pipe.backlog.pop().or_else(|| old.pipe.batches.pop()) {
            old.pipe.length.fetch_sub(parcel.len(), Ordering::AcqRel);
            self.pipe.length.fetch_add(parcel.len(), Ordering::AcqRel);
            self.pipe.backlog.push(parcel);
        }
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if cx.is_home() && self.direct && self.active && self.pipe.len() == 0 {
            self.count += batch.len() as u64;
            return;
        }
        self.pipe.put(batch, self.capacity);
        if self.blocking && !batch.is_empty() {
            self.insist(batch, cx);
        }
        self.highwater = self.highwater.max(self.pipe.len());
        self.drop_rest(batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, _: &mut Context) -> bool {
        if self.active {
            self.pipe.take(self.burst.get(), batch);
            self.count += batch.len() as u64;
        }
        !batch.is_empty()
    }

    fn held(&self) -> usize {
        if self.is_original { self.pipe.len() } else { 0 }
    }

    fn room(&self) -> usize {
        self.capacity.saturating_sub(self.pipe.len())
    }
}
