//! How large a file of one format may be.

use crate::{Diagnostic, Source};

/// The longest line of a format that is read line by line: 1 MiB.
pub const MAX_LINE_BYTES: usize = 1 << 20;

impl Source {
    /// Refuses a text of over `mebibytes`. `kind` is what it should be, such as "a network file".
    pub fn check_size(&self, kind: &str, mebibytes: usize) -> Result<(), Diagnostic> {
        if self.text().len() <= mebibytes << 20 {
            return Ok(());
        }
        let message = format!("the file is larger than the limit of {mebibytes} MiB for {kind}");
        Err(self.span(0..0).error(message).help("check the file's name, or divide it"))
    }

    /// Refuses a text with a line of over [`MAX_LINE_BYTES`].
    pub fn check_lines(&self) -> Result<(), Diagnostic> {
        let Some(line) = self.text().lines().find(|line| line.len() > MAX_LINE_BYTES) else {
            return Ok(());
        };
        let error = self.span_of(line).error("the line is longer than the limit of 1 MiB");
        Err(error.help("give each entry a line of its own"))
    }
}
