//! The `TCAM` element: a graph's tie to a [switch's agent](switch::Agent), which the router keeps.
//!
//! Each replica holds its worker's edition of the rules, which the other elements read as a `peer`.
//! `load` fills the switch from files, and keeps the `labels` of their rules.

mod labels;
mod load;
mod peer;

use std::sync::Arc;
use std::time::Duration;

use control::{CacheLimits, Endpoint, cache_packet};
use engine::prelude::*;
use switch::{Agent, Channels, Decision, Kind, Overrides, RuleLog, Rules, Service};
use tables::Reader;

pub use load::{check_tracking, read_network};
pub use peer::Tally;
pub(crate) use peer::TcamPeer;
pub(super) use peer::View;

use self::labels::Labels;
use super::packet_state::{Flags, PacketState, Phase};
use super::pass_loop;
use super::reason::MESSAGE_LOST;
use crate::replacement::{Choices, KindName, PeriodicFlow};

const NOT_A_MESSAGE: Reason = Reason("not a cache message");
const MAX_QUEUE: usize = 1 << 20;
const MAX_MERGE: Duration = Duration::from_secs(1);
const MAX_THREADS: usize = 64;
/// By default, the workers for each thread of the cache manager.
const WORKERS_A_THREAD: usize = 4;
/// How often a worker with no packets lets go of old rules.
const REFRESH: Duration = Duration::from_millis(20);
/// How soon new arguments are offered again to an agent that was busy.
const RETRY: Duration = Duration::from_millis(1);
/// The name under which a router keeps the agent of its graph's only TCAM, whatever that is called.
const THE_SWITCH: &str = "";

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
        /// Which rule a full cache gives up, in place of the network's setting: `adaptive`, `fifo`, `lru` or `fdrc`.
        keyword replacement: Option<KindName>,
        /// For `fdrc`, the longest wait that it expects of a flow with no schedule, in place of the network's setting.
        keyword t_max: Option<Duration>,
        /// For `fdrc`, a periodic flow beside the network's, as `PERIOD ACTIVE [START] "MATCH"`. May be repeated.
        keyword periodic: Vec<PeriodicFlow>,
        /// The length of each worker's channels to the cache manager, and of the one from it; 1 to 1,048,576.
        keyword queue: usize = "4096",
        /// For how long a cache rule counts as on its way, so that further triggers for it are merged; at most 1s.
        /// The default is 5ms, and under virtual time 0, which merges only triggers that wait together.
        keyword merge: Option<Duration>,
        /// How many threads compute covers; 1 to 64. The default is one for every four workers, rounded up.
        /// Under virtual time there are none, and a worker does it.
        keyword cover_threads: Option<usize>,
    }
}

/// A switch's rules, as one worker holds them.
#[derive(Clone)]
pub struct Tcam {
    agent: Agent,
    /// Keeps the agent known by this element's name.
    _claim: Option<Arc<Agent>>,
    /// What the arguments gave, until the agent that was running before has adopted it.
    fresh: Option<Agent>,
    rules: Reader<Rules>,
    /// The turn in which they were last refreshed.
    turn: u64,
    channels: Reader<Channels>,
    log: Arc<RuleLog>,
    labels: Arc<Labels>,
    tally: Tally,
    /// The cache rules in the messages that this worker had no room for.
    rules_lost: u64,
    threads: usize,
    has_files: bool,
    /// Whether the rules are those of one file, and never change.
    is_fixed: bool,
    /// Whether to say so if a controller sends a policy that needs a `ConnState`.
    lacks_tracker: bool,
}

impl Tcam {
    /// The switch's control plane.
    pub fn agent(&self) -> Agent {
        self.agent.clone()
    }

    /// How this worker's packets were decided.
    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// The agent that the router has for this element, which is its own if there was none.
    fn claim(&self, cx: &Context) -> Arc<Agent> {
        let (services, is_only) = (cx.services(), pass_loop::all::<Self>(cx.plan()).count() == 1);
        let renamed = || services.get::<Service>(THE_SWITCH).filter(|_| is_only).map(Agent::from);
        let claim = services.obtain(cx.name(), || renamed().unwrap_or_else(|| self.agent()));
        if is_only {
            services.offer(THE_SWITCH, claim.service());
        }
        claim
    }

    /// Has the running agent take this element's arguments, if it has yet to.
    fn hand_over(&mut self, cx: &mut Context) {
        if let Some(replaced) = self.fresh.take_if(|fresh| self.agent.adopt(fresh)) {
            // Freeing many rules takes time. Without a thread they are freed here after all.
            let _ = std::thread::Builder::new().spawn(move || drop(replaced));
        } else if self.fresh.is_some() {
            cx.wake_after(RETRY);
        }
        self.rules.refresh();
    }

    /// A listing that the thread which asked makes.
    fn listing(&self, list: fn(&Agent, &Labels) -> String) -> Box<dyn FnOnce() -> String + Send> {
        let (agent, labels) = (self.agent(), self.labels.clone());
        Box::new(move || list(&agent, &labels))
    }
}

