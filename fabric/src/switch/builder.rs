//! From a graph's text to a running switch.

use std::collections::BTreeMap;

use control::Network;
use control::network::Device;
use elements::difane::Tcam;
use engine::{Diagnostic, Graph, Options, Registry, Result, Router};
use rules::{PortId, SwitchId};
use switch::Agent;
use text::Source;

use super::cable::{End, ring_name};
use super::reactive::{reactive_definitions, reactive_graph};
use super::requirements::{
    DIFANE_CLASSES, REACTIVE_CLASSES, Requirements, check_state, element_of_class,
};

/// An inactive switch drops all that reaches it, but keeps its tables.
pub(crate) fn set_active(router: &mut Router, is_active: bool) -> Result<()> {
    let ports = element_of_class("SwitchPorts", router.context().plan())?;
    router.write_handler(&format!("{ports}.active"), &is_active.to_string())
}

/// A DIFANE switch whose ports are open. No packet moves until its router runs.
pub struct DifaneSwitch {
    /// Its data plane.
    pub router: Router,
    /// Its control plane.
    pub agent: Agent,
    /// What its graph and its rule files were warned of.
    pub warnings: Vec<Diagnostic>,
    pub(crate) requirements: Requirements,
}

/// An OpenFlow switch of a reactive network, whose ports are open.
pub struct ReactiveSwitch {
    /// Its data plane, which also holds its channel to the controller.
    pub router: Router,
    /// What its graph was warned of.
    pub warnings: Vec<Diagnostic>,
}

/// Builds a switch's graph, checks that it has what a switch needs, and starts it. A reload is
/// built and checked alike. It reads [`Options::path`], or with none takes the first graph again.
pub struct SwitchBuilder<'a> {
    graph: Source,
    registry: &'a Registry,
    options: Options,
    required: Vec<&'static str>,
}

impl<'a> SwitchBuilder<'a> {
    /// A switch that runs `graph`.
    pub fn new(graph: Source, registry: &'a Registry, options: Options) -> Self {
        Self { graph, registry, options, required: Vec::new() }
    }

    /// Gives one of the graph's variables its value.
    pub fn define(mut self, name: &str, value: impl ToString) -> Self {
        self.options.definitions.push((name.into(), value.to_string()));
        self
    }

    /// Defines `$HOSTS` and `$FABRIC` as these ports, each of which gets a [cable](Self::plug).
    pub fn cabled_ports(self, hosts: &[PortId], fabric: &[PortId]) -> Self {
        let list = |ports: &[PortId]| {
            String::from_iter(ports.iter().map(|&port| format!("{port}={} ", ring_name(port))))
        };
        self.define("HOSTS", list(hosts)).define("FABRIC", list(fabric))
    }

    /// Plugs cables into ports: port N is the device `ringN`. A port that is named several times
    /// has as many queues.
    pub fn plug(mut self, cables: impl IntoIterator<Item = (PortId, End)>) -> Self {
        let named = cables.into_iter().map(|(port, end)| (ring_name(port), end.rx, end.tx));
        self.options.attached.extend(named);
        self
    }

    /// Refuses any graph without an element of this class, beside those that every switch needs.
    pub fn require(mut self, class: &'static str) -> Self {
        self.required.push(class);
        self
    }

    /// Refuses any graph that cannot serve the network's subnets, if it has some.
    pub fn require_for_subnets(self, network: &Network) -> Self {
        if network.subnets.is_empty() { self } else { self.require("Gateway").require("Route") }
    }

    /// The graph alone, to reload a switch whose ports have changed.
    pub(crate) fn build(&self) -> Result<Graph> {
        let Options { appendix, definitions, workers, .. } = &self.options;
        Graph::with_appendix(&self.graph, appendix, definitions, self.registry, *workers)
    }

    /// Starts a DIFANE switch.
    pub fn start(self) -> Result<DifaneSwitch> {
        let (mut router, warnings, requirements) = self.start_router(DIFANE_CLASSES)?;
        let tcam = element_of_class("TCAM", router.context().plan())?;
        let agent = router.with_element(&tcam, |tcam: &mut Tcam, _| tcam.agent())?;
        let configured = agent.clone();
        router.check_graphs(move |plan| check_state(&configured, plan));
        Ok(DifaneSwitch { router, agent, warnings, requirements })
    }

    /// Starts a switch of a reactive network, with `devices` in place of the ports that its graph
    /// wires to `out`. Its table is the network's cache, or of the size `cache`.
    pub fn start_reactive(
        mut self,
        network: &Network,
        switch: SwitchId,
        cache: Option<usize>,
        devices: BTreeMap<PortId, Device>,
    ) -> Result<ReactiveSwitch> {
        network.check_reactive()?;
        self.options.definitions.extend(reactive_definitions(network, switch, cache));
        self.graph = reactive_graph(&self.graph, &devices)?;
        let (mut router, warnings, _) = self.start_router(REACTIVE_CLASSES)?;
        router.rewrite_graphs(move |graph| reactive_graph(graph, &devices));
        Ok(ReactiveSwitch { router, warnings })
    }

    fn start_router(
        self,
        classes: [&'static str; 2],
    ) -> Result<(Router, Vec<Diagnostic>, Requirements)> {
        let graph = self.build()?;
        let requirements = Requirements::of([&classes[..], &self.required].concat(), graph.plan())?;
        let (warnings, for_reloads) = (graph.warnings().to_vec(), requirements.clone());
        let mut router = Router::start(graph, self.registry, self.options)?;
        router.set_built_in_graph(self.graph);
        router.check_graphs(move |plan| for_reloads.check(plan));
        Ok((router, warnings, requirements))
    }
}
