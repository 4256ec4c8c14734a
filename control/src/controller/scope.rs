//! Which of its hosts' packets each switch diverts during an update.

use rules::{Field, FieldMatch, Match, PortId, SwitchId};

use super::desired::Controller;
use crate::update::{Difference, Mode, Scope};

impl Controller {
    /// The ports at which a switch has hosts, or may get them.
    pub(super) fn host_ports(&self, switch: SwitchId) -> Vec<PortId> {
        let places = self.network.hosts.iter().map(|host| &host.at).chain(&self.locations.homes);
        places.filter(|at| at.switch == switch).map(|at| at.port).collect()
    }

    /// What a switch must divert. The paper lets it skip that if no switch downstream treats its
    /// affected packets differently; here, if it is their authority itself.
    pub(super) fn scope(&self, switch: SwitchId, known: Option<&Difference>, mode: Mode) -> Scope {
        let (ports, nothing) = (self.host_ports(switch), Scope::Boxes(Vec::new()));
        let Some(difference) = known else {
            return if ports.is_empty() { nothing } else { Scope::All };
        };
        let boxes = difference.at(switch, &ports);
        let own = Match::any().with(Field::InSwitch, FieldMatch::exact(switch.0.into()));
        let met = self.layout.0.iter().zip(0..).filter(|(share, _)| {
            let region = share.range.region.intersect(&own);
            region.is_some_and(|region| boxes.iter().any(|packets| packets.intersects(&region)))
        });
        let met: Vec<_> = met.collect();
        if met.iter().all(|(share, _)| share.copies.contains(&switch)) {
            nothing
        } else if boxes.iter().any(Match::is_any) {
            Scope::All
        } else if mode == Mode::Compact {
            Scope::Regions(met.into_iter().map(|(_, position)| position).collect())
        } else {
            Scope::Boxes(boxes)
        }
    }
}
