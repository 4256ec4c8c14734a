//! What the three tunnel classes share: their state, arguments, ports and handlers.

use std::fmt::Write;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::Duration;

use engine::lang::words::{shift_word, uncomment};
use engine::prelude::*;
use engine::value::{FromArg, Raw, Scope};
use engine::{Arguments, Deferred};
use wire::EtherAddr;

use super::endpoint::{Command, HostAddress, Syntax};
use super::format::Format;
use super::table::{Entry, Table};
use super::underlay::Underlay;
use super::{
    BAD_CHECKSUM, CONGESTED, FRAGMENT, MALFORMED, NO_ENDPOINT, NOT_TUNNEL, SIGNALLING, SPOOFED,
    TOO_BIG, UNKNOWN, WRONG_PAYLOAD,
};
use crate::ethernet::stations::{MAX_PORTS, Stations};
use crate::ip::flow_hash::mix;

const MAX_ROUTED: usize = 1 << 20;
/// With the longest headers, it leaves room for the 576 bytes that every IPv4 host accepts.
const LEAST_MTU: u16 = 700;
const REASONS: [Reason; 11] = [
    NO_ENDPOINT,
    TOO_BIG,
    NOT_TUNNEL,
    FRAGMENT,
    MALFORMED,
    BAD_CHECKSUM,
    UNKNOWN,
    WRONG_PAYLOAD,
    SPOOFED,
    SIGNALLING,
    CONGESTED,
];

/// Declares a class's arguments: its own, and those of every tunnel.
macro_rules! tunnel_arguments {
    ($($own:tt)*) => {
        arguments! {
            pub struct Args {
                /// This end's address.
                positional local: super::endpoint::HostAddress,
                $($own)*
                /// The longest outer IP packet; at least 700.
                keyword mtu: u16 = "1500",
                /// The outer TTL or hop limit.
                keyword ttl: u8 = "64",
                /// The outer DSCP; by default, that of the packet inside.
                keyword dscp: Option<u8>,
                /// Whether to forbid the fragmenting of outer IPv4 packets that fit MTU.
                keyword df: bool = "false",
                /// Whether to send checksums; by default, only those of UDP over IPv6.
                keyword checksum: Option<bool>,
                /// The UDP source port; by default, one of 49152 to 65535 by the flow's hash.
                keyword sport: Option<u16>,
            }
        }

        impl Args {
            fn common(self) -> super::gateway::Common {
                let Self { local, mtu, ttl, dscp, df, checksum, sport, .. } = self;
                super::gateway::Common { local, mtu, ttl, dscp, df, checksum, sport }
            }
        }
    };
}

pub struct Common {
    pub local: HostAddress,
    pub mtu: u16,
    pub ttl: u8,
    pub dscp: Option<u8>,
    pub df: bool,
    pub checksum: Option<bool>,
    pub sport: Option<u16>,
}

/// The network that frames belong to.
#[derive(Clone, Copy)]
pub enum Segment {
    Fixed(Option<u32>),
    /// Each frame's aggregate annotation says.
    Annotated,
}

impl FromArg for Segment {
    const TYPE: &'static str = "number or `AGGREGATE`";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        Ok(if text == "AGGREGATE" {
            Self::Annotated
        } else {
            Self::Fixed(Some(scope.parse(text)?))
        })
    }
}

/// The address that chooses a packet's tunnel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Selector {
    Destination,
    Source,
    NextHop,
}

impl FromArg for Selector {
    const TYPE: &'static str = "`dst`, `src` or `next_hop`";

    fn from_arg(text: &str, _: &Scope) -> Result<Self> {
        match text {
            "dst" => Ok(Self::Destination),
            "src" => Ok(Self::Source),
            "next_hop" => Ok(Self::NextHop),
            _ => Err(format!("expected {}, found `{text}`", Self::TYPE).into()),
        }
    }
}

/// What the tunnels carry.
#[derive(Clone, Copy)]
pub enum Mode {
    /// Ethernet frames. Stations are learnt for `timeout`.
    Bridged { segment: Segment, timeout: Duration },
    /// IP packets. If it `verifies`, what arrives must be of its endpoint's prefixes.
    Routed { selector: Selector, verifies: bool },
}

/// What a class makes of its arguments.
pub struct Settings {
    pub format: Format,
    pub mode: Mode,
    pub port: Option<u16>,
    pub usual_id: Option<u32>,
    pub endpoints: Vec<Raw>,
    pub common: Common,
}

