//! One DPDK program under measurement.

use std::fs::File;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use engine::{Diagnostic, Result};
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::telemetry::{Stats, Telemetry};

const START_LIMIT: Duration = Duration::from_secs(120);
const SEND_LIMIT: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(10);
const WARM_UP: Duration = Duration::from_millis(200);
/// The part of a turn that is not measured, while the program refills the processor's caches.
const THAW: Duration = Duration::from_millis(30);
/// How far a turn's share of forwarded packets may be from the linear scan's.
const TOLERANCE: f64 = 0.02;
/// How many turns in a row may be off before the program is taken to be wrong.
const ATTEMPTS: usize = 5;

/// A child process, which is killed on drop.
pub struct Process {
    name: &'static str,
    child: Child,
    runtime: TempDir,
    telemetry: Option<Telemetry>,
    /// The share of packets that it should send on.
    passing: f64,
    /// A frozen program that must live as long as this one.
    companion: Option<Box<Self>>,
}

impl Process {
    pub fn start(name: &'static str, mut command: Command, passing: f64) -> Result<Self> {
        let mut spawn = || {
            let runtime = TempDir::with_prefix("detent-")?;
            let log = File::create(runtime.path().join("log"))?;
            // testpmd ends when its input does, so that is a pipe which stays open.
            command
                .env("RUNTIME_DIRECTORY", runtime.path())
                .stdin(Stdio::piped())
                .stdout(log.try_clone()?)
                .stderr(log);
            std::io::Result::Ok((command.spawn()?, runtime))
        };
        let (child, runtime) = spawn().map_err(|error| format!("cannot start {name}: {error}"))?;
        Ok(Self { name, child, runtime, telemetry: None, passing, companion: None })
    }

    pub fn with_companion(mut self, companion: Self) -> Self {
        self.companion = Some(Box::new(companion));
        self
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.runtime.path().join("log")).unwrap_or_default())
            .into_owned()
    }

    /// An error that ends with the program's last words.
    pub fn failure(&self, what: impl std::fmt::Display) -> Diagnostic {
        let log = self.log();
        let lines: Vec<&str> = log.lines().collect();
        Diagnostic::new(format!("{} {what}", self.name))
            .note(lines[lines.len().saturating_sub(12)..].join("\n"))
    }

    /// Fails if it has ended. It must then get no signal.
    pub fn check(&mut self) -> Result<()> {
        let Ok(Some(status)) = self.child.try_wait() else { return Ok(()) };
        Err(self.failure(format_args!("ended early, with {status}")))
    }

    pub fn signal(&self, signal: Signal) {
        // The child is not yet reaped, so its ID is still its own.
        let _ = kill(Pid::from_raw(self.child.id() as i32), signal);
    }

    /// Kills the process group that it leads, such as a script and its children.
    pub fn kill_group(&self) {
        let _ = killpg(Pid::from_raw(self.child.id() as i32), Signal::SIGKILL);
    }

    pub fn stats(&mut self, port: u16) -> Result<Stats> {
        if self.telemetry.is_none() {
            self.telemetry = Telemetry::connect(self.runtime.path()).ok();
        }
        let stats = self.telemetry.as_mut().and_then(|telemetry| telemetry.stats(port).ok());
        stats.ok_or_else(|| self.failure(format_args!("gives no statistics for port {port}")))
    }

    /// Waits until it has received this many packets.
    pub fn wait_for(&mut self, packets: u64) -> Result<()> {
        let started = Instant::now();
        while !self.stats(0).is_ok_and(|stats| stats.ipackets >= packets) {
            self.check()?;
            if started.elapsed() > START_LIMIT {
                return Err(self.failure("did not start forwarding"));
            }
            sleep(POLL);
        }
        Ok(())
    }

    /// Waits until it has sent this many packets, or for long enough to know that it will not.
    pub fn allow_to_send(&mut self, packets: u64) -> Result<()> {
        let started = Instant::now();
        while self.stats(1)?.opackets < packets && started.elapsed() < SEND_LIMIT {
            sleep(POLL);
        }
        // Any that it should not have sent get their chance too.
        sleep(POLL);
        Ok(())
    }

    /// Lets it start forwarding and warm up, then freezes it.
    pub fn warmed(self) -> Result<Self> {
        self.warmed_for(WARM_UP)
    }

    /// As [`Self::warmed`], once it has seen a capture of this many packets twice, and so knows every flow.
    pub fn warmed_by(mut self, packets: usize) -> Result<Self> {
        self.wait_for(2 * packets as u64)?;
        self.warmed()
    }

    pub fn warmed_for(mut self, time: Duration) -> Result<Self> {
        self.wait_for(1)?;
        sleep(time);
        self.signal(Signal::SIGSTOP);
        Ok(self)
    }

    /// Thaws it for a while, and returns its [rate](Self::rate).
    pub fn take_turn(&mut self, time: Duration) -> Result<f64> {
        self.signal(Signal::SIGCONT);
        sleep(THAW);
        let rate = self.rate(time);
        self.signal(Signal::SIGSTOP);
        rate
    }

    /// Whether it sends on no less than it should, for a while.
    pub fn is_forwarding(&mut self, time: Duration) -> Result<bool> {
        let (sent, received) = (self.stats(1)?.opackets, self.stats(0)?.ipackets);
        sleep(time);
        let (received, sent) = (self.stats(0)?.ipackets - received, self.stats(1)?.opackets - sent);
        Ok(received > 0 && sent as f64 >= (self.passing - TOLERANCE) * received as f64)
    }

    /// Watches it run, checks that it forwards what it should, and returns its rate in Mpps.
    pub fn rate(&mut self, time: Duration) -> Result<f64> {
        let mut counts = [0; 2];
        // The two ports are read a moment apart, and a busy machine may make that moment long.
        for _ in 0..ATTEMPTS {
            let (received, started, sent) =
                (self.stats(0)?.ipackets, Instant::now(), self.stats(1)?.opackets);
            sleep(time);
            let (received, elapsed, sent) = (
                self.stats(0)?.ipackets - received,
                started.elapsed(),
                self.stats(1)?.opackets - sent,
            );
            if (sent as f64 / received as f64 - self.passing).abs() <= TOLERANCE
                || self.has_forwarded()?
            {
                return Ok(received as f64 / elapsed.as_secs_f64() / 1e6);
            }
            counts = [sent, received];
        }
        let ([sent, received], expected) = (counts, self.passing * 100.0);
        Err(self.failure(format_args!(
            "forwarded {sent} of {received} packets, where the linear scan passes {expected:.1}%"
        )))
    }

    /// Whether the totals of its whole run are right. Port 0 is read both before and after port 1.
    fn has_forwarded(&mut self) -> Result<bool> {
        let (least, sent, most) =
            (self.stats(0)?.ipackets, self.stats(1)?.opackets, self.stats(0)?.ipackets);
        let (low, high) = (self.passing - TOLERANCE, self.passing + TOLERANCE);
        Ok(most > 0 && (low * least as f64..=high * most as f64).contains(&(sent as f64)))
    }

    /// Asks it to stop, and returns all that it printed.
    pub fn finish(mut self) -> Result<String> {
        self.signal(Signal::SIGTERM);
        self.signal(Signal::SIGCONT);
        match self.child.wait() {
            Ok(status) if status.success() => Ok(self.log()),
            _ => Err(self.failure("failed as it stopped")),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
