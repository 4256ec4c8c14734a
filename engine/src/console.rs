//! Where elements print, and where a router tells its operator what happens to it.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Mutex, PoisonError};

use crossbeam_channel::{Receiver, Sender};
use text::{Diagnostic, Severity};
use tracing::subscriber::NoSubscriber;

use crate::Context;

/// Standard output and standard error, or one buffer that stands for both.
#[derive(Debug, Clone, Default)]
pub struct Console {
    captured: Option<Arc<Mutex<Vec<u8>>>>,
    listeners: Arc<Mutex<Vec<Sender<Vec<u8>>>>>,
}

/// The most messages that wait for a listener.
const BACKLOG: usize = 4096;

impl Console {
    /// A console that keeps what is printed, for [`Console::take`].
    pub fn captured() -> Self {
        Self { captured: Some(Arc::default()), ..Self::default() }
    }

    /// Copies of what goes to standard error or to the log from now on. They end if the listener falls behind.
    pub fn overhear(&self) -> Receiver<Vec<u8>> {
        let (sender, receiver) = crossbeam_channel::bounded(BACKLOG);
        self.listeners.lock().unwrap_or_else(PoisonError::into_inner).push(sender);
        receiver
    }

    fn tell_listeners(&self, message: impl Fn() -> Vec<u8>) {
        let mut listeners = self.listeners.lock().unwrap_or_else(PoisonError::into_inner);
        listeners.retain(|listener| listener.try_send(message()).is_ok());
    }

    /// What was captured since the last call.
    pub fn take(&self) -> String {
        let take = |buffer: &Arc<Mutex<Vec<u8>>>| {
            std::mem::take(&mut *buffer.lock().unwrap_or_else(PoisonError::into_inner))
        };
        String::from_utf8_lossy(&self.captured.as_ref().map(take).unwrap_or_default()).into_owned()
    }

    /// Writes a result to standard output, and ignores a failure. See [`Context::print`].
    pub fn print(&self, bytes: &[u8]) {
        let _ = self.write(io::stdout(), bytes);
    }

    /// Writes a line to standard error, in one piece so that workers do not interleave. It waits
    /// for the reader, so it is for what the user asked to have printed.
    pub fn log(&self, line: impl Display) {
        self.log_bytes(format!("{line}\n").as_bytes());
    }

    /// Writes to standard error.
    pub fn log_bytes(&self, bytes: &[u8]) {
        // A reader that went away must not stop the packets.
        let _ = self.write(io::stderr(), bytes);
        self.tell_listeners(|| bytes.to_vec());
    }

    /// Puts news in the router's log.
    pub fn inform(&self, line: impl Display) {
        self.record(&line, || tracing::info!(target: "router", "{line}"));
    }

    /// Puts a problem that the named element has met in the router's log.
    pub fn complain(&self, element: &str, line: impl Display) {
        self.record(&line, || tracing::warn!(target: "router", element, "{line}"));
    }

    /// Puts an error or a warning in the router's log, with its place.
    pub fn report(&self, problem: &Diagnostic) {
        self.record(problem, || {
            let file = problem.span().map(|span| span.source().name());
            let line = problem.span().map(|span| span.line());
            match problem.severity() {
                Severity::Error => tracing::error!(target: "router", file, line, "{problem}"),
                Severity::Warning => tracing::warn!(target: "router", file, line, "{problem}"),
            }
        });
    }

    /// Emits an event. The line is printed instead if it is to be captured, or nothing would hear.
    fn record(&self, line: &dyn Display, emit: impl FnOnce()) {
        let is_unheard = || tracing::dispatcher::get_default(|it| it.is::<NoSubscriber>());
        if self.captured.is_some() || is_unheard() {
            return self.log(line);
        }
        emit();
        self.tell_listeners(|| format!("{line}\n").into());
    }

    fn write(&self, mut stream: impl Write, bytes: &[u8]) -> io::Result<()> {
        let Some(buffer) = &self.captured else {
            return stream.write_all(bytes).and_then(|()| stream.flush());
        };
        buffer.lock().unwrap_or_else(PoisonError::into_inner).extend(bytes);
        Ok(())
    }
}

impl Context {
    /// Writes a result to standard output. If its reader has had enough, as `head` does, the run
    /// ends as on a signal, and that is no error.
    pub fn print(&self, bytes: &[u8]) -> io::Result<()> {
        match self.console().write(io::stdout(), bytes) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                self.remote().interrupt();
                Ok(())
            }
            written => written,
        }
    }
}
