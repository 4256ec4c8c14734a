//! From a parsed graph to checked elements, without DPDK and without side effects.
//!
//! `wiring` checks the connections and settles push and pull, `setup` is what an element sees while
//! it is built, and `placement` decides which workers hold it.

mod placement;
mod setup;
mod wiring;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use text::{Diagnostic, Source, Span};

pub(crate) use placement::Placement;
pub use placement::{MAX_WORKERS, Workers};
pub use setup::{Direction, Peer, Setup};

use crate::class::Given;
use crate::device::DeviceUse;
use crate::lang::{self, Endpoint, FlatElement, FlatGraph};
use crate::value::Names;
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

/// What an element asked for while it was built.
#[derive(Clone, Default)]
pub(crate) struct Needs {
    pub task: bool,
    pub ignores_annotations: bool,
    pub peers: Vec<usize>,
    pub devices: Vec<DeviceUse>,
    /// The queues whose lack of room should make it wait; empty if none can.
    pub gates: Vec<usize>,
    /// A hash of what it read from outside its arguments.
    pub fingerprint: u64,
    pub consulted_names: bool,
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

/// A checked graph whose elements are built, but not started.
pub struct Graph {
    pub(crate) plan: Plan,
    pub(crate) names: Names,
    pub(crate) instances: Vec<Box<dyn Element>>,
    warnings: Vec<Diagnostic>,
}

impl Graph {
    /// Parses and checks a graph for `workers` workers. `definitions` are the command line's
    /// `NAME=value` pairs.
    pub fn build(
        source: &Source,
        definitions: &[(String, String)],
        registry: &Registry,
        workers: usize,
    ) -> Result<Self> {
        Self::with_appendix(source, "", definitions, registry, workers)
    }

    /// As [`Graph::build`], with the elements of an [appendix](crate::Options::appendix).
    pub fn with_appendix(
        source: &Source,
        appendix: &str,
        definitions: &[(String, String)],
        registry: &Registry,
        workers: usize,
    ) -> Result<Self> {
        let is_class = |name: &str| registry.contains(name);
        let mut flat = lang::parse(source, definitions, &is_class)?;
        let appendix = lang::parse(&Source::new("<command line>", appendix), &[], &is_class)?;
        for element in appendix.elements {
            // A graph that was read from `flatconfig` has them already.
            if flat.elements.iter().all(|other| other.name != element.name) {
                flat.elements.push(element);
            }
        }
        Self::from_flat(source, flat, registry, workers)
    }

    /// As [`Graph::build`], for a graph that is already parsed.
    pub fn from_flat(
        source: &Source,
        mut flat: FlatGraph,
        registry: &Registry,
        workers: usize,
    ) -> Result<Self> {
        if !(1..=MAX_WORKERS).contains(&workers) {
            return Err(format!("a router has 1 to {MAX_WORKERS} workers, not {workers}").into());
        }
        let mut warnings = std::mem::take(&mut flat.warnings);
        let mut plan = Plan::of(source, flat, registry)?;
        let mut names = Names::default();
        let mut instances: Vec<Option<Box<dyn Element>>> =
            plan.vertices.iter().map(|_| None).collect();

        let mut order: Vec<usize> = (0..instances.len()).collect();
        order.sort_by_key(|&index| !plan.vertices[index].class.early);
        for index in order {
            let class = plan.vertices[index].class.clone();
            let given = Given::sort(&class, &plan.flat.elements[index], &mut warnings)?;
            let mut setup = Setup::new(
                &mut plan,
                index,
                &given,
                &mut names,
                &instances,
                &mut warnings,
                workers,
            );
            let built = (class.build)(&given, &mut setup);
            instances[index] = Some(built.map_err(|error| plan.locate(index, error))?);
            plan.needs[index].consulted_names = names.take_consulted();
            lang::limits::check_search(plan.wishes.searched)
                .map_err(|it| plan.locate(index, it))?;
        }
        Ok(Self { plan, names, instances: instances.into_iter().flatten().collect(), warnings })
    }

    /// The graph's shape.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Notes on things that were accepted but ignored.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Checks that the elements can be spread over `workers` workers, taking every port to have a
    /// queue for each.
    pub fn check_placement(self, workers: usize) -> Result<()> {
        Placement::of(&self.plan, workers, &|_| usize::MAX)?
            .replicate(&self.plan, self.instances)
            .map(drop)
    }
}

impl Plan {
    /// Gives one element new arguments, and builds it anew.
    pub(crate) fn rebuild(
        &mut self,
        index: usize,
        config: &str,
        names: &mut Names,
        warnings: &mut Vec<Diagnostic>,
        workers: usize,
    ) -> Result<Box<dyn Element>> {
        self.flat.elements[index].set_config(&Source::new("config", config));
        self.needs[index] = Needs::default();
        let class = self.vertices[index].class.clone();
        let given = Given::sort(&class, &self.flat.elements[index], warnings)?;
        let built: Vec<_> = self.vertices.iter().map(|_| None).collect();
        let mut setup = Setup::new(self, index, &given, names, &built, warnings, workers);
        let element = (class.build)(&given, &mut setup)?;
        self.needs[index].consulted_names = names.take_consulted();
        Ok(element)
    }

    /// Checks the classes and connections of a graph, but not its arguments.
    pub fn of(source: &Source, flat: FlatGraph, registry: &Registry) -> Result<Self> {
        let class_of = |element: &FlatElement| {
            registry.class_of(element).cloned().ok_or_else(|| {
                let declared = flat.elements.iter().map(|other| other.name.as_str());
                let known = registry
                    .names()
                    .map(|name| -> &str { name })
                    .chain(declared.filter(|name| !name.contains('@')));
                let error =
                    element.class_span.error(format!("unknown element class `{}`", element.class));
                error
                    .suggest(&element.class, known.filter(|&name| name != element.class))
                    .help("`detent doc` lists the classes")
            })
        };
        let classes = flat.elements.iter().map(class_of).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            source: source.clone(),
            needs: vec![Needs::default(); classes.len()],
            vertices: wiring::wire(&flat, classes)?,
            wishes: Wishes::default(),
            by_name: flat
                .elements
                .iter()
                .enumerate()
                .map(|(index, element)| (element.name.clone(), index))
                .collect(),
            flat,
        })
    }
}
