//! The soak as real processes: a lab of the diamond, whose switches have two workers each.
//!
//! `policy` writes its files and `traffic` sends its packets. A round has three parts:
//!
//! 1. A flood, during which every rule changes. No link may go down.
//! 2. A flood, during which the authority that carries it hangs, and then runs again.
//! 3. Paced traffic, of which none may be lost.
//!
//! Throughout, a packet may arrive only once, and only if the scan of a policy then in force says so.
//! Whatever does not arrive must be in some switch's drops.

mod policy;
mod traffic;

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread::sleep;
use std::time::{Duration, Instant};

use control::update::Mode;
use engine::Result;
use fabric::deployment::ctl::Client;
use fabric::lab::{self, Lab, Status, Switch};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::Serialize;

use self::policy::{FLOWS, Files};
use self::traffic::{Arrival, Hosts};
use crate::Report;
use crate::benches::failover::LabCleanup;
use crate::harness::Harness;
use crate::report::figure;

const WORKERS: usize = 2;
/// No flood is larger, and no wait longer, whatever else happens.
const MOST_IN_A_FLOOD: u32 = 20_000_000;
const PATIENCE: Duration = Duration::from_secs(60);
/// Paced packets in flight.
const WINDOW: usize = 32;
/// The network is empty once nothing has arrived or been dropped for this long.
const CALM: Duration = Duration::from_millis(200);
/// The drops that are the policy's own doing.
const DENIED: &str = "drop rule";

#[derive(Default, Serialize)]
struct Totals {
    workers: usize,
    rules: usize,
    rounds: usize,
    packets: u64,
    delivered: u64,
    /// Dropped by the policy.
    denied: u64,
    /// Dropped for any other reason. The switches' own frames are among them.
    lost: u64,
    /// Those of them that ports dropped.
    lost_at_ports: u64,
    unaccounted: u64,
    wrong_fates: u64,
    links_down_under_load: u64,
    /// For each round, the longest time in which nothing arrived after the authority hung.
    failover_seconds: Vec<f64>,
    /// For each round, how long the change took.
    change_seconds: Vec<f64>,
}

struct Soak {
    status: Status,
    controller: Client,
    hosts: Hosts,
    files: Files,
    /// For each flow, whether the policy in force lets it through.
    fates: Vec<bool>,
    /// The number of the next packet.
    next: AtomicU32,
    /// How long a flood lasts before and after its event.
    margin: Duration,
    totals: Totals,
}

fn wait_until(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !holds()? {
        if start.elapsed() > PATIENCE {
            return Err(format!("gave up waiting until {what}").into());
        }
        sleep(Duration::from_millis(20));
    }
    Ok(())
}

fn signal(switch: &Switch, signal: Signal) -> Result<()> {
    let pid = Pid::from_raw(switch.pid.ok_or(format!("{} has ended", switch.name))? as i32);
    kill(pid, signal).map_err(|error| format!("cannot signal {}: {error}", switch.name).into())
}

impl Soak {
    /// A column of a handler's table, from every switch.
    fn column(&self, handler: &str, column: usize) -> Result<Vec<String>> {
        let tables = self.status.switches.iter().map(|switch| switch.read(handler));
        let tables = tables.collect::<Result<String>>()?;
        Ok(tables.lines().filter_map(|line| Some(line.split('\t').nth(column)?.into())).collect())
    }

    fn link_failures(&self) -> Result<u64> {
        Ok(self.column("watch.sessions", 3)?.iter().filter_map(|it| it.parse::<u64>().ok()).sum())
    }

    /// What the switches have dropped: by the policy, otherwise, and of those at their ports.
    fn drops(&self) -> Result<[u64; 3]> {
        let mut totals = [0; 3];
        for switch in &self.status.switches {
            for line in switch.read("drop_reasons")?.lines() {
                let [count, _, reason] = *Vec::from_iter(line.split('\t')) else { continue };
                let count: u64 = count.parse().unwrap_or(0);
                let is_of_port = engine::Reason::INSIDE_PORTS.iter().any(|it| it.0 == reason);
                totals[usize::from(reason != DENIED)] += count;
                totals[2] += if is_of_port { count } else { 0 };
            }
        }
        Ok(totals)
    }

