//! The paper's testbed for flow set-up, in this process and in real time.
//!
//! Each ingress switch has a sender and a receiver. One thread runs them all in turn, over ring
//! ports, with any authorities: that is the data plane, and it has a core. Cache managers, OpenFlow
//! channels and the controller's process have the other. `switches` starts either kind of network.
//!
//! Every packet is a 64-byte UDP flow with a rule of its own. The flows come round again only after
//! 16 times what a cache holds under LRU, and a packet that hits all the same is not counted as a set-up.

mod switches;

use std::fmt::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use dpdk::{Eal, Pool};
use elements::measure::{Reading, Receiver};
use engine::{Graph, Options, Result, Router};
use fabric::switch::{End, cable};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use rules::PortId;
use text::Source;

use crate::harness::Harness;

/// How many flows, and so rules, there are.
pub const FLOWS: usize = 65_536;
/// The most ingress switches.
pub const INGRESSES: usize = 4;
/// The rate at which delay is measured, in flows a second.
pub const PROBE_RATE: usize = 100;
const BURST: u64 = 256;
/// The most packets of one sender that are on their way: half of what a switch can buffer.
const WINDOW: u64 = 2048;
/// A packet that takes longer is lost.
const PATIENCE: Duration = Duration::from_secs(2);
/// How often the cache managers are looked at after a turn.
const GLANCE: Duration = Duration::from_millis(5);
/// A rule is lost if nothing happens for so many glances.
const GLANCES: usize = 20;

/// Writes the network file: the ingresses `s0` and on, each with its sender on port 1, its receiver
/// on port 2, and a link to each authority.
pub fn write_network(harness: &Harness, authorities: usize) -> Result<PathBuf> {
    let rule = |flow| format!("udp,tp_src={flow},actions=output:2\n");
    harness.write("each.flows", &String::from_iter((0..FLOWS).map(rule)))?;
    let mut toml = String::from(
        "module = [{ name = 'flows', rules = 'each.flows' }]\n[network]\ncopies = 1\nreplacement = 'lru'\n",
    );
    for ingress in 0..INGRESSES {
        let _ = writeln!(toml, "[[switch]]\nname = 's{ingress}'");
        for port in 1..=2 {
            let host = format!("name = 'h{ingress}-{port}'\nip = '192.0.{ingress}.{port}'");
            let _ = writeln!(toml, "[[host]]\n{host}\nswitch = 's{ingress}'");
        }
    }
    for authority in 0..authorities {
        let _ = writeln!(toml, "[[switch]]\nname = 'a{authority}'\nauthority = true");
        for ingress in 0..INGRESSES {
            let _ = writeln!(toml, "[[link]]\nbetween = ['s{ingress}', 'a{authority}']");
        }
    }
    harness.write("setup.toml", &toml)
}

/// Keeps a thread on these cores. Thread 0 is the caller, whose new processes inherit them.
pub fn pin(thread: i32, cores: &[usize]) {
    let mut set = CpuSet::new();
    cores.iter().for_each(|&core| _ = set.set(core));
    // A thread may have ended, and placement is a matter of speed only.
    let _ = sched_setaffinity(Pid::from_raw(thread), &set);
}

/// Keeps the switches' own control threads on these cores.
pub fn place_agents(cores: &[usize]) {
    for task in std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten() {
        let name = std::fs::read_to_string(task.path().join("comm")).unwrap_or_default();
        if let ("openflow" | "cache-manager", Ok(id)) =
            (name.trim(), task.file_name().to_string_lossy().parse())
        {
            pin(id, cores);
        }
    }
}

