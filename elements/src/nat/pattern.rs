//! How a new flow is translated, and how its source port is chosen.

use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use engine::value::{FromArg, Scope};
use engine::{Diagnostic, Result};

use super::flow::{Flow, Space};

/// Where the search for a free port starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Choice {
    /// At the packet's own port, and if that will not do, anywhere.
    Preserve,
    /// After the port that was last chosen.
    Sequential,
    Random,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Ports {
    low: u16,
    high: u16,
    choice: Choice,
}

impl FromArg for Ports {
    const TYPE: &'static str = "port range";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (range, choice) = match (text.strip_suffix('#'), text.strip_suffix('?')) {
            (Some(range), _) => (range, Choice::Sequential),
            (_, Some(range)) => (range, Choice::Random),
            _ => (text, Choice::Preserve),
        };
        let (low, high) = range.split_once('-').unwrap_or((range, range));
        match (scope.parse(low), scope.parse(high)) {
            (Ok(low), Ok(high)) if low <= high => Ok(Self { low, high, choice }),
            _ => Err(Diagnostic::new(format!("bad source port `{text}`"))
                .help("write `-`, a number, or a rising range such as `1024-65535`")),
        }
    }
}

/// A field that is `None` is left as it is.
#[derive(Debug, Clone, Default)]
pub struct Pattern {
    source: Option<Ipv4Addr>,
    source_ports: Option<Ports>,
    destination: Option<Ipv4Addr>,
    destination_port: Option<u16>,
    /// How far into the range a sequential search starts. Users of a named pattern share it.
    cursor: Arc<AtomicU32>,
}

impl Pattern {
    pub fn parse(words: &[&str], scope: &Scope) -> Result<Self> {
        fn field<T: FromArg>(word: &str, scope: &Scope) -> Result<Option<T>> {
            (word != "-").then(|| scope.parse(word)).transpose()
        }
        let [source, source_ports, destination, destination_port] = match *words {
            [source, ports, destination, port] => [source, ports, destination, port],
            [source, destination, identifiers] => [source, identifiers, destination, "-"],
            [source, destination] => [source, "-", destination, "-"],
            _ => {
                return Err(Diagnostic::new("a pattern has two to four fields")
                    .help("write `SADDR SPORT DADDR DPORT`, with `-` for what stays the same"));
            }
        };
        Ok(Self {
            source: field(source, scope)?,
            source_ports: field(source_ports, scope)?,
            destination: field(destination, scope)?,
            destination_port: field(destination_port, scope)?,
            cursor: Arc::default(),
        })
    }

    /// `flow` as it would leave with the lowest source port.
    pub fn first_translation(&self, mut flow: Flow) -> Flow {
        flow.source.set_ip(self.source.unwrap_or(*flow.source.ip()));
        flow.source.set_port(self.source_ports.map_or(flow.source.port(), |ports| ports.low));
        flow.destination.set_ip(self.destination.unwrap_or(*flow.destination.ip()));
        if let Some(port) = self.destination_port.filter(|_| flow.space != Space::Echo) {
            flow.destination.set_port(port);
        }
        flow
    }

    /// `flow` as it leaves, unless every port is taken. With no range there is no choice, and the
    /// result may be taken already.
    pub fn translate(
        &self,
        flow: Flow,
        is_free: impl Fn(Flow) -> bool,
        random: impl FnOnce() -> u32,
    ) -> Option<Flow> {
        let first = self.first_translation(flow);
        let Some(Ports { low, high, choice }) = self.source_ports.filter(|it| it.low < it.high)
        else {
            return Some(first);
        };
        let with_port = |port: u16| {
            let mut flow = first;
            flow.source.set_port(port);
            Some(flow).filter(|&flow| is_free(flow))
        };
        let count = u32::from(high - low) + 1;
        let own = Some(flow.source.port()).filter(|port| (low..=high).contains(port));
        let start = match choice {
            Choice::Sequential => self.cursor.load(Relaxed),
            Choice::Random => random(),
            Choice::Preserve => match own.and_then(with_port) {
                Some(preserved) => return Some(preserved),
                None => random(),
            },
        } % count;
        let found = (start..count).chain(0..start).find_map(|at| with_port(low + at as u16))?;
        self.cursor.store(u32::from(found.source.port() - low) + 1, Relaxed);
        Some(found)
    }

    /// Whether this pattern could have translated `flow` to `translation`.
    pub fn allows(&self, flow: Flow, translation: Flow) -> bool {
        let (mut expected, port) = (self.first_translation(flow), translation.source.port());
        if self.source_ports.is_some_and(|ports| (ports.low..=ports.high).contains(&port)) {
            expected.source.set_port(port);
        }
        expected == translation
    }

    /// Goes on choosing ports from where `old` had got to.
    pub fn resume(&self, old: &Self) {
        if self.source_ports == old.source_ports {
            self.cursor.store(old.cursor.load(Relaxed), Relaxed);
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ports = |Ports { low, high, .. }| match low == high {
            true => low.to_string(),
            false => format!("{low}-{high}"),
        };
        let fields = [
            self.source.map(|address| address.to_string()),
            self.source_ports.map(ports),
            self.destination.map(|address| address.to_string()),
            self.destination_port.map(|port| port.to_string()),
        ];
        f.write_str(&fields.map(|field| field.unwrap_or("-".into())).join(" "))
    }
}
