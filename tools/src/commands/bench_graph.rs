//! The arguments of `detent bench graph`, some of which `device` and `compare` share.

use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use engine::value::{Names, Scope};
use perf::GraphTest;

use super::graph_input::definition;
use crate::output::misuse;

/// RFC 2544's sizes for Ethernet.
const SIZES: [u16; 7] = [64, 128, 256, 512, 1024, 1280, 1518];

#[derive(clap::Args)]
#[command(next_help_heading = "For `bench graph`, and as they apply for `device` and `compare`")]
pub struct OwnGraph {
    /// The graph's file, and values for its variables.
    #[arg(value_name = "FILE | NAME=value")]
    words: Vec<String>,
    /// Frame sizes, with the CRC [default: 64,128,256,512,1024,1280,1518].
    #[arg(long, value_name = "BYTES", value_delimiter = ',', value_parser = value_parser!(u16).range(64..=16_384))]
    sizes: Vec<u16>,
    /// The graph's port that the frames enter by [default: its lowest].
    #[arg(long)]
    port: Option<String>,
    /// How many flows to send, unless --pcap decides [default: 1024; for `compare` 65536, or 16384 with --quick].
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1 << 20))]
    flows: Option<u32>,
    /// Arguments for the Generator, such as 'DSTIP 192.0.2.9, FLOWSIZE 1'.
    #[arg(long, value_name = "ARGUMENTS")]
    traffic: Option<String>,
    /// How long a trial lasts; RFC 2544 asks for 60s [default: 250ms, or 40ms with --quick; on ports 2s, or less with --quick].
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    trial: Option<Duration>,
    /// The percentage of frames that a trial may lose and still pass [default: 0].
    #[arg(long, value_name = "PERCENT", value_parser = parse_loss)]
    loss: Option<f64>,
    /// Descriptors in each queue of a port: a power of two from 64 to 32768 [default: 4096].
    #[arg(long, value_name = "N", value_parser = parse_descriptors)]
    descriptors: Option<usize>,
}

pub fn parse_time(text: &str) -> Result<Duration, String> {
    let time = Scope { names: &Names::default(), prefix: "" }.parse::<Duration>(text).ok();
    let range = Duration::from_millis(1)..=Duration::from_secs(3600);
    time.filter(|time| range.contains(time)).ok_or("write a time from 1ms to 1h".into())
}

fn parse_loss(text: &str) -> Result<f64, String> {
    let percent = text.trim_end_matches('%').parse().ok();
    percent.filter(|it| (0.0..100.0).contains(it)).ok_or("write 0 or more, and under 100".into())
}

fn parse_descriptors(text: &str) -> Result<usize, String> {
    let is_valid = |count: &usize| count.is_power_of_two() && (64..=32_768).contains(count);
    text.parse().ok().filter(is_valid).ok_or("write a power of two from 64 to 32768".into())
}

impl OwnGraph {
    pub fn words(&self) -> &[String] {
        &self.words
    }

    /// Exits if the benchmark of this name cannot use what was given.
    pub fn check_usage(&self, bench: &str) {
        let (for_all, for_sizes) = (["graph", "device", "compare"], ["graph", "device"]);
        let options: [(&str, bool, &[&str]); 8] = [
            ("a file or NAME=value", !self.words.is_empty(), &["graph"]),
            ("--port", self.port.is_some(), &["graph"]),
            ("--sizes", !self.sizes.is_empty(), &for_sizes),
            ("--traffic", self.traffic.is_some(), &for_sizes),
            ("--loss", self.loss.is_some(), &for_sizes),
            ("--flows", self.flows.is_some(), &for_all),
            ("--trial", self.trial.is_some(), &for_all),
            ("--descriptors", self.descriptors.is_some(), &for_sizes),
        ];
        for (option, is_given, takers) in options {
            if is_given && !takers.contains(&bench) {
                misuse(&format!("{option} is only for `bench {}`", takers.join("`, `bench ")));
            }
        }
    }

    /// The graph. Exits unless exactly one is named, here or by `flag`.
    pub fn file(&self, flag: Option<PathBuf>) -> PathBuf {
        let files = self.words.iter().filter(|word| definition(word).is_none());
        match <[PathBuf; 1]>::try_from(Vec::from_iter(files.map(PathBuf::from).chain(flag))) {
            Ok([file]) => file,
            Err(_) => misuse("name one graph: detent bench graph FILE [NAME=value]..."),
        }
    }

    /// How the benchmark of this name tests.
    pub fn test(self, bench: &str, quick: bool) -> GraphTest {
        let (flows, milliseconds) = match (bench, quick) {
            ("compare", true) => (16_384, 400),
            ("compare", false) => (65_536, 2000),
            ("device", true) => (1024, 100),
            ("device", false) => (1024, 2000),
            (_, true) => (1024, 40),
            (_, false) => (1024, 250),
        };
        GraphTest {
            definitions: self.words.iter().filter_map(|word| definition(word)).collect(),
            sizes: if self.sizes.is_empty() { SIZES.into() } else { self.sizes },
            port: self.port,
            flows: self.flows.unwrap_or(flows),
            traffic: self.traffic,
            trial: self.trial.unwrap_or(Duration::from_millis(milliseconds)),
            loss: self.loss.unwrap_or(0.0) / 100.0,
            descriptors: self.descriptors.unwrap_or(4096),
        }
    }
}
