//! The costly part of a change, which leaves the controller alone and so may run on another thread.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use rules::{Policy, SwitchId};
use text::Diagnostic;

use super::capacity::Search;
use super::copies::Authorities;
use super::layout::{Layout, RevisedShares};
use super::policy_store::{NumberedPolicy, PolicyStore};
use crate::Network;
use crate::network::{Attachment, check_wiring};
use crate::update::{Difference, Mode};

/// What an update changes.
#[derive(Debug, Clone)]
pub enum Change {
    /// The user's modules, as for [`set_policy`](crate::Controller::set_policy).
    Policy(Policy),
    /// All that [`apply`](crate::Controller::apply) takes.
    Network(Box<Network>),
}

/// What a controller held at one moment. It shares the rules, and costs little to make.
pub struct Snapshot {
    pub(super) network: Arc<Network>,
    pub(super) homes: Vec<Attachment>,
    pub(super) store: PolicyStore,
    /// The one in force comes first.
    pub(super) layouts: Vec<Layout>,
    pub(super) down: BTreeSet<SwitchId>,
}

/// A change that has been checked and worked out, for [`begin`](crate::Controller::begin).
pub struct Prepared {
    /// With every host where it was.
    pub(super) network: Network,
    /// Whether only its policy is meant.
    pub(super) is_policy: bool,
    pub(super) mode: Mode,
    pub(super) difference: Option<Difference>,
    pub(super) store: PolicyStore,
    /// The rules whose counters `store` continues.
    pub(super) based_on: Weak<NumberedPolicy>,
    pub(super) shares: RevisedShares,
}

impl Snapshot {
    /// Checks a change, and works out the new ranges.
    pub fn prepare(self, change: Change, mode: Mode) -> Result<Prepared, Diagnostic> {
        self.checked(change, mode, mode.is_consistent())
    }

    /// As [`Snapshot::prepare`], with all that a [preview](crate::Controller::describe) shows.
    pub fn rehearse(self, change: Change, mode: Mode) -> Result<Prepared, Diagnostic> {
        self.checked(change, mode, true)
    }

    /// Does again what was done for a change that has been [overtaken](crate::Controller::has_overtaken).
    pub fn refresh(self, prepared: Prepared) -> Result<Prepared, Diagnostic> {
        let Prepared { mut network, is_policy, mode, difference, .. } = prepared;
        network.hosts.iter_mut().zip(&self.homes).for_each(|(host, &home)| host.at = home);
        let change = match is_policy {
            true => Change::Policy(network.policy),
            false => Change::Network(network.into()),
        };
        self.checked(change, mode, difference.is_some())
    }

    fn checked(self, change: Change, mode: Mode, compares: bool) -> Result<Prepared, Diagnostic> {
        let is_policy = matches!(change, Change::Policy(_));
        let mut network = self.network_after(change, mode)?;
        let difference = compares.then(|| Difference::between(&self.network, &network));
        network.hosts.iter_mut().zip(&self.network.hosts).for_each(|(new, old)| new.at = old.at);
        let (store, mut shares) = (self.store.revised(&network), RevisedShares::default());
        let mut layouts = self.layouts;
        layouts.iter_mut().for_each(|layout| layout.revise(&store, &mut shares));
        check_fit(&network, &store, &layouts, &self.down)
            .map_err(|error| error.note("nothing was applied"))?;
        let based_on = Arc::downgrade(&self.store.rules);
        Ok(Prepared { network, is_policy, mode, difference, store, based_on, shares })
    }

    /// The network as a change would leave it, if the change can be made.
    fn network_after(&self, change: Change, mode: Mode) -> Result<Network, Diagnostic> {
        let mut next = match change {
            Change::Policy(policy) => {
                return Ok(Network { policy, ..Network::clone(&self.network) });
            }
            Change::Network(network) => *network,
        };
        check_wiring(&self.network, &self.homes, &next)?;
        let hosts = next.hosts.iter_mut().zip(&self.network.hosts);
        hosts.filter(|(new, _)| new.mobile).for_each(|(new, old)| new.at = old.at);
        let mut switches = self.network.switches.iter().zip(&next.switches);
        match switches.find(|(old, new)| old.authority && !new.authority) {
            Some((old, _)) if mode == Mode::Authority => Err(Diagnostic::new(format!(
                "`{}` cannot cease to be an authority in an update that relies on it",
                old.name
            ))
            .note("nothing was applied")
            .help("make that change by itself, or use `--update safe`")),
            _ => Ok(next),
        }
    }
}

/// Refuses a policy that fits neither the ranges as they lie, nor any that could be cut for it. If
/// it must be cut while some authorities are down, the others need room for one copy.
pub(super) fn check_fit(
    network: &Network,
    store: &PolicyStore,
    layouts: &[Layout],
    down: &BTreeSet<SwitchId>,
) -> Result<(), Diagnostic> {
    let (all, mut search) =
        (Authorities::of(network, &BTreeSet::new()), Search::new(store.policy()));
    let fits = |authorities| layouts.iter().all(|layout| layout.fits(authorities));
    if !fits(&all) || layouts.iter().any(|layout| layout.fewest_copies(&all) < all.copies) {
        search.check(network, &all, all.copies)?;
    }
    let up = Authorities::of(network, down);
    if fits(&up) {
        return Ok(());
    }
    search.check(network, &up, 1).map_err(|error| {
        match all.capacities.len() - up.capacities.len() {
            0 => error,
            _ => error.note("it would fit if the authorities that are down were back"),
        }
    })
}
