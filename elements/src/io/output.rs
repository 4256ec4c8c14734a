//! The file that a dump element writes.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use engine::prelude::*;

const BUFFER: usize = 1 << 16;
/// The longest that bytes stay in the buffer, so that a live dump can be followed.
const FLUSH_AFTER: Duration = Duration::from_secs(1);

/// A buffered file, or standard output for `-`.
pub(crate) struct Output {
    path: PathBuf,
    file: Option<File>,
    /// What the file starts with.
    header: Vec<u8>,
    /// The file is emptied only at the first flush: until then a reload may yet fail, or hand the
    /// open file over.
    is_begun: bool,
    /// Bytes that have not been written yet.
    pub buffer: Vec<u8>,
}

impl Output {
    pub fn new(path: PathBuf) -> Self {
        Self { path, file: None, header: Vec::new(), is_begun: false, buffer: Vec::new() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens the file. The element's timer must call [`Self::flush_or_fail`].
    pub fn open(&mut self, header: Vec<u8>, cx: &mut Context) -> Result<()> {
        self.header = header;
        if self.path == Path::new("-") {
            return self.flush(cx);
        }
        let opened = File::options().write(true).create(true).truncate(false).open(&self.path);
        self.file = Some(opened.map_err(|error| {
            self.unwritable(&error)
                .help("name a file in a folder that exists, and that you may write to")
        })?);
        cx.wake_after(Duration::ZERO);
        Ok(())
    }

    /// Carries on with the file of a replaced element, if it is the same and of the same format.
    pub fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        if self.path == old.path && self.file.is_some() {
            old.flush_or_fail(cx);
            if self.header == old.header {
                std::mem::swap(self, old);
                old.is_begun = true;
            }
        }
    }

    /// Writes the buffer if it is time to. Call it after each batch.
    pub fn batch_done(&mut self, cx: &mut Context) {
        // Standard output is shared, and its lines keep their order.
        if self.file.is_none() || self.buffer.len() >= BUFFER {
            self.flush_or_fail(cx);
        } else if !cx.clock().is_virtual() {
            cx.wake_after(FLUSH_AFTER);
        }
    }

    /// Writes the buffer, and ends the run if that fails.
    pub fn flush_or_fail(&mut self, cx: &mut Context) {
        if let Err(error) = self.flush(cx) {
            cx.fail(error);
        }
    }

    pub fn flush(&mut self, cx: &mut Context) -> Result<()> {
        let is_first = !std::mem::replace(&mut self.is_begun, true);
        if is_first {
            self.buffer.splice(..0, self.header.iter().copied());
        }
        let written = match &mut self.file {
            Some(file) => write_to(file, is_first, &self.buffer),
            None => cx.print(&self.buffer),
        };
        self.buffer.clear();
        written.map_err(|error| self.unwritable(&error))
    }

    fn unwritable(&self, error: &io::Error) -> Diagnostic {
        Diagnostic::new(format!("cannot write `{}`: {error}", self.path.display()))
    }
}

fn write_to(file: &mut File, from_start: bool, bytes: &[u8]) -> io::Result<()> {
    if from_start && file.metadata()?.is_file() {
        file.set_len(0)?;
    }
    file.write_all(bytes)
}
