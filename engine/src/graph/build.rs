//! Building a graph's elements: all of them, or those that a change of one `config` concerns.

use std::sync::Arc;

use text::{Diagnostic, Source};

use super::{Blockers, MAX_BLOCKERS, MAX_WORKERS, Needs, Placement, Plan, Setup, Unknown};
use crate::class::Given;
use crate::lang::{self, FlatGraph};
use crate::value::Names;
use crate::{Element, Registry, Result};

/// A checked graph whose elements are built, but not started.
pub struct Graph {
    pub(crate) plan: Plan,
    pub(crate) names: Names,
    /// In a [revision](Graph::revised), `None` stands for the element that is running.
    pub(crate) instances: Vec<Option<Box<dyn Element>>>,
    warnings: Vec<Diagnostic>,
    workers: usize,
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
        flat: FlatGraph,
        registry: &Registry,
        workers: usize,
    ) -> Result<Self> {
        let mut blockers = Blockers::at_most(1);
        let graph = Self::despite(&mut blockers, source, flat, registry, workers)?;
        blockers.or_first(graph)
    }

    /// As [`Graph::build`], but fails with every error, up to [`MAX_BLOCKERS`], in the order of the
    /// text. A syntax error stands alone.
    pub fn check(
        source: &Source,
        definitions: &[(String, String)],
        registry: &Registry,
        workers: usize,
    ) -> Result<Self, Vec<Diagnostic>> {
        let mut blockers = Blockers::at_most(MAX_BLOCKERS);
        let graph = lang::parse(source, definitions, &|name| registry.contains(name))
            .and_then(|flat| Self::despite(&mut blockers, source, flat, registry, workers))
            .map_err(|error| vec![error])?;
        let errors = blockers.sorted();
        if errors.is_empty() { Ok(graph) } else { Err(errors) }
    }

    /// Builds as much as `blockers` has room for the errors of.
    fn despite(
        blockers: &mut Blockers,
        source: &Source,
        mut flat: FlatGraph,
        registry: &Registry,
        workers: usize,
    ) -> Result<Self> {
        if !(1..=MAX_WORKERS).contains(&workers) {
            return Err(format!("a router has 1 to {MAX_WORKERS} workers, not {workers}").into());
        }
        let warnings = std::mem::take(&mut flat.warnings);
        let plan = Plan::despite(blockers, source, flat, registry);
        let mut graph = Self { warnings, ..Self::unbuilt(plan, workers) };
        let mut order: Vec<usize> = (0..graph.instances.len()).collect();
        order.sort_by_key(|&index| !graph.plan.vertices[index].class.early);
        for index in order {
            let wishes = &graph.plan.wishes;
            let is_past_limits = wishes.memory > lang::limits::MAX_TABLE_BYTES
                || lang::limits::check_search(wishes.searched).is_err();
            if blockers.is_full() || is_past_limits {
                break;
            }
            if !graph.plan.vertices[index].class.is::<Unknown>() {
                let errors = graph.try_element(index, !blockers.unsound.contains(&index));
                errors.into_iter().for_each(|error| blockers.add(error));
            }
        }
        Ok(graph)
    }

    /// A running graph with other arguments for the element `index`. Only that and the early
    /// elements are built, unless it has a say in the building of the others.
    pub(crate) fn revised(
        running: &Plan,
        index: usize,
        config: &str,
        registry: &Registry,
        workers: usize,
    ) -> Result<Self> {
        let mut plan = running.clone();
        if !running.has_config(index, config) {
            let (element, class) = (&mut plan.flat.elements[index], &running.vertices[index].class);
            element.set_config(&Source::new("config", config));
            let keeps_class = registry.class_of(element).is_some_and(|it| Arc::ptr_eq(it, class));
            if running.shapes_others(index) || !keeps_class {
                return Self::from_flat(&plan.source, plan.flat, registry, workers);
            }
        }
        plan.wishes.searched = 0;
        let mut graph = Self::unbuilt(plan, workers);
        let early = (0..running.vertices.len()).filter(|&it| running.vertices[it].class.early);
        early.into_iter().try_for_each(|early| graph.build_element(early))?;
        graph.warnings.clear();
        graph.build_element(index)?;
        Ok(graph)
    }

    fn unbuilt(plan: Plan, workers: usize) -> Self {
        let instances = plan.vertices.iter().map(|_| None).collect();
        Self { plan, names: Names::default(), instances, warnings: Vec::new(), workers }
    }

    /// Builds the element `index`, unless that has been done.
    pub(crate) fn build_element(&mut self, index: usize) -> Result<()> {
        if self.instances[index].is_some() {
            return Ok(());
        }
        self.try_element(index, true).into_iter().next().map_or(Ok(()), Err)
    }

    /// Builds the element `index`, or only sorts its arguments if its ports are not sound.
    /// Returns what is wrong.
    fn try_element(&mut self, index: usize, is_sound: bool) -> Vec<Diagnostic> {
        let Self { plan, names, instances, warnings, workers } = self;
        let Needs { memory, .. } = std::mem::take(&mut plan.needs[index]);
        plan.wishes.memory -= memory;
        let class = plan.vertices[index].class.clone();
        let (given, mut errors) = Given::sort(&class, &plan.flat.elements[index], warnings);
        if !is_sound {
            return errors;
        }
        let mut setup = Setup::new(plan, index, &given, names, instances, warnings, *workers);
        let built = (class.build)(&given, &mut setup);
        plan.needs[index].consulted_names = names.take_consulted();
        let mut faults = given.take_faults();
        match built {
            Ok(element) => instances[index] = Some(element),
            Err(error) if faults.is_empty() => faults.push(error),
            Err(_) => {}
        }
        faults.extend(lang::limits::check_search(plan.wishes.searched).err());
        errors.extend(faults.into_iter().map(|error| plan.locate(index, error)));
        errors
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
