//! `soak`: a billion packets through a network that is never left in peace.
//!
//! The network runs in this thread under virtual time, so overload loses nothing and any loss is a
//! fault. `scenario` makes its policy and traffic, and `audit` checks each packet. Each round is the
//! [`SCRIPT`], and established flows run all through it. Unless a number of packets was asked for,
//! the `lab` follows, in which overload is real.

mod audit;
pub mod lab;
mod scenario;

use std::time::{Duration, Instant};

use control::Urgency;
use engine::{Diagnostic, Result};
use fabric::event::Event;
use fabric::{DIFANE_GRAPH, Fabric, Options};
use rules::SwitchId;
use rules::generate::Flavour;
use text::Source;

use self::audit::Audit;
use self::scenario::{FLOWS, MAX_AGE, SCAN, Scenario};
use crate::harness::{Harness, status_bytes};
use crate::report::figure;
use crate::workload::RuleSet;
use crate::{Axis, Comparison, Figure, Origin, Report};

const PACKETS: u64 = 1_000_000_000;
const QUICK_PACKETS: u64 = 30_000_000;
const PACKETS_A_ROUND: u64 = 10_000_000;
/// Each authority fails twice, and memory has a start and an end to compare.
const FEWEST_ROUNDS: u64 = 4;
/// What memory may grow by, from the second quarter of the run to the last.
const FLAT: f64 = 1.05;
const AUTHORITIES: [SwitchId; 2] = [SwitchId(2), SwitchId(3)];
/// The packets of established flows in each burst of a scan: so few that their rules are evicted.
const AMONG_SCAN: usize = 32;

#[derive(Clone, Copy)]
enum Phase {
    Churn,
    Reload,
    Fail,
    Recover,
    Scan,
    /// An equal share of the round's packets, over this much time.
    Traffic(Duration),
}

/// A scan comes [`MAX_AGE`] after the churn, when no cache rule may be stale. The first meets a
/// network that the controller has not yet repaired, and the second one whose ranges are moving.
const SCRIPT: [Phase; 10] = [
    Phase::Churn,
    Phase::Traffic(MAX_AGE),
    Phase::Reload,
    Phase::Traffic(Duration::from_millis(500)),
    Phase::Fail,
    Phase::Scan,
    Phase::Traffic(Duration::from_millis(500)),
    Phase::Recover,
    Phase::Scan,
    Phase::Traffic(Duration::from_millis(500)),
];
const TRAFFIC_STEPS: u64 = 4;
const SCANS: u64 = 2;

struct Soak {
    fabric: Fabric,
    scenario: Scenario,
    audit: Audit,
    /// The established flow whose turn is next.
    next: usize,
    /// Packets sent during scans, and how many of them missed the cache.
    during_scans: (u64, u64),
}

impl Soak {
    /// Sends these packets of the scan, and then some of established flows.
    fn burst(&mut self, scan: std::ops::Range<usize>, established: usize, time: Duration) {
        let (first, scanned) = (self.next, scan.len());
        let number = |nth| match nth < scanned {
            true => FLOWS + scan.start + nth,
            false => (first + nth - scanned) % FLOWS,
        };
        self.audit.exchange(&mut self.fabric, (0..scanned + established).map(number));
        self.next = (first + established) % FLOWS;
        self.fabric.advance_to(self.fabric.now() + time);
    }

    fn traffic(&mut self, packets: u64, time: Duration) {
        let bursts = packets.div_ceil(Fabric::BURST as u64);
        for burst in 0..bursts {
            let size = packets / bursts + u64::from(burst < packets % bursts);
            self.burst(0..0, size as usize, time / bursts as u32);
        }
    }

    fn scan(&mut self) -> Result<()> {
        let before = self.fabric.report()?;
        for start in (0..SCAN).step_by(Fabric::BURST / 2) {
            self.burst(start..start + Fabric::BURST / 2, AMONG_SCAN, Duration::from_micros(500));
        }
        let after = self.fabric.report()?;
        self.during_scans.0 += after.sent - before.sent;
        self.during_scans.1 += after.redirected - before.redirected;
        Ok(())
    }

