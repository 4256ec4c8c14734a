//! `detent generate`.

use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use engine::Result;
use perf::workload::{self, RuleSet};
use rules::generate::Flavour;

use crate::output;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Kind {
    /// A router's access list: long prefixes and little overlap.
    Acl,
    /// A firewall: many wildcards and port ranges, and much overlap.
    Fw,
    /// An IP chain, between the two.
    Ipc,
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print ClassBench-like rules, in ClassBench's format.
    Rules {
        /// How many, up to 8,000,000.
        #[arg(value_parser = value_parser!(u32).range(1..=8_000_000))]
        count: u32,
        /// What they resemble.
        #[arg(long, default_value = "acl")]
        kind: Kind,
        /// Print a flow file with the three modules of the pipeline benchmark instead.
        #[arg(long)]
        pipeline: bool,
        /// The seed.
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Write a capture of flows from inside random rules.
    Traffic {
        /// The rule file; its first module is used.
        rules: PathBuf,
        /// The capture to write.
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// How many distinct flows, up to 10,000,000.
        #[arg(long, default_value_t = 8192, value_parser = value_parser!(u32).range(1..=10_000_000))]
        flows: u32,
        /// How many packets to draw from them. Without this, each flow has one.
        #[arg(long)]
        packets: Option<usize>,
        /// Locality: the nth flow is as likely as n to the power of minus this. 0 is uniform.
        #[arg(long, default_value_t = 1.0, requires = "packets", value_parser = skew)]
        skew: f64,
        /// The length of each frame, if its headers fit.
        #[arg(long, default_value_t = 64, value_parser = value_parser!(u16).range(..=9000))]
        length: u16,
        /// The seed.
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
}

fn skew(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|skew| (0.0..=10.0).contains(skew))
        .ok_or("expected a number from 0 to 10")
}

impl Command {
    pub fn execute(self) -> Result<()> {
        match self {
            Self::Rules { count, kind, pipeline, seed } => {
                let flavour = match kind {
                    Kind::Acl => Flavour::Acl,
                    Kind::Fw => Flavour::Firewall,
                    Kind::Ipc => Flavour::IpChain,
                };
                let set = RuleSet::generated(flavour, count as usize, seed);
                if pipeline {
                    return output::print(rules::file::write_flows(&set.pipeline()));
                }
                output::print(rules::file::write_classbench(&set.module).map_err(|(_, why)| why)?)
            }
            Self::Traffic { rules, out, flows, packets, skew, length, seed } => {
                let policy = rules::file::read(&text::Source::read(rules)?)?.into_policy()?;
                let first = policy.modules.first().map_or(&[][..], |module| &module.rules);
                let flows = workload::flows(first, flows as usize, length.into(), seed)?;
                let order: Box<dyn Iterator<Item = usize>> = match packets {
                    Some(packets) => {
                        Box::new(workload::with_locality(flows.len(), skew, seed).take(packets))
                    }
                    None => Box::new(0..flows.len()),
                };
                workload::write_capture(
                    &out,
                    order.map(|flow| flows[flow].frame.as_slice()),
                    Duration::from_micros(10),
                )
            }
        }
    }
}
