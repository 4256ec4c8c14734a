//! Actions: their syntax, their edits, the answers of `reject`, and the scan that runs them.

mod answers;
mod edits;
mod packet;
mod scans;
mod syntax;

use detent_rules::{Policy, file};
use text::{Diagnostic, Source};

fn read(text: &str) -> Result<Policy, Diagnostic> {
    file::read(&Source::new("test", text))?.into_policy()
}
