//! Moves at random times in the in-process network.

use std::collections::BTreeMap;
use std::time::Duration;

use engine::{Result, Time};
use fabric::event::Event;
use fabric::{ControlCosts, Fabric, Options};
use rules::dynamic::Realisation;

use super::{Mode, PHONES, PORTS, SERVER, network, packet};

/// The paper's 500 km of fibre, and the middle of its 1 to 2 ms at the controller.
pub const COSTS: ControlCosts =
    ControlCosts { latency: Duration::from_micros(2500), service: Duration::from_micros(1500) };
/// How often the server sends to a phone that it has lost.
const PROBE: Duration = Duration::from_micros(250);
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Outcome {
    /// To and from the controller.
    pub messages: u64,
    /// The mean number of messages at the controller, the one being served included.
    pub queue: f64,
    /// For each move, the time until the phone next had a packet from the server.
    pub reactions: Vec<Duration>,
}

struct Run {
    fabric: Fabric,
    /// The phones that the server has not reached since they moved, and the times of those moves.
    lost: BTreeMap<usize, Vec<Time>>,
    reactions: Vec<Duration>,
}

impl Run {
    fn probe_until(&mut self, end: Time) {
        while !self.lost.is_empty() && self.fabric.now() < end {
            self.lost.keys().for_each(|&phone| self.fabric.send(SERVER, &packet(SERVER, phone)));
            self.fabric.settle();
            for delivery in self.fabric.take_deliveries() {
                if delivery.frame == packet(SERVER, delivery.host) {
                    let moves = self.lost.remove(&delivery.host).unwrap_or_default();
                    let waited = |moved: &Time| delivery.time.since_epoch() - moved.since_epoch();
                    self.reactions.extend(moves.iter().map(waited));
                }
            }
            self.fabric.advance_to(end.min(self.fabric.now() + PROBE));
        }
    }
}

/// The phones take turns to make `count` moves, at `rate` a second.
pub fn run(mode: Mode, rate: f64, count: usize, seed: u64) -> Result<Outcome> {
    let options = Options { costs: COSTS, news_delay: Duration::ZERO, ..Options::default() };
    let mut fabric = Fabric::start(network(mode, Realisation::default())?, options)?;
    fabric.take_control_load();
    let (mut random, start) = (fastrand::Rng::with_seed(seed), fabric.now());
    let (mut run, mut time) = (Run { fabric, lost: BTreeMap::new(), reactions: Vec::new() }, start);
    for turn in 0..count {
        time = time + Duration::from_secs_f64(-(1.0 - random.f64()).ln() / rate);
        run.probe_until(time);
        run.fabric.advance_to(time);
        let phone = turn % PHONES * PORTS;
        run.fabric.apply(Event::Swap([phone, phone + 1 + turn / PHONES % (PORTS - 1)]))?;
        run.fabric.send(phone, &packet(phone, SERVER));
        run.fabric.settle();
        run.lost.entry(phone).or_default().push(time);
    }
    run.probe_until(time + PATIENCE);
    if !run.lost.is_empty() {
        return Err(format!("return traffic never followed {} hosts", run.lost.len()).into());
    }
    run.fabric.converge();
    let load = run.fabric.take_control_load();
    run.fabric.finish()?;
    Ok(Outcome {
        messages: load.to_controller + load.to_switches,
        queue: load.queued.div_duration_f64(time.since_epoch() - start.since_epoch()),
        reactions: run.reactions,
    })
}
