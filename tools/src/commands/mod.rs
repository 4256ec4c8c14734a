//! The subcommands.

#[cfg(feature = "bench")]
mod bench;
#[cfg(feature = "bench")]
mod bench_graph;
#[cfg(feature = "bench")]
mod bench_ports;
#[cfg(feature = "bench")]
mod bench_report;
mod capture;
mod check;
mod controller;
mod ctl;
mod ctl_dynamic;
mod ctl_network;
mod ctl_read;
mod ctl_status;
mod demo;
mod doc;
mod doctor;
#[cfg(feature = "bench")]
mod generate;
mod graph;
mod graph_input;
mod init;
mod keys;
mod lab;
mod manual;
mod reach;
mod replay;
mod rules;
pub mod run;
mod switch;
mod top;
mod topology;
mod trace;

use std::process::ExitCode;

use engine::{Registry, Result};

use crate::log::Logging;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a graph. Takes Click's command line.
    Run(run::Args),
    /// Check a graph or a network file without starting DPDK.
    Check(check::Args),
    /// Run the controller of a network.
    Controller(controller::Args),
    /// Read and write the handlers of a running router, or change and inspect a running network.
    Ctl(ctl::Args),
    /// Follow a packet through a graph or a network: a described one, or the next live ones.
    Trace(trace::Args),
    /// Show a running router's rates, cycles, batch sizes, drops and cache hits.
    Top(top::Args),
    /// Write pcap from any connection of a running graph.
    Capture(capture::Args),
    /// List the element classes, or describe one.
    Doc(doc::Args),
    /// Check whether this machine is ready to drive NICs, and print the fixes. Changes nothing.
    Doctor(doctor::Args),
    /// Draw a graph as SVG, or write it as DOT or JSON.
    Graph(graph::Args),
    /// Run a DIFANE network with no set-up, and check every packet against the linear scan.
    Demo(demo::Args),
    /// Play a capture through a network, in one process and under virtual time.
    Replay(replay::Args),
    /// Make the keys and certificates for OpenFlow over mutual TLS.
    Keys(keys::Args),
    /// Run one switch of a network, on real ports.
    Switch(switch::Args),
    /// Run a network as namespaces, with Linux hosts. Needs root.
    #[command(subcommand)]
    Lab(lab::Command),
    /// Classify, partition, check, compare and convert rule files.
    #[command(subcommand)]
    Rules(rules::Command),
    /// Place authority switches in a topology, or convert it into a network file.
    #[command(subcommand)]
    Topology(topology::Command),
    /// Measure Detent against other programs, or test a graph or a device.
    #[cfg(feature = "bench")]
    Bench(Box<bench::Args>),
    /// Make seeded rules and traffic.
    #[command(subcommand)]
    #[cfg(feature = "bench")]
    Generate(generate::Command),
    /// Write a starter graph or network.
    Init(init::Args),
    /// Print a shell's completion script.
    Completions(manual::Completions),
    /// Write the manual pages.
    Manual(manual::Manual),
}

impl Command {
    /// `eal` is what followed `--dpdk`.
    pub fn execute(
        self,
        registry: &Registry,
        eal: Option<Vec<String>>,
        logging: &Logging,
    ) -> Result<ExitCode> {
        match self {
            Self::Run(args) => return run::execute(args, registry, eal),
            Self::Controller(args) => controller::execute(&args)?,
            Self::Ctl(args) => ctl::execute(&args, registry)?,
            Self::Trace(args) => trace::execute(&args, registry)?,
            Self::Top(args) => top::execute(&args)?,
            Self::Capture(args) => capture::execute(&args)?,
            Self::Doc(args) => doc::execute(&args, registry)?,
            Self::Doctor(args) => return doctor::execute(args),
            Self::Graph(args) => graph::execute(&args, registry)?,
            Self::Check(args) => check::execute(&args, registry)?,
            Self::Demo(args) => demo::execute(&args)?,
            Self::Replay(args) => replay::execute(&args, registry)?,
            Self::Keys(args) => keys::execute(&args)?,
            Self::Switch(args) => switch::execute(args, registry, eal)?,
            Self::Lab(command) => command.execute(logging, registry)?,
            #[cfg(feature = "bench")]
            Self::Bench(args) => bench::execute(*args, registry)?,
            #[cfg(feature = "bench")]
            Self::Generate(command) => command.execute()?,
            Self::Rules(command) => command.execute()?,
            Self::Topology(command) => command.execute()?,
            Self::Init(args) => init::execute(&args)?,
            Self::Completions(args) => args.execute()?,
            Self::Manual(args) => args.execute()?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
