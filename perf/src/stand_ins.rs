//! What stands in for the DIFANE paper's private rules and campus, and the user's own in their place.

use std::path::Path;
use std::time::Duration;

use control::topology::{Edge, Node, Topology};
use engine::Result;
use rules::generate::{self, Flavour, Rng};
use rules::{Field, FieldMatch, Module, ModuleId, Policy, Rule};
use text::Source;

use crate::Settings;

/// Rules, with a name for reports.
pub(crate) struct Named {
    pub name: String,
    pub policy: Policy,
}

/// One module, in which each list applies to its own value of `ingress`.
fn by_ingress(lists: impl Iterator<Item = Vec<Rule>>, ingress: Field) -> Policy {
    let rules = lists.zip(1..).flat_map(|(list, number)| {
        let side = FieldMatch::exact(number % (ingress.max() + 1));
        list.into_iter().map(move |rule| Rule { pattern: rule.pattern.with(ingress, side), ..rule })
    });
    Policy::new(vec![Module::new(ModuleId(0), "acl", rules.collect())])
}

/// What to make of a file that holds several access lists.
#[derive(Clone, Copy)]
pub(crate) enum Lists {
    /// Each guards its own ingress port, as in the paper's routers.
    ByPort,
    /// The longest serves alone.
    Longest,
}

impl Named {
    /// One router's list.
    pub fn generated(flavour: Flavour, count: usize, seed: u64) -> Self {
        let module = crate::workload::RuleSet::generated(flavour, count, seed).module;
        Self {
            name: format!("generated {}, {count} rules", module.name),
            policy: Policy::new(vec![module]),
        }
    }

    fn read(path: &Path, lists: Lists) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into();
        let files = rules::file::read(&Source::read(path)?)?.separate();
        let policies: Vec<Policy> =
            files.into_iter().map(|file| file.into_policy()).collect::<Result<_>>()?;
        let policy = match lists {
            Lists::ByPort if policies.len() > 1 => {
                let modules = policies.into_iter().flat_map(|policy| policy.modules);
                Some(by_ingress(modules.map(|module| module.rules), Field::InPort))
            }
            _ => policies.into_iter().max_by_key(Policy::rule_count),
        };
        let policy = policy.filter(|policy| policy.rule_count() > 0);
        Ok(Self {
            name,
            policy: policy.ok_or_else(|| format!("{} holds no rules", path.display()))?,
        })
    }

    /// The user's rules, if any.
    pub fn given(settings: &Settings, lists: Lists) -> Result<Vec<Self>> {
        settings.rules.iter().map(|path| Self::read(path, lists)).collect()
    }

    /// The user's rules, or else a list of each flavour.
    pub fn given_or_lists(settings: &Settings, count: usize) -> Result<Vec<Self>> {
        if !settings.rules.is_empty() {
            return Self::given(settings, Lists::ByPort);
        }
        let flavours = [Flavour::Acl, Flavour::IpChain, Flavour::Firewall];
        Ok(flavours.map(|flavour| Self::generated(flavour, count, settings.seed)).into())
    }
}

/// A row of the paper's Table 1.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub name: &'static str,
    pub switches: usize,
    pub rules: usize,
}

pub(crate) const CAMPUS: Site = Site { name: "campus", switches: 1700, rules: 30_000 };
pub(crate) const VPN: Site = Site { name: "VPN", switches: 1500, rules: 59_000 };
pub(crate) const IPTV: Site = Site { name: "IPTV", switches: 3000, rules: 5_000_000 };
pub(crate) const IP: Site = Site { name: "IP", switches: 2000, rules: 8_000_000 };

impl Site {
    /// One in `scale` of its switches and rules. Each switch has its own access list, and their
    /// lengths are spread exponentially.
    pub fn rules(self, scale: usize, seed: u64) -> Named {
        let (mut random, total) = (Rng::with_seed(seed), self.rules / scale);
        let inner = (1..self.switches / scale).map(|_| random.usize(..total));
        let mut ends = Vec::from_iter(inner.chain([0, total]));
        ends.sort_unstable();
        let list =
            |ends: &[usize]| generate::classbench(Flavour::Acl, ends[1] - ends[0], random.u64(..));
        let policy = by_ingress(ends.windows(2).map(list), Field::InSwitch);
        let part = if scale > 1 { format!("1/{scale} of ") } else { String::new() };
        Named { name: format!("{part}{}", self.name), policy }
    }
}

/// A campus of this many switches: a meshed core of four; distribution routers, each joined to two
/// of those; building switches, each joined to a distribution router and one in three to a second;
/// and an access switch for the rest. A link's delay is from 1 to 2 units.
pub(crate) fn campus(switches: usize, seed: u64) -> Topology {
    const CORE: usize = 4;
    let mut random = Rng::with_seed(seed);
    let (routers, buildings) = (CORE + (switches / 80).max(2), CORE + 2 + switches / 8);
    let mut edges = Vec::new();
    for node in 0..switches {
        let (tier, links) = match node {
            ..CORE => (0..node, node),
            _ if node < routers => (0..CORE, 2),
            _ if node < buildings => (CORE..routers, 1 + usize::from(random.u8(..3) == 0)),
            _ => (routers..buildings, 1),
        };
        for parent in random.choose_multiple(tier, links) {
            let delay = Some(Duration::from_micros(random.u64(100..=200)));
            edges.push(Edge { ends: [parent, node], delay });
        }
    }
    let nodes = (0..switches).map(|id| Node { id: id.to_string(), label: None }).collect();
    Topology { name: "generated campus".into(), nodes, edges, warnings: Vec::new() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_site_has_its_share_of_rules_and_a_campus_is_connected() {
        let rules = &CAMPUS.rules(10, 1).policy.modules[0].rules;
        assert_eq!(rules.len(), 3000);
        assert!(
            rules.iter().all(|rule| (1..=170).contains(&rule.pattern.get(Field::InSwitch).high))
        );
        campus(300, 1).check_connected().unwrap();
    }
}
