//! The `TCAM` element.
//!
//! One `agent` writes the rules, through its `writer`, and posts immutable `tables` on a `board`. Each worker has
//! a `view` of the latest, with its own counters in the `slots` and its own `flow_table`. `load`
//! fills the TCAM from files, and `dynamic` keeps the rules that the switch may change itself.
//! `explain` tells a trace which rules a packet met.

mod agent;
mod board;
mod dynamic;
mod explain;
mod flow_probes;
mod flow_table;
mod load;
mod slots;
mod tables;
mod view;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use control::{CacheLimits, Endpoint};
use engine::prelude::*;
use engine::{Clock, Peer};

pub(super) use agent::Trigger;
pub use agent::{Agent, Ignored};
pub(crate) use board::{Board, Epoch};
pub use dynamic::DynamicCounts;
pub(super) use dynamic::Entry as DynamicEntry;
pub(super) use flow_table::{FlowTable, Hits};
pub use load::read_network;
pub use slots::Counts;
pub(crate) use slots::{Chunks, Meter, Slots};
pub(super) use tables::{Surroundings, band};
pub use view::Tally;

use self::agent::{Letter, Mail, Overrides};
use self::dynamic::Keeper;
use self::view::View;
use super::journey::{Journey, Step, flag, state};
use super::reason::MESSAGE_LOST;
use crate::replacement::{Choices, KindName, PeriodicFlow};

const NOT_A_MESSAGE: Reason = Reason("not a cache message");
const MAX_QUEUE: usize = 1 << 20;
/// How often a worker with no packets lets go of old tables.
const REFRESH: Duration = Duration::from_millis(20);
const SHORTEST_SLEEP: Duration = Duration::from_micros(50);
const LONGEST_SLEEP: Duration = Duration::from_millis(2);

arguments! {
    pub struct Args {
        /// A rule file, all of which the switch then holds as authority rules.
        keyword rules: String = "",
        /// The access list to use, if RULES holds several.
        keyword list: String = "",
        /// A network file. The switch gets the rules and routes that its controller would first give it.
/// It has no keys, so it caches only if the file says `cache_messages = "unsigned"`.
 keyword network: String = "",
        /// The switch's name in NETWORK.
        keyword switch: String = "",
        /// A file of dynamic rules, for a switch that is in no network.
        keyword dynamic: String = "",
        /// How those are laid out: `priority`, `pipeline` or `parallel`.
        keyword realisation: String = "parallel",
        /// The most cache rules, in place of the network's setting; at most 16,777,216.
        keyword cache: Option<usize>,
        /// How long an unused cache rule lasts, in place of the network's setting.
        keyword idle: Option<Duration>,
        /// How long any cache rule lasts, in place of the network's setting.
        keyword max_age: Option<Duration>,
        /// Which rule a full cache gives up, in place of the network's setting: `fifo`, `lru` or `fdrc`.
        keyword replacement: Option<KindName>,
        /// For `fdrc`, the longest wait that it expects of a flow with no schedule, in place of the network's setting.
        keyword t_max: Option<Duration>,
        /// For `fdrc`, a periodic flow beside the network's, as `PERIOD ACTIVE [START] "MATCH"`. May be repeated.
        keyword periodic: Vec<PeriodicFlow>,
        /// The length of each channel to and from the cache manager; 1 to 1,048,576.
        keyword queue: usize = "4096",
    }
}

/// A switch's rules, as one worker holds them.
pub struct Tcam {
    pub(super) view: View,
    pub(super) mail: Mail,
    agent: Agent,
    labels: Arc<load::Labels>,
    /// Whether the rules are those of one file, and never change.
    is_fixed: bool,
    thread: Option<(Arc<AtomicBool>, JoinHandle<()>)>,
}

impl Tcam {
    /// The switch's control plane.
    pub fn agent(&self) -> Agent {
        self.agent.clone()
    }

    /// How this worker's packets were decided.
    pub fn tally(&self) -> Tally {
        self.view.tally
    }

    /// The TCAM that an element names, or else the graph's only one.
    pub(super) fn find(name: Option<String>, setup: &mut Setup) -> Result<Peer<Self>> {
        let name = name.map_or_else(|| Self::only(setup), Ok)?;
        setup.peer(&name).map_err(|error| error.at(setup.at("TCAM")))
    }

    fn only(setup: &Setup) -> Result<String> {
        let mut all = setup.plan().flat.elements.iter().filter(|element| element.class == "TCAM");
        match (all.next(), all.next()) {
            (Some(only), None) => Ok(only.name.clone()),
            (None, _) => Err(Diagnostic::new("the graph has no TCAM")
                .help("declare one, as in `tcam :: TCAM(RULES acl.flows);`")),
            _ => Err(Diagnostic::new("the graph has several TCAMs")
                .help("name one with the argument `TCAM name`")),
        }
    }

