//! `Replay`, `MultiReplay` and their `Unqueue` forms.

use std::collections::VecDeque;
use std::time::Duration;

use engine::prelude::*;

use super::pace::{Due, Pace};
use super::recording::{MAX_BYTES, Recording};
use crate::burst::Burst;

const LEFT_OVER: Reason = Reason("left over after loading");
/// An input that has given nothing for this long has no more.
const QUIET: Duration = Duration::from_millis(10);
/// Packets loaded in one turn.
const LOAD_BURST: usize = 256;
const MAX_QUEUE: usize = 1 << 20;

arguments! {
    pub struct Args {
        /// With several pull outputs, the most packets that one may lag behind.
        positional queue: usize = "1024",
        /// How often to play the packets before it stops the driver; negative for no end. With 0 it only loads them.
        keyword stop: i64 = "-1",
        /// If not zero, it also stops after the first pass that ends this long after the start.
        keyword stop_time: Duration = "0",
        /// Packets in each batch, when pushing.
        keyword burst: Burst = "64",
        /// The most packets to load; zero or negative for all.
        keyword limit: i64 = "-1",
        /// Whether to load and play.
        keyword active: bool = "true",
        /// Whether an input may pause while it is loaded. If false, loading ends at the first pull that gives nothing.
        keyword use_signal: bool = "true",
        /// The speed in percent of the timestamps' own; 0 for as fast as the packets are taken.
        keyword timing: u32 = "0",
        /// A formula for TIMING, in the seconds `x` since the start, such as `10 + min(90, 10*x)`. At zero it stops.
        keyword timing_fnt: String = "",
    }
}

/// `PUSHES` says whether the outputs are push, and `MULTI` whether each has its own input's packets.
pub struct Replay<const PUSHES: bool, const MULTI: bool> {
    args: Args,
    recording: Recording,
    is_loaded: bool,
    /// While it loads, the next packet of each input.
    heads: Vec<Batch>,
    quiet_since: Option<Time>,
    /// The next packet to play.
    position: usize,
    began: Option<Time>,
    is_over: bool,
    pace: Pace,
    /// For each pull output, packets whose turn has come.
    lagging: Vec<VecDeque<usize>>,
}

impl<const PUSHES: bool, const MULTI: bool> Replay<PUSHES, MULTI> {
    /// Moves the earliest of the inputs' packets to the recording. If one has none, fails with whether more
    /// may come.
    fn load_one(&mut self, cx: &mut Context) -> Result<(), bool> {
        for (input, head) in self.heads.iter_mut().enumerate().filter(|(_, head)| head.is_empty()) {
            let is_live = cx.pull_and_foresee(input, 1, head);
            if head.is_empty() {
                return Err(is_live);
            }
        }
        let heads = self.heads.iter_mut().enumerate();
        if let Some((input, head)) = heads.min_by_key(|(_, head)| head[0].timestamp()) {
            let mut packet = head.remove(0);
            packet.set_anno(anno::PAINT, input as u8);
            self.recording.add(&packet, input);
            cx.consume(packet);
        }
        Ok(())
    }

    fn has_dried(&mut self, is_live: bool, cx: &mut Context) -> bool {
        if !self.args.use_signal {
            return true;
        }
        if is_live {
            self.quiet_since = None;
            return false;
        }
        // Whatever fills a queue gets a turn, however long this worker was kept from running.
        let (now, since) = (cx.now(), self.quiet_since);
        let end = *self.quiet_since.get_or_insert(now) + QUIET;
        let has_dried = since.is_some() && now >= end;
        if !has_dried {
            cx.wake_at(end);
        }
        has_dried
    }

    /// Loads some packets, and says whether that was all.
    fn load(&mut self, cx: &mut Context) -> bool {
        let limit = usize::try_from(self.args.limit).ok().filter(|&limit| limit > 0);
        for _ in 0..LOAD_BURST {
            if let Err(is_live) = self.load_one(cx) {
                // One that would play nothing for ever goes on waiting for packets.
                let may_end = self.recording.len() > 0 || self.args.stop >= 0;
                self.is_loaded = may_end && self.has_dried(is_live, cx);
                break;
            }
            self.quiet_since = None;
            if self.recording.is_full() {
                let problem = format!("only the first {} GiB are loaded", MAX_BYTES >> 30);
                cx.warn(Diagnostic::new(problem).help("give a LIMIT"));
            }
            self.is_loaded = self.recording.is_full() || Some(self.recording.len()) == limit;
            if self.is_loaded {
                break;
            }
        }
        if self.is_loaded {
            self.heads.iter_mut().for_each(|head| cx.drop_all(head, LEFT_OVER));
        }
        self.is_loaded
    }

    fn is_ready(&mut self, cx: &mut Context) -> bool {
        self.args.active && (self.is_loaded || self.load(cx))
    }

    fn has_ended(&self) -> bool {
        self.is_over || self.args.stop == 0 || self.recording.len() == 0
    }

    /// The packet whose turn it is, if that has come.
    #[inline]
    fn upcoming(&mut self, cx: &mut Context) -> Option<usize> {
        if self.has_ended() {
            return None;
        }
        let due = match self.args.timing {
            0 => Due::Now,
            _ => self.pace.due(self.recording.timestamp(self.position), cx),
        };
        self.is_over = due == Due::Never;
        (due == Due::Now).then_some(self.position)
    }