/// Runs `work` on the data plane's thread, and gives it the pool for its testbeds.
pub fn on_data_core<T: Send>(
    harness: &Harness,
    work: impl FnOnce(&Pool) -> Result<T> + Send,
) -> Result<T> {
    let eal = Eal::get().map_err(|error| error.to_string())?;
    let pool = Pool::new(eal, 16_383).map_err(|error| error.to_string())?;
    let run = || {
        let _registration = eal.enter_worker(0);
        pin(0, &harness.cores[..1]);
        work(&pool)
    };
    std::thread::scope(|scope| scope.spawn(run).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn start_host(graph: &str, end: End, pool: &Pool) -> Result<Router> {
    let (registry, attached) = (elements::registry(), vec![("ring1".into(), end.rx, end.tx)]);
    let options = Options { attached, pool: Some(pool.clone()), ..Options::default() };
    Router::start(Graph::build(&Source::new("host", graph), &[], &registry, 1)?, &registry, options)
}

fn count(router: &mut Router, handler: &str) -> u64 {
    router.read_handler(handler, "").ok().and_then(|text| text.parse().ok()).unwrap_or(0)
}

/// An ingress switch and its two hosts.
struct Ingress {
    sender: Router,
    switch: Router,
    receiver: Router,
    /// Packets that are no longer waited for.
    lost: u64,
}

impl Ingress {
    /// `switch` gets its ports 1 and 2.
    fn start(
        position: usize,
        pool: &Pool,
        switch: impl FnOnce(Vec<(PortId, End)>) -> Result<Router>,
    ) -> Result<Self> {
        let ([sending, first], [receiving, second]) = (cable()?, cable()?);
        let (start, rate) = (position * FLOWS / INGRESSES, 2 * PROBE_RATE);
        // Each flow of the probe has a second packet, 50 ms after its first.
        let sender = format!(
            "out :: ToDPDKDevice(ring1);
             load :: Generator(0, FLOWS {FLOWS}, SPORT {start}, BURST {BURST}, ACTIVE false) -> out;
             probe :: Generator({rate}, 0, FLOWS 10, FLOWSIZE 2, SPIN 0s) -> out;"
        );
        let receiver = "FromDPDKDevice(ring1, BURST 256) -> meter :: LatencyMeter;
             reply :: Generator(1, 0, SRCETH 02:00:00:00:00:02, DSTETH 02:00:00:00:00:01) -> ToDPDKDevice(ring1);";
        Ok(Self {
            sender: start_host(&sender, sending, pool)?,
            switch: switch(vec![(PortId(1), first), (PortId(2), second)])?,
            receiver: start_host(receiver, receiving, pool)?,
            lost: 0,
        })
    }

    fn on_the_way(&self) -> u64 {
        let (sent, received) = (self.sender.accounts().left, self.receiver.accounts().entered);
        sent.saturating_sub(received + self.lost)
    }
}

/// The counts of a turn under full load.
#[derive(Debug, Clone, Default)]
pub struct Turn {
    pub seconds: f64,
    /// Packets that missed at their ingress and arrived.
    pub flows: u64,
    /// Packets that arrived without a miss.
    pub hits: u64,
    pub lost: u64,
    /// Rules that the ingresses took.
    pub installed: u64,
    /// Triggers that a cache manager took up, and those that it had no room for or declined.
    pub triggers: u64,
    pub shed: u64,
    /// Triggers whose rule was on its way already.
    pub merged: u64,
    /// Rules that the authorities sent, and those that were not installed, even after the turn.
    pub made: u64,
    pub wasted: u64,
    /// The time for which the busiest authority's worker had work.
    pub busiest: f64,
}

/// A running network.
pub struct Testbed {
    edge: Vec<Ingress>,
    /// Each with the time for which it has had work.
    authorities: Vec<(Router, Duration)>,
    /// The handlers of an ingress that count its misses, and its new rules.
    handlers: [&'static str; 2],
}

impl Testbed {
    /// One round of all but the senders. Returns whether anything had work.
    fn forward(&mut self, ingresses: usize) -> bool {
        let mut was_busy = false;
        for ingress in &mut self.edge[..ingresses] {
            was_busy |= ingress.switch.step() | ingress.receiver.step();
        }
        for (authority, busy) in &mut self.authorities {
            let start = Instant::now();
            if authority.step() {
                (*busy, was_busy) = (*busy + start.elapsed(), true);
            }
        }
        was_busy
    }

    /// Forwards until `is_done`, or for `most`. With nothing to do, it offers its core to others.
    fn run(
        &mut self,
        ingresses: usize,
        most: Duration,
        mut is_done: impl FnMut(&mut [Ingress]) -> bool,
    ) -> bool {
        let start = Instant::now();
        while !is_done(&mut self.edge[..ingresses]) {
            if start.elapsed() > most {
                return false;
            }
            if (0..WINDOW / BURST).take_while(|_| self.forward(ingresses)).count() == 0 {
                std::thread::yield_now();
            }
        }
        true
    }

    /// Waits for what is on its way, and returns how much never came.
    fn drain(&mut self, ingresses: usize) -> u64 {
        self.run(ingresses, PATIENCE, |edge| edge.iter().all(|ingress| ingress.on_the_way() == 0));
        let give_up = |ingress: &mut Ingress| {
            let missing = ingress.on_the_way();
            ingress.lost += missing;
            missing
        };
        self.edge.iter_mut().map(give_up).sum()
    }

    /// Sends `flows` new flows through the first ingress at [`PROBE_RATE`], a multiple of ten.
    /// Returns their delays, and how many packets were lost.
    pub fn probe(&mut self, flows: usize) -> Result<(Reading, u64)> {
        self.spin(1, true);
        let ingress = &mut self.edge[0];
        ingress.receiver.write_handler("meter.reset", "")?;
        ingress.sender.write_handler("probe.limit", &(2 * flows).to_string())?;
        ingress.sender.write_handler("probe.reset", "")?;
        let end = ingress.sender.accounts().left + 2 * flows as u64;
        self.run(1, Duration::MAX, |edge| {
            !edge[0].sender.step() && edge[0].sender.accounts().left >= end
        });
        let lost = self.drain(1);
        self.spin(1, false);
        let reading =
            self.edge[0].receiver.with_element("meter", |it: &mut Receiver, _| it.reading());
        Ok((reading?, lost))
    }

    /// Has OpenFlow channels poll without rest, as they do on DPDK's ports.
    fn spin(&mut self, ingresses: usize, spin: bool) {
        for ingress in &mut self.edge[..ingresses] {
            let set = |channel: &mut fabric::OpenFlowChannel, _: &mut _| channel.set_spin(spin);
            // A DIFANE switch has none.
            let _ = ingress.switch.with_element("channel", set);
        }
    }

    /// The packets sent and missed, and the rules installed.
    fn totals(&mut self) -> [u64; 3] {
        let [misses, installed] = self.handlers.map(|handler| {
            self.edge.iter_mut().map(|ingress| count(&mut ingress.switch, handler)).sum()
        });
        let sent = self.edge.iter().map(|ingress| ingress.sender.accounts().left).sum();
        [sent, misses, installed]
    }

    fn manager_totals(&mut self) -> [u64; 7] {
        let mut total =
            |handler| self.authorities.iter_mut().map(|it| count(&mut it.0, handler)).sum();
        [
            total("trigger.count"),
            total("trigger.shed"),
            total("trigger.merged"),
            total("tcam.declined"),
            total("tcam.merged"),
            total("tcam.rules_sent"),
            self.totals()[2],
        ]
    }

    /// How those have grown, once the cache managers have finished what the traffic left them.
    fn settle_managers(&mut self, ingresses: usize, before: [u64; 7]) -> [u64; 7] {
        let (mut growth, mut calm) = ([0; 7], 0);
        while !self.authorities.is_empty() && calm < GLANCES {
            self.run(ingresses, GLANCE, |_| false);
            let totals = self.manager_totals();
            let last =
                std::mem::replace(&mut growth, std::array::from_fn(|at| totals[at] - before[at]));
            calm = if last == growth { calm + 1 } else { 0 };
            if matches!(growth, [.., made, taken] if calm > 0 && made <= taken) {
                break;
            }
        }
        growth
    }

    /// Has some senders start flows as fast as the network sets them up, so that it loses none.
    pub fn turn(&mut self, ingresses: usize, time: Duration) -> Result<Turn> {
        let activate = |testbed: &mut Self, active: bool| {
            testbed.spin(ingresses, active);
            let write = |ingress: &mut Ingress| {
                ingress.sender.write_handler("load.active", &active.to_string())
            };
            testbed.edge[..ingresses].iter_mut().try_for_each(write)
        };
        activate(self, true)?;
        self.authorities.iter_mut().for_each(|(_, busy)| *busy = Duration::ZERO);
        let managers = self.manager_totals();
        let (before, start) = (self.totals(), Instant::now());
        self.run(ingresses, time, |edge| {
            let ready = edge.iter_mut().filter(|ingress| ingress.on_the_way() + BURST <= WINDOW);
            ready.for_each(|ingress| _ = ingress.sender.step());
            false
        });
        let lost = self.drain(ingresses);
        let (seconds, after) = (start.elapsed().as_secs_f64(), self.totals());
        activate(self, false)?;
        let [sent, misses, installed] = std::array::from_fn(|at| after[at] - before[at]);
        let (flows, hits) = (misses.min(sent).saturating_sub(lost), sent.saturating_sub(misses));
        let busiest = self.authorities.iter().map(|it| it.1.as_secs_f64()).fold(0.0, f64::max);
        let [passed, full, repeated, declined, merged, made, taken] =
            self.settle_managers(ingresses, managers);
        Ok(Turn {
            seconds,
            flows,
            hits,
            lost,
            installed,
            triggers: passed.saturating_sub(declined),
            shed: full + declined,
            merged: repeated + merged,
            made,
            wasted: made.saturating_sub(taken),
            busiest,
        })
    }
}
