//! The elements without which a graph is no switch.

use engine::{Plan, Result};

pub(super) const DIFANE_CLASSES: [&str; 2] = ["TCAM", "SwitchPorts"];
pub(super) const REACTIVE_CLASSES: [&str; 2] = ["FlowTables", "OpenFlowChannel"];
/// A switch may start without these. One that has them is relied on by its neighbours and its
/// controller to go on forwarding, and to take part in safe updates.
const KEPT_CLASSES: [&str; 6] = ["Divert", "ModuleIdStage", "Encap", "Underlay", "Decap", "Egress"];

/// The router finds what these keep, whatever they are called, only while a graph has just one of each.
const SINGLE_CLASSES: [&str; 2] = ["TCAM", "LinkWatch"];

fn count(class: &str, plan: &Plan) -> usize {
    plan.flat.elements.iter().filter(|element| element.class == class).count()
}

/// The name of the graph's first element of this class.
pub(crate) fn element_of_class(class: &str, plan: &Plan) -> Result<String> {
    let found = plan.flat.elements.iter().find(|element| element.class == class);
    let missing = || {
        let shipped = if REACTIVE_CLASSES.contains(&class) { "openflow" } else { "difane" };
        let article = if class.starts_with(['E', 'O', 'U']) { "an" } else { "a" };
        let error =
            plan.source.line_span(1).error(format!("a switch's graph needs {article} {class}"));
        error.help(format!("start from graphs/{shipped}.click"))
    };
    found.map(|element| element.name.clone()).ok_or_else(missing)
}

/// Refuses a graph that lacks what the switch's present configuration needs.
pub(crate) fn check_state(agent: &switch::Agent, plan: &Plan) -> Result<()> {
    let config = agent.config();
    let needs = [
        (config.is_stateful, "ConnState", "this switch's policy needs the state of connections"),
        (!config.campus.is_empty(), "Gateway", "this switch's network has subnets"),
        (!config.campus.is_empty(), "Route", "this switch's network has subnets"),
        (config.dynamic.is_some(), "DynamicRules", "this switch has dynamic rules"),
    ];
    needs.into_iter().filter(|it| it.0).try_for_each(|(_, class, why)| {
        element_of_class(class, plan).map(drop).map_err(|error| error.note(why))
    })
}

/// The classes that every later graph of a running switch must have.
#[derive(Clone)]
pub(crate) struct Requirements {
    classes: Vec<&'static str>,
    /// Those of which it may not have two.
    single: Vec<&'static str>,
}

impl Requirements {
    /// For a switch that starts with the graph `first`, which must have the `required` classes.
    pub fn of(mut required: Vec<&'static str>, first: &Plan) -> Result<Self> {
        required.iter().try_for_each(|class| element_of_class(class, first).map(drop))?;
        required.extend(KEPT_CLASSES.iter().filter(|class| element_of_class(class, first).is_ok()));
        let single = SINGLE_CLASSES.into_iter().filter(|class| count(class, first) == 1).collect();
        Ok(Self { classes: required, single })
    }

    /// Refuses a graph that cannot take the running one's place.
    pub fn check(&self, plan: &Plan) -> Result<()> {
        const NOTE: &str = "the switch goes on with the graph that it has";
        for class in &self.classes {
            element_of_class(class, plan).map_err(|error| error.note(NOTE))?;
        }
        let Some(class) = self.single.iter().find(|class| count(class, plan) > 1) else {
            return Ok(());
        };
        let error = plan.source.line_span(1).error(format!("a reload cannot add a second {class}"));
        Err(error.note(NOTE).help("restart the switch with this graph"))
    }
}
