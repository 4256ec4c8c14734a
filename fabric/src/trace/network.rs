//! Packets sent through an in-process network, one at a time.

use std::sync::Arc;

use control::Network;
use elements::config::control_socket::trace_filter;
use elements::observe::Selection;
use engine::Result;
use engine::watch::{MAX_TRACED, Tracer};

use super::stitch::stitch;
use super::{Atlas, PacketTrace};
use crate::overview::RuleOrigin;
use crate::{Fabric, Options};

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
        let tracers = switches.iter().map(|switch| {
            let filter = trace_filter(Selection::parse("any")?, Arc::new(MAX_TRACED.into()), true);
            fabric.router(switch.id).trace(MAX_TRACED, filter)
        });
        Ok(Self { tracers: tracers.collect::<Result<_>>()?, fabric, atlas })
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
        let made = ingress.cache_rules().into_iter().filter(|rule| !before.contains(rule));
        trace.cached = made.map(|rule| rule.to_string()).collect();
        Ok(trace)
    }
}
