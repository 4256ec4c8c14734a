//! Which format a file is in.

use text::Source;

use super::{cisco, content_lines, flows, routes};

/// A format of rule files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// `ovs-ofctl` flows and flow dumps, with Detent's additions.
    Flows,
    /// ClassBench filters, IPv4 or IPv6.
    ClassBench,
    /// Cisco IOS access lists, alone or within a configuration.
    Ios,
    /// A route table.
    Routes,
}

impl Format {
    /// The format of the first line that only one format could hold. A file with no such line is
    /// taken for flows, whose reader says what is wrong with it.
    pub fn detect(source: &Source) -> Format {
        let telling = |(_, line): (usize, &str)| match line {
            _ if line.starts_with('@') => Some(Format::ClassBench),
            _ if cisco::recognises(line) => Some(Format::Ios),
            _ if flows::recognises(line) => Some(Format::Flows),
            _ if routes::recognises(line) => Some(Format::Routes),
            _ => None,
        };
        content_lines(source).find_map(telling).unwrap_or(Format::Flows)
    }

    /// The format's name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Format::Flows => "flows",
            Format::ClassBench => "classbench",
            Format::Ios => "ios",
            Format::Routes => "routes",
        }
    }
}
