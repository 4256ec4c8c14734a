use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use engine::flows::{FlowTable, Refusal};
use engine::lang::words::shift_word;
use engine::prelude::*;
use engine::value::Raw;

use super::length::length;
use super::report::{self, Format};
use super::{aggregate, find, find_or_add, for_ever};

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// Whether to count bytes, rather than packets.
        keyword bytes: bool = "false",
        /// Whether to leave out the bytes before the network header.
        keyword ip_bytes: bool = "false",
        /// Whether the extra-packets annotation counts.
        keyword multipacket: bool = "true",
        /// Whether the extra-length annotation counts.
        keyword extra_length: bool = "true",
        /// The bits of the aggregate that count.
        keyword mask: u32 = "0xffffffff",
        /// Stops the driver at the first aggregate beyond this many.
        keyword aggregate_stop: Option<u64>,
        /// Freezes then instead.
        keyword aggregate_freeze: Option<u64>,
        /// `N HANDLER [VALUE]`: writes the handler then instead.
        keyword aggregate_call: Option<Raw>,
        /// Stops the driver when the total reaches this.
        keyword count_stop: Option<u64>,
        /// Freezes then instead.
        keyword count_freeze: Option<u64>,
        /// `N HANDLER [VALUE]`: writes the handler then instead.
        keyword count_call: Option<Raw>,
        /// A line for the head of each file.
        keyword banner: String = "",
        /// The most aggregates. Packets of further ones are not counted.
        keyword capacity: usize = "4194304",
    }
}

const FREEZE: &str = "freeze true";
const STOP: &str = "stop";

/// What to do at a number: one of the element's own [`FREEZE`] and [`STOP`], or else a call.
#[derive(Clone)]
struct Threshold {
    at: u64,
    call: String,
    is_own: bool,
}

impl Threshold {
    /// `None` for an empty text.
    fn parse(text: &str, number: impl FnOnce(&str) -> Result<u64>) -> Result<Option<Self>> {
        match shift_word(text) {
            ("", _) => Ok(None),
            (_, "") => Err("expected a number, and then a handler".into()),
            (at, call) => Ok(Some(Self { at: number(at)?, call: call.into(), is_own: false })),
        }
    }

    fn of(
        prefix: &str,
        [stop, freeze]: [Option<u64>; 2],
        call: &Option<Raw>,
        setup: &Setup,
    ) -> Result<Option<Self>> {
        let call =
            Self::parse(call.as_ref().map_or("", |call| &call.0), |it| setup.scope().parse(it));
        let call = call.map_err(|error| error.at(setup.at(&format!("{prefix}_CALL"))))?;
        let own =
            |at: Option<u64>, call: &str| at.map(|at| Self { at, call: call.into(), is_own: true });
        let mut given = [own(stop, STOP), own(freeze, FREEZE), call].into_iter().flatten();
        match (given.next(), given.next()) {
            (only, None) => Ok(only),
            _ => {
                Err(format!("{prefix}_STOP, {prefix}_FREEZE and {prefix}_CALL exclude each other")
                    .into())
            }
        }
    }
}

#[derive(Default)]
struct Shared {
    aggregates: AtomicU64,
    /// Kept only while there is a threshold for it.
    total: AtomicU64,
    is_frozen: AtomicBool,
    is_inactive: AtomicBool,
    /// Whether each threshold has been passed.
    has_fired: [AtomicBool; 2],
    /// The counts of the replicas that a write has reached so far.
    gathered: Mutex<Vec<(u32, u64)>>,
}

const AGGREGATES: usize = 0;
const TOTAL: usize = 1;

pub struct AggregateCounter {
    args: Args,
    counts: FlowTable<u64, 1>,
    total: u64,
    /// Of [`AGGREGATES`] and of the [`TOTAL`].
    thresholds: [Option<Threshold>; 2],
    shared: Arc<Shared>,
    is_pull: bool,
}

impl AggregateCounter {
    fn check(&self, which: usize, reached: u64, cx: &mut Context) {
        let Some(threshold) = self.thresholds[which].as_ref().filter(|it| reached >= it.at) else {
            return;
        };
        let has_fired = &self.shared.has_fired[which];
        if has_fired.load(Relaxed) || has_fired.swap(true, Relaxed) {
            return;
        }
        match (threshold.is_own, threshold.call.as_str()) {
            (true, FREEZE) => self.shared.is_frozen.store(true, Relaxed),
            (true, _) => self.stop(cx),
            (false, call) => cx.write_later(call),
        }
    }

