//! `update`: forwarding, while the cache takes 100,000 new rules a second and evicts as many.
//!
//! The ingress runs in this process, so that another thread can hand its agent the rules. Its cache
//! holds the rules of the traffic's flows, and a few thousand more that are never hit and so are the
//! ones to go.

use std::collections::HashSet;
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use control::message::{CacheRule, ToSwitch};
use control::routing::Paths;
use control::{Controller, SwitchConfig};
use dpdk::Eal;
use elements::difane::read_network;
use engine::{Clock, Diagnostic, Options, Remote, Result};
use fabric::switch::{DifaneSwitch, SwitchBuilder};
use rules::generate::Flavour;
use rules::{Field, Key, ModuleId, SwitchId};
use switch::Agent;
use text::Source;

use super::pipeline::Pipeline;
use crate::harness::{Harness, SINK};
use crate::workload::{FRAME_LENGTH, RuleSet, flows};
use crate::{Comparison, Report};

const WANTED_PER_SECOND: f64 = 100_000.0;
/// A little more, since a turn may end while the classifier is being rebuilt.
const RULES_PER_SECOND: f64 = 1.25 * WANTED_PER_SECOND;
/// Rules in the cache beyond those that the traffic needs.
const SPARE: usize = 4096;
/// The most rules that are handed over at once.
const AT_ONCE: usize = 64;
const INGRESS: SwitchId = SwitchId(1);
const AUTHORITY: SwitchId = SwitchId(3);
const FLOW_CACHE: &str = "flows :: FlowCache(tcam, SIZE $FLOWS) ->";

/// What the thread beside the worker does.
struct Churn<'a> {
    harness: &'a Harness<'a>,
    agent: Agent,
    remote: Remote,
    clock: Clock,
    rules: &'a [CacheRule],
    next: usize,
}

impl Churn<'_> {
    fn received(&self) -> Result<(u64, Instant)> {
        self.remote.call(|router| Ok((router.accounts().entered, Instant::now())))
    }

    fn install(&mut self, count: usize) {
        let rules = (self.next..self.next + count)
            .map(|position| self.rules[position % self.rules.len()].clone());
        self.agent.receive(ToSwitch::Install(rules.collect()), self.clock.now().since_epoch());
        self.next += count;
    }

    /// One turn's Mpps, and its evictions a second.
    fn turn(&mut self, rules_per_second: f64) -> Result<(f64, f64)> {
        let (evicted, first, (before, started)) =
            (self.agent.cache_counts().evicted, self.next, self.received()?);
        while started.elapsed() < self.harness.settings.turn {
            match ((started.elapsed().as_secs_f64() * rules_per_second) as usize
                - (self.next - first))
                .min(AT_ONCE)
            {
                0 => sleep(Duration::from_micros(100)),
                due => self.install(due),
            }
        }
        let (after, ended) = self.received()?;
        let seconds = (ended - started).as_secs_f64();
        Ok((
            (after - before) as f64 / seconds / 1e6,
            (self.agent.cache_counts().evicted - evicted) as f64 / seconds,
        ))
    }

    /// Rates with updates, rates without, and evictions a second, by round.
    fn measure(&mut self) -> Result<[Vec<f64>; 3]> {
        self.turn(0.0)?;
        self.turn(RULES_PER_SECOND)?;
        let mut series: [Vec<f64>; 3] = Default::default();
        for _ in 0..self.harness.settings.rounds {
            let ((calm, _), (busy, evictions)) = (self.turn(0.0)?, self.turn(RULES_PER_SECOND)?);
            series
                .iter_mut()
                .zip([busy, calm, evictions])
                .for_each(|(series, value)| series.push(value));
        }
        Ok(series)
    }
}

/// The distinct cache rules of these keys.
fn cache_rules(
    authority: &SwitchConfig,
    keys: impl Iterator<Item = Key>,
    seen: &mut HashSet<(ModuleId, rules::Match)>,
) -> Vec<CacheRule> {
    let at_ingress =
        keys.map(|key| key.with(Field::InSwitch, INGRESS.0.into()).with(Field::InPort, 1));
    let rules = at_ingress.flat_map(|key| authority.ranges[0].cache_rules_from(ModuleId(0), &key));
    rules.filter(|rule| seen.insert((rule.module, rule.pattern.clone()))).collect()
}

