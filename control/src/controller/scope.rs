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

    /// The mode in which an update is made. One authority cannot decide a packet wholly if that may
    /// be rewritten out of its range or be away on a visit, or needs its connection's state, so the
    /// controller then holds it.
    pub(super) fn feasible_mode(&self, wanted: Mode, difference: &Difference) -> Mode {
        let mut cut = self.layout.0.iter().flat_map(|share| share.range.region.fields());
        let is_stateful = difference.rewritten.contains(Field::CtState);
        let may_move = difference.visits
            || is_stateful
            || cut.any(|field| difference.rewritten.contains(field));
        if wanted == Mode::Authority && may_move { Mode::Safe } else { wanted }
    }

    /// What a switch must divert. The paper lets it skip that if no switch downstream treats its
    /// affected packets differently; here, if it is their authority itself, however they are
    /// rewritten, and none can be away on a visit when its rules change.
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
        let is_led_to = |region: &Match| {
            region.intersects(&own) && boxes.iter().any(|it| difference.may_lead(it, region))
        };
        let mut others = self.layout.0.iter().filter(|share| !share.copies.contains(&switch));
        if met.is_empty() || !difference.visits && !others.any(|it| is_led_to(&it.range.region)) {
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