    /// Lends the calling element its worker's TCAM, with the latest tables.
    #[inline(always)]
    pub(super) fn with(
        peer: Peer<Self>,
        cx: &mut Context,
        call: impl FnOnce(&mut Self, &mut Context),
    ) {
        // The TCAM calls no other element, so it is never the one that is running.
        cx.borrow(peer, |tcam, cx| {
            tcam.view.refresh_between_passes();
            call(tcam, cx);
        });
    }

    #[inline(always)]
    pub(super) fn surroundings(&self) -> &Surroundings {
        &self.view.tables.surroundings
    }

    /// The time to stamp on rules. Only cache rules need it, and reading the clock is not free.
    #[inline(always)]
    pub(super) fn stamp(&self, cx: &mut Context) -> u64 {
        if self.is_fixed { 0 } else { cx.now().0 }
    }

    fn counters(&self) -> String {
        let counts = self.agent.counters();
        let line = |(counter, module, line): &(_, rules::ModuleId, u32)| {
            let Counts { packets, bytes } = counts.get(counter).copied().unwrap_or_default();
            format!("{module}\t{line}\t{packets}\t{bytes}\n")
        };
        self.labels.rules.iter().map(line).collect()
    }

    fn cache(&self) -> String {
        self.agent.cache_rules().iter().map(|rule| format!("{rule}\n")).collect()
    }
}

/// The agent's thread, under real time.
fn serve(agent: &Agent, clock: &Clock, done: &AtomicBool) {
    if let Ok(eal) = dpdk::Eal::get() {
        eal.leave_workers();
    }
    let mut sleep = SHORTEST_SLEEP;
    while !done.load(Ordering::Relaxed) {
        if agent.poll(clock.now().since_epoch()).0 {
            sleep = SHORTEST_SLEEP;
        } else {
            std::thread::sleep(sleep);
            sleep = LONGEST_SLEEP.min(sleep + sleep / 8);
        }
    }
}

