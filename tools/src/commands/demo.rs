//! `detent demo`.

use std::fmt::{self, Display};
use std::path::PathBuf;

use engine::Result;
use fabric::demo::{Demo, DemoReport, Hop};
use text::Source;

use super::replay::{cache_size, describe};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// Your access control rules, in any format that `detent rules` reads.
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// The access list to use, if the file holds several.
    #[arg(long, value_name = "NAME", requires = "rules")]
    list: Option<String>,
    /// Your traffic: pcap or pcapng.
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// How many packets to generate.
    #[arg(long, value_name = "N", default_value_t = 500_000, conflicts_with = "pcap")]
    packets: usize,
    /// The most rules in each switch's cache; 0 redirects every packet.
    #[arg(long, value_name = "N", value_parser = cache_size())]
    cache: Option<usize>,
    /// The seed of the generated rules and traffic.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print the report as JSON.
    #[arg(long)]
    json: bool,
}

struct ReportText<'a>(&'a DemoReport);

fn path(f: &mut fmt::Formatter<'_>, title: &str, hops: &[Hop]) -> fmt::Result {
    writeln!(f, "  {title}")?;
    hops.iter()
        .try_for_each(|hop| writeln!(f, "    {}: {}", hop.switch, hop.events.join(";\n        ")))
}

impl Display for ReportText<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = self.0;
        let modules: Vec<String> = outcome
            .modules
            .iter()
            .map(|module| format!("{} ({} rules)", module.name, module.rules))
            .collect();
        writeln!(
            f,
            "Network\n  {}: each runs graphs/difane.click, on DPDK ring ports",
            outcome.switches.join(", ")
        )?;
        writeln!(f, "  Modules: {}\n\nPartition", modules.join(" -> "))?;
        for part in &outcome.parts {
            writeln!(
                f,
                "  {:>6} rules on {}: {}",
                part.rules,
                part.authorities.join(" and "),
                part.region
            )?;
        }
        if let Some(traces) = &outcome.journeys {
            writeln!(f, "\nOne packet: {}", traces.packet)?;
            path(f, "First journey", &traces.first)?;
            writeln!(f, "  Now cached at the ingress")?;
            traces.cached.iter().try_for_each(|rule| writeln!(f, "    {rule}"))?;
            path(f, "Second journey", &traces.second)?;
        }
        write!(f, "\nAll packets\n{}", describe(&outcome.report, 0))?;
        writeln!(
            f,
            "  Rate: {:.2} Mpps end to end, all switches on one core, {} classifier",
            outcome.packets_per_second / 1e6,
            outcome.kernel
        )?;
        writeln!(
            f,
            "\nChecked {} packets against the linear scan: {} mismatches",
            outcome.checked, outcome.mismatches
        )?;
        writeln!(
            f,
            "Rule counters and drop reasons {} the scan's",
            if outcome.counters_match { "equal" } else { "DIFFER from" }
        )
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let rules = args.rules.as_ref().map(Source::read).transpose()?;
    let demo = Demo {
        rules: rules.as_ref(),
        list: args.list.as_deref(),
        capture: args.pcap.as_deref(),
        packets: args.packets,
        cache: args.cache,
        seed: args.seed,
    };
    let outcome = demo.run()?;
    outcome.warnings.iter().for_each(output::diagnose);
    if args.json { output::print_json(&outcome) } else { output::print(ReportText(&outcome)) }?;
    if outcome.mismatches == 0 && outcome.counters_match {
        Ok(())
    } else {
        Err("the network disagrees with the linear scan".into())
    }
}
