//! How a new flow is translated, and how its source port or address is chosen.

use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use engine::value::{FromArg, Scope};
use engine::{Diagnostic, Result};

use super::flow::{Flow, Protocols, Space};

/// Where the search for a free port starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Choice {
    /// At the packet's own port, and if that will not do, anywhere.
    Preserve,
    /// After the port that was last chosen.
    Sequential,
    Random,
}

/// Source ports, or source addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Range {
    is_of_ports: bool,
    low: u32,
    high: u32,
    choice: Choice,
}

impl Range {
    fn split(text: &str) -> (&str, Choice) {
        match (text.strip_suffix('#'), text.strip_suffix('?')) {
            (Some(range), _) => (range, Choice::Sequential),
            (_, Some(range)) => (range, Choice::Random),
            _ => (text, Choice::Preserve),
        }
    }

    fn of_ports(text: &str, scope: &Scope) -> Result<Self> {
        let (range, choice) = Self::split(text);
        let (low, high) = range.split_once('-').unwrap_or((range, range));
        match (scope.parse::<u16>(low), scope.parse::<u16>(high)) {
            (Ok(low), Ok(high)) if low <= high => {
                Ok(Self { is_of_ports: true, low: low.into(), high: high.into(), choice })
            }
            _ => Err(Diagnostic::new(format!("bad source port `{text}`"))
                .help("write `-`, a number, or a rising range such as `1024-65535`")),
        }
    }

    /// Of a prefix it takes the hosts' addresses, from the one that is written.
    fn of_addresses(text: &str, scope: &Scope) -> Result<Self> {
        let (range, choice) = Self::split(text);
        let address = |word| scope.parse::<Ipv4Addr>(word).map(Ipv4Addr::to_bits).ok();
        let bounds = match (range.split_once('-'), range.split_once('/')) {
            (Some((low, high)), _) => address(low).zip(address(high)),
            (_, Some((first, length))) => {
                let length = length.parse().ok().filter(|&length: &u32| length <= 32);
                address(first).zip(length).map(|(first, length)| {
                    let (hosts, ends) = (u32::MAX.unbounded_shr(length), u32::from(length < 31));
                    (first.max((first & !hosts) + ends), (first | hosts) - ends)
                })
            }
            _ => None,
        };
        match bounds {
            Some((low, high)) if low <= high => Ok(Self { is_of_ports: false, low, high, choice }),
            _ => Err(Diagnostic::new(format!("bad source address `{text}`")).help(
                "write `-`, an address, a prefix, or a rising range such as `10.0.0.1-10.0.0.9`",
            )),
        }
    }

    fn get(self, flow: Flow) -> u32 {
        if self.is_of_ports { flow.source.port().into() } else { flow.source.ip().to_bits() }
    }

    fn set(self, mut flow: Flow, value: u32) -> Flow {
        match self.is_of_ports {
            true => flow.source.set_port(value as u16),
            false => flow.source.set_ip(value.into()),
        }
        flow
    }

    fn contains(self, value: u32) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self { is_of_ports: true, low, high, .. } if low == high => write!(f, "{low}"),
            Self { is_of_ports: true, low, high, .. } => write!(f, "{low}-{high}"),
            Self { low, high, .. } => write!(f, "{}-{}", Ipv4Addr::from(low), Ipv4Addr::from(high)),
        }
    }
}

