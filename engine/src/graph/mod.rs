//! From a parsed graph to checked elements, without DPDK and without side effects.
//!
//! `wiring` checks the connections and settles push and pull, `build` makes the elements, `setup` is
//! what one sees meanwhile, and `placement` decides which workers hold it. `origin` compares
//! a graph with its successor, and `blockers` gathers the errors.

mod blockers;
mod build;
mod origin;
mod placement;
mod setup;
mod wiring;

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use text::{Diagnostic, Source, Span};

pub use blockers::MAX_BLOCKERS;
use blockers::{Blockers, Unknown};
pub use build::Graph;
pub(crate) use origin::{Layout, Origin, is_same_element};
pub(crate) use placement::Placement;
pub use placement::{MAX_WORKERS, Workers};
pub use setup::{Direction, Peer, Setup};

use crate::device::DeviceUse;
use crate::lang::{Endpoint, FlatElement, FlatGraph};
use crate::{Class, Element, HandlerInfo, Mode, Registry, Result};

/// One port of an element.
#[derive(Debug, Clone)]
pub struct Port {
    /// Push or pull, never agnostic.
    pub mode: Mode,
    /// The other ends of its connections. A push output and a pull input have exactly one.
    pub links: Vec<Endpoint>,
}

/// One element's place in a graph.
#[derive(Clone)]
pub struct Vertex {
    /// Its class.
    pub class: Arc<Class>,
    /// Its inputs.
    pub inputs: Vec<Port>,
    /// Its outputs.
    pub outputs: Vec<Port>,
}

impl Vertex {
    pub(crate) fn has_ports(&self) -> bool {
        !self.inputs.is_empty() || !self.outputs.is_empty()
    }
}

/// What an element asked for while it was built.
#[derive(Clone, Default)]
pub(crate) struct Needs {
    pub task: bool,
    /// On how many workers the task runs beyond its home, if it polls no device.
    pub further_workers: usize,
    /// Whether that runs on every worker that holds the element.
    pub task_everywhere: bool,
    pub ignores_annotations: bool,
    pub peers: Vec<usize>,
    /// Whether it may hand packets over to its replicas.
    pub hands_over: bool,
    /// Whether it must be wherever its peers are.
    pub follows_peers: bool,
    pub devices: Vec<DeviceUse>,
    /// The queues whose lack of room should make it wait; empty if none can.
    pub gates: Vec<usize>,
    /// A hash of what it read from outside its arguments.
    pub fingerprint: u64,
    /// The bytes of that.
    pub bytes_read: usize,
    pub consulted_names: bool,
    /// Whether it said where or how often tasks run.
    pub schedules: bool,
    /// The bytes of the tables that it announced.
    pub memory: usize,
    pub reserved_packets: usize,
    pub signals: Vec<i32>,
    /// The names that its class's [`Handler::OTHER`](crate::Handler::OTHER) answers to.
    pub handlers: Vec<HandlerInfo>,
}

/// What elements said about other elements, and about the whole router.
#[derive(Clone, Default)]
pub(crate) struct Wishes {
    pub homes: FxHashMap<usize, (usize, Span)>,
    pub shares: FxHashMap<usize, f64>,
    pub pool_size: Option<usize>,
    pub link_wait: Option<std::time::Duration>,
    /// The bytes of all the tables that elements have announced.
    pub memory: usize,
    /// The elements that searches for queues have passed, all together.
    pub searched: usize,
}

/// The shape of a graph: everything but the elements' state.
#[derive(Clone)]
pub struct Plan {
    /// The text that it came from.
    pub source: Source,
    /// Its names, configurations and connections.
    pub flat: FlatGraph,
    /// Its classes and ports, in the order of `flat.elements`.
    pub vertices: Vec<Vertex>,
    pub(crate) needs: Vec<Needs>,
    pub(crate) wishes: Wishes,
    by_name: FxHashMap<String, usize>,
}

/// The path of the compound that holds the element `name`, with its final slash.
pub(crate) fn compound_of(name: &str) -> &str {
    name.rfind('/').map_or("", |slash| &name[..=slash])
}

impl Plan {
    /// The element that `name` means inside the compound `prefix`: the innermost of that name.
    pub fn find(&self, name: &str, mut prefix: &str) -> Result<usize> {
        loop {
            if let Some(index) = self.find_exact(&format!("{prefix}{name}")) {
                return Ok(index);
            }
            let Some(inner) = prefix.strip_suffix('/') else {
                let names = self.flat.elements.iter().map(|element| element.name.as_str());
                return Err(Diagnostic::new(format!("there is no element named `{name}`"))
                    .suggest(name, names));
            };
            prefix = compound_of(inner);
        }
    }

