//! Which subnets a network's hosts and ports are in, and where their packets enter.

use rules::space::VLAN_PRESENT;
use rules::{Field, FieldMatch, Match};
use text::Diagnostic;

use super::model::{Host, Network};
use super::subnet::SubnetId;

impl Network {
    /// The IDs of all subnets.
    pub fn subnet_ids(&self) -> impl Iterator<Item = SubnetId> + use<> {
        (0..self.subnets.len() as u16).map(SubnetId)
    }

    /// The subnet that holds a listed host's `ip`.
    pub fn subnet_of(&self, host: &Host) -> Option<SubnetId> {
        let &(address, _) = host.prefixes.first()?;
        self.subnet_ids().find(|&id| self.subnet(id).gateway_of(address).is_some())
    }

    /// The subnets of the host or port at this position, the one with no tag first.
    pub fn subnets_of(&self, host: usize) -> impl Iterator<Item = SubnetId> + Clone {
        let host = &self.hosts[host];
        let untagged = host.learning.as_ref().map_or(self.subnet_of(host), |it| it.untagged);
        untagged.into_iter().chain(host.learning.iter().flat_map(|it| &it.tagged).map(|it| it.0))
    }

    /// The packets that enter at the host or port in this position.
    pub(crate) fn entrance(&self, host: usize) -> Match {
        let at = self.hosts[host].at;
        let switch = Match::any().with(Field::InSwitch, FieldMatch::exact(at.switch.0.into()));
        switch.with(Field::InPort, FieldMatch::exact(at.port.0.into()))
    }

    /// The position of each port that carries a subnet, and the subnet's packets there.
    pub(crate) fn entrances(&self, id: SubnetId) -> impl Iterator<Item = (usize, Match)> {
        self.hosts.iter().enumerate().filter_map(move |(position, host)| {
            let learning = host.learning.as_ref()?;
            let side = match self.subnet(id).vlan {
                Some(vlan) if learning.tagged.iter().any(|it| it.0 == id) => {
                    FieldMatch::exact(VLAN_PRESENT | u128::from(vlan))
                }
                _ if learning.untagged != Some(id) => return None,
                _ if learning.tagged.is_empty() => FieldMatch::any(Field::Vlan),
                // A tag with no ID only gives a priority.
                _ => FieldMatch::masked(Field::Vlan, 0, 0xfff),
            };
            Some((position, self.entrance(position).with(Field::Vlan, side)))
        })
    }

    /// Refuses to run a network with subnets in the reactive mode.
    pub fn check_reactive(&self) -> Result<(), Diagnostic> {
        match self.subnets.is_empty() {
            true => Ok(()),
            false => Err(Diagnostic::new("the reactive baseline has no subnets")
                .help("run this network in the mode `difane`")),
        }
    }
}
