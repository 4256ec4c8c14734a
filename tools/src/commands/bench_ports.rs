//! The arguments of `detent bench compare` and `detent bench device`.

use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use control::network::Device;
use perf::{End, PortTest, Stamping};

use super::bench_graph::parse_time;
use crate::output::misuse;

const WAIT: Duration = Duration::from_secs(60);

/// The words of a command line. An alias, so that clap takes them as one value.
type Words = Vec<String>;
type Cores = Vec<usize>;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "For `bench compare` and `bench device`")]
pub struct Cabled {
    /// The tester's ports, as PCI addresses or virtual devices. Frames leave by the first and come back by the last.
    #[arg(long, value_name = "DEVICE", num_args = 1..=2, value_parser = parse_device)]
    tester_ports: Vec<String>,
    /// The tester's cores, such as 2,4-5. Each sends and receives [default: the last core].
    #[arg(long, value_name = "CORES", value_parser = parse_cores)]
    tester_cores: Option<Cores>,
    /// More arguments for the tester's DPDK.
    #[arg(long, value_name = "ARGUMENTS", allow_hyphen_values = true, value_parser = parse_words)]
    tester_eal: Option<Words>,
    /// The list to take, if the file of --rules holds several.
    #[arg(long, value_name = "NAME", requires = "rules")]
    list: Option<String>,
    /// How long to wait for a program, a link or an answer [default: 60s].
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    wait: Option<Duration>,
    /// For `device`, where frames carry their stamps: `end`, `none`, an offset, or the offsets going out and coming back [default: end].
    #[arg(long, value_name = "PLACE", value_parser = parse_stamping)]
    stamp: Option<Stamping>,
    #[command(flatten)]
    compare: Compare,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "For `bench compare`")]
struct Compare {
    /// The command that reaches the machine under test, such as 'ssh root@host' [default: run it here].
    #[arg(long, value_name = "COMMAND", value_parser = parse_words)]
    remote: Option<Words>,
    /// The `detent` program there [default: at this one's path, or else on the PATH].
    #[arg(long, value_name = "FILE", requires = "remote")]
    remote_detent: Option<PathBuf>,
    /// The ports there that are cabled to --tester-ports, in the same order [default: memif].
    #[arg(long, value_name = "DEVICE", num_args = 1..=2, value_parser = parse_device)]
    switch_ports: Vec<String>,
    /// Two more ports there, cabled to each other, for the link from ingress to authority [default: memif].
    #[arg(long, value_name = "DEVICE", num_args = 2, value_parser = parse_device)]
    link_ports: Vec<String>,
    /// The cores there, which each mode has in turn [default: the last four that are free].
    #[arg(long, value_name = "CORES", value_parser = parse_cores)]
    switch_cores: Option<Cores>,
    /// More arguments for the switches' DPDK.
    #[arg(long, value_name = "ARGUMENTS", allow_hyphen_values = true, value_parser = parse_words)]
    switch_eal: Option<Words>,
    /// In the baseline's place: `ovs-testcontroller`, `os-ken`, a running one's tcp:HOST:PORT, or a command that listens on {port}.
    #[arg(long)]
    controller: Option<String>,
    /// The new flows a second to offer [default: from 100 up to what the direct run carries].
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = value_parser!(u32).range(1..))]
    rates: Vec<u32>,
}

fn parse_words(text: &str) -> Result<Words, &'static str> {
    shlex::split(text)
        .filter(|words| !words.is_empty())
        .ok_or("write words, with any quotes closed")
}

fn name(device: &str) -> &str {
    device.split(',').next().unwrap_or(device)
}

fn parse_device(text: &str) -> Result<String, &'static str> {
    let is_virtual = |name: &str| {
        ["net_", "eth_", "virtio_user"].iter().any(|start| name.starts_with(start))
            && format!("dpdk:{name}").parse::<Device>().is_ok()
    };
    match name(text) {
        name if Device::is_pci_address(name)
            && text.split(',').skip(1).any(Device::is_pci_address) =>
        {
            Err("put a blank between two ports, not a comma")
        }
        name if Device::is_pci_address(name) || is_virtual(name) => Ok(text.into()),
        _ => Err(
            "write a PCI address such as 0000:03:00.0, or a virtual device such as net_af_packet0,iface=eth1",
        ),
    }
}

