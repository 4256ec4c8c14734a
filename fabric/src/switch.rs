//! One switch of the in-process network: a router that runs the switch's graph.

use std::collections::BTreeMap;

use dpdk::{Eal, Pool, RxQueue, TxQueue, ring};
use elements::difane::{Agent, SharedGate, Tally, Tcam};
use engine::{Clock, Graph, Plan, Result, Router, Time};
use rules::PortId;

use crate::Options;

/// Beyond this many switches, each gets a smaller flow cache and shorter channels, to save memory.
const LARGE_NETWORK: usize = 32;

/// One end of a two-way link.
pub(crate) struct End {
    pub rx: RxQueue,
    pub tx: TxQueue,
}

pub(crate) fn cable() -> Result<[End; 2]> {
    let channel = || Eal::get().and_then(ring::channel).map_err(|error| error.to_string());
    let ((tx_a, rx_b), (tx_b, rx_a)) = (channel()?, channel()?);
    Ok([End { rx: rx_a, tx: tx_a }, End { rx: rx_b, tx: tx_b }])
}

/// The far end of a host port.
pub(crate) struct Socket {
    pub end: End,
    /// The host that it was made for.
    pub host: usize,
}

pub(crate) struct Switch {
    pub router: Router,
    pub agent: Agent,
    pub gate: SharedGate,
    pub sockets: BTreeMap<PortId, Socket>,
    /// The positions of the switches that it has links to.
    pub neighbours: Vec<usize>,
    pub next_timer: Time,
    fabric_ports: Vec<PortId>,
    is_small: bool,
}

fn device(port: PortId) -> String {
    format!("ring{port}")
}

fn graph<'a>(
    options: &Options,
    hosts: impl Iterator<Item = &'a PortId>,
    fabric: &[PortId],
    is_small: bool,
) -> Result<Graph> {
    let entry = |&port: &PortId| format!("{port}={} ", device(port));
    let mut definitions = vec![
        ("HOSTS".into(), hosts.map(entry).collect()),
        ("FABRIC".into(), fabric.iter().map(entry).collect()),
    ];
    if is_small {
        definitions.extend(["FLOWS", "QUEUE"].map(|name| (name.into(), "512".into())));
    }
    Graph::build(&options.graph, &definitions, &options.registry, 1)
}

/// The name of the graph's element of this class.
pub(crate) fn the(class: &str, plan: &Plan) -> Result<String> {
    let found = plan.flat.elements.iter().find(|element| element.class == class);
    let missing = || {
        plan.source
            .line_span(1)
            .error(format!("a switch's graph needs a {class}"))
            .help("start from graphs/difane.click")
    };
    found.map(|element| element.name.clone()).ok_or_else(missing)
}

impl Switch {
    /// `links` gives each fabric port its end and the neighbour's position; `hosts` gives each host
    /// port its host.
    pub fn start(
        links: Vec<(PortId, End, usize)>,
        hosts: Vec<(PortId, usize)>,
        (options, switches): (&Options, usize),
        clock: &Clock,
        pool: &Pool,
    ) -> Result<Self> {
        let (fabric_ports, neighbours): (Vec<_>, _) =
            links.iter().map(|&(port, _, neighbour)| (port, neighbour)).unzip();
        let mut attached: Vec<_> =
            links.into_iter().map(|(port, end, _)| (device(port), end.rx, end.tx)).collect();
        let mut sockets = BTreeMap::new();
        for (port, host) in hosts {
            let [near, end] = cable()?;
            attached.push((device(port), near.rx, near.tx));
            sockets.insert(port, Socket { end, host });
        }
        let is_small = switches > LARGE_NETWORK;
        let graph = graph(options, sockets.keys(), &fabric_ports, is_small)?;
        let (tcam, _) = (the("TCAM", graph.plan())?, the("SwitchPorts", graph.plan())?);
        let settings = engine::Options {
            clock: clock.clone(),
            pool: Some(pool.clone()),
            attached,
            ..engine::Options::default()
        };
        let mut router = Router::start(graph, &options.registry, settings)?;
        let agent = router.with_element(&tcam, |tcam: &mut Tcam, _| tcam.agent())?;
        Ok(Self {
            router,
            gate: agent.gate(),
            agent,
            sockets,
            neighbours,
            next_timer: Time::NEVER,
            fabric_ports,
            is_small,
        })
    }

    /// The port that a host had here before, or else a new one. The graph is reloaded for that,
    /// which leaves its TCAM as it is.
    pub fn port_for(&mut self, host: usize, options: &Options) -> Result<PortId> {
        if let Some((&port, _)) = self.sockets.iter().find(|(_, socket)| socket.host == host) {
            return Ok(port);
        }
        let is_free =
            |port: &PortId| !self.sockets.contains_key(port) && !self.fabric_ports.contains(port);
        let port = (1..=wire::tag_stack::MAX_ID)
            .map(PortId)
            .find(is_free)
            .ok_or("the switch has no free port")?;
        let [near, end] = cable()?;
        self.router.attach(device(port), near.rx, near.tx);
        self.sockets.insert(port, Socket { end, host });
        self.reload(options)?;
        Ok(port)
    }

    /// Replaces the graph by that of `options`, on the same ports.
    pub fn reload(&mut self, options: &Options) -> Result<()> {
        let was_up = self.router.read_handler(&self.active_handler()?, "")?;
        self.router.reload(graph(
            options,
            self.sockets.keys(),
            &self.fabric_ports,
            self.is_small,
        )?)?;
        self.router.write_handler(&self.active_handler()?, &was_up)
    }

    fn active_handler(&self) -> Result<String> {
        Ok(the("SwitchPorts", self.router.context().plan())? + ".active")
    }

    /// A switch that is down drops all that reaches it, but keeps its tables.
    pub fn set_up(&mut self, is_up: bool) -> Result<()> {
        self.router.write_handler(&self.active_handler()?, &is_up.to_string())
    }

    /// A counter of the graph's element of this class; 0 if it has no such element.
    pub fn count(&mut self, class: &str, handler: &str) -> u64 {
        let name = the(class, self.router.context().plan());
        let text = name.and_then(|name| self.router.read_handler(&format!("{name}.{handler}"), ""));
        text.ok().and_then(|text| text.trim().parse().ok()).unwrap_or(0)
    }

    pub fn tally(&mut self) -> Result<Tally> {
        let name = the("TCAM", self.router.context().plan())?;
        self.router.with_element(&name, |tcam: &mut Tcam, _| tcam.tally())
    }
}
