//! Whether a switch's graph has a branch for each `visit` of a policy, and a tracker if it has state.

use control::Network;
use engine::{Diagnostic, Plan, Registry, Result, lang};
use rules::action::Operation;
use rules::{Module, Policy};
use text::Source;

/// Refuses a rule whose `visit` no stage of the graph has an output for, or whose `ct_state` it
/// cannot give. `file` gives the text that a module was read from, if that is known.
pub(crate) fn check_policy<'a>(
    policy: &Policy,
    file: impl Fn(&Module) -> Option<&'a Source>,
    plan: &Plan,
) -> Result<()> {
    let source = |id| policy.module(id).and_then(&file).cloned();
    elements::difane::check_tracking(policy, source, plan)?;
    let stages = plan.vertices.iter().filter(|vertex| vertex.class.name == "ModuleIdStage");
    let Some(outputs) = stages.map(|stage| stage.outputs.len()).max() else { return Ok(()) };
    let unconnected = |operation: &Operation| match *operation {
        Operation::Visit(branch) if 2 + usize::from(branch) >= outputs => Some(branch),
        _ => None,
    };
    for module in &policy.modules {
        for rule in module.rules.iter() {
            let Some(branch) = rule.action.program().iter().find_map(unconnected) else { continue };
            let (output, line) = (2 + usize::from(branch), rule.line as usize);
            let error = Diagnostic::new(format!(
                "`visit:{branch}` needs output {output} of `ModuleIdStage`, which {} does not connect",
                plan.source.name()
            ));
            let error = match file(module) {
                _ if line == 0 => error.note(format!("the rule is in module `{}`", module.name)),
                Some(file) => error.at(file.line_span(line)),
                None => {
                    error.note(format!("the rule is on line {line} of module `{}`", module.name))
                }
            };
            return Err(error.help(format!(
                "give `replay`, `trace` or `lab up` a --graph that has `stage[{output}] -> ... -> stage`"
            )));
        }
    }
    Ok(())
}

/// Refuses a network with a `visit` that `graph` does not connect, or state that it does not
/// track. Nothing is started.
pub fn check_visits(network: &Network, graph: &Source, registry: &Registry) -> Result<()> {
    if !network.policy.visits() && !network.policy.is_stateful() {
        return Ok(());
    }
    let flat = lang::parse(graph, &[], &|name| registry.contains(name))?;
    let plan = Plan::of(graph, flat, registry)?;
    check_policy(&network.policy, |module| network.files.get(&module.id), &plan)
}
