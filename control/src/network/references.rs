//! Checks what a module's rules refer to.

use rules::{Action, Module, Target};
use rustc_hash::FxHashSet;
use text::{Diagnostic, Source};

use super::model::Network;
use super::names::unknown;

type Result<T> = std::result::Result<T, Diagnostic>;

fn check_jumps(module: &Module, origin: &Source) -> Result<()> {
    let Some(rule) = module
        .rules
        .iter()
        .find(|rule| matches!(rule.action, Action::Goto(next) if next <= module.id))
    else {
        return Ok(());
    };
    let error = origin
        .line_span(rule.line as usize)
        .error(format!("goto_table must lead past this module, whose ID is {}", module.id));
    Err(error
        .help("modules are numbered from 0 in the network file's order; `next` needs no number"))
}

/// Checks that `module` jumps only forwards, and forwards only to names in the network. `origin`
/// is its file.
pub fn check_module(module: &Module, origin: &Source, network: &Network) -> Result<()> {
    check_jumps(module, origin)?;
    let names = || {
        network
            .hosts
            .iter()
            .map(|host| host.name.as_str())
            .chain(network.switches.iter().map(|switch| switch.name.as_str()))
    };
    let known: FxHashSet<&str> = names().collect();
    for rule in &module.rules {
        if let Action::Forward(Target::Name(name)) = &rule.action
            && !known.contains(name.as_ref())
        {
            return Err(
                unknown("host or switch", name, names()).at(origin.line_span(rule.line as usize))
            );
        }
    }
    Ok(())
}
