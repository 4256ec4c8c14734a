//! What a port scan costs the other flows of a switch.

use rules::generate::Rng;
use rules::replacement::Kind;
use serde_json::{Value, json};

use crate::caches::Arrival;
use crate::caches::exact::{Replacer, Table};
use crate::{Axis, Comparison, Figure, Origin, Report, parallel};

const CACHE: usize = 4096;
/// Each needs a rule of its own.
const PROBES: u32 = 60_000;
/// Nanoseconds between probes. Other times are counted in probes.
const GAP: u64 = 100_000;
/// When the scan begins: after the longest warm-up.
const BEGIN: u64 = 100_000 * GAP;
/// The packets of a flow that starts before the scan, until then.
const WARM_UP: u64 = 4;

/// A scan, and the steady flows beside it.
#[derive(Clone, Copy)]
struct Scene {
    name: &'static str,
    flows: u32,
    /// The mean time between the packets of one.
    period: u64,
    /// Whether those times are exponential, and not all the same.
    is_random: bool,
    /// How many of the flows start in the first third of the scan, and not before it.
    late: u32,
    /// How long after each probe it is sent again.
    repeats: &'static [u64],
}

const PLAIN: Scene =
    Scene { name: "a scan", flows: 2000, period: 10_000, is_random: false, late: 0, repeats: &[] };

const SCENES: [Scene; 8] = [
    PLAIN,
    Scene { name: "4,000 steady flows", flows: 4000, ..PLAIN },
    Scene { name: "random gaps", flows: 3600, is_random: true, ..PLAIN },
    Scene { name: "packets in flight", flows: 3600, repeats: &[1, 2], ..PLAIN },
    Scene { name: "retransmissions", flows: 3600, repeats: &[1000, 3000], ..PLAIN },
    Scene { name: "late flows", flows: 3000, period: 3000, late: 3000, ..PLAIN },
    Scene { name: "slow late flows", flows: 3000, late: 3000, ..PLAIN },
    Scene {
        name: "busy late flows",
        flows: 3600,
        period: 2000,
        is_random: true,
        late: 1800,
        repeats: &[],
    },
];

impl Scene {
    /// The steady flows are numbered first.
    fn packets(&self, seed: u64) -> Vec<Arrival> {
        let (mut random, mut packets) = (Rng::with_seed(seed), Vec::new());
        let (period, length) = (self.period * GAP, u64::from(PROBES) * GAP);
        for flow in 0..self.flows {
            let mut time = BEGIN + random.u64(..period);
            if flow < self.late {
                time += random.u64(..length / 3);
            } else {
                let early = |turn| Arrival { time: time - turn * period, flow };
                packets.extend((1..=WARM_UP).map(early));
            }
            while time < BEGIN + length {
                packets.push(Arrival { time, flow });
                let share = if self.is_random { -(1.0 - random.f64()).ln() } else { 1.0 };
                time += (share * period as f64) as u64;
            }
        }
        for probe in 0..PROBES {
            let sent = |delay: &u64| Arrival {
                time: BEGIN + (u64::from(probe) + delay) * GAP,
                flow: self.flows + probe,
            };
            packets.extend([0].iter().chain(self.repeats).map(sent));
        }
        packets.sort();
        packets
    }

    /// For each of [`Kind::ALL`], the share of their hits during the scan that it costs the flows.
    fn hits_lost(&self, seed: u64) -> [f64; Kind::ALL.len()] {
        let all = self.packets(seed);
        let is_steady = |packet: &&Arrival| packet.flow < self.flows;
        let undisturbed = Vec::from_iter(all.iter().filter(is_steady).copied());
        Kind::ALL.map(|kind| {
            let [with, without] = [&all, &undisturbed].map(|packets| {
                let flows = (self.flows + PROBES) as usize;
                let mut table = Table::new(Replacer::Switch(kind), CACHE, flows);
                let hits = packets.iter().filter(|&&packet| table.look_up(packet, 0, &[]));
                hits.filter(is_steady).filter(|packet| packet.time >= BEGIN).count() as f64
            });
            1.0 - with / without
        })
    }
}

pub fn run(is_quick: bool, seed: u64, report: &mut Report) {
    let scenes = if is_quick { &SCENES[..1] } else { &SCENES[..] };
    let lost = parallel::map(scenes, |scene| scene.hits_lost(seed));
    let work = format!("adaptive's steady hits kept, {PROBES} probes through {CACHE} rules");
    let [_, lru, _, adaptive] = lost[0].map(|lost| 100.0 * (1.0 - lost));
    report.add(Comparison::of(&work, "no scan", [&[adaptive], &[100.0]], "%"));
    report.add(Comparison::of(work.replace("adaptive", "lru"), "no scan", [&[lru], &[100.0]], "%"));

    let empty = Figure::bars(
        "What a scan costs steady flows",
        &Vec::from_iter(scenes.iter().map(|scene| scene.name)),
        Axis::linear("Hits lost (%)").lower_is_better(),
    );
    let figure = Kind::ALL.iter().zip(0..).fold(empty, |figure, (kind, at)| {
        let bars = (0..).map(f64::from).zip(lost.iter().map(|lost| 100.0 * lost[at]));
        figure.with(kind.name(), Origin::Simulated, bars)
    });
    report.figures.push(figure.caption(format!(
        "{PROBES} probes, each with its own rule, through a cache of {CACHE}. No rule times out."
    )));
    let row = |(scene, lost): (&Scene, &[f64; Kind::ALL.len()])| {
        let lost: Value = Kind::ALL.map(Kind::name).into_iter().zip(*lost).collect();
        json!({
            "name": scene.name, "cache_size": CACHE, "probes": PROBES, "flows": scene.flows,
            "hits_lost": lost,
        })
    };
    report.key("scan", Value::from_iter(scenes.iter().zip(&lost).map(row)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scan_costs_steady_flows_under_a_tenth_of_their_hits_and_under_lru_most() {
        for scene in &SCENES[..6] {
            // A late flow's second packet must miss.
            let bound = if scene.late > 0 { 0.1 } else { 0.02 };
            let [_, lru, _, adaptive] = scene.hits_lost(2);
            assert!(adaptive < bound && lru > 0.5, "{}: {adaptive} and {lru}", scene.name);
        }
    }
}