    #[inline]
    fn advance(&mut self, cx: &mut Context) {
        let began = *self.began.get_or_insert_with(|| cx.now());
        self.position += 1;
        if self.position == self.recording.len() {
            self.position = 0;
            self.args.stop -= i64::from(self.args.stop > 0);
            self.is_over =
                !self.args.stop_time.is_zero() && cx.now() - began >= self.args.stop_time;
            self.pace.restart();
        }
    }

    /// For a turn that gave no packet, so that the last has gone its way.
    fn stop_if_ended(&mut self, cx: &mut Context) {
        if self.has_ended() && self.lagging.iter().all(VecDeque::is_empty) {
            (self.args.active, self.is_over, self.began) = (false, false, None);
            cx.stop();
            // Keeps a virtual clock from skipping ahead before the driver has seen it.
            cx.wake_after(Duration::ZERO);
        }
    }

    fn reset(&mut self, _: &mut Context) {
        (self.recording, self.is_loaded, self.quiet_since) = (Recording::default(), false, None);
        (self.position, self.began, self.is_over) = (0, None, false);
        self.lagging.iter_mut().for_each(VecDeque::clear);
        self.pace.restart();
    }
}

impl<const PUSHES: bool, const MULTI: bool> Element for Replay<PUSHES, MULTI> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let (name, summary) = match (PUSHES, MULTI) {
            (false, false) => {
                ("Replay", "Loads packets into memory, and gives them again and again.")
            }
            (false, true) => ("MultiReplay", "The same as `Replay`."),
            (true, false) => (
                "ReplayUnqueue",
                "Loads packets into memory, and pushes them to output 0 again and again.",
            ),
            (true, true) => (
                "MultiReplayUnqueue",
                "A `ReplayUnqueue` in which each input's packets leave by its own output.",
            ),
        };
        Declaration::<Self>::new(name, summary)
            .manual(
                "When it is first active it pulls packets, the earliest timestamp first, until an input has given \
                 nothing for 10 ms and waits for no timer. It keeps their bytes, header marks and annotations, up to \
                 2 GiB, and paints each with its input's number. Every packet that it plays is a copy of its own. \
                 After the last pass it becomes inactive, and stops the driver.",
            )
            .ports("1-/=", if PUSHES { "l/h" } else { "l/l" })
            .hints(&["QUICK_CLONE", "VERBOSE", "FREEONTERMINATE"])
            .drops(&[LEFT_OVER])
            .all_deliberate()
            .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
            .write("active", "", |this, active: bool, _| {
                if std::mem::replace(&mut this.args.active, active) != active {
                    this.quiet_since = None;
                    this.pace.restart();
                }
                Ok(())
            })
            .field("stop", "The passes that are left.", |this| &mut this.args.stop)
            .read("timing", "The TIMING argument.", |this| this.args.timing)
            .write("timing", "", |this, percent: u32, cx| {
                if std::mem::replace(&mut this.args.timing, percent) == 0 {
                    this.pace.restart();
                }
                this.pace.set_percent(percent.into(), cx.now());
                Ok(())
            })
            .read("loaded", "Whether loading has ended.", |this| this.is_loaded)
            .read("length", "How many packets it has loaded.", |this| this.recording.len())
            .action("reset", "Forgets the packets, so that it loads again.", Self::reset)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !(1..=MAX_QUEUE).contains(&args.queue) {
            let error = setup.at("QUEUE").error("QUEUE is out of range");
            return Err(error.help(format!("write 1 to {MAX_QUEUE}")));
        }
        if PUSHES {
            setup.task();
        }
        Ok(Self {
            recording: Recording::default(),
            is_loaded: false,
            heads: (0..setup.inputs()).map(|_| Batch::new()).collect(),
            quiet_since: None,
            position: 0,
            began: None,
            is_over: false,
            pace: Pace::new(args.timing, &args.timing_fnt, setup)?,
            lagging: vec![VecDeque::new(); if PUSHES { 0 } else { setup.outputs() }],
            args,
        })
    }

    /// Its sources may have nothing more to give.
    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        if old.heads.len() == self.heads.len() {
            std::mem::swap(&mut self.recording, &mut old.recording);
            std::mem::swap(&mut self.heads, &mut old.heads);
            self.is_loaded = old.is_loaded;
        }
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if !self.is_ready(cx) {
            return;
        }
        while batch.len() < most {
            if let Some(&nth) = self.lagging[output].front() {
                let Some(packet) = self.recording.packet(nth, cx) else { return };
                self.lagging[output].pop_front();
                batch.push(packet);
                continue;
            }
            let Some(nth) = self.upcoming(cx) else { break };
            let queue = &mut self.lagging[self.recording.input(nth)];
            if queue.len() == self.args.queue {
                return;
            }
            queue.push_back(nth);
            self.advance(cx);
        }
        if batch.is_empty() {
            self.stop_if_ended(cx);
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        if !self.is_ready(cx) {
            return false;
        }
        let mut busy = false;
        for _ in 0..self.args.burst.get() {
            let Some(nth) = self.upcoming(cx) else { break };
            let Some(packet) = self.recording.packet(nth, cx) else { break };
            match self.recording.input(nth) {
                output @ 1.. if MULTI => cx.send(output, packet),
                _ => batch.push(packet),
            }
            self.advance(cx);
            busy = true;
        }
        if !busy {
            self.stop_if_ended(cx);
        }
        busy
    }

    fn held(&self) -> usize {
        self.heads.iter().flatten().count()
    }
}
