//! Offers one mode its rates.

use std::time::Duration;

use elements::measure::Reading;
use engine::{Diagnostic, Result};
use hdrhistogram::Histogram;
use serde::Serialize;

use super::network::{Mode, Network};
use crate::cabled::PortTester;
use crate::report::say;
use crate::table::short;
use crate::tester::{Load, Tester};

/// How often a rate is offered if the tester falls behind.
const ATTEMPTS: usize = 2;
/// A mode is past its limit if its share of packets that come back is below this much of that under light load.
const KEEPING_UP: f64 = 0.95;
/// Of the offered rate; see [`Sweep::may_take_more`].
const NEARLY: f64 = 0.8;
/// The least and the most packets a second of the long flow. Between them, it has one for ten new flows.
const LONG_RATES: (u32, u32) = (100, 2000);

/// What became of the flows that were offered at one rate. Rates are a second.
#[derive(Serialize)]
pub struct Point {
    pub offered: u32,
    pub forwarded: f64,
    /// Packets that came back without a miss.
    pub cached: f64,
    pub rules_installed: f64,
    /// Packets that the ingress passed to the authority or the controller.
    pub misses: f64,
    pub sent: u64,
    received: u64,
    pub lost: u64,
    seconds: f64,
    pub first_packet_p50_us: Option<f64>,
    pub first_packet_p99_us: Option<f64>,
    pub later_packet_p50_us: Option<f64>,
    pub later_packet_p99_us: Option<f64>,
    later_packets_lost: u64,
    pub tester_kept_up: bool,
    /// Lost packets that the tester's port did not take, and that it had no room to receive.
    refused_by_port: f64,
    pub missed_by_tester: f64,
    #[serde(skip)]
    pub reading: Reading,
}

/// One mode's results.
#[derive(Serialize)]
pub struct Sweep {
    pub name: String,
    /// One for each rate, lowest first.
    pub points: Vec<Point>,
    /// Further rates, around the one at which it fell behind.
    pub near_limit: Vec<Point>,
}

impl Sweep {
    /// All its points, by rate.
    pub fn all(&self) -> Vec<&Point> {
        let mut all = Vec::from_iter(self.points.iter().chain(&self.near_limit));
        all.sort_by_key(|point| point.offered);
        all
    }

    /// The point at which it forwarded the most.
    pub fn peak(&self) -> &Point {
        let all = self.all().into_iter();
        all.max_by(|one, other| one.forwarded.total_cmp(&other.forwarded)).expect("there is a rate")
    }

    pub fn keeps_up(&self, point: &Point) -> bool {
        let share =
            |point: &Point| point.received as f64 / point.seconds / f64::from(point.offered);
        share(point) >= KEEPING_UP * share(&self.points[0])
    }

    /// One late packet lowers a short trial's rate, so a point that lost nothing gets more slack.
    fn may_take_more(&self, point: &Point) -> bool {
        self.keeps_up(point)
            || point.lost == 0 && point.forwarded >= NEARLY * f64::from(point.offered)
    }
}

/// The tester, and the machine that it tests.
pub struct Testbed {
    pub network: Network,
    pub tester: PortTester,
    pub tester_cores: Vec<usize>,
    pub is_one_machine: bool,
    /// Whether the two have a core in common.
    pub is_crowded: bool,
    /// Whether a packet that finds a rule at the ingress counts as a flow forwarded. With a rule for
    /// each flow it does not: it found one only because the flows come round again.
    pub counts_hits: bool,
    pub trial: Duration,
    pub quick: bool,
}

fn micros(latencies: &Histogram<u64>, quantile: f64) -> Option<f64> {
    (!latencies.is_empty()).then(|| latencies.value_at_quantile(quantile) as f64 / 1e3)
}

impl Testbed {
    fn name(&self, mode: Mode) -> String {
        match mode {
            Mode::Direct => "direct".into(),
            Mode::Difane => "DIFANE".into(),
            Mode::Reactive => self.network.controller.name(),
        }
    }

    /// The switches' end is the likelier cause of a failure, since a tester can fail by losing it.
    fn blame<T>(&mut self, result: Result<T>) -> Result<T> {
        result.or_else(|error| {
            self.tester.host.pause(Duration::ZERO)?;
            if error.message().starts_with("the tester") {
                self.network.check()?;
            }
            Err(error)
        })
    }

    /// Replaces what runs on the machine under test, and waits until frames come back.
    pub fn start(&mut self, mode: Mode) -> Result<()> {
        let Self { network, tester, .. } = self;
        tester.rest()?;
        network.host.stop()?;
        network.start(mode)?;
        tester.long_rate = LONG_RATES.0;
        let came = tester.await_links(|| network.check());
        let came = came.and_then(|()| tester.await_frames(|| network.check()));
        if self.blame(came)? {
            // The first packets meet cold caches, and pages that were never touched.
            let warmed =
                self.tester.trial(Load::Rate(1000.0), self.trial.min(Duration::from_millis(200)));
            let warmed = warmed.and_then(|_| self.tester.await_stragglers());
            return self.blame(warmed);
        }
        let (name, patience) = (self.name(mode), self.tester.host.patience);
        Err(Diagnostic::new(format!("{name}: no frame came back in {patience:?}")).help(match mode {
            Mode::Direct => "check that each of --tester-ports is cabled to the one of --switch-ports in the same position",
            Mode::Difane => "if --link-ports are named, check that they are cabled to each other",
            Mode::Reactive => "the controller must speak OpenFlow 1.3, and send packets from port 1 to the last port",
        }))
    }