    fn stop(&self, cx: &mut Context) {
        self.shared.is_inactive.store(true, Relaxed);
        cx.stop();
    }

    /// Says whether the packet was counted.
    fn count(&mut self, packet: &Packet, may_add: bool, cx: &mut Context) -> Result<bool, Refusal> {
        let is_open = |shared: &Shared| may_add && !shared.is_frozen.load(Relaxed);
        if self.shared.is_inactive.load(Relaxed) {
            return Ok(false);
        }
        let key = [(aggregate(packet) & self.args.mask).into()];
        let slot = match find(&self.counts, key, cx)? {
            Some(slot) => slot,
            None if !is_open(&self.shared) => return Ok(false),
            None => {
                self.check(AGGREGATES, self.shared.aggregates.load(Relaxed), cx);
                if !is_open(&self.shared) || self.shared.is_inactive.load(Relaxed) {
                    return Ok(false);
                }
                let slot = self.counts.insert([key], 0, for_ever(), cx)?;
                self.shared.aggregates.fetch_add(1, Relaxed);
                slot
            }
        };
        let Args { bytes, ip_bytes, multipacket, extra_length, .. } = self.args;
        let amount = match (bytes, multipacket) {
            (true, _) => length(packet, ip_bytes, extra_length).into(),
            (false, true) => 1 + u64::from(packet.anno::<u32>(anno::EXTRA_PACKETS)),
            (false, false) => 1,
        };
        self.counts[slot].value += amount;
        self.total += amount;
        if self.thresholds[TOTAL].is_some() {
            self.check(TOTAL, self.shared.total.fetch_add(amount, Relaxed) + amount, cx);
        }
        Ok(true)
    }

    /// A write reaches each replica in turn. The last gets the counts of all, in order.
    fn gather(&self, cx: &Context) -> Option<Vec<(u32, u64)>> {
        let mut all = self.shared.gathered.lock().unwrap_or_else(PoisonError::into_inner);
        let own = self.counts.slots().map(|slot| &self.counts[slot]).filter(|it| it.value > 0);
        all.extend(own.map(|entry| (entry.keys()[0][0] as u32, entry.value)));
        (cx.holders().iter().last() == Some(cx.worker())).then(|| {
            all.sort_unstable();
            std::mem::take(&mut *all)
        })
    }

    fn write(&self, path: PathBuf, format: Format, cx: &Context) -> Result<()> {
        self.gather(cx)
            .map_or(Ok(()), |all| report::write(&path, format, &self.args.banner, &all, cx))
    }

    fn clear(&mut self, _: &mut Context) {
        self.shared.aggregates.fetch_sub(self.counts.len() as u64, Relaxed);
        self.shared.total.store(0, Relaxed);
        self.counts.retain(|_| false);
        self.total = 0;
    }

    fn count_counts(&mut self, cx: &mut Context) {
        let all = self.gather(cx);
        self.clear(cx);
        for (_, count) in all.into_iter().flatten() {
            if let Ok(slot) = find_or_add(&mut self.counts, [count.min(u32::MAX.into())], cx) {
                self.counts[slot].value += 1;
                self.total += 1;
            }
        }
        self.shared.aggregates.fetch_add(self.counts.len() as u64, Relaxed);
    }

    fn threshold(&self, which: usize) -> String {
        let pending =
            self.thresholds[which].as_ref().filter(|_| !self.shared.has_fired[which].load(Relaxed));
        pending.map_or(String::new(), |it| format!("{} {}", it.at, it.call))
    }

    fn set_threshold(&mut self, which: usize, text: &str, cx: &Context) -> Result<()> {
        let threshold = Threshold::parse(text, |it| cx.parse(it))?;
        threshold.iter().try_for_each(|it| cx.check_write(&it.call))?;
        self.thresholds[which] = threshold;
        self.shared.has_fired[which].store(false, Relaxed);
        if which == TOTAL {
            let others = if cx.is_first_replica() { 0 } else { self.shared.total.load(Relaxed) };
            self.shared.total.store(others + self.total, Relaxed);
        }
        Ok(())
    }
}

