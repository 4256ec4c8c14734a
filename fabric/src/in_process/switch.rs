//! One switch of the in-process network, and the far ends of its hosts' cables.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use control::Network;
use dpdk::{Mbuf, Pool};
use engine::{BURST, Clock, Result, Router, Time};
use rules::{Field, Key, PortId, SwitchId};
use switch::{Agent, SharedGate};

use super::options::Options;
use crate::switch::{
    DifaneSwitch, End, Requirements, SwitchBuilder, check_state, element_of_class,
    multi_queue_cable, ring_name, set_active,
};

/// Beyond this many switches, each gets a smaller flow cache and shorter channels, to save memory.
const LARGE_NETWORK: usize = 32;

/// The far end of a host port.
pub(super) struct Socket {
    /// One for each of the switch's workers.
    queues: Vec<End>,
    /// The host that it was made for.
    pub host: usize,
}

impl Socket {
    /// Empties `frames` into the switch, and returns how many found no room. As on a card, a hash of
    /// addresses and ports chooses the worker.
    pub fn transmit(&mut self, frames: &mut Vec<Mbuf>) -> usize {
        if let [only] = &mut self.queues[..] {
            only.tx.transmit(frames);
            return frames.drain(..).count();
        }
        let mut lost = 0;
        for frame in frames.drain(..) {
            let queue = flow_hash(frame.data()) as usize % self.queues.len();
            lost += 1 - self.queues[queue].tx.transmit(&mut vec![frame]);
        }
        lost
    }

    /// Adds all that the switch has sent to `frames`.
    pub fn receive(&mut self, frames: &mut Vec<Mbuf>) {
        for queue in &mut self.queues {
            while queue.rx.receive(frames, BURST).packets == BURST {}
        }
    }
}

fn flow_hash(frame: &[u8]) -> u64 {
    let Ok(key) = Key::parse(frame, SwitchId(0), PortId(0)) else { return 0 };
    let mut hasher = DefaultHasher::new();
    [Field::NwSrc, Field::NwDst, Field::TpSrc, Field::TpDst]
        .map(|it| key.get(it))
        .hash(&mut hasher);
    hasher.finish()
}

pub(super) struct Switch {
    pub router: Router,
    pub agent: Agent,
    pub gate: SharedGate,
    pub sockets: BTreeMap<PortId, Socket>,
    /// The positions of the switches that it has links to.
    pub neighbours: Vec<usize>,
    pub next_timer: Time,
    fabric_ports: Vec<PortId>,
    requirements: Requirements,
    is_small: bool,
    is_up: bool,
}

fn builder<'a>(
    (options, engine): (&'a Options, engine::Options),
    sockets: &BTreeMap<PortId, Socket>,
    fabric: &[PortId],
    is_small: bool,
) -> SwitchBuilder<'a> {
    let engine = engine::Options { workers: options.workers, ..engine };
    let builder = SwitchBuilder::new(options.graph.clone(), &options.registry, engine)
        .cabled_ports(&Vec::from_iter(sockets.keys().copied()), fabric);
    if is_small { builder.define("FLOWS", 512).define("QUEUE", 512) } else { builder }
}

impl Switch {
    /// `links` gives each fabric port its queues and the neighbour's position; `hosts` gives each
    /// host port its host.
    pub fn start(
        links: Vec<(PortId, Vec<End>, usize)>,
        hosts: Vec<(PortId, usize)>,
        (network, id): (&Network, SwitchId),
        (options, clock, pool): (&Options, &Clock, &Pool),
    ) -> Result<Self> {
        let (fabric_ports, neighbours): (Vec<_>, _) =
            links.iter().map(|&(port, _, neighbour)| (port, neighbour)).unzip();
        let mut cables = Vec::from_iter(links.into_iter().map(|(port, ends, _)| (port, ends)));
        let mut sockets = BTreeMap::new();
        for (port, host) in hosts {
            let [near, queues] = multi_queue_cable(options.workers)?;
            cables.push((port, near));
            sockets.insert(port, Socket { queues, host });
        }
        let is_small = network.switches.len() > LARGE_NETWORK;
        let engine = engine::Options {
            clock: clock.clone(),
            pool: Some(pool.clone()),
            ..engine::Options::default()
        };
        let mut builder = builder((options, engine), &sockets, &fabric_ports, is_small);
        for (port, ends) in cables {
            builder = builder.plug(ends.into_iter().map(|end| (port, end)));
        }
        if network.dynamic.contains_key(&id) {
            builder = builder.require("DynamicRules");
        }
        let builder = builder.require_for_subnets(network);
        let DifaneSwitch { router, agent, requirements, .. } = builder.start()?;
        Ok(Self {
            router,
            gate: agent.gate(),
            agent,
            sockets,
            neighbours,
            next_timer: Time::NEVER,
            fabric_ports,
            requirements,
            is_small,
            is_up: true,
        })
    }

    /// The port that a host had here before, or else a new one. The graph is reloaded for that,
    /// which leaves its rules as they are.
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
        let [near, queues] = multi_queue_cable(options.workers)?;
        near.into_iter().for_each(|end| self.router.attach_queue(ring_name(port), end.rx, end.tx));
        self.sockets.insert(port, Socket { queues, host });
        self.reload(options)?;
        Ok(port)
    }

    /// Replaces the graph by that of `options`, on the same ports.
    pub fn reload(&mut self, options: &Options) -> Result<()> {
        let options = (options, engine::Options::default());
        let graph = builder(options, &self.sockets, &self.fabric_ports, self.is_small).build()?;
        self.requirements.check(graph.plan())?;
        check_state(&self.agent, graph.plan())?;
        self.router.reload(graph)?;
        set_active(&mut self.router, self.is_up)
    }

    /// A switch that is down drops all that reaches it, but keeps its tables.
    pub fn set_up(&mut self, is_up: bool) -> Result<()> {
        self.is_up = is_up;
        set_active(&mut self.router, is_up)
    }

    /// A counter of the graph's element of this class, over all workers; 0 if it has no such element.
    pub fn count(&mut self, class: &str, handler: &str) -> Result<u64> {
        let Ok(name) = element_of_class(class, self.router.context().plan()) else { return Ok(0) };
        let text = self.router.read_handler(&format!("{name}.{handler}"), "")?;
        text.trim().parse().map_err(|_| format!("`{name}.{handler}` is no count: {text}").into())
    }
}
