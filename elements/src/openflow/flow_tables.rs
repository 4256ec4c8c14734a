use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use control::openflow::Settings;
use engine::Peer;
use engine::prelude::*;
use tables::Reader;
use tables::flows::FlowTable;

use super::Agent;
use super::actions::{EXPIRED, NO_BUCKET, OVER_RATE, Outputs, RULE};
use super::flow_cache::FlowCache;
use super::pipeline::{MALFORMED, NO_MATCH, Pipeline};
use super::shared::{Configuration, Shared, WorkerCounters};
use super::transit::UNMARKED;
use super::version::Version;
use crate::replacement::{Choices, KindName, PeriodicFlow};

const MAX_TABLES: usize = 254;
const MAX_FLOWS: usize = 1 << 24;
const MAX_PACKETS: usize = 1 << 16;
/// How often a worker with no packets takes up new tables, for which a barrier may be waiting.
const REFRESH: Duration = Duration::from_millis(1);

arguments! {
    pub struct Args {
        /// The datapath ID; 0 for the Ethernet address of the lowest port.
        keyword dpid: u64 = "0",
        /// How many tables; 1 to 254.
        keyword tables: usize = "254",
        /// The most flows, in all tables together; up to 16,777,216.
        keyword capacity: usize = "1000000",
        /// Which flow with a timeout gives way to a new one at CAPACITY: `adaptive`, `fifo`, `lru` or `fdrc`. By default the new one is refused.
        keyword replacement: Option<KindName>,
        /// For `fdrc`, the longest wait that it expects of a flow with no schedule; 100 s by default.
        keyword t_max: Option<Duration>,
        /// For `fdrc`, a periodic flow, as `PERIOD ACTIVE [START] "MATCH"`. May be repeated.
        keyword periodic: Vec<PeriodicFlow>,
        /// The most packets kept while a controller decides; up to 65,536.
        keyword buffers: usize = "4096",
        /// The most packets on their way to the controllers, and from them; 1 to 65,536.
        keyword queue: usize = "4096",
        /// Headers whose flows each worker remembers, at 128 bytes each; up to 16,777,216. It changes nothing but speed.
        keyword flow_cache: usize = "0",
    }
}

/// The state of a switch. It belongs to the router, under its element's name, and so outlives the element.
struct Service {
    shared: Arc<Shared>,
    agent: Arc<Mutex<Option<Agent>>>,
}

/// The tables of an OpenFlow switch, as one worker holds them.
pub struct FlowTables {
    pub(super) shared: Arc<Shared>,
    pub(super) version: Reader<Version>,
    worker: usize,
    pipeline: Pipeline,
    service: Arc<Service>,
    configuration: Configuration,
    cache_size: usize,
}

impl FlowTables {
    /// The switch's identity and limits.
    pub fn settings(&self) -> Settings {
        self.configuration.settings
    }

    /// Where the control plane is, unless a thread has taken it. That thread puts it back.
    pub fn agent(&self) -> Arc<Mutex<Option<Agent>>> {
        self.service.agent.clone()
    }

    /// Lends the calling element its worker's tables, brought up to date.
    #[inline(always)]
    pub(super) fn with(peer: Peer<Self>, cx: &mut Context, call: impl FnOnce(&Self, &mut Context)) {
        // The tables call no other element, so they are never the one that is running.
        cx.borrow(peer, |tables, cx| {
            tables.refresh();
            call(tables, cx);
        });
    }

    #[inline(always)]
    pub(super) fn refresh(&mut self) {
        self.version.refresh();
    }

    #[inline(always)]
    pub(super) fn counters(&self) -> &WorkerCounters {
        &self.shared.counters[self.worker]
    }

    fn replica(service: Arc<Service>, configuration: Configuration, cache_size: usize) -> Self {
        let shared = service.shared.clone();
        let (version, pipeline) = (shared.versions.reader(), Pipeline::default());
        Self { shared, version, worker: 0, pipeline, service, configuration, cache_size }
    }

    /// Refuses limits that the flows of a running switch exceed.
    fn check_room(&self) -> Result<()> {
        let (summary, Settings { tables, capacity, .. }) = (&self.shared.summary, self.settings());
        let needs = [
            ("TABLES", tables.into(), &summary.tables_in_use),
            ("CAPACITY", capacity, &summary.flows),
        ];
        for (keyword, given, used) in needs {
            let used = used.load(Relaxed);
            if given < used {
                return Err(Diagnostic::new(format!(
                    "{keyword} is {given}, but the switch's flows need {used}"
                ))
                .help("delete flows first"));
            }
        }
        Ok(())
    }
}

