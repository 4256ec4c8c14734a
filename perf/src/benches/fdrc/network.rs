//! The FDRC paper's random networks, and their hits under each kind of replacement.

use std::time::Duration;

use rules::generate::Rng;
use rules::replacement::Schedule;

use crate::caches::Arrival;
use crate::caches::exact::{Replacer, Table, next_uses};

/// The fewest that the paper's longest path needs. Only the flows for each switch matter.
pub const SWITCHES: usize = 10;
/// A periodic flow sends a packet this often while it is active. The paper does not say.
const SECOND: u64 = 1_000_000_000;
/// At how many even steps of a run the hits are counted.
pub const STEPS: usize = 24;

/// What the paper varies.
#[derive(Clone, Copy)]
pub struct SetUp {
    pub flows: usize,
    /// The least and the greatest size of a cache.
    pub caches: [usize; 2],
    /// The share of the flows that is periodic.
    pub predictable: f64,
    pub seconds: u64,
}

/// A normal draw around the middle of a range, whose ends are three deviations away.
fn normal(random: &mut Rng, [low, high]: [usize; 2]) -> usize {
    let radius = (-2.0 * (1.0 - random.f64()).ln()).sqrt();
    let draw = radius * (std::f64::consts::TAU * random.f64()).cos();
    let value = (low + high) as f64 / 2.0 + draw * (high - low) as f64 / 6.0;
    (value.round() as usize).clamp(low, high)
}

struct Flow {
    path: Vec<usize>,
    schedule: Option<Schedule>,
}

pub struct Network {
    caches: Vec<usize>,
    flows: Vec<Flow>,
    packets: Vec<Arrival>,
    next_uses: Vec<u32>,
    end: u64,
}

/// Lookups, one for each packet and switch of its path, since the start of a run.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    lookups: u64,
    /// Those whose switch lacked the rule as the packet entered the network.
    absent: u64,
    /// The packets with any of those.
    stalled: u64,
}

impl Tally {
    /// If each switch fetches its own rule.
    pub fn hit_ratio(self) -> f64 {
        1.0 - self.absent as f64 / self.lookups.max(1) as f64
    }

    /// If the first miss fetches the rule for the rest of the path. That changes no cache's
    /// contents, since those switches are about to miss.
    pub fn with_prefetch(self) -> f64 {
        1.0 - self.stalled as f64 / self.lookups.max(1) as f64
    }
}

impl Network {
    pub fn new(set_up: SetUp, seed: u64) -> Self {
        let (mut random, end) = (Rng::with_seed(seed), set_up.seconds * SECOND);
        let caches = (0..SWITCHES).map(|_| normal(&mut random, set_up.caches)).collect();
        let periodic = (set_up.flows as f64 * set_up.predictable).round() as u32;
        let (mut flows, mut packets) = (Vec::new(), Vec::new());
        for flow in 0..set_up.flows as u32 {
            // The flows are then the same however long the run.
            let mut random = random.fork();
            let length = normal(&mut random, [1, SWITCHES]);
            let path = random.choose_multiple(0..SWITCHES, length);
            let arrival = |time| Arrival { time, flow };
            let mut schedule = None;
            if flow < periodic {
                let period = random.u64(2 * SECOND..=100 * SECOND);
                let (active, start) = (random.u64(SECOND..=period), random.u64(..period));
                let burst = |begin: u64| (begin..end.min(begin + active)).step_by(SECOND as usize);
                packets.extend((start..end).step_by(period as usize).flat_map(burst).map(arrival));
                let time = Duration::from_nanos;
                schedule = Schedule::new(time(period), time(active), Some(time(start))).ok();
            } else {
                let times = std::iter::successors(Some(0), |last| Some(last + random.u64(..=end)));
                packets.extend(times.skip(1).take_while(|&time| time < end).map(arrival));
            }
            flows.push(Flow { path, schedule });
        }
        packets.sort_by_key(|packet| packet.time);
        let next_uses = next_uses(&packets, flows.len());
        Self { caches, flows, packets, next_uses, end }
    }

    /// The tally at the end of each step.
    pub fn play(&self, replacer: Replacer) -> [Tally; STEPS] {
        let table = |&size: &usize| Table::new(replacer, size, self.flows.len());
        let (mut tables, mut tally) =
            (Vec::from_iter(self.caches.iter().map(table)), Tally::default());
        let mut packets = self.packets.iter().zip(&self.next_uses).peekable();
        std::array::from_fn(|step| {
            let until = self.end * (step as u64 + 1) / STEPS as u64;
            while let Some((&packet, &next_use)) = packets.next_if(|it| it.0.time < until) {
                let Flow { path, schedule } = &self.flows[packet.flow as usize];
                let misses =
                    |&&at: &&usize| !tables[at].look_up(packet, next_use, schedule.as_slice());
                let absent = path.iter().filter(misses).count() as u64;
                tally.lookups += path.len() as u64;
                tally.absent += absent;
                tally.stalled += absent.min(1);
            }
            tally
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::OPTIMAL;
    use super::*;

    const SMALL: SetUp = SetUp { flows: 120, caches: [15, 25], predictable: 0.4, seconds: 300 };

    #[test]
    fn networks_keep_to_the_papers_ranges() {
        let network = Network::new(SMALL, 1);
        assert!(network.caches.iter().all(|size| (15..=25).contains(size)));
        assert!(network.flows.iter().all(|flow| (1..=10).contains(&flow.path.len())));
        let schedules = Vec::from_iter(network.flows.iter().filter_map(|flow| flow.schedule));
        assert_eq!(schedules.len(), network.flows.len() * 40 / 100);
        for (period, active, _) in schedules.iter().map(Schedule::parts) {
            assert!((2..=100).contains(&period.as_secs()) && active.as_secs() >= 1);
        }
    }

    #[test]
    fn nothing_beats_the_optimum_and_prefetching_never_hurts() {
        for (seed, predictable) in [(1, 0.0), (2, 0.4), (3, 1.0)] {
            let network = Network::new(SetUp { predictable, ..SMALL }, seed);
            let tallies = Replacer::ALL.map(|replacer| network.play(replacer)[STEPS - 1]);
            for tally in tallies {
                assert!(
                    tally.absent >= tallies[OPTIMAL].absent
                        && tally.lookups == tallies[OPTIMAL].lookups
                );
                assert!(tally.stalled > 0 && tally.with_prefetch() > tally.hit_ratio());
            }
        }
    }
}
