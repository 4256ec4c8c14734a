//! `detent rules`: the rule algorithms, on files. None starts DPDK.

mod boxes;
mod check;
mod classify;
mod convert;
mod cover;
mod diff;
mod import;
mod input;
mod partition;
mod reach;

use engine::Result;
pub use input::packet_argument;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the position of the winning rule for each row of a trace, or 0.
    Classify(classify::Args),
    /// Divide the rules among authority switches.
    Partition(partition::Args),
    /// Print the cache rules that one packet would cause.
    Cover(cover::Args),
    /// Find rules that no packet can reach.
    Check(check::Args),
    /// Print exactly the packets whose fate, bytes or side effects differ between two rule or network files.
    Diff(diff::Args),
    /// Say who can reach what in a network, in the names of its file.
    Reach(reach::Args),
    /// Write the rules in another format.
    Convert(convert::Args),
    /// Print routers' configurations as a network file, with each access list on its interfaces.
    Import(import::Args),
}

impl Command {
    pub fn execute(&self) -> Result<()> {
        match self {
            Self::Classify(args) => classify::execute(args),
            Self::Partition(args) => partition::execute(args),
            Self::Cover(args) => cover::execute(args),
            Self::Check(args) => check::execute(args),
            Self::Diff(args) => diff::execute(args),
            Self::Reach(args) => reach::execute(args),
            Self::Convert(args) => convert::execute(args),
            Self::Import(args) => import::execute(args),
        }
    }
}

/// A count and its noun, as in `1 rule` and `2 rules`.
fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