    /// The devices that an element uses, each with whether it receives from it.
    pub fn devices(&self, index: usize) -> impl Iterator<Item = (&crate::Device, bool)> {
        self.needs[index].devices.iter().map(|usage| (&usage.device, usage.receive.is_some()))
    }

    /// The names of the elements that the element `name` calls into.
    pub fn peers(&self, name: &str) -> impl Iterator<Item = &str> {
        let peers = self.find_exact(name).into_iter().flat_map(|index| &self.needs[index].peers);
        peers.map(|&peer| self.flat.elements[peer].name.as_str())
    }

    /// The share of turns of an element's task.
    pub(crate) fn share(&self, index: usize) -> f64 {
        self.wishes.shares.get(&index).copied().unwrap_or(1.0)
    }

    /// Whether any element that packets from `source` can reach may look at their annotations.
    pub(crate) fn annotations_matter(&self, source: usize) -> bool {
        let (mut seen, mut frontier) = (rustc_hash::FxHashSet::default(), vec![source]);
        while let Some(index) = frontier.pop() {
            if index != source && !self.needs[index].ignores_annotations {
                return true;
            }
            let links = self.vertices[index].outputs.iter().flat_map(|port| &port.links);
            frontier.extend(links.map(|link| link.element).filter(|&next| seen.insert(next)));
        }
        false
    }

    /// Whether `config` is what the element's `config` handler reads.
    pub(crate) fn has_config(&self, index: usize, config: &str) -> bool {
        self.flat.elements[index].config.trim() == config.trim()
    }

    /// Whether other elements are built or placed by what this one's arguments say.
    pub(crate) fn shapes_others(&self, index: usize) -> bool {
        self.vertices[index].class.early || self.needs[index].schedules
    }

    pub(crate) fn find_exact(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// Such as `` `c :: Counter` ``.
    pub(crate) fn describe(&self, index: usize) -> String {
        describe(&self.flat.elements[index])
    }

    /// Points an error that has no place yet at an element.
    pub(crate) fn locate(&self, index: usize, error: Diagnostic) -> Diagnostic {
        let element = &self.flat.elements[index];
        error.context(&element.class).at(element.span.clone())
    }
}

fn describe(element: &FlatElement) -> String {
    format!("`{} :: {}`", element.name, element.class)
}

fn unknown_class(element: &FlatElement, flat: &FlatGraph, registry: &Registry) -> Diagnostic {
    let class = element.class.as_str();
    let error = registry.lack_of(class).unwrap_or_else(|| {
        let declared = flat.elements.iter().map(|other| other.name.as_str());
        let known = registry
            .names()
            .map(|name| -> &str { name })
            .chain(declared.filter(|name| !name.contains('@')));
        Diagnostic::new(format!("unknown element class `{class}`"))
            .suggest(class, known.filter(|&name| name != class))
            .help("`detent doc` lists the classes")
    });
    error.at(element.class_span.clone())
}

impl Plan {
    /// Checks the classes and connections of a graph, but not its arguments.
    pub fn of(source: &Source, flat: FlatGraph, registry: &Registry) -> Result<Self> {
        let mut blockers = Blockers::at_most(1);
        let plan = Self::despite(&mut blockers, source, flat, registry);
        blockers.or_first(plan)
    }

    /// As [`Plan::of`], going on past errors. A plan with any is good only for finding more.
    fn despite(
        blockers: &mut Blockers,
        source: &Source,
        flat: FlatGraph,
        registry: &Registry,
    ) -> Self {
        let (unknown, mut reported) = (Arc::new(Unknown::declare().class), FxHashSet::default());
        let class_of = |(index, element): (usize, &FlatElement)| {
            registry.class_of(element).cloned().unwrap_or_else(|| {
                blockers.unsound.insert(index);
                if !blockers.is_full() && reported.insert(element.class.clone()) {
                    blockers.add(unknown_class(element, &flat, registry));
                }
                unknown.clone()
            })
        };
        let classes: Vec<_> = flat.elements.iter().enumerate().map(class_of).collect();
        Self {
            source: source.clone(),
            needs: vec![Needs::default(); classes.len()],
            vertices: wiring::wire(&flat, classes, blockers),
            wishes: Wishes::default(),
            by_name: flat
                .elements
                .iter()
                .enumerate()
                .map(|(index, element)| (element.name.clone(), index))
                .collect(),
            flat,
        }
    }
}
