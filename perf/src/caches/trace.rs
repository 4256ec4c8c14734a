//! Packets as headers and times, from a capture or from a model.

use std::collections::HashMap;
use std::path::Path;

use elements::io::capture::Reader;
use engine::Result;
use rules::generate::{Rng, key_in};
use rules::{Field, Key, PortId, Rule, SwitchId};

use super::Arrival;
use crate::Report;
use crate::workload::with_locality;

/// The most packets that are read of a capture: as many as the DIFANE paper's has.
const MAX_PACKETS: usize = 10_000_000;
/// How many generated flows are under way at once.
const CONCURRENT: usize = 500;
/// Flow lengths are Pareto with this shape, from 2 packets.
const LENGTH_SHAPE: f64 = 1.2;
/// Nanoseconds between generated packets.
const GAP: u64 = 100_000;

pub(crate) struct Trace {
    pub name: String,
    /// The distinct headers, in order of appearance.
    pub headers: Vec<Key>,
    /// In order of time. Each one's `flow` is a position among the headers.
    pub packets: Vec<Arrival>,
}

/// Numbers keys in order of appearance.
#[derive(Default)]
struct Numbers(HashMap<Key, u32>, Vec<Key>);

impl Numbers {
    fn of(&mut self, key: Key) -> u32 {
        *self.0.entry(key).or_insert_with(|| {
            self.1.push(key);
            self.1.len() as u32 - 1
        })
    }
}

impl Trace {
    /// Whatever is left out of the capture is noted in the report.
    pub fn read(path: &Path, report: &mut Report) -> Result<Self> {
        let name: String = path.file_name().unwrap_or_default().to_string_lossy().into();
        let (mut reader, mut numbers) = (Reader::open(path)?.usable_only()?, Numbers::default());
        let (mut packets, mut malformed, mut time) = (Vec::new(), 0, 0);
        while let Some(record) = reader.next()? {
            if packets.len() == MAX_PACKETS {
                report
                    .notes
                    .push(format!("only the first {MAX_PACKETS} packets of {name} are used"));
                break;
            }
            time = record.time.0.max(time);
            let mut frame = record.ethernet()?;
            // A capture of headers alone serves as well as a whole one.
            let cut =
                record.original_len.min(usize::from(u16::MAX)).saturating_sub(record.data.len());
            if cut > 0 {
                frame.to_mut().extend(std::iter::repeat_n(0, cut));
            }
            match Key::parse(&frame, SwitchId(0), PortId(0)) {
                Ok(key) => packets.push(Arrival { time, flow: numbers.of(key) }),
                Err(_) => malformed += 1,
            }
        }
        report.notes.extend(reader.warning().map(|warning| warning.message().to_owned()));
        if malformed > 0 {
            report.notes.push(format!("{malformed} malformed packets of {name} are left out"));
        }
        if packets.is_empty() {
            return Err(
                format!("{} holds no packet that a switch would look up", path.display()).into()
            );
        }
        Ok(Self { name, headers: numbers.1, packets })
    }

    /// Flows of heavy-tailed lengths, each with a random header inside one of the rules. The nth
    /// most popular rule draws flows as n to the power of minus `skew`.
    pub fn generate(rules: &[Rule], count: usize, skew: f64, seed: u64) -> Self {
        let (mut random, mut numbers) = (Rng::with_seed(seed), Numbers::default());
        let mut popular = Vec::from_iter(rules);
        random.shuffle(&mut popular);
        let mut ranks = with_locality(rules.len(), skew, random.u64(..));
        // Each flow's header, and the packets that it has left.
        let mut open = [(0, 0u32); CONCURRENT];
        let packet = |position: u64| {
            let (flow, left) = &mut open[random.usize(..CONCURRENT)];
            if *left == 0 {
                *flow = numbers.of(key_in(&popular[ranks.next()?].pattern, &mut random));
                *left = (2.0 * (1.0 - random.f64()).powf(-1.0 / LENGTH_SHAPE)) as u32;
            }
            *left -= 1;
            Some(Arrival { time: GAP * position, flow: *flow })
        };
        let packets = (1..=count as u64).map_while(packet).collect();
        Self { name: format!("generated traffic of skew {skew}"), headers: numbers.1, packets }
    }

    /// The packets by microflow: their headers, less what varies within a connection.
    pub fn microflows(&self) -> Vec<Arrival> {
        let mut numbers = Numbers::default();
        let flow = |key: &Key| numbers.of(key.with(Field::TcpFlags, 0).with(Field::Frag, 0));
        let flows = Vec::from_iter(self.headers.iter().map(flow));
        self.packets.iter().map(|it| Arrival { flow: flows[it.flow as usize], ..*it }).collect()
    }
}

/// How many different flows the packets have, given that those are numbered from 0.
pub(crate) fn flow_count(packets: &[Arrival]) -> usize {
    packets.iter().map(|packet| packet.flow as usize + 1).max().unwrap_or(0)
}
