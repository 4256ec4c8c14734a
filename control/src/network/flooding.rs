//! The rules that flood, in the module that routes to hosts.

use rules::access::{flooded_groups, link_local_prefixes};
use rules::{Action, Field, FieldMatch, Match, Priority, Rule, Target};

use crate::Endpoint;

/// Above every prefix length, so that a host with a default route does not capture them.
const ABOVE_ROUTES: Priority = Priority(129);

/// They go after the routes, so a host's own link-local prefix wins a tie.
pub(crate) fn rules() -> impl Iterator<Item = Rule> {
    let groups = flooded_groups().map(|pattern| (pattern, ABOVE_ROUTES));
    // Hosts choose their own link-local addresses, so the network file does not hold them.
    let link_local = link_local_prefixes().flat_map(|(pattern, length)| {
        let arp = FieldMatch::exact(rules::space::ether_type::ARP.into());
        let arp =
            pattern.constrains(Field::NwDst).then(|| pattern.clone().with(Field::DlType, arp));
        [pattern].into_iter().chain(arp).map(move |pattern| (pattern, Priority(length.into())))
    });
    let others = Match::any().with(Field::DlDst, FieldMatch::exact(Field::DlDst.max()));
    groups.chain(link_local).chain([(others, Priority(0))]).map(|(pattern, priority)| {
        Rule::new(pattern, priority, Action::Forward(Target::Address(Endpoint::EVERYONE)))
    })
}
