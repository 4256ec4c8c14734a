//! The arguments of `detent bench graph`.

use std::path::PathBuf;
use std::time::Duration;

use clap::value_parser;
use engine::value::{Names, Scope};
use perf::GraphTest;

use super::graph_input::definition;
use crate::output::misuse;

/// RFC 2544's sizes for Ethernet.
const SIZES: [u16; 7] = [64, 128, 256, 512, 1024, 1280, 1518];

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "For `bench graph`")]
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
    /// How many flows to send, unless --pcap decides [default: 1024].
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1 << 20))]
    flows: Option<u32>,
    /// Arguments for the Generator, such as 'DSTIP 192.0.2.9, FLOWSIZE 1'.
    #[arg(long, value_name = "ARGUMENTS")]
    traffic: Option<String>,
    /// How long a trial lasts; RFC 2544 asks for 60s [default: 250ms, or 40ms with --quick].
    #[arg(long, value_name = "TIME", value_parser = parse_trial)]
    trial: Option<Duration>,
    /// The percentage of frames that a trial may lose and still pass [default: 0].
    #[arg(long, value_name = "PERCENT", value_parser = parse_loss)]
    loss: Option<f64>,
    /// Descriptors in each queue of a port: a power of two from 64 to 32768 [default: 4096].
    #[arg(long, value_name = "N", value_parser = parse_descriptors)]
    descriptors: Option<usize>,
}

fn parse_trial(text: &str) -> Result<Duration, String> {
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
    pub fn is_given(&self) -> bool {
        *self != Self::default()
    }

    /// The graph, and how to test it. Exits unless exactly one is named, here or by `flag`.
    pub fn test(self, flag: Option<PathBuf>, quick: bool) -> (Option<PathBuf>, GraphTest) {
        let files = self.words.iter().filter(|word| definition(word).is_none());
        let mut files = Vec::from_iter(files.map(PathBuf::from).chain(flag));
        if files.len() != 1 {
            misuse("name one graph: detent bench graph FILE [NAME=value]...");
        }
        let test = GraphTest {
            definitions: self.words.iter().filter_map(|word| definition(word)).collect(),
            sizes: if self.sizes.is_empty() { SIZES.into() } else { self.sizes },
            port: self.port,
            flows: self.flows.unwrap_or(1024),
            traffic: self.traffic,
            trial: self.trial.unwrap_or(Duration::from_millis(if quick { 40 } else { 250 })),
            loss: self.loss.unwrap_or(0.0) / 100.0,
            descriptors: self.descriptors.unwrap_or(4096),
        };
        (files.pop(), test)
    }
}
