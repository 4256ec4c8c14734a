use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use engine::prelude::*;
use engine::value::{FromArg, Scope, TcpPort};

use super::flow::Protocols;
use super::handlers::{MAPPINGS, listing, mappings};
use super::input::{Input, InputSpec};
use super::lifetime::Lifetimes;
use super::mapper::{Mapper, Policy, Service, Target};
use super::pattern::Pattern;
use super::rewriter::{Class, Rewriter, Settings};
use super::translator::{FULL, NO_BACKEND, NO_PORT, UNMAPPED, UNTRANSLATABLE};

const MAX_BACKENDS: usize = 1024;
/// The output of packets that are of no flow.
const OTHERS: usize = 2;

const MANUAL: &str = "\
Input 0 takes what clients send. A new TCP or UDP flow to SERVICE gets a backend, and its packets leave by \
output 0 with that destination. Input 1 takes what backends send, and their answers leave by output 1 as if \
from SERVICE. All other packets leave unchanged by output 2. It is an `IPRewriter` underneath: IPv4 only, \
with fragments left to `IPReassembler` and errors to `ICMPRewriter`, on any number of workers.

A backend's share of new flows is its share of the weights. The hash is consistent, and the same in every \
process: adding, removing or weighting one backend moves new flows only to or from that one. A flow keeps its \
backend through all of this and through reloads, until that backend is removed. One of weight 0 is *draining*: \
it keeps its flows and gets no new ones. Backends are not probed; have what watches them write `drain` and `add`.";

/// An address, and perhaps a port.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Server(Ipv4Addr, Option<u16>);

impl FromArg for Server {
    const TYPE: &'static str = "ADDRESS[:PORT]";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        match (scope.parse(text), text.rsplit_once(':')) {
            (Err(_), Some((address, port))) => {
                Ok(Self(scope.parse(address)?, Some(scope.parse::<TcpPort>(port)?.0)))
            }
            (address, _) => Ok(Self(address?, None)),
        }
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0)?;
        self.1.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl Server {
    fn of(target: &Target) -> Option<Self> {
        target.pattern.as_ref().and_then(|it| Some(Self(it.destination?, it.destination_port)))
    }

    fn has(self, end: SocketAddrV4) -> bool {
        self.0 == *end.ip() && self.1.is_none_or(|port| port == end.port())
    }
}

pub struct Backend(Server, u32);

impl FromArg for Backend {
    const TYPE: &'static str = "ADDRESS[:PORT] [WEIGHT]";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (server, weight) = text.split_once(char::is_whitespace).unwrap_or((text, "1"));
        let weight = scope.parse(weight.trim()).map_err(|error| error.context("weight"));
        Ok(Self(scope.parse(server)?, weight?))
    }
}

impl Backend {
    fn target(&self, source: Option<Ipv4Addr>) -> Target {
        let Self(Server(address, port), weight) = *self;
        let id = u64::from(address.to_bits()) << 16 | u64::from(port.unwrap_or(0));
        Target { weight, id, ..Target::new(Some(Pattern::to(address, port, source)), [0, 1]) }
    }
}

arguments! {
    pub struct Args {
        /// What clients address. With no port, every port of it.
        positional service: Server,
        /// Up to 1,024. One with no port gets flows on the port that they were sent to. The weight is 1 by default.
        rest backends: Vec<Backend>,
        /// An address for flows to come from, where backends do not route their answers to clients this way.
        keyword source: Option<Ipv4Addr>,
        /// Whether all flows of one client address get the same backend.
        keyword affinity: bool = "false",
        /// The most flows, up to 4,194,304. Beyond it, those that have been silent for GUARANTEE are evicted.
        keyword capacity: u32 = "1048576",
        /// How long a flow is safe from eviction after each packet.
        keyword guarantee: Duration = "5s",
        /// How long an idle TCP connection lasts once it has carried data both ways.
        keyword tcp_timeout: Duration = "24h",
        /// How long it lasts before that.
        keyword tcp_nodata_timeout: Duration = "5min",
        /// How long it lasts after a reset, or a FIN each way.
        keyword tcp_done_timeout: Duration = "1min",
        /// How long an idle UDP flow lasts.
        keyword udp_timeout: Duration = "2min",
    }
}

impl From<Args> for Settings {
    fn from(args: Args) -> Self {
        let Args { service: Server(address, port), source, .. } = args;
        let mapper = Mapper {
            targets: args.backends.iter().map(|backend| backend.target(source)).collect(),
            policy: if args.affinity { Policy::SourceHash(0) } else { Policy::FlowHash },
            service: Some(Service { address, port, source, others: OTHERS }),
        };
        Self {
            inputs: [Input::Map(mapper), Input::Pass(OTHERS)].map(InputSpec::Whole).into(),
            reap_interval: None,
            capacity: Some(args.capacity.to_string()),
            dst_anno: true,
            reply_anno: None,
        }
    }
}

