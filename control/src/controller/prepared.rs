//! The costly part of a change, which leaves the controller alone and so may run on another thread.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use rules::{Policy, SwitchId};
use text::Diagnostic;

use super::capacity::Search;
use super::copies::Authorities;
use super::layout::{Layout, RevisedShares};
use super::policy_store::{NumberedPolicy, PolicyStore};
use super::succession::Succession;
use crate::Network;
use crate::network::{Attachment, check_settings, check_wiring};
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
    pub(super) may_rewire: bool,
}

/// A change that has been checked and worked out, for [`begin`](crate::Controller::begin).
pub struct Prepared {
    /// With every host where it was.
    pub(super) network: Network,
    /// `None` if only its policy is meant.
    pub(super) succession: Option<Succession>,
    pub(super) mode: Mode,
    pub(super) difference: Option<Difference>,
    pub(super) store: PolicyStore,
    /// The rules whose counters `store` continues.
    pub(super) based_on: Weak<NumberedPolicy>,
    pub(super) shares: RevisedShares,
}

impl Snapshot {
    /// Lets the change add and remove switches, hosts and links, for an owner that brings the
    /// [wiring](crate::Controller::wiring) to the switches. The network must have been read
    /// [by its numbers](Network::parse_numbered), and that must not change before this has begun.
    pub fn rewiring(self) -> Self {
        Self { may_rewire: true, ..self }
    }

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
        let Prepared { mut network, succession, mode, difference, .. } = prepared;
        let change = match succession {
            None => Change::Policy(network.policy),
            Some(Succession { homes, .. }) => {
                network.hosts.iter_mut().zip(homes).for_each(|(host, home)| host.at = home);
                Change::Network(network.into())
            }
        };
        self.checked(change, mode, difference.is_some())
    }

    fn checked(self, change: Change, mode: Mode, compares: bool) -> Result<Prepared, Diagnostic> {
        let (mut network, succession) = match change {
            Change::Policy(policy) => (Network { policy, ..Network::clone(&self.network) }, None),
            Change::Network(network) => {
                let succession = self.succession(&network, mode)?;
                (*network, Some(succession))
            }
        };
        let places = || succession.iter().flat_map(|it| it.places(&self.network));
        let hosts = network.hosts.iter_mut().zip(places());
        hosts.filter(|(host, _)| host.mobile).for_each(|(host, at)| host.at = at);
        let difference = compares.then(|| Difference::between(&self.network, &network));
        network.hosts.iter_mut().zip(places()).for_each(|(host, at)| host.at = at);
        let (store, mut shares) = (self.store.revised(&network), RevisedShares::default());
        let (mut layouts, mut down) = (self.layouts, self.down);
        layouts.iter_mut().for_each(|layout| layout.revise(&store, &mut shares));
        down.extend(succession.iter().flat_map(|it| &it.added));
        check_fit(&network, &store, &layouts, &down)
            .map_err(|error| error.note("nothing was applied"))?;
        let based_on = Arc::downgrade(&self.store.rules);
        Ok(Prepared { network, succession, mode, difference, store, based_on, shares })
    }

    /// How `next` follows, if that change can be made.
    fn succession(&self, next: &Network, mode: Mode) -> Result<Succession, Diagnostic> {
        match self.may_rewire {
            true => check_settings(&self.network, next)?,
            false => check_wiring(&self.network, &self.homes, next)?,
        }
        let succession = Succession::between(&self.network, &self.homes, next);
        succession.check(&self.network, next, &self.layouts[0])?;
        let mut switches = self.network.switches.iter().zip(&next.switches);
        match switches.find(|(old, new)| old.authority && !new.authority) {
            Some((old, _)) if mode == Mode::Authority => Err(Diagnostic::new(format!(
                "`{}` cannot cease to be an authority in an update that relies on it",
                old.name
            ))
            .note("nothing was applied")
            .help("make that change by itself, or use `--update safe`")),
            _ => Ok(succession),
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
