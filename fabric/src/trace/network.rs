//! Packets sent through an in-process network, one at a time.

use std::net::IpAddr;
use std::sync::Arc;

use control::Network;
use control::campus::Campus;
use elements::config::control_socket::trace_filter;
use elements::observe::Selection;
use engine::Result;
use engine::watch::{MAX_TRACED, Tracer};

use super::stitch::stitch;
use super::{Atlas, PacketTrace};
use crate::overview::RuleOrigin;
use crate::{Fabric, Options, host_ether};

/// A network that starts cold, and keeps what its packets teach it.
pub struct NetworkTrace {
    fabric: Fabric,
    atlas: Atlas,
    /// In the order of the switches.
    tracers: Vec<Tracer>,
}

impl NetworkTrace {
    /// Starts the network.
    pub fn start(network: Network, options: Options) -> Result<Self> {
        let (atlas, switches) = (Atlas::from(&network), network.switches.clone());
        let mut fabric = Fabric::start(network, options)?;
        // Their answers to a search would be packets of their own.
        let hosts = fabric.network().hosts.iter().enumerate();
        let listed =
            hosts.filter_map(|(position, host)| Some((position, host.prefixes.first()?.0)));
        for (host, address) in
            Vec::from_iter(listed.filter(|_| !fabric.network().subnets.is_empty()))
        {
            fabric.announce(host, address)?;
        }
        fabric.converge();
        let tracers = switches.iter().map(|switch| {
            let filter = trace_filter(Selection::parse("any")?, Arc::new(MAX_TRACED.into()), true);
            fabric.router(switch.id).trace(MAX_TRACED, filter)
        });
        Ok(Self { tracers: tracers.collect::<Result<_>>()?, fabric, atlas })
    }

    /// Puts a host at an address of a subnet, unless that is listed or the subnet has no port. It
    /// is at the port `wanted`, or else at one other than the `sender`, if there is a choice.
    pub fn expect(&mut self, address: IpAddr, wanted: Option<usize>, sender: usize) -> Result<()> {
        let (network, campus) = (self.fabric.network(), Campus::of(self.fabric.network()));
        let may_learn = |&port: &usize| {
            let host = &network.hosts[port];
            let place = campus.place(address, network.endpoint(host.at));
            host.learning.is_some()
                && place.is_some_and(|it| campus.is_for_hosts(it.subnet, address))
        };
        let ports = (0..network.hosts.len()).filter(may_learn);
        if let Some(port) = ports.min_by_key(|&port| (Some(port) != wanted, port == sender)) {
            self.fabric.plug(port, address, host_ether(port));
            self.fabric.announce(port, address)?;
            self.fabric.converge();
            self.tracers.iter_mut().for_each(|tracer| drop(tracer.take(true)));
        }
        Ok(())
    }

    /// Has the host at this position send a frame, and waits for all that follows from it.
    pub fn send(&mut self, host: usize, frame: &[u8]) -> Result<PacketTrace> {
        let ingress = self.fabric.agent(self.fabric.network().hosts[host].at.switch).clone();
        let before = ingress.cache_rules();
        self.fabric.send(host, frame);
        self.fabric.converge();
        self.fabric.drain();
        self.fabric.converge();
        self.fabric.take_deliveries();

        let controller = self.fabric.controller();
        let recordings = controller.network().switches.iter().zip(&mut self.tracers);
        let recordings =
            recordings.map(|(it, tracer)| (Some(it.name.clone()), tracer.take(true).trails));
        let mut traces = stitch(recordings.collect(), 1, &self.atlas, &mut |pass| {
            RuleOrigin::of(controller, pass.module, pass.counter).add_to(pass)
        });
        let mut trace = traces.pop().ok_or("the switch's graph did not receive the packet")?;
        super::floods::explain(&mut trace, controller.network(), host, frame);
        let made = ingress.cache_rules().into_iter().filter(|rule| !before.contains(rule));
        trace.cached = made.map(|rule| rule.to_string()).collect();
        Ok(trace)
    }
}