    /// The most flows a second that come back when they are sent as fast as the port takes them.
    pub fn limit(&mut self) -> Result<f64> {
        let mut best = 0.0;
        self.tester.long_rate = 0;
        for _ in 0..ATTEMPTS {
            let trial = self.tester.trial(Load::Saturating, self.trial / 2);
            let trial = self.blame(trial)?;
            best = f64::max(best, trial.reading.count as f64 / trial.elapsed.as_secs_f64());
        }
        say(format_args!(
            "direct: the tester and the cables carry up to {} packets a second",
            short(best)
        ));
        Ok(best.round())
    }

    fn offer(&mut self, mode: Mode, rate: u32) -> Result<Point> {
        let Self { network, tester, .. } = self;
        // A percentile needs packets, but the user's short trial should stay short.
        let fewest = if self.quick { 100.0 } else { 1000.0 };
        let needed = Duration::from_secs_f64(fewest / f64::from(rate));
        let duration = needed.clamp(self.trial, self.trial * if self.quick { 2 } else { 5 });
        tester.long_rate = (rate / 10).clamp(LONG_RATES.0, LONG_RATES.1);
        let (before, dropped) = (network.counts(mode)?, tester.own_drops()?);
        let mut after = before;
        // Rules that are installed after the last packet has come belong to no part of the trial.
        let mut count = || network.counts(mode).map(|counts| after = counts);
        let trial = tester.watched_trial(Load::Rate(rate.into()), duration, &mut count)?;
        let (now, seconds, reading) =
            (tester.own_drops()?, trial.elapsed.as_secs_f64(), trial.reading);
        let (received, per_second) =
            (reading.first.len().min(trial.sent), |count: f64| (count / seconds).round());
        let lost = trial.sent - received;
        let unserved = received as f64 - (after.served - before.served);
        let cached = if mode == Mode::Direct { 0.0 } else { unserved.max(0.0) };
        Ok(Point {
            offered: rate,
            forwarded: per_second(received as f64 - if self.counts_hits { 0.0 } else { cached }),
            cached: per_second(cached),
            rules_installed: per_second(after.installed - before.installed),
            misses: per_second(after.misses - before.misses),
            sent: trial.sent,
            received,
            lost,
            seconds,
            first_packet_p50_us: micros(&reading.first, 0.5),
            first_packet_p99_us: micros(&reading.first, 0.99),
            later_packet_p50_us: micros(&reading.later, 0.5),
            later_packet_p99_us: micros(&reading.later, 0.99),
            later_packets_lost: reading.lost.saturating_sub(lost),
            tester_kept_up: trial.kept_up,
            refused_by_port: now[0] - dropped[0],
            missed_by_tester: now[1] - dropped[1],
            reading,
        })
    }

    fn point(&mut self, mode: Mode, rate: u32) -> Result<Point> {
        let mut point = self.offer(mode, rate);
        for _ in 1..ATTEMPTS {
            if point.as_ref().is_ok_and(|point| !point.tester_kept_up) {
                point = self.offer(mode, rate);
            }
        }
        let point = self.blame(point)?;
        let (name, [offered, forwarded]) =
            (self.name(mode), [rate.into(), point.forwarded].map(short));
        say(format_args!(
            "{name}: {offered} new flows a second offered, {forwarded} forwarded; {} lost",
            point.lost
        ));
        Ok(point)
    }

    /// Offers the running mode each rate. A mode may do best just where it falls behind, and worse
    /// beyond, so that step is then halved a few times.
    pub fn sweep(&mut self, mode: Mode, rates: &[u32]) -> Result<Sweep> {
        let points = rates.iter().map(|&rate| self.point(mode, rate)).collect::<Result<_>>()?;
        let mut sweep = Sweep { name: self.name(mode), points, near_limit: Vec::new() };
        let last = sweep.points.iter().rposition(|point| sweep.may_take_more(point)).unwrap_or(0);
        let Some(&[mut low, mut high]) =
            rates[last..].first_chunk().filter(|_| mode != Mode::Direct)
        else {
            return Ok(sweep);
        };
        for _ in 0..if self.quick { 2 } else { 4 } {
            let rate = (f64::from(low) * f64::from(high)).sqrt() as u32;
            if rate == low {
                break;
            }
            let point = self.point(mode, rate)?;
            *(if sweep.may_take_more(&point) { &mut low } else { &mut high }) = rate;
            sweep.near_limit.push(point);
        }
        Ok(sweep)
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        let _ = self.tester.rest();
    }
}
