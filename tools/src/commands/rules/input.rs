//! The arguments that all `rules` commands share.

use std::path::{Path, PathBuf};

use engine::Result;
use rules::file::{self, Options, Positions, RuleFile};
use rules::{Match, Policy};
use text::Source;

use crate::output;

#[derive(clap::Args)]
pub struct Input {
    /// Flows, ClassBench filters, an IOS configuration or a route table; the content tells which.
    #[arg(value_name = "RULES")]
    pub path: PathBuf,
    /// Use only this access list, or this table of a flow file.
    #[arg(long, value_name = "NAME")]
    pub list: Option<String>,
    /// Honour ClassBench's sixth column, the TCP flags.
    #[arg(long)]
    flags: bool,
    /// Print the result as JSON.
    #[arg(long)]
    pub json: bool,
}

impl Input {
    pub fn options(&self) -> Options {
        Options { flags: self.flags }
    }

    /// Reads any rule file with these options, and prints its warnings.
    pub fn read(&self, path: &Path) -> Result<RuleFile> {
        self.parse(&Source::read(path)?)
    }

    /// As [`Input::read`], for a file that has been read.
    pub fn parse(&self, source: &Source) -> Result<RuleFile> {
        let file = file::read_with(source, self.options())?;
        file.warnings().iter().for_each(output::diagnose);
        Ok(file)
    }

    pub fn policy(&self) -> Result<(Policy, Positions)> {
        self.read(&self.path)?.select(self.list.as_deref())
    }
}

/// A box given on the command line, in flow syntax.
pub fn match_argument(name: &str, text: &str) -> Result<Match> {
    file::parse_match(text).map_err(|error| error.at(Source::new(name, text).line_span(1)))
}