/// A field that is `None` is left as it is.
#[derive(Debug, Clone, Default)]
pub struct Pattern {
    source: Option<Ipv4Addr>,
    range: Option<Range>,
    pub destination: Option<Ipv4Addr>,
    pub destination_port: Option<u16>,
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
        let (source, range) = match field(source, scope) {
            Err(_) if words.len() == 2 && source.contains(['-', '/']) => {
                (None, Some(Range::of_addresses(source, scope)?))
            }
            source => {
                let ports = (source_ports != "-").then(|| Range::of_ports(source_ports, scope));
                (source?, ports.transpose()?)
            }
        };
        Ok(Self {
            source,
            range,
            destination: field(destination, scope)?,
            destination_port: field(destination_port, scope)?,
            cursor: Arc::default(),
        })
    }

    /// To a server, and from any port of `source` if there is one.
    pub fn to(
        destination: Ipv4Addr,
        destination_port: Option<u16>,
        source: Option<Ipv4Addr>,
    ) -> Self {
        let ports = Range { is_of_ports: true, low: 1024, high: 65535, choice: Choice::Preserve };
        let (range, destination) = (source.map(|_| ports), Some(destination));
        Self { source, range, destination, destination_port, cursor: Arc::default() }
    }

    /// Fails if it changes what such a rewriter does not look at.
    pub fn check(&self, protocols: Protocols) -> Result<()> {
        let sets_ports =
            self.range.is_some_and(|it| it.is_of_ports) || self.destination_port.is_some();
        let (problem, fix) = match protocols {
            Protocols::Addresses if self.destination.is_some() => {
                ("changes no destination", "write `SADDR -`, or use `IPAddrPairRewriter`")
            }
            _ if sets_ports && !protocols.has_ports() => {
                ("changes no ports", "write `SADDR DADDR`")
            }
            _ if protocols.has_ports() && self.range.is_some_and(|it| !it.is_of_ports) => (
                "takes no range of addresses",
                "use `IPAddrRewriter`, or a `SourceIPHashMapper` with a pattern for each address",
            ),
            _ => return Ok(()),
        };
        Err(Diagnostic::new(format!("this rewriter {problem}")).help(fix))
    }

    /// `flow` as it would leave with the start of the range.
    pub fn first_translation(&self, mut flow: Flow) -> Flow {
        flow.source.set_ip(self.source.unwrap_or(*flow.source.ip()));
        flow.destination.set_ip(self.destination.unwrap_or(*flow.destination.ip()));
        if let Some(port) = self.destination_port.filter(|_| flow.space != Space::Echo) {
            flow.destination.set_port(port);
        }
        self.range.map_or(flow, |range| range.set(flow, range.low))
    }

    /// `flow` as it leaves, unless all of the range is taken. With no range there is no choice, and the
    /// result may be taken already.
    pub fn translate(
        &self,
        flow: Flow,
        is_free: impl Fn(Flow) -> bool,
        random: impl FnOnce() -> u32,
    ) -> Option<Flow> {
        let first = self.first_translation(flow);
        let Some(range) = self.range.filter(|it| it.low < it.high) else { return Some(first) };
        let with = |value: u32| Some(range.set(first, value)).filter(|&flow| is_free(flow));
        let count = (range.high - range.low).saturating_add(1);
        let own = Some(range.get(flow)).filter(|&value| range.contains(value));
        let start = match range.choice {
            Choice::Sequential => self.cursor.load(Relaxed),
            Choice::Random => random(),
            Choice::Preserve => match own.and_then(with) {
                Some(preserved) => return Some(preserved),
                None => random(),
            },
        } % count;
        let found = (start..count).chain(0..start).find_map(|at| with(range.low + at))?;
        if range.choice == Choice::Sequential {
            self.cursor.store((range.get(found) - range.low).wrapping_add(1), Relaxed);
        }
        Some(found)
    }

    /// Whether this pattern could have translated `flow` to `translation`.
    pub fn allows(&self, flow: Flow, translation: Flow) -> bool {
        let first = self.first_translation(flow);
        let range = self.range.filter(|range| range.contains(range.get(translation)));
        range.map_or(first, |range| range.set(first, range.get(translation))) == translation
    }

    /// Goes on choosing from where `old` had got to.
    pub fn resume(&self, old: &Self) {
        if self.range == old.range {
            self.cursor.store(old.cursor.load(Relaxed), Relaxed);
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let range =
            |of_ports| self.range.filter(|it| it.is_of_ports == of_ports).map(|it| it.to_string());
        let fields = [
            self.source.map(|address| address.to_string()).or(range(false)),
            range(true),
            self.destination.map(|address| address.to_string()),
            self.destination_port.map(|port| port.to_string()),
        ];
        f.write_str(&fields.map(|field| field.unwrap_or("-".into())).join(" "))
    }
}
