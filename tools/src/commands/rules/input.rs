//! The arguments that all `rules` commands share.

use std::path::{Path, PathBuf};

use engine::{Diagnostic, Result};
use rules::file::{self, Dialect, Interfaces, Options, Positions, RuleFile};
use rules::space::VLAN_PRESENT;
use rules::{Field, FieldMatch, Match, Policy};
use text::Source;

use crate::output;

#[derive(clap::Args)]
pub struct Input {
    /// Flows, ClassBench filters, a Cisco configuration, `iptables-save` output or a route table; the content tells which.
    #[arg(value_name = "RULES")]
    pub path: PathBuf,
    /// Use only this access list, iptables chain, or table of flows or routes.
    #[arg(long, value_name = "NAME")]
    pub list: Option<String>,
    /// The system that wrote the access lists, if the file does not show it: ios, ios-xr, nx-os,
    /// nexus9000, eos, asa or pix.
    #[arg(long, value_name = "SYSTEM")]
    dialect: Option<Dialect>,
    /// For iptables' `-i`: the interface by which packets enter. Give several as `eth0=in_port=1`.
    #[arg(long, value_name = "NAME[=MATCH]")]
    in_interface: Vec<String>,
    /// For iptables' `-o`: the interface by which they leave. Give several as `eth1=nw_dst=10.0.0.0/8`.
    #[arg(long, value_name = "NAME[=MATCH]")]
    out_interface: Vec<String>,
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
        let file = file::read_as(source, self.options(), self.dialect)?
            .with_interfaces(&self.interfaces()?);
        file.warnings().iter().for_each(output::diagnose);
        Ok(file)
    }

    fn interfaces(&self) -> Result<Interfaces> {
        let mut interfaces = Interfaces::default();
        for text in &self.in_interface {
            interfaces.add_incoming(text).map_err(|error| error.context("--in-interface"))?;
        }
        for text in &self.out_interface {
            interfaces.add_outgoing(text).map_err(|error| error.context("--out-interface"))?;
        }
        Ok(interfaces)
    }

    /// Whether any option is given that is about rule files.
    pub fn has_options(&self) -> bool {
        let has_interfaces = !(self.in_interface.is_empty() && self.out_interface.is_empty());
        self.list.is_some() || self.dialect.is_some() || self.flags || has_interfaces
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
