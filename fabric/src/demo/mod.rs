//! The demonstration: a small network, a policy and traffic, with every packet checked against the
//! linear scan. `scenario` makes the network and its traffic, and `example` follows one packet.

mod example;
mod scenario;

use std::path::Path;
use std::time::{Duration, Instant};

use engine::{BURST, Diagnostic, Result, Time};
use rules::classifier::Kernel;
use serde::Serialize;
use text::Source;

pub use example::{ExampleTraces, Hop};

use crate::overview::Part;
use crate::replay::for_each_frame;
use crate::{Expected, Fabric, Judgement, Options, Oracle, Report};

/// The position of the host that sends everything.
const CLIENT: usize = 0;

/// What the user chose.
#[derive(Debug, Clone, Copy)]
pub struct Demo<'a> {
    /// The access control module, in place of a generated one.
    pub rules: Option<&'a Source>,
    /// The access list to use, if `rules` holds several.
    pub list: Option<&'a str>,
    /// The traffic, in place of generated flows.
    pub capture: Option<&'a Path>,
    /// How many packets to generate.
    pub packets: usize,
    /// The size of each cache, in place of the default.
    pub cache: Option<usize>,
    /// The seed of whatever is generated.
    pub seed: u64,
}

/// One module of the policy.
#[derive(Debug, Clone, Serialize)]
pub struct ModuleSize {
    /// Its name.
    pub name: String,
    /// How many rules it has.
    pub rules: usize,
}

/// What happened.
#[derive(Debug, Clone, Serialize)]
pub struct DemoReport {
    /// The switches' names.
    pub switches: Vec<String>,
    /// The policy.
    pub modules: Vec<ModuleSize>,
    /// The partition.
    pub parts: Vec<Part>,
    /// One packet's two traces, in a network of its own; none if no packet is sound.
    pub journeys: Option<ExampleTraces>,
    /// The totals.
    #[serde(flatten)]
    pub report: Report,
    /// See [`Report::hit_ratio`].
    pub hit_ratio: f64,
    /// Packets sent for each second that the network ran, all its switches on one core.
    pub packets_per_second: f64,
    /// The classifier's kernel.
    pub kernel: String,
    /// Packets whose fates were compared with the linear scan's.
    pub checked: u64,
    /// Packets that reached a host against the scan, or failed to.
    pub mismatches: u64,
    /// Whether every rule's counters, and the drops of each reason, equal the scan's.
    pub counters_match: bool,
    /// What the user should know about the inputs.
    #[serde(skip)]
    pub warnings: Vec<Diagnostic>,
}

/// A network beside its oracle.
struct Trial {
    fabric: Fabric,
    oracle: Oracle,
    burst: Vec<Vec<u8>>,
    /// The first frame that the scan delivers, or failing that the first with sound headers.
    example: Option<(bool, Vec<u8>)>,
    running: Duration,
    checked: u64,
    mismatches: u64,
}

impl Trial {
    fn add(&mut self, time: Time, frame: &[u8]) {
        self.burst.push(frame.to_vec());
        if self.burst.len() == BURST {
            self.fabric.advance_to(time);
            self.oracle.advance_to(self.fabric.now());
            self.flush();
        }
    }

    fn flush(&mut self) {
        let started = Instant::now();
        self.burst.iter().for_each(|frame| self.fabric.send(CLIENT, frame));
        self.fabric.settle();
        self.running += started.elapsed();

        let mut arrived = self.fabric.take_deliveries();
        for frame in self.burst.drain(..) {
            let Judgement { expected, deliveries, .. } =
                self.oracle.examine(CLIENT, &frame, &mut ());
            let is_delivered = matches!(expected, Expected::Delivered(_));
            for (host, frame) in deliveries {
                match arrived
                    .iter()
                    .position(|delivery| delivery.host == host && delivery.frame == frame)
                {
                    Some(position) => drop(arrived.swap_remove(position)),
                    None => self.mismatches += 1,
                }
            }
            let is_better =
                self.example.as_ref().is_none_or(|(delivered, _)| is_delivered && !delivered);
            if is_better && expected != Expected::Dropped(elements::difane::reason::MALFORMED) {
                self.example = Some((is_delivered, frame));
            }
            self.checked += 1;
        }
        self.mismatches += arrived.len() as u64;
    }
}

impl Demo<'_> {
    /// Runs it.
    pub fn run(self) -> Result<DemoReport> {
        let network = scenario::network(&self)?;
        let fabric = Fabric::start(network.clone(), Options::default())?;
        let oracle = Oracle::new(&network);
        let mut trial = Trial {
            fabric,
            oracle,
            burst: Vec::new(),
            example: None,
            running: Duration::ZERO,
            checked: 0,
            mismatches: 0,
        };
        let mut warnings = network.warnings.clone();
        match self.capture {
            Some(path) => warnings.extend(for_each_frame(path, |time, frame| {
                trial.add(time, frame);
                Ok(())
            })?),
            None => scenario::traffic(&self, &network, |time, frame| trial.add(time, frame)),
        }
        trial.flush();

        let Trial { fabric, oracle, example, running, checked, mismatches, .. } = trial;
        let (parts, counters) = (Part::all(fabric.controller()), fabric.counters());
        let modules = fabric
            .controller()
            .policy()
            .modules
            .iter()
            .map(|module| ModuleSize { name: module.name.clone(), rules: module.rules.len() })
            .collect();
        let report = fabric.finish()?;
        Ok(DemoReport {
            switches: network.switches.iter().map(|switch| switch.name.clone()).collect(),
            modules,
            parts,
            journeys: example
                .map(|(_, frame)| ExampleTraces::follow(network, CLIENT, &frame))
                .transpose()?,
            hit_ratio: report.hit_ratio(),
            packets_per_second: report.sent as f64 / running.as_secs_f64().max(f64::MIN_POSITIVE),
            kernel: Kernel::detect().to_string(),
            checked,
            mismatches,
            counters_match: counters == oracle.counters && report.dropped == oracle.dropped,
            report,
            warnings,
        })
    }
}

/// The former name of [`DemoReport`].
#[deprecated = "renamed to `DemoReport`"]
pub type Story = DemoReport;

/// The former name of [`ExampleTraces`].
#[deprecated = "renamed to `ExampleTraces`"]
pub type Journeys = ExampleTraces;