    /// Sends until the total is `goal`.
    fn round(&mut self, number: u64, goal: u64) -> Result<()> {
        let in_a_scan = (SCAN + SCAN / (Fabric::BURST / 2) * AMONG_SCAN) as u64;
        let steady = goal.saturating_sub(self.audit.sent() + SCANS * in_a_scan);
        let share = steady.div_ceil(TRAFFIC_STEPS).max(FLOWS as u64);
        let authority = AUTHORITIES[number as usize % 2];
        for phase in SCRIPT {
            match phase {
                Phase::Churn => {
                    let urgency = [Urgency::Routine, Urgency::Urgent][number as usize / 2 % 2];
                    self.scenario.churn();
                    self.audit.follow(&self.scenario)?;
                    self.fabric
                        .apply(Event::Policy(self.scenario.network.policy.clone(), urgency))?;
                }
                Phase::Reload => self.fabric.reload(graph(number + 1))?,
                Phase::Fail => self.fabric.apply(Event::Fail(authority))?,
                Phase::Recover => self.fabric.apply(Event::Recover(authority))?,
                Phase::Scan => self.scan()?,
                Phase::Traffic(time) => self.traffic(share, time),
            }
            self.audit.verdict().map_err(|error| error.context(format!("round {number}")))?;
        }
        Ok(())
    }
}

/// The shipped graph, or in odd generations one whose flow cache and stage are new elements.
fn graph(generation: u64) -> Source {
    let text = match generation % 2 {
        0 => DIFANE_GRAPH.into(),
        _ => DIFANE_GRAPH.replace("SIZE $FLOWS", "SIZE 8192").replace("stage", "advance"),
    };
    Source::new("graphs/difane.click", text)
}

/// The most memory in the last quarter of the rounds, and in the second.
fn peaks(memory: &[(f64, f64)]) -> [f64; 2] {
    let quarter = |nth: usize| &memory[memory.len() * nth / 4..memory.len() * (nth + 1) / 4];
    [3, 1].map(|nth| quarter(nth).iter().map(|&(_, megabytes)| megabytes).fold(0.0, f64::max))
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let packets = settings.packets.unwrap_or(if settings.quick { QUICK_PACKETS } else { PACKETS });
    let rounds = (packets / PACKETS_A_ROUND).max(FEWEST_ROUNDS);
    let set = RuleSet::chosen(&settings.rules, &[Flavour::Acl], 1000, settings.seed)?.remove(0);
    let scenario = Scenario::new(&set, settings.seed)?;
    let fabric = Fabric::start(scenario.network.clone(), Options::default())?;
    let mut soak =
        Soak { fabric, audit: Audit::new(&scenario), scenario, next: 0, during_scans: (0, 0) };

    let (started, mut memory) = (Instant::now(), Vec::new());
    for round in 0..rounds {
        soak.round(round, packets - packets / rounds * (rounds - 1 - round))?;
        let resident = status_bytes("VmRSS").ok_or("cannot read /proc/self/status")?;
        memory.push((soak.audit.sent() as f64 / 1e6, resident / 1e6));
    }
    let (seconds, totals) = (started.elapsed().as_secs_f64(), soak.fabric.finish()?);
    soak.audit.close(&totals)?;

    let (misses, [late, early]) =
        (soak.during_scans.1 as f64 / soak.during_scans.0 as f64, peaks(&memory));
    // A short run is still filling its tables.
    if packets >= PACKETS && late > FLAT * early {
        return Err(Diagnostic::new(format!("memory grew from {early:.1} MB to {late:.1} MB")));
    }
    let against = "its second quarter";
    let growth =
        Comparison::of("memory in the soak's last quarter", against, [&[late], &[early]], "MB");
    report.add(growth.at_most(FLAT));
    report.notes.push(format!(
        "{} packets on {} in {} s: {} delivered and {} dropped, each as the linear scan says",
        totals.sent,
        set.name,
        figure(seconds),
        totals.delivered,
        totals.total_dropped(),
    ));
    report.notes.push(format!(
        "{rounds} policy changes, reloads and failovers each; {:.0}% of packets missed the cache \
         during {} scans, and {} cache rules were evicted",
        100.0 * misses,
        SCANS * rounds,
        totals.cache_evictions,
    ));
    report.key("packets", totals.sent);
    report.key("delivered", totals.delivered);
    report.key("dropped", &totals.dropped);
    report.key("unaccounted", audit::unaccounted(&totals));
    report.key("wrong_fates", soak.audit.wrong());
    ["policy_changes", "reloads", "failovers"].into_iter().for_each(|key| report.key(key, rounds));
    report.key("repartitions", totals.repartitions);
    report.key("cache_evictions", totals.cache_evictions);
    report.key("scan_miss_ratio", misses);
    report.key("memory_growth", late / early);
    report.key("seconds", seconds);
    let axes =
        (Axis::linear("million packets"), Axis::linear("resident memory, MB").lower_is_better());
    let plot = Figure::new("Memory during the soak", axes.0, axes.1);
    let plot = plot.caption("The whole network and its oracle, after each round.");
    report.figures.push(plot.with("Detent", Origin::Measured, memory));
    if settings.packets.is_some() { Ok(()) } else { lab::run(harness, report) }
}