impl Element for AggregateCounter {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("AggregateCounter", "Counts the packets or bytes of each aggregate.")
            .also_called(&["AggregateCounterIMP"])
            .read_only()
            .manual(
                "While it is frozen it counts only aggregates that it knows, and so it always does on input 1. Pushed \
                 packets that are not counted leave by the last output. A packet goes on from the worker that has its \
                 aggregate. The handlers that write files take a name, or `-` for standard output.",
            )
            .ports("1-2/1-2", "a/a")
            .sum("count", "The total.", |this| this.total)
            .sum("nagg", "How many aggregates it has.", |this| this.counts.len() as u64)
            .sum("refused", "Packets that CAPACITY left uncounted.", |this| this.counts.refused())
            .write("write_text_file", "Writes a line for each aggregate, with its count.", |this, path, cx| this.write(path, Format::Text, cx))
            .write("write_ascii_file", "The same.", |this, path, cx| this.write(path, Format::Text, cx))
            .write("write_ip_file", "The same, with aggregates as IP addresses.", |this, path, cx| this.write(path, Format::Addresses, cx))
            .write("write_pdf_file", "The same, with shares of the total.", |this, path, cx| this.write(path, Format::Shares, cx))
            .write("write_file", "The same, as pairs of little-endian 32-bit numbers.", |this, path, cx| this.write(path, Format::Packed, cx))
            .read("freeze", "Whether it is frozen.", |this| this.shared.is_frozen.load(Relaxed))
            .write("freeze", "", |this, is_frozen, _| {
                this.shared.is_frozen.store(is_frozen, Relaxed);
                Ok(())
            })
            .read("active", "Whether it counts.", |this| !this.shared.is_inactive.load(Relaxed))
            .write("active", "", |this, active: bool, _| {
                this.shared.is_inactive.store(!active, Relaxed);
                Ok(())
            })
            .action("stop", "Becomes inactive and stops the driver.", |this, cx| {
                if cx.is_first_replica() {
                    this.stop(cx);
                }
            })
            .action("clear", "Forgets all aggregates.", Self::clear)
            .action("counts_pdf", "Makes each count an aggregate, and counts how many had it.", Self::count_counts)
            .action("reaggregate_counts", "The same.", Self::count_counts)
            .field("banner", "The BANNER argument.", |this| &mut this.args.banner)
            .read("aggregate_call", "The AGGREGATE_CALL argument, until it is made.", |this| this.threshold(AGGREGATES))
            .write("aggregate_call", "", |this, Raw(text), cx| this.set_threshold(AGGREGATES, &text, cx))
            .read("count_call", "The COUNT_CALL argument, until it is made.", |this| this.threshold(TOTAL))
            .write("count_call", "", |this, Raw(text), cx| this.set_threshold(TOTAL, &text, cx))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            counts: FlowTable::new(args.capacity, setup)?,
            total: 0,
            thresholds: [
                Threshold::of(
                    "AGGREGATE",
                    [args.aggregate_stop, args.aggregate_freeze],
                    &args.aggregate_call,
                    setup,
                )?,
                Threshold::of(
                    "COUNT",
                    [args.count_stop, args.count_freeze],
                    &args.count_call,
                    setup,
                )?,
            ],
            shared: Arc::default(),
            is_pull: setup.input_is_pull(0),
            args,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        (!self.is_pull).then(|| Self {
            args: self.args.clone(),
            counts: self.counts.replicate(),
            thresholds: self.thresholds.clone(),
            shared: self.shared.clone(),
            ..*self
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.thresholds
            .iter()
            .flatten()
            .filter(|it| !it.is_own)
            .try_for_each(|it| cx.check_write(&it.call))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.shared.aggregates.fetch_add(old.counts.len() as u64, Relaxed);
        self.shared.total.fetch_add(old.total, Relaxed);
        self.total += old.total;
        self.counts.inherit(&mut old.counts, cx);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let uncounted = if self.is_pull { 0 } else { cx.outputs() - 1 };
        cx.route(batch, |packet, cx| match self.count(packet, input == 0, cx) {
            Ok(true) => Next::Output(0),
            Ok(false) | Err(Refusal::Full) => Next::Output(uncounted),
            Err(elsewhere) => elsewhere.next(input),
        });
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        let input = output.min(cx.inputs() - 1);
        if cx.pull(input, most, batch) > 0 {
            self.process(input, batch, cx);
        }
    }
}