fn too_many() -> Diagnostic {
    Diagnostic::new(format!("a LoadBalancer has at most {MAX_BACKENDS} backends"))
}

/// Flows to several ports of the service would look alike to a backend that has only one.
fn check_ports(service: Server, backend: Server, source: Option<Ipv4Addr>) -> Result<()> {
    if service.1.is_some() || backend.1.is_none() || source.is_some() {
        return Ok(());
    }
    Err(Diagnostic::new(format!("{backend} has a port, but the service has none"))
        .help("give both a port, or neither"))
}

fn mapper(this: &mut Rewriter<Args>) -> Result<(&mut Vec<Target>, Service)> {
    match &mut this.core.translator.inputs[0] {
        Input::Map(Mapper { targets, service: Some(service), .. }) => Ok((targets, *service)),
        _ => Err("`pattern0` has replaced the backends".into()),
    }
}

fn position(targets: &[Target], server: Server) -> Result<usize> {
    let found = targets.iter().position(|target| Server::of(target) == Some(server));
    found.ok_or_else(|| {
        Diagnostic::new(format!("{server} is not a backend")).help("`backends` lists them")
    })
}

fn add(this: &mut Rewriter<Args>, backend: Backend, _: &mut Context) -> Result<()> {
    let (targets, Service { address, port, source, .. }) = mapper(this)?;
    check_ports(Server(address, port), backend.0, source)?;
    match position(targets, backend.0) {
        Ok(at) => targets[at].weight = backend.1,
        Err(_) if targets.len() == MAX_BACKENDS => return Err(too_many()),
        Err(_) => targets.push(backend.target(source)),
    }
    Ok(())
}

/// Each backend's weight, and its flows on this worker.
fn backends(
    this: &mut Rewriter<Args>,
    _: &str,
    cx: &mut Context,
) -> Result<Vec<(Server, u32, usize)>> {
    let targets = mapper(this)?.0.iter().filter_map(|it| Some((Server::of(it)?, it.weight, 0)));
    let mut rows = Vec::from_iter(targets);
    this.core.with_table(cx, |translator, table, _| {
        let own =
            table.ledger().backends.iter().filter(|((member, _), _)| *member == translator.member);
        for (&(_, end), count) in own {
            rows.iter_mut().filter(|row| row.0.has(end)).take(1).for_each(|row| row.2 += count);
        }
    })?;
    Ok(rows)
}

impl Class for Args {
    const PROTOCOLS: Protocols = Protocols::TcpAndUdp;
    const DROPS: &[Reason] = &[UNTRANSLATABLE, UNMAPPED, NO_BACKEND, NO_PORT, FULL];
    const PORTS: &str = "2/3";

    fn declare() -> Declaration<Rewriter<Self>> {
        Declaration::new(
            "LoadBalancer",
            "Spreads a service's flows over backends, by a consistent hash.",
        )
        .manual(MANUAL)
        .gathered_in(
            "backends",
            "A line for each: its address, weight and number of flows.",
            backends,
            |workers| {
                let flows = |nth: usize| {
                    workers.iter().filter_map(|rows| rows.get(nth)).map(|row| row.2).sum::<usize>()
                };
                let line =
                    |(nth, (server, weight, _))| format!("{server} {weight} {}\n", flows(nth));
                workers[0].iter().copied().enumerate().map(line).collect::<String>()
            },
        )
        .write("add", "Adds a backend, written as an argument, or sets its weight.", add)
        .write("drain", "Sets a backend's weight to 0.", |this, server: Server, _| {
            let (targets, _) = mapper(this)?;
            position(targets, server).map(|at| targets[at].weight = 0)
        })
        .write("remove", "Removes a backend, and ends its flows.", |this, server: Server, cx| {
            let (targets, _) = mapper(this)?;
            targets.remove(position(targets, server)?);
            this.core.translator.has_joined = false;
            this.core.with_table(cx, |_, _, _| ())
        })
        .gathered_in("tcp_table", MAPPINGS, mappings::<_, true>, listing)
        .gathered_in("udp_table", "Likewise for UDP.", mappings::<_, false>, listing)
    }

    fn lifetimes(&self) -> Lifetimes {
        let timeouts = [self.tcp_nodata_timeout, self.tcp_timeout, self.tcp_done_timeout];
        Lifetimes::default().tcp(timeouts, self.guarantee).datagrams(
            self.udp_timeout,
            None,
            self.guarantee,
        )
    }

    fn check(&self, setup: &mut Setup) -> Result<()> {
        for (nth, &Backend(server, _)) in self.backends.iter().enumerate() {
            let span = setup.at_nth("BACKENDS", nth);
            if nth == MAX_BACKENDS {
                return Err(too_many().at(span));
            } else if self.backends[..nth].iter().any(|earlier| earlier.0 == server) {
                return Err(span
                    .error(format!("{server} is a backend already"))
                    .help("give it a weight instead"));
            }
            check_ports(self.service, server, self.source).map_err(|error| error.at(span))?;
        }
        Ok(())
    }
}