/// Makes rules distinct without end: each is narrowed to a VLAN that the traffic lacks, so it is
/// as safe as before and as hard to classify, but never hit.
fn unused_rules(models: &[CacheRule]) -> Vec<CacheRule> {
    let tagged = |(rule, number): (&CacheRule, u128)| {
        let vlan =
            rules::FieldMatch::exact(rules::space::VLAN_PRESENT | (number / models.len() as u128));
        CacheRule { pattern: rule.pattern.clone().with(Field::Vlan, vlan), ..rule.clone() }
    };
    models.iter().cycle().zip(0..8 * SPARE as u128).map(tagged).collect()
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    report.burst("Detent", super::SWITCH_BURST);
    let set = RuleSet::chosen(&settings.rules, &[Flavour::Acl], 10_000, settings.seed)?.remove(0);
    let pipeline = Pipeline::prepare(harness, &set)?;
    let controller = Controller::new(read_network(&pipeline.network(harness)?)?);
    let authority = controller.config(AUTHORITY);
    let needed =
        cache_rules(&authority, pipeline.flows.iter().map(|flow| flow.key), &mut HashSet::new());
    let others = flows(&set.module.rules, 8 * SPARE, FRAME_LENGTH, settings.seed + 1)?;
    let unused = unused_rules(&cache_rules(
        &authority,
        others.iter().map(|flow| flow.key),
        &mut HashSet::new(),
    ));
    let mut config = controller.config(INGRESS);
    Arc::make_mut(&mut config).cache.capacity = needed.len() + SPARE;

    let mut arguments =
        harness.eal(&harness.cores[..1], &[&pipeline.input.device(1), SINK, "net_null2,no-rx=1"]);
    arguments.extend(["--no-telemetry", "--log-level", "*:error"].map(String::from));
    let eal = Eal::with_arguments(&arguments).map_err(|error| error.to_string())?;
    let graphs = [
        ("forwarding during updates", fabric::DIFANE_GRAPH.to_owned()),
        ("the same with no FlowCache", fabric::DIFANE_GRAPH.replace(FLOW_CACHE, "")),
    ];
    let (registry, clock) = (elements::registry(), Clock::real());
    let source = |text: &str| Source::new("graphs/difane.click", text);
    let options = Options { clock: clock.clone(), busy_poll: true, ..Options::default() };
    let DifaneSwitch { mut router, agent, .. } =
        SwitchBuilder::new(source(&graphs[0].1), &registry, options)
            .define("FABRIC", "2 3")
            .start()?;
    agent.set_routes(Paths::new(controller.network(), &Default::default()).routes(INGRESS));
    agent.configure(config);
    agent.receive(ToSwitch::Install(needed), clock.now().since_epoch());

    let mut churn =
        Churn { harness, agent, remote: router.remote(), clock, rules: &unused, next: 0 };
    let mut measure_all = || {
        let measure = |(_, text): &(&str, String)| {
            churn.remote.reload(&source(text))?;
            churn.measure()
        };
        eal.leave_workers();
        let results = graphs.iter().map(measure).collect::<Result<Vec<_>>>();
        churn.remote.interrupt();
        results
    };
    let results = std::thread::scope(|scope| {
        let beside = scope.spawn(&mut measure_all);
        router.run();
        beside.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;

    let (accounts, redirected) = (router.accounts(), router.read_handler("tcam.redirected", "")?);
    if redirected != "0"
        || (accounts.left as f64 / accounts.entered as f64 - pipeline.input.passing).abs() > 1e-3
    {
        let error = Diagnostic::new(format!(
            "updates disturbed the traffic: {redirected} packets missed the cache, and {accounts:?}"
        ));
        return Err(error.help("run nothing else: if the worker is kept waiting, its rules look unused and are evicted"));
    }
    for ((name, _), [busy, calm, evictions]) in graphs.iter().zip(results) {
        report.add(Comparison::of(*name, "no updates", [&busy, &calm], "Mpps").at_least(0.8));
        let wanted = vec![WANTED_PER_SECOND; evictions.len()];
        report.add(
            Comparison::of(
                "inserts and evictions meanwhile",
                "100,000 a second",
                [&evictions, &wanted],
                "a second",
            )
            .at_least(1.0),
        );
    }
    router.finish()
}
