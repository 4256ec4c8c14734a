//! How long traffic stops when an authority is killed, in a lab of `graphs/diamond.toml`.
//!
//! Nothing is cached, so every packet needs an authority; and the authorities are the only transit,
//! so the path must fail over too.

use std::net::UdpSocket;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use elements::difane::read_network;
use engine::Result;
use fabric::lab::{self, Lab, Status, Switch};
use fabric::node::Routing;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::harness::Harness;
use crate::report::median;
use crate::{Axis, Comparison, Figure, Origin, Report};

const DIAMOND: &str = include_str!("../../graphs/diamond.toml");
/// OSPF's dead interval in the paper's failover experiment, in seconds.
const PAPER: f64 = 3.0;
const TARGET: f64 = 0.3;
const SPACING: Duration = Duration::from_millis(2);
/// The steps of time in which throughput is plotted.
const STEP: Duration = Duration::from_millis(25);
/// How long the stream runs before and after each event.
const STEADY: Duration = Duration::from_millis(400);
/// The longest that any stream runs.
const PATIENCE: Duration = Duration::from_secs(30);

/// Takes the lab down when this is dropped, or when the process ends in any other way.
pub(super) struct LabCleanup(Child);

impl LabCleanup {
    pub(super) fn of(program: &Path, file: &Path) -> Result<Self> {
        let mut command = Command::new("sh");
        command.args(["-c", r#"read -r _; exec "$0" lab down "$1""#]).args([program, file]);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::null()).process_group(0).spawn();
        child.map(Self).map_err(|error| format!("cannot run sh: {error}").into())
    }
}

impl Drop for LabCleanup {
    fn drop(&mut self) {
        // Waiting closes its input.
        let _ = self.0.wait();
    }
}

/// What became of a stream around an event.
struct Outage {
    /// The longest time for which either host received nothing.
    longest: f64,
    /// Seconds since the event, and the packets a second that arrived then.
    throughput: Vec<(f64, f64)>,
}

/// The rate of arrivals in each whole step of time, from shortly before an event.
fn throughput(arrivals: &[Instant], event: Instant) -> Vec<(f64, f64)> {
    let starts = (0..).map(|step| event - STEADY * 3 / 4 + STEP * step);
    let whole =
        starts.take_while(|&start| arrivals.last().is_some_and(|&last| start + STEP <= last));
    let point = |start: Instant| {
        let [first, end] =
            [start, start + STEP].map(|time| arrivals.partition_point(|&it| it < time));
        let middle = start + STEP / 2;
        let since = (middle - event).as_secs_f64() - (event - middle).as_secs_f64();
        (since, (end - first) as f64 / STEP.as_secs_f64())
    };
    whole.map(point).collect()
}

/// A UDP socket on each of the two hosts, connected to the other.
struct Stream([UdpSocket; 2]);

impl Stream {
    fn open(status: &Status) -> Result<Self> {
        const PORT: u16 = 5001;
        let socket = |near: usize| {
            status.hosts[near].netns.enter(|| {
                let socket = UdpSocket::bind((status.hosts[near].ip, PORT))?;
                socket.connect((status.hosts[1 - near].ip, PORT))?;
                socket.set_nonblocking(true).map(|()| socket)
            })
        };
        Ok(Self([socket(0)?, socket(1)?]))
    }

    /// Sends both ways while `event` runs, and on until both have been flowing for a while. Gives
    /// what the hosts received meanwhile.
    fn watch(&self, event: impl FnOnce() -> Result<()> + Send) -> Result<Outage> {
        let start = Instant::now();
        std::thread::scope(|scope| {
            let event = scope.spawn(|| {
                sleep(STEADY);
                event().map(|()| Instant::now())
            });
            let (mut heard, mut longest, mut calm) = ([start; 2], Duration::ZERO, start);
            let mut arrivals = Vec::new();
            while calm.elapsed() < STEADY {
                for (socket, heard) in self.0.iter().zip(&mut heard) {
                    // A packet that cannot be sent shows as a gap.
                    let _ = socket.send(&[0; 18]);
                    while socket.recv(&mut [0; 18]).is_ok() {
                        longest = longest.max(std::mem::replace(heard, Instant::now()).elapsed());
                        arrivals.push(*heard);
                    }
                    if heard.elapsed() > STEADY / 4 || !event.is_finished() {
                        calm = Instant::now();
                    }
                }
                if start.elapsed() > PATIENCE {
                    return Err(format!("traffic did not resume within {PATIENCE:?}").into());
                }
                sleep(SPACING);
            }
            let event = event.join().map_err(|_| "the event failed")??;
            Ok(Outage { longest: longest.as_secs_f64(), throughput: throughput(&arrivals, event) })
        })
    }
}

/// The packets that a switch has decided or passed on.
fn carried(switch: &Switch) -> Result<u64> {
    let count = |handler| Ok(switch.read(handler)?.trim().parse().unwrap_or(0));
    ["decap.redirected", "underlay.transit"].into_iter().map(count).sum()
}

/// Returns once the stream passes through a switch.
fn await_traffic(switch: &Switch) -> Result<()> {
    const ENOUGH: u64 = 20;
    let (start, before) = (Instant::now(), carried(switch)?);
    while carried(switch)? < before + ENOUGH {
        if start.elapsed() > PATIENCE / 2 {
            return Err(format!("traffic did not fail back to {}", switch.name).into());
        }
        sleep(STEADY / 8);
    }
    Ok(())
}

/// The diamond, with the way through one authority made the shorter, so that it has traffic to lose.
pub(super) fn preferring(authority: &str) -> String {
    let line = |line: &str| {
        let is_other = line.starts_with("between") && !line.contains(authority);
        format!("{line}\n{}", if is_other { "cost = 2\n" } else { "" })
    };
    DIAMOND.lines().map(line).collect()
}

/// The interruptions at each SIGKILL, and at each failback.
fn trial(harness: &Harness, routing: Routing, victim: &str) -> Result<[Vec<Outage>; 2]> {
    let settings = harness.settings;
    let folder = tempfile::tempdir().map_err(|error| format!("cannot make a folder: {error}"))?;
    let file = folder.path().join("diamond.toml");
    std::fs::write(&file, preferring(victim)).map_err(|error| format!("cannot write: {error}"))?;
    let lab = Lab::of(&file)?;
    let _cleanup = LabCleanup::of(&settings.detent, &file)?;
    let options = lab::Settings { cache: Some(0), routing, ..lab::Settings::new(&settings.detent) };
    let (status, _) = lab.up(&read_network(&file)?, options)?;
    let stream = Stream::open(&status)?;
    let find = |status: Status| {
        status.switches.into_iter().find(|switch| switch.name == victim).ok_or("no such authority")
    };
    let mut gaps = [Vec::new(), Vec::new()];
    for _ in 0..settings.rounds.div_ceil(5) {
        let switch = find(lab.status()?)?;
        let pid = Pid::from_raw(switch.pid.ok_or(format!("{victim} has ended"))? as i32);
        gaps[0].push(stream.watch(|| {
            await_traffic(&switch)?;
            kill(pid, Signal::SIGKILL)
                .map_err(|error| format!("cannot kill {victim}: {error}").into())
        })?);
        gaps[1].push(stream.watch(|| await_traffic(&find(lab.restart(victim)?)?))?);
    }
    Ok(gaps)
}

pub(super) fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let is_root = nix::unistd::geteuid().is_root();
    if report.peer(is_root.then_some(()).ok_or("failover needs root, for its lab".into())).is_none()
    {
        return Ok(());
    }
    let frr = || lab::check_frr().map(|()| Routing::Frr).map_err(|error| error.message().into());
    let frr = if harness.settings.quick { None } else { report.peer(frr()) };
    let (x, y) = (
        Axis::linear("Seconds since the failure"),
        Axis::linear("Packets a second").higher_is_better(),
    );
    let mut figure = Figure::new("Throughput as an authority dies", x, y).caption(
        "UDP both ways through a lab of the diamond, with nothing cached; the first kill of each \
         kind. The paper's line is drawn from its text, at our rate: nothing for OSPF's dead \
         interval of 3 s, and under 10 ms more.",
    );
    for routing in [Routing::Embedded].into_iter().chain(frr) {
        for victim in ["a1", "a2"].into_iter().take(if harness.settings.glance { 1 } else { 2 }) {
            let outages = trial(harness, routing, victim)?;
            let work = format!("SIGKILL of {victim}, {routing} routing");
            figure = figure.with(&work, Origin::Measured, outages[0][0].throughput.clone());
            let [failover, failback] =
                outages.map(|all| Vec::from_iter(all.iter().map(|it| it.longest)));
            let paper = vec![PAPER; failover.len()];
            let result =
                Comparison::of(&work, "the paper's dead interval", [&failover, &paper], "s");
            report.add(result.at_most(TARGET / PAPER));
            let [worst, back] =
                [failover, failback].map(|gaps| gaps.into_iter().fold(0.0, f64::max));
            report.notes.push(format!(
                "{work}: at worst {worst:.3} s; it failed back, with no gap over {back:.3} s"
            ));
        }
    }
    let before = figure.series[0].points.iter().filter(|point| point.0 < 0.0).map(|point| point.1);
    let (rate, back) = (median(&Vec::from_iter(before)), PAPER + 0.01);
    let paper =
        [(-0.3, rate), (0.0, rate), (0.0, 0.0), (back, 0.0), (back, rate), (back + 0.3, rate)];
    report.figures.push(figure.with("DIFANE", Origin::Paper, paper));
    Ok(())
}
