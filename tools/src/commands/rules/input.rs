//! The arguments that all `rules` commands share.

use std::path::{Path, PathBuf};

use engine::{Diagnostic, Result};
use rules::file::{self, Dialect, Options, Positions, RuleFile};
use rules::space::VLAN_PRESENT;
use rules::{Field, FieldMatch, Match, Policy};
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
    /// The system that wrote the access lists, if the file does not show it: ios, ios-xr, nx-os,
    /// nexus9000, eos, asa or pix.
    #[arg(long, value_name = "SYSTEM")]
    dialect: Option<Dialect>,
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
        let file = file::read_as(source, self.options(), self.dialect)?;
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

/// A box that stands for one packet.
pub fn packet_argument(text: &str) -> Result<Match> {
    let packet = match_argument("PACKET", text)?;
    // `+syn` and `ip_frag=no` are masks, but say well enough which packet is meant. So does a
    // priority with no VLAN ID, whose tag then has ID 0.
    let may_be_wide = |field| match field {
        Field::TcpFlags | Field::Frag => true,
        Field::Vlan => packet.get(field) == FieldMatch::range(VLAN_PRESENT, field.max()),
        _ => false,
    };
    if let Some((field, _)) =
        packet.iter().find(|&(field, side)| !may_be_wide(field) && side.as_exact().is_none())
    {
        return Err(Diagnostic::new(format!("the packet has more than one {field}"))
            .help("give one value, with no mask or range"));
    }
    Ok(packet)
}
