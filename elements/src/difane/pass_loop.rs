//! What stands between a `ModuleIdStage` and its lookups, as the graph shows it.

use engine::lang::Endpoint;
use engine::{Element, Mode, Plan};

use super::cache_trigger::CacheTrigger;
use super::flow_cache::FlowCache;
use super::lookup::Lookup;
use super::stage::ModuleIdStage;

/// The way from output 0 of a stage back to it. Elements go by their positions in the plan.
pub struct PassLoop {
    /// The lookup, if there is exactly one.
    pub lookup: Option<usize>,
    /// Whether anything stands in front of the lookup.
    pub has_prelude: bool,
    /// The `CacheTrigger` that packets pass after an authority rule.
    pub trigger: Option<usize>,
    /// An element in the loop that is neither of those. With none, the loop is closed.
    pub foreign: Option<usize>,
}

fn is<E: Element>(plan: &Plan, element: usize) -> bool {
    plan.vertices[element].class.is::<E>()
}

fn next(plan: &Plan, element: usize, output: usize) -> Option<usize> {
    let port = plan.vertices[element].outputs.get(output).filter(|port| port.mode == Mode::Push)?;
    port.links.first().map(|link: &Endpoint| link.element)
}

/// The first lookups and stages on each path from these elements on.
pub fn first_reached(plan: &Plan, mut frontier: Vec<usize>) -> Vec<usize> {
    let (mut found, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
    while let Some(element) = frontier.pop() {
        let vertex = &plan.vertices[element];
        if !seen.insert(element) {
        } else if is::<Lookup>(plan, element) || is::<ModuleIdStage>(plan, element) {
            found.push(element);
        } else if !vertex.class.is::<super::switch_ports::SwitchPorts>() {
            frontier.extend(
                vertex.outputs.iter().flat_map(|port| &port.links).map(|link| link.element),
            );
        }
    }
    found
}

impl PassLoop {
    pub fn of(plan: &Plan, stage: usize) -> Self {
        let first = next(plan, stage, 0).unwrap_or(stage);
        let mut lookups = first_reached(plan, vec![first]);
        lookups.retain(|&element| is::<Lookup>(plan, element));
        let lookup = if let [only] = lookups[..] { Some(only) } else { None };
        let has_prelude = !is::<Lookup>(plan, first);
        if has_prelude {
            return Self { lookup, has_prelude, trigger: None, foreign: Some(first) };
        }
        let after_cache = next(plan, first, 0).unwrap_or(stage);
        let after_authority = next(plan, first, 1).unwrap_or(after_cache);
        let trigger = Some(after_authority).filter(|&element| is::<CacheTrigger>(plan, element));
        let back = |element| if Some(element) == trigger { next(plan, element, 0) } else { None };
        let mut ends = [after_cache, after_authority].into_iter().map(|it| back(it).unwrap_or(it));
        Self { lookup, has_prelude, trigger, foreign: ends.find(|&end| end != stage) }
    }

    /// Whether any stage of the graph has a prelude.
    pub fn any_has_prelude(plan: &Plan) -> bool {
        all::<ModuleIdStage>(plan).any(|stage| Self::of(plan, stage).has_prelude)
    }
}

/// The elements of one class.
pub fn all<E: Element>(plan: &Plan) -> impl Iterator<Item = usize> {
    (0..plan.vertices.len()).filter(|&element| is::<E>(plan, element))
}

/// The stage whose passes a flow cache may skip. The error is an element that would then miss
/// packets, or might change one that has already been counted and decided.
pub fn stage_behind(plan: &Plan, cache: usize) -> Result<usize, usize> {
    let mut element = cache;
    for _ in 0..plan.vertices.len() {
        element = next(plan, element, 0).ok_or(element)?;
        let vertex = &plan.vertices[element];
        if is::<ModuleIdStage>(plan, element) {
            return PassLoop::of(plan, element).foreign.map_or(Ok(element), Err);
        } else if vertex.outputs.len() != 1 || !vertex.class.is_transparent() {
            break;
        }
    }
    Err(element)
}

/// The flow caches that may skip a stage's passes.
pub fn caches_of(plan: &Plan, stage: usize) -> impl Iterator<Item = usize> {
    all::<FlowCache>(plan).filter(move |&cache| stage_behind(plan, cache) == Ok(stage))
}

/// The name of an element.
pub fn name_of(plan: &Plan, element: usize) -> String {
    plan.flat.elements[element].name.clone()
}
