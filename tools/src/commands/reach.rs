//! How `top`, `trace` and `capture` find a running router, and when they let go of it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use elements::config::control_socket::Client;
use engine::Result;
use fabric::lab::{self, RunningSwitch};
use signal_hook::consts::{SIGINT, SIGTERM};

#[derive(clap::Args)]
pub struct Reach {
    /// The router's control socket: a file, a PORT on this host, or HOST:PORT.
    #[arg(short, long, short_aliases = ['u', 'p'], env = "DETENT_SOCKET")]
    socket: Option<String>,
    /// In place of a socket: a switch of a lab, or one that `detent switch` runs.
    #[arg(long, value_name = "NAME")]
    pub switch: Option<String>,
    /// The network file of that lab, if several are up.
    #[arg(long, value_name = "NETWORK")]
    pub lab: Option<PathBuf>,
}

impl Reach {
    /// The router, and its lab if it is in one. Exits if none is named.
    pub fn connect(&self) -> Result<(Client, Option<lab::Status>)> {
        match (&self.switch, &self.lab, &self.socket) {
            (Some(name), lab, _) => {
                let RunningSwitch { socket, lab } = RunningSwitch::named(name, lab.as_deref())?;
                Ok((Client::connect(&socket.to_string_lossy())?, lab))
            }
            (None, None, Some(socket)) => Ok((Client::connect(socket)?, None)),
            _ => crate::output::misuse(
                "name a switch with --switch, or a control socket with --socket or DETENT_SOCKET",
            ),
        }
    }
}

/// Reads a positive number of seconds.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse().ok();
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|it| !it.is_zero()).ok_or("write a positive number of seconds, such as 0.5")
}

/// Says whether `limit` has passed, or SIGINT or SIGTERM has come. A second signal ends the process.
pub fn ending(limit: Option<Duration>) -> Result<impl Fn() -> bool> {
    let (flag, start) = (Arc::new(AtomicBool::new(false)), Instant::now());
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, flag.clone())
            .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
            .map_err(|error| format!("cannot catch signals: {error}"))?;
    }
    Ok(move || flag.load(Ordering::Relaxed) || limit.is_some_and(|limit| start.elapsed() >= limit))
}
