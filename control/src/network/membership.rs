//! Which subnets a network's hosts and ports are in.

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

    /// Refuses to run a network with subnets in the reactive mode.
    pub fn check_reactive(&self) -> Result<(), Diagnostic> {
        match self.subnets.is_empty() {
            true => Ok(()),
            false => Err(Diagnostic::new("the reactive baseline has no subnets")
                .help("run this network in the mode `difane`")),
        }
    }
}