    /// Takes what is still on its way, and gives the drops when that is all.
    fn drain(&self, arrivals: &mut Vec<Arrival>) -> Result<[u64; 3]> {
        let (mut last, mut since) = ((0, [0; 3]), Instant::now());
        wait_until("the network is empty", || {
            while let Some(arrival) = self.hosts.receive()? {
                arrivals.push(arrival);
            }
            let now = (arrivals.len(), self.drops()?);
            if std::mem::replace(&mut last, now) != now {
                since = Instant::now();
            }
            Ok(since.elapsed() >= CALM)
        })?;
        Ok(last.1)
    }

    /// Sends as fast as one thread can while `event` runs, and for a while on each side of it.
    fn flood<T>(&self, event: impl FnOnce() -> Result<T>) -> Result<(T, Vec<Arrival>)> {
        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let sender = scope.spawn(|| {
                let mut turns = (0..MOST_IN_A_FLOOD).take_while(|_| !is_over.load(SeqCst));
                turns.try_for_each(|_| self.hosts.send(self.next.fetch_add(1, SeqCst)))
            });
            let receiver = scope.spawn(|| -> Result<_> {
                let mut arrivals = Vec::new();
                while !is_over.load(SeqCst) {
                    arrivals.extend(self.hosts.receive()?);
                }
                Ok(arrivals)
            });
            sleep(self.margin);
            let outcome = event();
            sleep(self.margin);
            is_over.store(true, SeqCst);
            sender.join().map_err(|_| "the sender failed")??;
            Ok((outcome?, receiver.join().map_err(|_| "the receiver failed")??))
        })
    }

    /// Holds the packets from `first` on to `may_arrive` and to the accounts, which stood at `before`.
    /// Gives what was denied and what was lost meanwhile.
    fn audit(
        &mut self,
        (first, before): (u32, [u64; 3]),
        mut arrivals: Vec<Arrival>,
        may_arrive: impl Fn(u32) -> bool,
    ) -> Result<[u64; 2]> {
        let after = self.drain(&mut arrivals)?;
        let mut has_come = vec![false; (self.next.load(SeqCst) - first) as usize];
        for &Arrival { number, .. } in &arrivals {
            let seen = has_come.get_mut(number.wrapping_sub(first) as usize);
            if seen.is_none_or(|seen| std::mem::replace(seen, true)) || !may_arrive(number) {
                self.totals.wrong_fates += 1;
            }
        }
        let [denied, lost, at_ports] = std::array::from_fn(|at| after[at] - before[at]);
        let (totals, sent, delivered) =
            (&mut self.totals, has_come.len() as u64, arrivals.len() as u64);
        totals.packets += sent;
        totals.delivered += delivered;
        totals.denied += denied;
        totals.lost += lost;
        totals.lost_at_ports += at_ports;
        totals.unaccounted += sent.saturating_sub(delivered + denied + lost);
        Ok([denied, lost])
    }

    fn begin(&self) -> Result<(u32, [u64; 3])> {
        Ok((self.next.load(SeqCst), self.drops()?))
    }

    fn change_under_flood(&mut self) -> Result<()> {
        let new = policy::fates(&self.files.redraw()?);
        let (start, failures) = (self.begin()?, self.link_failures()?);
        let ((applied, seconds, done), arrivals) = self.flood(|| {
            let began = Instant::now();
            let applied = self.controller.apply(Some(Mode::Urgent))?;
            Ok((applied, began.elapsed().as_secs_f64(), self.next.load(SeqCst)))
        })?;
        if !applied.unreached.is_empty() {
            return Err(format!("the change did not reach {}", applied.unreached.join(", ")).into());
        }
        self.totals.change_seconds.push(seconds);
        let old = std::mem::replace(&mut self.fates, new.clone());
        self.audit(start, arrivals, |number| {
            let flow = number as usize % FLOWS;
            new[flow] || old[flow] && number < done
        })?;
        self.totals.links_down_under_load += self.link_failures()? - failures;
        Ok(())
    }

    fn hang_under_flood(&mut self) -> Result<()> {
        let (start, [ingress, victim]) =
            (self.begin()?, [0, 1].map(|it| &self.status.switches[it]));
        let (hung, arrivals) = self.flood(|| {
            let hung = signal(victim, Signal::SIGSTOP).map(|()| Instant::now())?;
            let address = victim.address.to_string();
            let avoided = wait_until("the hung authority is avoided", || {
                Ok(!ingress.read("underlay.routes")?.contains(&address))
            });
            sleep(self.margin);
            signal(victim, Signal::SIGCONT).and(avoided).map(|()| hung..Instant::now())
        })?;
        let times = arrivals.iter().map(|it| it.time).filter(|time| hung.contains(time));
        let times = Vec::from_iter([hung.start].into_iter().chain(times).chain([hung.end]));
        let gap = times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default();
        self.totals.failover_seconds.push(gap.as_secs_f64());
        self.await_health()?;
        let fates = self.fates.clone();
        self.audit(start, arrivals, |number| fates[number as usize % FLOWS]).map(drop)
    }

    fn await_health(&self) -> Result<()> {
        wait_until("every link is up, and every switch has its rules", || {
            let status = self.controller.status()?;
            Ok(self.column("watch.sessions", 2)?.iter().all(|state| state == "up")
                && status.settled
                && status.switches.iter().all(|switch| switch.state == "current"))
        })
    }

    /// Every flow twice, a few packets at a time.
    fn paced(&mut self) -> Result<()> {
        let (start, mut arrivals, mut allowed) = (self.begin()?, Vec::new(), 0);
        let fates = self.fates.clone();
        for nth in 1..=2 * FLOWS {
            let number = self.next.fetch_add(1, SeqCst);
            self.hosts.send(number)?;
            allowed += usize::from(fates[number as usize % FLOWS]);
            let sent = Instant::now();
            while nth % WINDOW == 0 && arrivals.len() < allowed {
                arrivals.extend(self.hosts.receive()?);
                if sent.elapsed() > PATIENCE / 6 {
                    return Err("a packet was lost, though the network was not loaded".into());
                }
            }
        }
        let [denied, _] = self.audit(start, arrivals, |number| fates[number as usize % FLOWS])?;
        self.totals.wrong_fates += denied.abs_diff((2 * FLOWS - allowed) as u64);
        Ok(())
    }

    fn verdict(&self) -> Result<()> {
        let Totals { wrong_fates, unaccounted, links_down_under_load: down, .. } = self.totals;
        match (wrong_fates, unaccounted, down) {
            (0, 0, 0) => Ok(()),
            _ => Err(format!(
                "in the lab, {wrong_fates} packets met the wrong fate, {unaccounted} are in no \
                 account, and the ends of healthy links went down {down} times"
            )
            .into()),
        }
    }
}

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let settings = harness.settings;
    let probe = std::process::Command::new("unshare").args(["--net", "ip", "link"]).output();
    let can_run = nix::unistd::geteuid().is_root() && probe.is_ok_and(|it| it.status.success());
    let lack = "the soak as real processes needs root and iproute2, for its lab";
    if report.peer(can_run.then_some(()).ok_or(lack.into())).is_none() {
        return Ok(());
    }
    let (rules, rounds, margin) = match (settings.glance, settings.quick) {
        (true, _) => (2_000, 1, 400),
        (_, true) => (20_000, 1, 500),
        _ => (200_000, 5, 2_000),
    };
    let folder = tempfile::tempdir().map_err(|error| format!("cannot make a folder: {error}"))?;
    let mut files = Files::new(folder.path(), rules, settings.seed)?;
    let (network, lab) = (files.redraw()?, Lab::of(&files.network)?);
    let _cleanup = LabCleanup::of(&settings.detent, &files.network)?;
    let options = lab::Settings { workers: Some(WORKERS), ..lab::Settings::new(&settings.detent) };
    let (status, _) = lab.up(&network, options)?;
    let mut soak = Soak {
        controller: Client::of(&files.network)?,
        hosts: Hosts::open(&status)?,
        fates: policy::fates(&network),
        next: AtomicU32::new(0),
        margin: Duration::from_millis(margin),
        totals: Totals { workers: WORKERS, rules, rounds, ..Totals::default() },
        status,
        files,
    };
    soak.paced()?;
    for round in 0..rounds {
        soak.change_under_flood()?;
        soak.hang_under_flood()?;
        soak.paced()?;
        soak.verdict().map_err(|error| error.context(format!("round {round}")))?;
    }
    let totals = soak.totals;
    let worst = |seconds: &[f64]| figure(seconds.iter().copied().fold(0.0, f64::max));
    report.notes.push(format!(
        "as real processes on {WORKERS} workers each: {} packets, of which {} were delivered and {} \
         denied as the linear scan says; overload and hangs cost {}, all in the accounts",
        totals.packets, totals.delivered, totals.denied, totals.lost,
    ));
    report.notes.push(format!(
        "under those floods no healthy link went down, a change of {rules} rules took at most {} s, \
         and a hung authority stopped traffic for at most {} s",
        worst(&totals.change_seconds),
        worst(&totals.failover_seconds),
    ));
    report.key("lab", totals);
    Ok(())
}
