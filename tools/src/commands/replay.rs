//! `detent replay`.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use control::CacheLimits;
use elements::difane::read_network;
use engine::{Registry, Result};
use fabric::replay::Replay;
use fabric::{Options, Report, event};
use text::Source;

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The network file.
    network: PathBuf,
    /// The host or port that sends every packet.
    #[arg(long, value_name = "HOST")]
    from: String,
    /// The capture: pcap or pcapng.
    #[arg(long, value_name = "FILE")]
    pcap: PathBuf,
    /// The folder in which to write HOST.pcap for every host.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The most rules in each switch's cache; 0 redirects every packet.
    #[arg(long, value_name = "N", value_parser = cache_size())]
    cache: Option<usize>,
    /// Something that happens, such as "2.5 fail a1": seconds since the first packet, then `fail
    /// SWITCH`, `recover SWITCH`, `join SWITCH`, `move HOST SWITCH`, `swap HOST HOST`, `plug PORT
    /// ADDRESS`, `rules MODULE FILE [MODE]`, `policy NETWORK [MODE]`, `overrule SWITCH RULE [VALUES|delete|lift]`, `stop
    /// controller` or `start controller`. MODE is routine, urgent, safe, compact or authority.
    #[arg(long, value_name = "EVENT")]
    event: Vec<String>,
    /// A file of events, one a line.
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// The graph that each switch runs, in place of the built-in graphs/difane.click.
    #[arg(long, value_name = "FILE")]
    graph: Option<PathBuf>,
    /// Print the totals as JSON.
    #[arg(long)]
    json: bool,
}

pub fn cache_size() -> clap::builder::RangedU64ValueParser<usize> {
    clap::builder::RangedU64ValueParser::new().range(0..=CacheLimits::MAX_CAPACITY as u64)
}

/// The lines that `replay` and `demo` share.
pub fn describe(report: &Report, held: u64) -> String {
    let mut text = format!(
        "  {} sent, {} delivered, {} dropped\n",
        report.sent,
        report.delivered,
        report.total_dropped()
    );
    for (reason, count) in &report.dropped {
        let _ = writeln!(text, "  {count:>9}  {reason}");
    }
    if held > 0 {
        let _ = writeln!(text, "  {held} still held");
    }
    if report.flooded > 0 {
        let _ = writeln!(text, "  {} flooded, as {} copies", report.flooded, report.copies);
    }
    if report.to_gateway + report.from_gateway > 0 {
        let Report { to_gateway: taken, from_gateway: made, .. } = report;
        let _ = writeln!(text, "  {taken} taken by gateways, and {made} made by them");
    }
    if report.diverted > 0 {
        let _ = writeln!(text, "  {} diverted to the controller by updates", report.diverted);
    }
    let _ = write!(text, "  {} cache hits, {} redirected", report.cache_hits, report.redirected);
    if report.local > 0 {
        let _ = write!(text, ", {} decided by an ingress that is their authority", report.local);
    }
    let _ = writeln!(
        text,
        ": hit ratio {:.1}%, from {} cache rules",
        report.hit_ratio() * 100.0,
        report.cache_installs
    );
    let Report { dynamic_changes: made, dynamic_reports: told, dynamic_refusals: refused, .. } =
        report;
    if made + refused > 0 {
        let _ =
            writeln!(text, "  dynamic changes: {made} made, {told} reported, {refused} refused");
    }
    text
}

pub fn execute(args: &Args, registry: &Registry) -> Result<()> {
    let mut network = read_network(&args.network)?;
    network.warnings.iter().for_each(output::diagnose);
    network.settings.cache.capacity = args.cache.unwrap_or(network.settings.cache.capacity);
    let mut sources = vec![(Source::new("--event", args.event.join("\n")), Path::new(""))];
    if let Some(path) = &args.events {
        sources.push((Source::read(path)?, path.parent().unwrap_or(Path::new(""))));
    }
    let mut options = Options { registry: registry.clone(), ..Options::default() };
    if let Some(path) = &args.graph {
        options.graph = Source::read(path)?;
    }
    let from = network.find_host(&args.from).map_err(|error| error.context("--from"))?;
    let replay = Replay {
        from,
        capture: &args.pcap,
        out: &args.out,
        events: event::parse(&sources, &network)?,
    };
    let outcome = replay.play(network, options)?;
    outcome.warnings.iter().for_each(output::diagnose);
    if args.json {
        return output::print_json(&outcome);
    }
    let report = &outcome.report;
    let file = |(host, count): (&String, &u64)| {
        format!("  {count:>9}  {}\n", args.out.join(format!("{host}.pcap")).display())
    };
    output::print(format_args!(
        "Packets\n{}Received\n{}",
        describe(report, outcome.held),
        report.received.iter().map(file).collect::<String>()
    ))
}