fn parse_cores(text: &str) -> Result<Cores, &'static str> {
    let range = |part: &str| {
        let (low, high) = part.split_once('-').unwrap_or((part, part));
        let (low, high): (u16, u16) = (low.parse().ok()?, high.parse().ok()?);
        (low <= high).then_some(usize::from(low)..=high.into())
    };
    let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
    let mut cores = Vec::from_iter(ranges.ok_or("write cores as in 2,4-5")?.into_iter().flatten());
    let mut seen = std::collections::BTreeSet::new();
    cores.retain(|&core| seen.insert(core));
    Ok(cores)
}

fn parse_stamping(text: &str) -> Result<Stamping, &'static str> {
    let (out, back) = text.split_once(',').unwrap_or((text, text));
    match (text, out.parse(), back.parse()) {
        ("end", ..) => Ok(Stamping::End),
        ("none", ..) => Ok(Stamping::Off),
        (_, Ok(out), Ok(back)) => Ok(Stamping::At([out, back])),
        _ => Err("write `end`, `none`, an offset such as 42, or two such as 42,46"),
    }
}

impl Cabled {
    fn check_usage(&self, bench: &str) {
        let Self { tester_ports, compare, .. } = self;
        if bench != "compare" && *compare != Compare::default() {
            misuse("only `bench compare` takes the options of its own heading");
        }
        if !matches!(bench, "compare" | "device") && *self != Self::default() {
            misuse("only `bench compare` and `bench device` take the options of their heading");
        }
        if bench == "device" && tester_ports.is_empty() {
            misuse("name the ports that the device is cabled to, with --tester-ports");
        }
        if bench == "compare" && self.stamp.is_some() {
            misuse("--stamp is for `bench device`");
        }
        if bench == "compare" && tester_ports.len() != compare.switch_ports.len() {
            misuse("a cable has two ends: name as many --switch-ports as --tester-ports");
        }
        if tester_ports.len() > 2 || compare.link_ports.len() > 2 {
            misuse("--tester-ports, --switch-ports and --link-ports each take at most two ports");
        }
        if tester_ports.is_empty() && self.tester_cores.as_ref().is_some_and(|it| it.len() > 1) {
            misuse("several --tester-cores need --tester-ports that have a queue for each");
        }
        let is_pci = |device: &&String| Device::is_pci_address(name(device));
        let local = tester_ports.iter().filter(is_pci).filter(|_| compare.remote.is_none());
        let switches = compare.switch_ports.iter().chain(&compare.link_ports).chain(local);
        for ports in [Vec::from_iter(switches), Vec::from_iter(tester_ports)] {
            let mut names = Vec::from_iter(ports.into_iter().map(|device| name(device)));
            names.sort_unstable();
            if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
                misuse(&format!("the port {} is named twice", pair[0]));
            }
        }
    }

    /// How to test. Exits if the benchmark of this name cannot use what was given.
    pub fn test(self, bench: &str) -> PortTest {
        self.check_usage(bench);
        let end = |ports, cores: Option<Cores>, eal: Option<Words>| End {
            ports,
            cores: cores.unwrap_or_default(),
            eal: eal.unwrap_or_default(),
        };
        let mut compare = self.compare;
        compare.rates.sort_unstable();
        compare.rates.dedup();
        PortTest {
            tester: end(self.tester_ports, self.tester_cores, self.tester_eal),
            switch: end(compare.switch_ports, compare.switch_cores, compare.switch_eal),
            link: compare.link_ports,
            remote: compare.remote.unwrap_or_default(),
            remote_detent: compare.remote_detent,
            controller: compare.controller,
            list: self.list,
            rates: compare.rates,
            stamping: self.stamp.unwrap_or_default(),
            patience: self.wait.unwrap_or(WAIT).max(Duration::from_secs(2)),
        }
    }
}