impl Element for Tcam {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("TCAM", "Holds the cache, authority and partition rules of a DIFANE switch.")
            .manual(
                "Cache rules outrank authority rules, which outrank partition rules. Workers read them without locks, \
                 and see each change whole. With neither RULES nor NETWORK it starts empty, for a controller to fill.\n\n\
                 The rules belong to the router, and outlive the element. A reload or a write of `config` keeps them, with the \
                 cache and the counters, unless the files that they came from have changed. A switch that has a controller \
                 refuses rules from files.\n\n\
                 The switch's cache manager runs on a thread of its own. The input takes cache messages from \
                 `Decap`, and the output gives those for `Encap(cache)`. A full cache replaces its least recently used rule, \
                 or during a scan its least used, unless the network or REPLACEMENT says otherwise.",
            )
            .ports("0-1/=", "h/h")
            .early()
            .hands_over()
            .drops(&[MESSAGE_LOST, NOT_A_MESSAGE]).deliberate(&[NOT_A_MESSAGE])
            .deferred("counters", "A line for each rule of RULES or NETWORK: module, line, packets, bytes.", |this| this.listing(|agent, labels| labels.counters(agent)))
            .deferred("cache", "The cache rules, oldest first.", |this| this.listing(|agent, _| agent.cache_rules().iter().map(|rule| format!("{rule}\n")).collect()))
            .read("cache_size", "How many cache rules there are.", |this| this.agent.cache_size())
            .sum("cache_hits", "Packets from hosts that cache rules alone decided.", |this| this.tally.cache_hits)
            .sum("local", "Packets from hosts that this switch's authority rules decided.", |this| this.tally.local)
            .sum("redirected", "Packets from hosts that were sent to an authority.", |this| this.tally.redirected)
            .read("replacement", "Which rule a full cache gives up.", |this| this.agent.config().replacement.kind)
            .read("installed", "Cache rules added.", |this| this.agent.cache_counts().installed)
            .read("evicted", "Cache rules removed to make room.", |this| this.agent.cache_counts().evicted)
            .read("expired", "Cache rules removed for idleness or age.", |this| this.agent.cache_counts().expired)
            .read("stale", "Cache rules refused or removed for their version.", |this| this.agent.cache_counts().stale)
            .read("duplicates", "Cache rules that came while the cache held them already.", |this| this.agent.exchange_counts().duplicates)
            .sum("rules_lost", "Cache rules in messages, to or from this switch, that found no room here.", |this| this.rules_lost)
            .read("pauses", "Requests to an authority to pause, because rules came faster than they were installed.", |this| this.agent.exchange_counts().pauses)
            .read("rules_sent", "Cache rules sent, as an authority.", |this| this.agent.exchange_counts().rules_sent)
            .read("merged", "Triggers whose rule was already on its way.", |this| this.agent.exchange_counts().merged)
            .read("declined", "Triggers from an ingress that had asked for a pause, or has no key.", |this| this.agent.exchange_counts().declined)
            .read("refused", "Cache messages that made no sense.", |this| this.agent.ignored().refused)
            .read("forged", "Cache messages that no authority had sealed for this switch.", |this| this.agent.ignored().forged)
            .read("replayed", "Cache messages that had come before.", |this| this.agent.ignored().replayed)
            .deferred("dynamic", "The dynamic rules as they now stand.", |this| this.listing(|agent, _| agent.dynamic_rules()))
            .deferred("dynamic_counters", "A line for each line of their file: its name, packets, bytes.", |this| this.listing(|agent, _| agent.dynamic_counters()))
            .deferred("dynamic_reports", "Their latest reports: number, rule, values, actions.", |this| this.listing(|agent, _| agent.dynamic_reports()))
            .read("dynamic_entries", "The entries that they take.", |this| this.agent.dynamic_counts().entries)
            .read("dynamic_changes", "Changes that they have made.", |this| this.agent.dynamic_counts().changes)
            .read("dynamic_unauthorised", "Changes refused for their values.", |this| this.agent.dynamic_counts().unauthorised)
            .read("dynamic_too_fast", "Changes refused for `max_rate`.", |this| this.agent.dynamic_counts().too_fast)
            .read("dynamic_too_many", "Changes refused for `max_children`.", |this| this.agent.dynamic_counts().too_many)
            .read("kernel", "The vector instructions that lookups use.", |this| this.rules.kernel())
    }

    fn new(mut args: Args, setup: &mut Setup) -> Result<Self> {
        if args.cache.is_some_and(|rules| rules > CacheLimits::MAX_CAPACITY) {
            return Err(setup
                .at("CACHE")
                .error(format!("CACHE is at most {}", CacheLimits::MAX_CAPACITY)));
        }
        if !(1..=MAX_QUEUE).contains(&args.queue) {
            return Err(setup.at("QUEUE").error(format!("QUEUE is from 1 to {MAX_QUEUE}")));
        }
        if args.merge.is_some_and(|time| time > MAX_MERGE) {
            return Err(setup.at("MERGE").error("MERGE is at most 1s"));
        }
        let threads = args
            .cover_threads
            .unwrap_or(setup.workers().div_ceil(WORKERS_A_THREAD).min(MAX_THREADS));
        if !(1..=MAX_THREADS).contains(&threads) {
            let message = format!("COVER_THREADS is from 1 to {MAX_THREADS}");
            return Err(setup.at("COVER_THREADS").error(message));
        }
        let Choices(replacement) = Choices::new(
            args.replacement.take(),
            args.t_max,
            std::mem::take(&mut args.periodic),
            setup,
        )?;
        setup.reserve_memory(Channels::memory(setup.workers(), args.queue))?;
        let overrides = Overrides {
            capacity: args.cache,
            idle: args.idle,
            max_age: args.max_age,
            replacement,
            merge: args.merge,
            threads,
        };
        let agent = Agent::new(setup.workers(), args.queue, overrides);
        let labels = load::fill(&agent, &args, setup)?;
        let is_fixed = !args.rules.is_empty() && args.dynamic.is_empty() && setup.inputs() == 0;
        if !is_fixed {
            setup.task();
        }
        let lacks_tracker = !load::has_tracker(setup.plan());
        setup.depends_on(lacks_tracker);
        Ok(Self {
            lacks_tracker,
            _claim: None,
            fresh: None,
            rules: agent.rules(),
            turn: 0,
            channels: agent.channels(),
            log: agent.log(),
            has_files: labels.is_some(),
            labels: Arc::new(labels.unwrap_or_default()),
            tally: Tally::default(),
            rules_lost: 0,
            threads,
            is_fixed,
            agent,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let claim = self.claim(cx);
        if !Arc::ptr_eq(claim.service(), self.agent.service()) {
            if self.has_files && claim.generation() > Default::default() {
                return Err(Diagnostic::new("this switch has its rules from a controller")
                    .help("leave out RULES, NETWORK and DYNAMIC, and change the rules with `detent ctl apply`"));
            }
            let own = std::mem::replace(&mut self.agent, Agent::clone(&claim));
            self.fresh = cx.is_first_replica().then_some(own);
            (self.rules, self.channels, self.log) = (claim.rules(), claim.channels(), claim.log());
            cx.wake_at(Time::ZERO);
        }
        self._claim = Some(claim);
        if cx.clock().is_virtual() {
            return Ok(());
        }
        if !self.is_fixed {
            cx.wake_after(REFRESH);
        }
        let clock = cx.clock().clone();
        let leave_workers = || dpdk::Eal::get().into_iter().for_each(|eal| eal.leave_workers());
        let started = self
            .agent
            .start_manager(self.threads, leave_workers, move || clock.now().since_epoch());
        started.map_err(|error| format!("cannot start the cache manager: {error}").into())
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.tally += old.tally;
        self.rules_lost += old.rules_lost;
        self.hand_over(cx);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let channels = self.channels.latest();
        for mut packet in batch.drain(..) {
            // Only `Decap` marks a packet so, and only one that came from another switch.
            let state = PacketState::in_phase(&mut packet, Phase::Arrived);
            if !state.is_some_and(|state| state.flags.has(Flags::MESSAGE)) {
                cx.drop(packet, NOT_A_MESSAGE);
            } else if channels.receive(cx.worker(), packet.data()) {
                cx.consume(packet);
            } else {
                self.rules_lost += cache_packet::rule_count(packet.data()) as u64;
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
            self.rules.refresh();
        }
        busy |= self.channels.latest().take_packets(BURST, |to, bytes| {
            let Some(mut packet) = (cx.outputs() > 0).then(|| cx.packet(bytes)).flatten() else {
                self.rules_lost += cache_packet::rule_count(bytes) as u64;
                return cx.count_lost(MESSAGE_LOST, 1);
            };
            let flags = Flags::MESSAGE.and(Flags::FROM_HOST);
            let state = PacketState::begin(&mut packet, Phase::Leaving, flags, 0);
            (state.decision, state.hash) =
                (Decision::tunnel(Kind::Deliver, Endpoint::switch(to)), 0);
            batch.push(packet);
        });
        busy
    }

    /// Under virtual time, rules expire here: timers run before any packet of the same instant.
    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        if cx.clock().is_virtual() {
            self.agent.poll(cx.now().since_epoch());
        } else if !self.is_fixed {
            cx.wake_after(REFRESH);
        }
        if self.lacks_tracker && cx.is_first_replica() && self.agent.config().is_stateful {
            self.lacks_tracker = false;
            cx.warn(
                Diagnostic::new(
                    "the policy needs the state of connections, but this graph has no `ConnState`",
                )
                .note("the packets that need it are dropped")
                .help(load::ADD_TRACKER),
            );
        }
        self.hand_over(cx);
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        self.log.flush();
        Ok(())
    }
}
