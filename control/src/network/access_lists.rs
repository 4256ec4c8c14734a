//! An IP access list as a module of a network.

use rules::access::{Family, arp, neighbour_discovery};
use rules::action::Operation;
use rules::file::Format;
use rules::space::ct;
use rules::{Action, Field, Module, Priority, Rule};
use text::Diagnostic;

const UNTRACKED: &str = "its switch tracks no connections";

/// Lets ARP and neighbour discovery past a module that was read from a router's or a firewall's
/// list, which is about IP traffic alone. Only an entry that names neighbour discovery's types still
/// applies to it. A module of another format is left as it is.
pub fn adapt_access_list(module: &mut Module, format: Format) {
    if !is_access_list(format) {
        return;
    }
    let top = module.rules.iter().map(|rule| rule.priority.0).max().unwrap_or(0).saturating_add(1);
    let discovery = neighbour_discovery();
    let names_discovery = |rule: &Rule| {
        rule.pattern.get(Field::IcmpType).is_subset(&discovery.get(Field::IcmpType))
            && rule.pattern.intersects(&discovery)
    };
    for rule in module.rules.iter_mut().filter(|rule| names_discovery(rule)) {
        rule.priority.0 = rule.priority.0.saturating_add(top).saturating_add(1);
    }
    module.rules.extend([arp(), discovery].map(|it| Rule::new(it, Priority(top), Action::Next)));
}

/// A rule file's module that matches on `ct_state`, for a network in which some switch may give
/// packets none. Those are dropped, or a rule that drops by their state would let them pass.
pub(super) fn closed_without_state(module: &Module) -> Module {
    let top = module.rules.iter().map(|rule| rule.priority.0).max().unwrap_or(0).saturating_add(1);
    let guard = |family: Family| {
        let unseen = family.packets().with(Field::CtState, ct::flags(0, ct::TRACKED));
        let log = Operation::Log(UNTRACKED.into());
        let action = Action::list([log].into_iter().collect(), Action::Drop);
        Rule { name: Some(UNTRACKED.into()), ..Rule::new(unseen, Priority(top), action) }
    };
    let mut module = module.clone();
    module.rules.extend(Family::BOTH.map(guard));
    module
}

fn is_access_list(format: Format) -> bool {
    !matches!(format, Format::Flows | Format::Routes | Format::ClassBench)
}

/// A warning, with no location, if an access list passes one family and has no entry for the other, whose packets
/// meet it. `only` is the family of all that do, if they have one.
pub(crate) fn dropped_family(
    module: &Module,
    format: Format,
    only: Option<Family>,
) -> Option<Diagnostic> {
    let is_named = |family: Family| {
        let mut types = module.rules.iter().map(|rule| rule.pattern.get(Field::DlType));
        types.any(|types| types.contains(family.ether_type().into()))
    };
    if only.is_some_and(is_named) {
        return None;
    }
    let (own, other, words) = match is_access_list(format).then(|| Family::BOTH.map(is_named))? {
        [true, false] => ("IPv4", "IPv6", "an IPv6 list"),
        [false, true] => ("IPv6", "IPv4", "an IPv4 list"),
        _ => return None,
    };
    let name = &module.name;
    let message = format!("`{name}` is an {own} access list, so it drops all {other} packets");
    Some(Diagnostic::warning(message).note("ARP and neighbour discovery still pass").help(format!(
        "`ip_version = {}` lets {other} pass, as a router does, and another module may hold {words}",
        &own[3..]
    )))
}