impl Element for FlowTables {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FlowTables", "Takes packets through the flow tables of an OpenFlow 1.3 switch.")
            .manual(
                "The input takes packets from `FlowInput`. Each starts at table 0, and follows the instructions of the \
                 flows that it matches. The output gives `FlowOutput` one packet for each output action. A packet that \
                 matches no flow of a table is dropped.\n\n\
                 Controllers fill the tables through `OpenFlowChannel`. Workers read them without locks, and a packet \
                 sees each flow-mod whole. The flows, groups and meters belong to the element's name. They \
                 survive a reload and a change of these arguments, which is refused if they would not fit.",
            )
            .early()
            .ports("1/1", "h/h")
            .drops(&[RULE, NO_MATCH, MALFORMED, EXPIRED, OVER_RATE, NO_BUCKET, UNMARKED])
            .deliberate(&[RULE, NO_MATCH, MALFORMED, EXPIRED, NO_BUCKET, UNMARKED])
            .read("flows", "How many flows there are.", |this| this.shared.summary.flows.load(Relaxed))
            .read("groups", "How many groups there are.", |this| this.shared.summary.groups.load(Relaxed))
            .read("meters", "How many meters there are.", |this| this.shared.summary.meters.load(Relaxed))
            .sum("cache_hits", "Packets that the flow cache knew.", |this| {
                this.pipeline.cache.as_ref().map_or(0, |cache| cache.hits)
            })
            .read("added", "Flows added.", |this| this.shared.summary.added.load(Relaxed))
            .read("evicted", "Flows removed to make room.", |this| this.shared.summary.evicted.load(Relaxed))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let Args {
            dpid,
            tables,
            capacity,
            replacement,
            t_max,
            periodic,
            buffers,
            queue,
            flow_cache,
        } = args;
        for (keyword, value, least, most) in [
            ("TABLES", tables, 1, MAX_TABLES),
            ("CAPACITY", capacity, 0, MAX_FLOWS),
            ("BUFFERS", buffers, 0, MAX_PACKETS),
            ("FLOW_CACHE", flow_cache, 0, MAX_FLOWS),
            ("QUEUE", queue, 1, MAX_PACKETS),
        ] {
            if !(least..=most).contains(&value) {
                let error = setup.at(keyword).error(format!("{keyword} is out of range"));
                return Err(error.help(format!("write {least} to {most}")));
            }
        }
        let datapath = Some(dpid).filter(|&id| id != 0);
        let settings = Settings { datapath, tables: tables as u8, capacity, buffers };
        setup.reserve_memory(queue * super::shared::PUNTED_ROOM)?;
        setup.reserve_memory(flow_cache * FlowTable::ENTRY_BYTES * setup.workers())?;
        let evicts = replacement.is_some();
        let choices = Choices::new(replacement, t_max, periodic, setup)?;
        let replacement = evicts.then(|| choices.over(&Default::default()));
        let configuration = Configuration { settings, replacement, queue };
        let agent = Agent::new(&configuration, setup.workers());
        let service = Service { shared: agent.shared(), agent: Arc::new(Mutex::new(Some(agent))) };
        Ok(Self::replica(Arc::new(service), configuration, flow_cache))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::replica(self.service.clone(), self.configuration.clone(), self.cache_size))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        match cx.services().get::<Service>(cx.name()) {
            Some(service) => (self.shared, self.service) = (service.shared.clone(), service),
            None => cx.services().offer(cx.name(), &self.service),
        }
        self.check_room()?;
        self.worker = cx.worker();
        self.version = self.shared.versions.reader();
        let cache = (self.cache_size > 0).then(|| FlowCache::new(self.cache_size)).transpose();
        self.pipeline.cache =
            cache.map_err(|error| format!("cannot make the flow cache: {error}"))?;
        if !cx.clock().is_virtual() {
            cx.wake_after(REFRESH);
        }
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        if let (Some(cache), Some(old)) = (&mut self.pipeline.cache, &old.pipeline.cache) {
            cache.hits += old.hits;
        }
        self.shared.configuration.force_push(self.configuration.clone());
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.refresh();
        let mut outputs = Outputs { batch, shared: &self.shared, version: &self.version, cx };
        self.pipeline.run(&self.version, &mut outputs);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.refresh();
        cx.wake_after(REFRESH);
    }
}