#[derive(Clone)]
pub struct Gateway {
    pub syntax: Syntax,
    pub mode: Mode,
    pub underlay: Underlay,
    pub mtu: usize,
    pub dscp: Option<u8>,
    pub dont_fragment: bool,
    pub source_port: Option<u16>,
    pub table: Table,
    /// The endpoint that each address was last seen at, if that is learnt. Workers share it.
    pub stations: Option<Arc<Stations>>,
    /// Shared too, so that fragments from two workers cannot be mixed up.
    pub next_id: Arc<AtomicU16>,
    /// For each of the [`REASONS`].
    failures: [u64; REASONS.len()],
}

/// The address under which a network's station is learnt. Doing it twice undoes it.
#[inline(always)]
pub fn within(address: EtherAddr, id: Option<u32>) -> EtherAddr {
    let mask = mix(id.map_or(u64::MAX, u64::from)).to_be_bytes();
    EtherAddr(std::array::from_fn(|at| address.0[at] ^ mask[at]))
}

impl Gateway {
    fn new(settings: Settings, setup: &mut Setup) -> Result<Self> {
        let Settings { format, mode, port, usual_id, endpoints, common } = settings;
        let Common { local: HostAddress(local), mtu, ttl, dscp, df, checksum, sport } = common;
        for (is_bad, keyword, problem) in [
            (mtu < LEAST_MTU, "MTU", "is at least 700"),
            (ttl == 0, "TTL", "is at least 1"),
            (dscp > Some(63), "DSCP", "is at most 63"),
            (sport.is_some() && port.is_none(), "SPORT", "needs `UDP true`"),
        ] {
            if is_bad {
                return Err(setup.at(keyword).error(format!("{keyword} {problem}")));
            }
        }
        let is_bridged = matches!(mode, Mode::Bridged { .. });
        let syntax = Syntax { format, local, has_udp: port.is_some(), is_bridged, usual_id };
        let at_id = |error: Diagnostic| error.at(setup.at(&format.id_name().to_uppercase()));
        usual_id.map(|id| syntax.check_id(id)).transpose().map_err(at_id)?;
        let mut table =
            Table::new(format, is_bridged, if is_bridged { MAX_PORTS } else { MAX_ROUTED });
        for (nth, Raw(text)) in endpoints.iter().enumerate() {
            let endpoint = syntax.endpoint(text, &setup.scope());
            let added = endpoint.and_then(|endpoint| table.perform(Command::Add(endpoint)));
            added.map_err(|error| error.at(setup.at_nth("ENDPOINTS", nth)))?;
        }
        let learns = matches!(mode, Mode::Bridged { timeout, .. } if !timeout.is_zero());
        setup.reserve_memory(if learns { Stations::BYTES } else { 0 })?;
        Ok(Self {
            syntax,
            mode,
            underlay: Underlay {
                local,
                port,
                ttl,
                has_checksum: checksum.unwrap_or(local.is_ipv6()),
            },
            mtu: mtu.into(),
            dscp,
            dont_fragment: df,
            source_port: sport,
            table,
            stations: learns.then(|| Arc::new(Stations::new())),
            next_id: Arc::default(),
            failures: [0; REASONS.len()],
        })
    }

    /// Counts a packet that goes through no tunnel, and says where it goes instead.
    #[cold]
    pub fn refuse(
        &mut self,
        reason: Reason,
        packet: &mut Packet,
        input: usize,
        cx: &mut Context,
    ) -> Next {
        if let Some(at) = REASONS.iter().position(|known| *known == reason) {
            self.failures[at] += 1;
        }
        if input == 0 || cx.outputs() < 3 || reason == CONGESTED {
            return Next::Drop(reason);
        }
        cx.remark(packet, move || reason.0.into());
        Next::Output(2)
    }

    fn failed(&self, reasons: &[Reason]) -> u64 {
        REASONS.iter().zip(self.failures).filter(|it| reasons.contains(it.0)).map(|it| it.1).sum()
    }

    /// Does each `(verb, text)`, or none. Errors name their line if it has a number.
    fn change(&mut self, lines: &[(&str, &str, Option<usize>)], cx: &Context) -> Result<()> {
        let (syntax, mut current) = (self.syntax, None);
        let commands = lines.iter().map(|&(verb, text, number)| {
            current = number;
            syntax.command(verb, text, &cx.scope())
        });
        let mut freed = self.table.apply(commands).map_err(|error| match current {
            Some(number) => error.context(format_args!("line {number}")),
            None => error,
        })?;
        freed.sort_unstable();
        if let Some(stations) = self.stations.as_ref().filter(|_| !freed.is_empty()) {
            stations.forget(|number| freed.binary_search(&(number as u32)).is_ok());
        }
        Ok(())
    }

    fn control(&mut self, text: &str, cx: &Context) -> Result<()> {
        let lines = Vec::from_iter(text.lines().map(uncomment));
        let numbered = lines.iter().zip(1..).filter(|(line, _)| !line.is_empty());
        let split = numbered.map(|(line, number)| {
            let (verb, text) = shift_word(line);
            (verb, text, Some(number))
        });
        self.change(&Vec::from_iter(split), cx)
    }

