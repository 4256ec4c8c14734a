//! Reads topologies as people publish them.
//!
//! `gml`, `graphml` and `rocketfuel` read a file into a `draft`, which becomes a [`Topology`].

mod draft;
mod gml;
mod graphml;
mod rocketfuel;

use text::Source;

use crate::network_file::read_wiring;
use crate::topology::{Result, Topology};

const MAX_FILE_MEBIBYTES: usize = 64;

impl Topology {
    /// Reads GML, GraphML, a Rocketfuel map or a network file, whichever the content is.
    pub fn read(source: &Source) -> Result<Self> {
        source.check_size("a topology", MAX_FILE_MEBIBYTES)?;
        let mut lines = source
            .text()
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.starts_with('#'));
        let Some(first) = lines.next() else {
            return Err(source
                .line_span(1)
                .error("the file holds no topology")
                .help("give a GML, GraphML, Rocketfuel or network file"));
        };
        let is_toml = first.starts_with('[')
            || lines.any(|line| line.starts_with("[["))
            || first.split_once('=').is_some_and(|(key, _)| key.split_whitespace().count() == 1);
        if first.starts_with('<') {
            graphml::read(source)?.finish()
        } else if gml::is_gml(source.text()) {
            gml::read(source)?.finish()
        } else if is_toml {
            Ok(Self::of_network(source.name(), &read_wiring(source)?))
        } else {
            rocketfuel::read(source)?.finish()
        }
    }
}
