//! `detent init`.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, PossibleValuesParser};
use engine::{Diagnostic, Result};
use serde_json::json;

use crate::output;

/// Files to start from.
struct Starter {
    name: &'static str,
    about: &'static str,
    /// Each one's path under `graphs/`, and its text.
    files: &'static [(&'static str, &'static str)],
    /// Commands to try next.
    next: &'static [&'static str],
}

macro_rules! starters {
    ($($name:literal, $about:literal, [$($file:literal),+], $next:expr;)*) => {
        &[$(Starter {
            name: $name,
            about: $about,
            files: &[$(($file, include_str!(concat!("../../graphs/", $file)))),+],
            next: &$next,
        }),*]
    };
}

const STARTERS: &[Starter] = starters! {
    "graph", "A small graph that runs with no set-up", ["starter/graph.click"],
        ["detent run graph.click", "detent graph graph.click > graph.svg"];
    "network", "A DIFANE network and its rules", ["starter/network.toml", "starter/acl.flows"], [
        "detent generate traffic acl.flows --out traffic.pcap",
        "detent replay network.toml --from h1 --pcap traffic.pcap --out received",
        "sudo detent lab up network.toml",
    ];
    "campus", "A network of subnets, with users, guests, servers and an uplink", ["campus.toml", "dnsmasq.conf"], [
        "detent trace campus.toml tcp,tp_dst=443 --from desk --to rack",
        "sudo detent lab up campus.toml",
        "sudo detent lab exec campus.toml dhcp dnsmasq --conf-file=dnsmasq.conf",
        "sudo detent lab exec campus.toml desk dhclient -v eth0",
    ];
    "diamond", "A network whose two authorities back each other up", ["diamond.toml"],
        ["sudo detent lab up diamond.toml"];
    "mobility", "A network whose dynamic rules follow a host", ["mobility.toml", "mobility.flows"],
        ["sudo detent lab up mobility.toml", "sudo detent lab swap mobility.toml phone spare"];
    "bridging", "A network whose dynamic rules bridge hosts locally",
        ["bridging.toml", "bridging.flows", "bridging-policy.flows"],
        ["sudo detent lab up bridging.toml"];
    "router", "An IP router", ["router.click"], ["detent check router.click"];
    "switch", "A learning switch", ["switch.click"], ["detent check switch.click"];
    "firewall", "A firewall", ["firewall.click"], ["detent check firewall.click"];
    "stateful-firewall", "A firewall that tracks connections", ["stateful-firewall.click"],
        ["detent check stateful-firewall.click"];
    "load-balancer", "A load balancer", ["load-balancer.click"], ["detent check load-balancer.click"];
    "nat", "A NAT", ["nat.click"], ["detent check nat.click"];
    "tunnel", "A VXLAN gateway", ["tunnel.click"], ["detent check tunnel.click"];
    "frr-router", "An IP router that FRR feeds, through Linux", ["frr-router.click"],
        ["detent check frr-router.click"];
    "generator", "A traffic generator", ["generator.click"], ["detent run generator.click"];
    "openflow", "An OpenFlow 1.3 switch", ["openflow.click"], ["detent check openflow.click"];
    "pipeline", "One switch that holds a whole rule file", ["pipeline.click", "starter/acl.flows"],
        ["detent check pipeline.click RULES=acl.flows"];
    "difane", "The DIFANE switch, to edit and give to --graph", ["difane.click"], [];
};

fn kinds() -> PossibleValuesParser {
    PossibleValuesParser::new(STARTERS.iter().map(|it| PossibleValue::new(it.name).help(it.about)))
}

#[derive(clap::Args)]
pub struct Args {
    /// What to write.
    #[arg(value_parser = kinds(), default_value = "graph")]
    kind: String,
    /// Where to put it [default: here]. The folder is made if need be; no file is ever replaced.
    folder: Option<PathBuf>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

fn create(path: &Path, text: &str) -> std::io::Result<()> {
    path.parent().map(std::fs::create_dir_all).transpose()?;
    std::fs::File::create_new(path)?.write_all(text.as_bytes())
}

pub fn execute(args: &Args) -> Result<()> {
    let starter = STARTERS.iter().find(|it| it.name == args.kind).expect("clap checks the name");
    let place = |file: &str| {
        args.folder.clone().unwrap_or_default().join(file.trim_start_matches("starter/"))
    };
    let paths = Vec::from_iter(starter.files.iter().map(|(file, _)| place(file)));
    if let Some(taken) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(Diagnostic::new(format!("{} exists, so nothing was written", taken.display()))
            .help(format!("name another folder: detent init {} FOLDER", starter.name)));
    }
    for (path, (_, text)) in paths.iter().zip(starter.files) {
        create(path, text).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    let files = Vec::from_iter(paths.iter().map(|path| path.display().to_string()));
    if args.json {
        return output::print_json(&json!({ "files": files, "next": starter.next }));
    }
    let next: String = starter.next.iter().map(|command| format!("  {command}\n")).collect();
    let heading = match &args.folder {
        _ if next.is_empty() => "",
        Some(_) => " In that folder, try:",
        None => " Try:",
    };
    output::print(format_args!("Wrote {}.{heading}\n{next}", files.join(" and ")))
}
