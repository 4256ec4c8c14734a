//! Keeping a network within what its switches can do.

use std::cell::{Ref, RefCell};

use control::network::Wiring;
use control::{Network, Version};
use engine::{Diagnostic, Result};
use rules::SwitchId;

use super::Server;
use crate::switch::{Abilities, Need, Needs};

/// The needs of the network in force, as of a version. Finding them takes a pass over all rules.
#[derive(Default)]
pub(super) struct PresentNeeds(RefCell<(Option<Version>, Needs)>);

fn too_old(name: &str, need: &str) -> Diagnostic {
    Diagnostic::new(format!("{need}, but {name} runs the first release of Detent"))
        .help("upgrade that switch first")
}

fn refusal(name: &str, graph: Option<Abilities>, need: Need) -> Diagnostic {
    match graph {
        Some(_) => need.unmet_by(&format!("the graph of {name}")),
        None => too_old(name, &need.describe()),
    }
}

impl Server {
    fn present_needs(&self) -> Ref<'_, Needs> {
        let (known, version) = (&self.needs.0, Some(self.controller.version()));
        if known.borrow().0 != version {
            known.replace((version, Needs::of(self.controller.network())));
        }
        Ref::map(known.borrow(), |(_, needs)| needs)
    }

    /// What a switch last said that it can do; `None` if it has never been connected.
    fn abilities(&self, switch: SwitchId) -> Option<Option<Abilities>> {
        let record = &self.records[Network::index(switch)];
        (record.connections > 0).then_some(record.abilities)
    }

    /// Refuses a network that asks something new of a switch which cannot do it. What a switch lacks
    /// already is among the problems, and stands in the way of no other change.
    pub(super) fn check_abilities(&self, network: &Network, needs: &Needs) -> Result<()> {
        let is_rewired = Wiring::of(network) != *self.wiring.wiring;
        let staying = network
            .present_switches()
            .filter(|it| self.wiring.wiring.name(it.id.0) == Some(&it.name));
        for switch in staying {
            let Some(graph) = self.abilities(switch.id) else { continue };
            let mut unmet = needs.iter().filter(|need| !need.is_met(switch.id, graph));
            let error = match unmet.find(|&need| !self.present_needs().has(need)) {
                Some(need) => needs.locate(need, refusal(&switch.name, graph, need)),
                None if is_rewired && graph.is_none() => {
                    too_old(&switch.name, "the wiring changes")
                }
                None => continue,
            };
            return Err(error.note("nothing was applied"));
        }
        Ok(())
    }

    /// What a switch cannot do of the network in force, in words.
    pub(super) fn unmet_needs(&self, switch: SwitchId) -> Vec<String> {
        let Some(graph) = self.abilities(switch) else { return Vec::new() };
        let needs = self.present_needs();
        let unmet = needs.iter().filter(|need| !need.is_met(switch, graph));
        unmet.map(|need| refusal(self.name(switch), graph, need).message().into()).collect()
    }

    /// Takes what a switch says that it can do.
    pub(super) fn hear_abilities(&mut self, switch: SwitchId, graph: Option<Abilities>) {
        self.records[Network::index(switch)].abilities = graph;
        for lack in self.unmet_needs(switch) {
            tracing::error!(target: "controller", switch = self.name(switch), "{lack}");
        }
    }
}
