//! Where elements print.

use std::fmt::Display;
use std::io::Write;
use std::sync::{Arc, Mutex, PoisonError};

/// Standard output and standard error, or one buffer that stands for both.
#[derive(Debug, Clone, Default)]
pub struct Console(Option<Arc<Mutex<Vec<u8>>>>);

impl Console {
    /// A console that keeps what is printed, for [`Console::take`].
    pub fn captured() -> Self {
        Self(Some(Arc::default()))
    }

    /// What was captured since the last call.
    pub fn take(&self) -> String {
        let take = |buffer: &Arc<Mutex<Vec<u8>>>| {
            std::mem::take(&mut *buffer.lock().unwrap_or_else(PoisonError::into_inner))
        };
        String::from_utf8_lossy(&self.0.as_ref().map(take).unwrap_or_default()).into_owned()
    }

    /// Writes a result to standard output.
    pub fn print(&self, bytes: &[u8]) {
        self.write(std::io::stdout(), bytes);
    }

    /// Writes a line to standard error, in one piece so that workers do not interleave.
    pub fn log(&self, line: impl Display) {
        self.log_bytes(format!("{line}\n").as_bytes());
    }

    /// Writes to standard error.
    pub fn log_bytes(&self, bytes: &[u8]) {
        self.write(std::io::stderr(), bytes);
    }

    fn write(&self, mut stream: impl Write, bytes: &[u8]) {
        match &self.0 {
            Some(buffer) => buffer.lock().unwrap_or_else(PoisonError::into_inner).extend(bytes),
            // A reader that went away must not stop the packets.
            None => drop(stream.write_all(bytes).and_then(|()| stream.flush())),
        }
    }
}