    fn learnt(&self, now: Time) -> Deferred {
        let (Some(stations), Mode::Bridged { timeout, .. }) = (self.stations.clone(), self.mode)
        else {
            return Box::new(String::new);
        };
        let peers = self.table.entries.iter().map(|it| it.as_ref().map(|it| it.endpoint.peer));
        let (peers, format) = (Vec::from_iter(peers), self.syntax.format);
        Box::new(move || {
            let line = |(address, number, _)| {
                let peer = peers.get::<usize>(number).copied().flatten()?;
                Some(format!("{}\t{}\n", within(address, peer.id), peer.text(format)))
            };
            let mut lines =
                Vec::from_iter(stations.list(now, timeout).into_iter().filter_map(line));
            lines.sort_unstable();
            lines.concat()
        })
    }
}

/// A line for each endpoint, with what all workers have counted.
fn listing(replicas: Vec<(Format, Vec<Option<Entry>>)>) -> String {
    let ((format, first), mut text) = (&replicas[0], String::new());
    for (number, entry) in first.iter().enumerate() {
        let Some(Entry { endpoint, .. }) = entry else { continue };
        let twins = || replicas.iter().filter_map(|(_, entries)| entries.get(number)?.as_ref());
        let sum = |count: fn(&Entry) -> u64| twins().map(count).sum::<u64>();
        let (sent, received) = (sum(|it| it.sent.packets), sum(|it| it.received.packets));
        let bytes = [sum(|it| it.sent.bytes), sum(|it| it.received.bytes)];
        let name = endpoint.text(*format);
        _ = writeln!(text, "{name}\t{sent}\t{}\t{received}\t{}", bytes[0], bytes[1]);
    }
    text
}

/// One of the classes.
pub trait Class: 'static {
    const NAME: &'static str;
    const SUMMARY: &'static str;
    const MANUAL: &'static str;
    /// Whether its tunnels can carry Ethernet.
    const BRIDGES: bool;
    type Args: Arguments;

    fn settings(args: Self::Args, setup: &Setup) -> Result<Settings>;
}

pub struct Tunnels<C>(Gateway, PhantomData<fn() -> C>);

impl<C: Class> Element for Tunnels<C> {
    type Args = C::Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new(C::NAME, C::SUMMARY)
            .manual(C::MANUAL)
            .ports("2/2-3", "h/h")
            .drops(&REASONS)
            .all_deliberate()
            .gathered(
                "table",
                "A line for each endpoint, with the packets and bytes sent, and those received.",
                |this| (this.0.syntax.format, this.0.table.entries.clone()),
                listing,
            )
            .read("endpoint_count", "How many there are.", |this| this.0.table.count())
            .sum("malformed", "Tunnels' packets that are unsound, or fail a checksum.", |this| {
                this.0.failed(&[MALFORMED, BAD_CHECKSUM])
            })
            .sum("unknown", "Packets of tunnels that are not in the table.", |this| {
                this.0.failed(&[UNKNOWN])
            })
            .gathered(
                "drop_details",
                "A line for each reason that a packet is refused for, with its count.",
                |this| this.0.failures,
                |replicas| {
                    let count = |at: usize| replicas.iter().map(|counts| counts[at]).sum::<u64>();
                    let line =
                        |(at, Reason(why)): (usize, &Reason)| format!("{}\t{why}\n", count(at));
                    REASONS.iter().enumerate().map(line).collect::<String>()
                },
            )
            .write("add", "Adds an endpoint, unless its tunnel is there.", |this, Raw(text), cx| {
                this.0.change(&[("add", &text, None)], cx)
            })
            .write("set", "Adds or replaces an endpoint.", |this, Raw(text), cx| {
                this.0.change(&[("set", &text, None)], cx)
            })
            .write(
                "remove",
                "Removes one, named by its address and identifier.",
                |this, Raw(text), cx| this.0.change(&[("remove", &text, None)], cx),
            )
            .write(
                "ctrl",
                "Does `add`, `set` and `remove` commands, one a line: all at once, or none.",
                |this, Raw(text), cx| this.0.control(&text, cx),
            );
        if !C::BRIDGES {
            return class;
        }
        class.deferred_query(
            "stations",
            "The learnt addresses, each with its endpoint.",
            |this, _, cx| Ok(this.0.learnt(cx.now())),
        )
    }

    fn new(args: C::Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self(Gateway::new(C::settings(args, setup)?, setup)?, PhantomData))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.clone(), PhantomData))
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.0.next_id.store(old.0.next_id.load(Relaxed), Relaxed);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if input == 0 { self.0.send(batch, cx) } else { self.0.receive(batch, cx) }
    }
}
