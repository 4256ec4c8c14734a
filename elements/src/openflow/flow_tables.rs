use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use control::openflow::Settings;
use engine::Peer;
use engine::prelude::*;

use super::Agent;
use super::actions::{EXPIRED, Outputs};
use super::picture::Picture;
use super::pipeline::Pipeline;
use super::shared::{Gauges, Shared};
use super::transit::UNMARKED;
use crate::difane::reason::{MALFORMED, NO_MATCH, RULE};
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
        /// Which flow with a timeout gives way to a new one at CAPACITY: `fifo`, `lru` or `fdrc`. By default the new one is refused.
        keyword replacement: Option<KindName>,
        /// For `fdrc`, the longest wait that it expects of a flow with no schedule; 100 s by default.
        keyword t_max: Option<Duration>,
        /// For `fdrc`, a periodic flow, as `PERIOD ACTIVE [START] "MATCH"`. May be repeated.
        keyword periodic: Vec<PeriodicFlow>,
        /// The most packets kept while a controller decides; up to 65,536.
        keyword buffers: usize = "4096",
        /// The most packets on their way to the controllers, and from them; 1 to 65,536.
        keyword queue: usize = "4096",
    }
}

/// The tables of an OpenFlow switch, as one worker holds them.
pub struct FlowTables {
    pub(super) shared: Arc<Shared>,
    pub(super) picture: Arc<Picture>,
    worker: usize,
    pipeline: Pipeline,
    agent: Arc<Mutex<Option<Agent>>>,
    settings: Settings,
}

impl FlowTables {
    /// The switch's identity and limits.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// Where the control plane is, unless a thread has taken it. That thread puts it back.
    pub fn agent(&self) -> Arc<Mutex<Option<Agent>>> {
        self.agent.clone()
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
    fn refresh(&mut self) {
        self.shared.board.refresh(self.worker, &mut self.picture);
    }

    #[inline(always)]
    pub(super) fn gauges(&self) -> &Gauges {
        &self.shared.gauges[self.worker]
    }

    fn replica(shared: Arc<Shared>, agent: Arc<Mutex<Option<Agent>>>, settings: Settings) -> Self {
        let (picture, pipeline) = (shared.board.current(), Pipeline::default());
        Self { shared, picture, worker: 0, pipeline, agent, settings }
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
                 sees each flow-mod whole. A reload keeps the flows, unless it changes this element's arguments.",
            )
            .ports("1/1", "h/h")
            .drops(&[RULE, NO_MATCH, MALFORMED, EXPIRED, UNMARKED]).deliberate(&[RULE, NO_MATCH, MALFORMED, EXPIRED, UNMARKED])
            .read("flows", "How many flows there are.", |this| this.shared.flows.load(Relaxed))
            .read("evicted", "Flows removed to make room.", |this| this.shared.evicted.load(Relaxed))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let Args { dpid, tables, capacity, replacement, t_max, periodic, buffers, queue } = args;
        for (keyword, value, least, most) in [
            ("TABLES", tables, 1, MAX_TABLES),
            ("CAPACITY", capacity, 0, MAX_FLOWS),
            ("BUFFERS", buffers, 0, MAX_PACKETS),
            ("QUEUE", queue, 1, MAX_PACKETS),
        ] {
            if !(least..=most).contains(&value) {
                let error = setup.at(keyword).error(format!("{keyword} is out of range"));
                return Err(error.help(format!("write {least} to {most}")));
            }
        }
        let datapath = Some(dpid).filter(|&id| id != 0);
        let settings = Settings { datapath, tables: tables as u8, capacity, buffers };
        setup.reserve_memory(queue * super::shared::PARCEL)?;
        let shared = Shared::new(setup.workers(), queue);
        let mut agent = Agent::new(settings, shared.clone());
        let evicts = replacement.is_some();
        let choices = Choices::new(replacement, t_max, periodic, setup)?;
        if evicts {
            agent.switch().evict_by(choices.over(&Default::default()));
        }
        Ok(Self::replica(shared, Arc::new(Mutex::new(Some(agent))), settings))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::replica(self.shared.clone(), self.agent(), self.settings))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.worker = cx.worker();
        self.shared.board.join(self.worker, &mut self.picture);
        if !cx.clock().is_virtual() {
            cx.wake_after(REFRESH);
        }
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.refresh();
        let mut outputs = Outputs { batch, shared: &self.shared, cx };
        self.pipeline.run(&self.picture, self.worker, &mut outputs);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.refresh();
        cx.wake_after(REFRESH);
    }
}
