//! The processes that a lab starts, known by more than a number that Linux may give to another.

use std::ffi::OsString;
use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use engine::Result;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::folder::Folder;
use super::{Namespace, POLL};

/// Waits for a line before it runs its arguments. If the lab crashes before it has noted the
/// process, no line comes, and so nothing runs that `down` would not find.
///
/// It also raises the priority, so that busy hosts do not keep a switch from its BFD packets. Where
/// Linux shares the processor between sessions first, the session's counts and not the process's.
const GATE: &str = r#"read -r _ || exit
{ echo -10 >/proc/self/autogroup; } 2>/dev/null
exec nice -n -10 "$@" </dev/null"#;
/// How long a process gets to obey each signal.
const SIGNALS: [(Signal, Duration); 2] =
    [(Signal::SIGTERM, Duration::from_secs(3)), (Signal::SIGKILL, Duration::from_secs(30))];

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Process {
    pub pid: u32,
    /// The boot's ID, and the tick after it at which the process started.
    birth: String,
}

impl Process {
    /// `None` if it has ended. A zombie counts until its last thread is gone, since that holds its
    /// sockets and taps.
    pub fn with_pid(pid: u32) -> Option<Self> {
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        // The fields after the command's name, which may itself hold blanks and brackets.
        let fields: Vec<&str> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let (state, threads, start) = (fields[0], *fields.get(17)?, fields.get(19)?);
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let has_ended = matches!(state, "Z" | "X") && matches!(threads, "0" | "1");
        (!has_ended).then(|| Self { pid, birth: format!("{}/{start}", boot.trim()) })
    }

    pub fn parse(note: &str) -> Option<Self> {
        let (pid, birth) = note.split_once(' ')?;
        Some(Self { pid: pid.parse().ok()?, birth: birth.into() })
    }

    pub fn is_running(&self) -> bool {
        Self::with_pid(self.pid).as_ref() == Some(self)
    }

    /// Starts a command that outlives this process, with its output in the job's log.
    pub fn start(
        folder: &Folder,
        job: &str,
        netns: Option<&Namespace>,
        command: &[OsString],
    ) -> Result<()> {
        let log = || {
            let file = File::options().create(true).append(true).open(folder.file(job, "log"));
            file.map_err(|error| folder.failed(error))
        };
        let mut gate = Command::new("setsid");
        gate.args(["sh", "-c", GATE, job]);
        if let Some(netns) = netns {
            gate.arg("ip").args(netns.prefix());
        }
        gate.args(command).stdin(Stdio::piped()).stdout(log()?).stderr(log()?);
        let failed = |error| format!("cannot start {job}: {error}");
        let mut child = gate.current_dir("/").spawn().map_err(failed)?;
        let (pid, line) = (child.id(), child.stdin.take());
        // A caller that lives on, such as a benchmark, must not collect zombies.
        std::thread::Builder::new().spawn(move || child.wait()).map_err(failed)?;
        folder.note(job, pid)?;
        Ok(line.map_or(Ok(()), |mut line| line.write_all(b"\n")).map_err(failed)?)
    }

    /// Asks those that still run to end, then makes them.
    pub fn end_all(mut processes: Vec<Self>) -> Result<()> {
        for (signal, grace) in SIGNALS {
            for process in processes.iter().filter(|process| process.is_running()) {
                // It may just have ended, and a stopped process must run to hear SIGTERM.
                let pid = Pid::from_raw(process.pid as i32);
                let _ = kill(pid, signal).and_then(|()| kill(pid, Signal::SIGCONT));
            }
            let start = Instant::now();
            while start.elapsed() < grace {
                processes.retain(Self::is_running);
                if processes.is_empty() {
                    return Ok(());
                }
                std::thread::sleep(POLL);
            }
        }
        Err(format!("process {} does not end, even for SIGKILL", processes[0].pid).into())
    }
}

impl fmt::Display for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.pid, self.birth)
    }
}
