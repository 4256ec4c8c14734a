//! One benchmark, in a process of its own.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{Experiment, command_line};
use crate::{Bench, Settings};

const POLL: Duration = Duration::from_millis(10);
/// How long what a benchmark leaves behind, such as a lab, is given to clear itself away.
const CLEAN_UP: Duration = Duration::from_millis(800);
const LAST_LINES: usize = 8;

fn arguments(bench: Bench, settings: &Settings) -> Vec<OsString> {
    let mut arguments = vec!["bench".into(), bench.name.into()];
    arguments.extend(
        settings.quick.then(|| if settings.glance { "--glance" } else { "--quick" }.into()),
    );
    let peers = [("--fastclick", &settings.fastclick), ("--vpp", &settings.vpp)];
    let files = bench.files(settings).chain(peers.map(|(flag, path)| (flag, path.as_slice())));
    for (flag, paths) in files.filter(|(_, paths)| !paths.is_empty()) {
        arguments.push(flag.into());
        arguments.extend(paths.iter().map(OsString::from));
    }
    if settings.rounds != Settings::usual_rounds(settings.quick, settings.glance) {
        arguments.extend(["--rounds".into(), settings.rounds.to_string().into()]);
    }
    arguments.extend(["--seed".into(), settings.seed.to_string().into()]);
    arguments
}

/// The child's status, or `None` once it and all that it started have been killed.
fn wait(child: &mut Child, is_over: impl Fn() -> bool) -> io::Result<Option<ExitStatus>> {
    while !is_over() {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        std::thread::sleep(POLL);
    }
    // The child is not yet reaped, so its group's ID is still its own.
    killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL)?;
    child.wait().map(|_| None)
}

/// The status, and what it wrote to standard output and to standard error.
fn execute(
    mut command: Command,
    is_over: impl Fn() -> bool,
) -> io::Result<(Option<ExitStatus>, Vec<u8>, String)> {
    // Its temporary files go inside this folder, so that they are removed even if it is killed.
    let folder = TempDir::with_prefix("dt-")?;
    let output = folder.path().join("output");
    command.env("TMPDIR", folder.path()).process_group(0);
    let mut child = command
        .stdin(Stdio::null())
        .stdout(File::create(&output)?)
        .stderr(Stdio::piped())
        .spawn()?;
    let ((sender, errors), pipe) = (mpsc::channel(), child.stderr.take());
    std::thread::spawn(move || {
        let mut bytes = Vec::new();
        let _ = pipe.map(|mut pipe| pipe.read_to_end(&mut bytes));
        sender.send(String::from_utf8_lossy(&bytes).into_owned())
    });
    let status = wait(&mut child, is_over)?;
    let errors = errors.recv_timeout(CLEAN_UP).unwrap_or_default();
    Ok((status, std::fs::read(output)?, errors))
}

/// The last diagnostic in what a benchmark wrote to standard error, or else its last lines.
fn last_words(errors: &str) -> Option<String> {
    let lines = Vec::from_iter(errors.lines().filter(|line| !line.trim().is_empty()));
    let start = lines.iter().rposition(|line| line.starts_with("error: "));
    let start = start.unwrap_or(lines.len().saturating_sub(LAST_LINES));
    let words = Vec::from_iter(lines.into_iter().skip(start).take(LAST_LINES)).join("\n");
    (!words.is_empty()).then(|| words.trim_start_matches("error: ").to_owned())
}

pub(super) fn run(
    bench: Bench,
    settings: &Settings,
    is_background: bool,
    deadline: Instant,
    stop: &AtomicBool,
) -> Experiment {
    let (arguments, started) = (arguments(bench, settings), Instant::now());
    let mut command = Command::new(&settings.detent);
    if is_background {
        command = Command::new("nice");
        command.args(["-n", "19"]).arg(&settings.detent);
    }
    command.args(&arguments).arg("--json");
    let is_over = || stop.load(Ordering::Relaxed) || Instant::now() >= deadline;
    let ended = if is_over() { Ok(Default::default()) } else { execute(command, is_over) };
    let outcome = match ended {
        Err(error) => Err(format!("it could not be run: {error}")),
        Ok((None, ..)) if stop.load(Ordering::Relaxed) => Err("the report was interrupted".into()),
        Ok((None, ..)) => Err("the report's time ran out; run it by itself".into()),
        Ok((Some(status), output, _)) if status.success() => {
            serde_json::from_slice(&output).map_err(|error| format!("it gave no JSON: {error}"))
        }
        Ok((Some(status), _, errors)) => {
            Err(last_words(&errors).unwrap_or(format!("it ended with {status}")))
        }
    };
    let mut experiment =
        Experiment::new(bench, command_line(&arguments), started.elapsed(), outcome);
    experiment.findings.notes.extend(bench.unused(settings));
    experiment
}