impl Element for Tcam {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TCAM", "Holds the cache, authority and partition rules of a DIFANE switch.")
            .manual(
                "Cache rules outrank authority rules, which outrank partition rules. Workers read them without locks, \
                 and see each change whole. With neither RULES nor NETWORK it starts empty, for a controller to fill.\n\n\
                 It also runs the switch's cache manager, on a thread of its own. The input takes cache messages from \
                 `Decap`, and the output gives those for `Encap(cache)`. A full cache replaces its least recently used rule, \
                 unless the network or REPLACEMENT says otherwise.",
            )
            .ports("0-1/=", "h/h")
            .hands_over()
            .drops(&[MESSAGE_LOST, NOT_A_MESSAGE]).deliberate(&[NOT_A_MESSAGE])
            .read("counters", "A line for each rule of RULES or NETWORK: module, line, packets, bytes.", Self::counters)
            .read("cache", "The cache rules, oldest first.", Self::cache)
            .read("cache_size", "How many cache rules there are.", |this| this.agent.cache_size())
            .sum("cache_hits", "Packets from hosts that cache rules alone decided.", |this| this.view.tally.cache_hits)
            .sum("local", "Packets from hosts that this switch's authority rules decided.", |this| this.view.tally.local)
            .sum("redirected", "Packets from hosts that were sent to an authority.", |this| this.view.tally.redirected)
            .read("replacement", "Which rule a full cache gives up.", |this| this.agent.config().replacement.kind)
            .read("installed", "Cache rules added.", |this| this.agent.cache_counts().installed)
            .read("evicted", "Cache rules removed to make room.", |this| this.agent.cache_counts().evicted)
            .read("expired", "Cache rules removed for idleness or age.", |this| this.agent.cache_counts().expired)
            .read("stale", "Cache rules refused or removed for their version.", |this| this.agent.cache_counts().stale)
            .read("refused", "Cache messages that made no sense.", |this| this.agent.ignored().refused)
            .read("forged", "Cache messages that no authority had sealed for this switch.", |this| this.agent.ignored().forged)
            .read("replayed", "Cache messages that had come before.", |this| this.agent.ignored().replayed)
            .read("dynamic", "The dynamic rules as they now stand.", |this| this.agent.with_dynamic(|it, _| it.listing()))
            .read("dynamic_counters", "A line for each line of their file: its name, packets, bytes.", |this| this.agent.with_dynamic(Keeper::counters))
            .read("dynamic_reports", "Their latest reports: number, rule, values, actions.", |this| this.agent.with_dynamic(|it, _| it.reports()))
            .read("dynamic_entries", "The entries that they take.", |this| this.agent.dynamic_counts().entries)
            .read("dynamic_changes", "Changes that they have made.", |this| this.agent.dynamic_counts().changes)
            .read("dynamic_unauthorised", "Changes refused for their values.", |this| this.agent.dynamic_counts().unauthorised)
            .read("dynamic_too_fast", "Changes refused for `max_rate`.", |this| this.agent.dynamic_counts().too_fast)
            .read("dynamic_too_many", "Changes refused for `max_children`.", |this| this.agent.dynamic_counts().too_many)
            .read("kernel", "The vector instructions that lookups use.", |this| this.surroundings().partition.kernel())
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.cache.is_some_and(|rules| rules > CacheLimits::MAX_CAPACITY) {
            return Err(setup
                .at("CACHE")
                .error(format!("CACHE is at most {}", CacheLimits::MAX_CAPACITY)));
        }
        if !(1..=MAX_QUEUE).contains(&args.queue) {
            return Err(setup.at("QUEUE").error(format!("QUEUE is from 1 to {MAX_QUEUE}")));
        }
        let replacement = Choices::new(args.replacement, args.t_max, args.periodic, setup)?;
        setup.reserve_memory(args.queue * size_of::<(Trigger, Letter, Letter)>())?;
        let overrides =
            Overrides { capacity: args.cache, idle: args.idle, max_age: args.max_age, replacement };
        let (agent, mail, board) = Agent::new(setup.workers(), args.queue, overrides);
        let list = Some(args.list.as_str()).filter(|list| !list.is_empty());
        let labels = match (args.rules.as_str(), args.network.as_str()) {
            ("", "") => load::Labels::default(),
            (rules, "") => load::from_rules(Path::new(rules), list, &agent, setup)?,
            ("", network) => load::from_network(Path::new(network), &args.switch, &agent, setup)?,
            _ => {
                return Err(setup
                    .at("NETWORK")
                    .error("RULES and NETWORK exclude each other")
                    .help("name the rule file in the network file"));
            }
        };
        if !args.dynamic.is_empty() {
            load::dynamic(Path::new(&args.dynamic), &args.realisation, &agent, setup)?;
        }
        let is_fixed = !args.rules.is_empty() && args.dynamic.is_empty() && setup.inputs() == 0;
        if !is_fixed {
            setup.task();
        }
        Ok(Self {
            view: View::new(board),
            mail,
            agent,
            labels: Arc::new(labels),
            is_fixed,
            thread: None,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self {
            view: self.view.sibling(),
            mail: self.mail.clone(),
            agent: self.agent(),
            labels: self.labels.clone(),
            is_fixed: self.is_fixed,
            thread: None,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.view.join(cx.worker());
        if self.is_fixed || cx.clock().is_virtual() {
            return Ok(());
        }
        cx.wake_after(REFRESH);
        if cx.is_first_replica() {
            let (agent, clock, done) =
                (self.agent(), cx.clock().clone(), Arc::new(AtomicBool::new(false)));
            let flag = done.clone();
            let thread = std::thread::Builder::new()
                .name("cache-manager".into())
                .spawn(move || serve(&agent, &clock, &flag));
            self.thread = Some((
                done,
                thread.map_err(|error| format!("cannot start the cache manager: {error}"))?,
            ));
        }
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.drain(..) {
            // Only `Decap` marks a packet so, and only one that came from another switch.
            if !packet.scratch::<Journey>().is_some_and(|journey| {
                journey.has(flag::MESSAGE) && journey.state == state::ARRIVED
            }) {
                cx.drop(packet, NOT_A_MESSAGE);
            } else if self
                .mail
                .received
                .try_send(Letter::new(self.surroundings().config.address, packet.data()))
                .is_ok()
            {
                cx.consume(packet);
            } else {
                cx.drop(packet, MESSAGE_LOST);
            }
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let mut busy = false;
        if cx.clock().is_virtual() {
            let next;
            (busy, next) = self.agent.poll(cx.now().since_epoch());
            cx.wake_at(next.map_or(Time::NEVER, |next| Time::ZERO + next));
            self.view.refresh();
        }
        if self.mail.to_send.is_empty() {
            return busy;
        }
        for letter in self.mail.to_send.try_iter().take(BURST) {
            let Some(mut packet) = cx.packet(letter.message()) else {
                cx.count_lost(MESSAGE_LOST, 1);
                continue;
            };
            let (journey, _) = packet.scratch_mut::<Journey>();
            journey.begin(state::LEAVING, flag::MESSAGE | flag::FROM_HOST, 0);
            (journey.step, journey.hash) =
                (Step::tunnel(Step::DELIVER, Endpoint::switch(letter.to)), 0);
            batch.push(packet);
        }
        if cx.outputs() == 0 {
            cx.drop_all(batch, MESSAGE_LOST);
        }
        true
    }

    /// Under virtual time, rules expire here: timers run before any packet of the same instant.
    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        if cx.clock().is_virtual() {
            self.agent.poll(cx.now().since_epoch());
        } else {
            cx.wake_after(REFRESH);
        }
        self.view.refresh();
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        let Some((done, thread)) = self.thread.take() else { return Ok(()) };
        done.store(true, Ordering::Relaxed);
        thread.join().map_err(|_| "the cache manager failed".into())
    }
}
