//! Which format a file is in.

use text::{Diagnostic, Source};

use super::{cisco, content_lines, content_of, flows, foreign, iptables, prompt, routes};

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
    /// The output of `iptables-save`, `ip6tables-save` or `iptables -S`.
    Iptables,
}

impl Format {
    /// The format of the first line that only one format could hold. A file with no such line is
    /// taken for flows, whose reader says what is wrong with it.
    pub fn detect(source: &Source) -> Format {
        Format::told_by(source).unwrap_or(Format::Flows)
    }

    fn told_by(source: &Source) -> Option<Format> {
        let telling = |(_, line): (usize, &str)| match line {
            _ if line.starts_with('@') => Some(Format::ClassBench),
            _ if iptables::recognises(line) => Some(Format::Iptables),
            _ if cisco::recognises(line) => Some(Format::Ios),
            _ if flows::recognises(line) => Some(Format::Flows),
            _ if routes::recognises(line) => Some(Format::Routes),
            _ => None,
        };
        // To the other formats, what follows a router's prompt is a comment.
        let is_typed = |(_, line): (usize, &str)| line.contains(")#") && cisco::recognises(line);
        (content_lines(source).find_map(telling))
            .or_else(|| source.lines().any(is_typed).then_some(Format::Ios))
    }

    /// Why a file was refused as a whole. If it is in some other format, that says more than what a
    /// reader of ours made of it.
    pub(super) fn explain(source: &Source, error: Diagnostic) -> Diagnostic {
        let format = Format::told_by(source);
        // A reader that got past the first line, or that has lists to read, knows best.
        let first =
            source.lines().find(|(_, line)| prompt(line).is_none() && !content_of(line).is_empty());
        let first = first.map(|(number, _)| number);
        let is_ours = match format {
            None => false,
            Some(Format::Ios) => {
                ["access-list", "access list"].iter().any(|it| source.text().contains(it))
            }
            Some(_) => error.span().map(text::Span::line) > first,
        };
        match (!is_ours).then(|| foreign::name(source)).flatten() {
            Some(named) => named,
            None if format.is_none() => {
                error.note(format!("it was read as flows; {}", foreign::FORMATS))
            }
            None => error,
        }
    }

    /// The format's name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Format::Flows => "flows",
            Format::ClassBench => "classbench",
            Format::Ios => "ios",
            Format::Routes => "routes",
            Format::Iptables => "iptables",
        }
    }
}
