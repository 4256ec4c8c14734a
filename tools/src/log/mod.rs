//! The log of a running router, switch or controller: `tracing` events, on standard error.
//!
//! `filter` chooses the events, and `line` lays one out as text. `queue` stands between the threads
//! that log and the stream, so that none of them waits for its reader.

mod filter;
mod line;
mod queue;

use std::ffi::OsString;
use std::io::Write;
use std::sync::OnceLock;

use clap::ValueEnum;
use engine::Result;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, fmt};

use self::filter::Filter;
use self::queue::Queue;

static QUEUE: Queue = Queue::new();
/// Set if the log is ours: a crate that calls `main` may have a subscriber of its own.
static FORMAT: OnceLock<Format> = OnceLock::new();

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    /// A line for people.
    // A variable that is set to nothing means the default.
    #[value(alias = "")]
    Text,
    /// One object a line.
    Json,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct Logging {
    /// What to log: a level (off, error, warn, info, debug or trace), and TARGET=LEVEL for
    /// exceptions, as in `warn,rule=info`.
    #[arg(long, global = true, env = "DETENT_LOG", value_name = "FILTER", default_value = "info")]
    #[arg(value_parser = Filter::parse)]
    log: Filter,
    /// How to write the log, on standard error.
    #[arg(long, global = true, env = "DETENT_LOG_FORMAT", value_name = "FORMAT")]
    #[arg(default_value = "text")]
    log_format: Format,
}

/// Waits, when dropped, for the lines that are not yet written.
pub struct Running;

impl Drop for Running {
    fn drop(&mut self) {
        flush();
    }
}

impl Logging {
    /// Makes this the process's log, unless it has one.
    pub fn start(&self) -> Result<Running> {
        let lines = fmt::layer().with_writer(|| &QUEUE);
        let lines = match self.log_format {
            Format::Text => lines.event_format(line::Text).boxed(),
            Format::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        };
        let subscriber = tracing_subscriber::registry().with(lines).with(self.log.targets());
        if tracing::subscriber::set_global_default(subscriber).is_ok() {
            let thread = std::thread::Builder::new().name("log".into());
            thread.spawn(write_all).map_err(|error| format!("cannot start the log: {error}"))?;
            FORMAT.get_or_init(|| self.log_format);
        }
        Ok(Running)
    }

    /// The options that give another process the same settings.
    pub fn options(&self) -> Vec<String> {
        let format = if self.log_format == Format::Json { "json" } else { "text" };
        vec![format!("--log={}", self.log), format!("--log-format={format}")]
    }
}

fn write_all() {
    let mut has_left_workers = false;
    loop {
        QUEUE.pass_on(
            |line| {
                // This thread is older than the workers, so it may be on one of their CPUs.
                if let Some(eal) = dpdk::Eal::started().filter(|_| !has_left_workers) {
                    eal.leave_workers();
                    has_left_workers = true;
                }
                // A reader that went away must not stop the packets.
                let _ = std::io::stderr().write_all(line);
            },
            |lost| {
                tracing::error!(target: "log", lost, "lost {lost} lines, since standard error was too slow");
            },
        );
    }
}

/// Waits for the lines so far, unless standard error has stopped taking them.
pub fn flush() {
    QUEUE.flush();
}

/// Whether a program reads the log, so that nothing but records should stand in it.
pub fn is_json() -> bool {
    FORMAT.get() == Some(&Format::Json)
}

/// The word that names the command, which these options may stand before.
pub fn command_name(arguments: &[OsString]) -> Option<&OsString> {
    let mut words = arguments.iter().skip(1);
    while let Some(word) = words.next() {
        if word == "--log" || word == "--log-format" {
            words.next();
        } else if !word.as_encoded_bytes().starts_with(b"--log") {
            return Some(word);
        }
    }
    None
}
