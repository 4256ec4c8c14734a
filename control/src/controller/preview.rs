//! Which switches an update gives intermediate rules, and how large their tables get.

use rules::{Match, SwitchId};
use serde::{Deserialize, Serialize};
use text::Diagnostic;

use super::desired::Controller;
use super::prepared::{Change, Prepared};
use super::share::Share;
use crate::Network;
use crate::update::{Difference, Mode};

/// What an update would do.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Preview {
    /// Its mode, which is `safe` where `authority` could not give the guarantee.
    pub update: Mode,
    /// Whether `affected` holds no other packets.
    pub exact: bool,
    /// The packets to which some module would give another verdict.
    pub affected: Vec<AffectedBox>,
    /// Every switch.
    pub switches: Vec<SwitchPreview>,
    /// The warnings of the network file, if one was read.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// The switches, links, hosts and ports that would come or go, in words.
    #[serde(default)]
    pub wiring: Vec<String>,
}

/// An [`Affected`](crate::update::Affected), in words.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AffectedBox {
    /// The module's name.
    pub module: String,
    /// The packets, in flow syntax.
    pub packets: String,
    /// Their old verdict there.
    pub before: String,
    /// The new one.
    pub after: String,
}

/// One switch in an update. Sizes count authority, partition and intermediate rules; the cache has
/// its own limit.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SwitchPreview {
    /// Its name.
    pub name: String,
    /// The affected boxes that its hosts' packets may lie in.
    pub from_hosts: usize,
    /// Those that meet its ranges.
    pub in_ranges: usize,
    /// Whether it takes the intermediate step.
    pub diverts: bool,
    /// Its rules now.
    pub before: usize,
    /// The most at any time.
    pub peak: usize,
    /// Its rules afterwards, unless ranges then move.
    pub after: usize,
}

impl Controller {
    /// What [`Controller::update`] would do now.
    pub fn preview(&self, change: &Change, mode: Mode) -> Result<Preview, Diagnostic> {
        Ok(self.describe(self.snapshot().rehearse(change.clone(), mode)?))
    }

    /// What [`Controller::begin`] would do now.
    pub fn describe(&self, prepared: Prepared) -> Preview {
        let Prepared { network, succession, mode, difference, store, shares: revised, .. } =
            prepared;
        let wiring =
            succession.map(|it| it.describe(&self.network, &self.locations.homes, &network));
        let wiring = wiring.unwrap_or_default();
        let difference = difference.unwrap_or_else(|| Difference::between(&self.network, &network));
        let (shares, mode) = (&self.layout.0, self.feasible_mode(mode, &difference));
        let size = |share: &Share| {
            revised.of(&share.range.region).unwrap_or(share).revised(&store).range.rule_count()
        };
        let (sizes, policy) = (Vec::from_iter(shares.iter().map(size)), store.policy());
        let switch = |id: SwitchId| {
            let own = || shares.iter().zip(&sizes).filter(|(share, _)| share.copies.contains(&id));
            let before = shares.len() + own().map(|it| it.0.range.rule_count()).sum::<usize>();
            let after = shares.len() + own().map(|it| it.1).sum::<usize>();
            let is_held =
                |packets: &Match| own().any(|it| difference.may_lead(packets, &it.0.range.region));
            let scope = mode.is_consistent().then(|| self.scope(id, Some(&difference), mode));
            SwitchPreview {
                name: self.network.switches[Network::index(id)].name.clone(),
                from_hosts: difference.at(id, &self.host_ports(id)).len(),
                in_ranges: difference.boxes.iter().filter(|it| is_held(&it.packets)).count(),
                diverts: scope.as_ref().is_some_and(|scope| !scope.is_empty()),
                before,
                peak: before.max(after) + scope.map_or(0, |scope| scope.extra_rules()),
                after,
            }
        };
        let switches = self.switch_ids().map(switch).collect();
        let affected = difference.boxes.into_iter().map(|it| {
            let module = policy.module(it.module).or(self.store.policy().module(it.module));
            AffectedBox {
                module: module.map(|module| module.name.clone()).unwrap_or_default(),
                packets: if it.packets.is_any() { "any".into() } else { it.packets.to_string() },
                before: it.before,
                after: it.after,
            }
        });
        Preview {
            warnings: Vec::new(),
            wiring,
            update: mode,
            exact: difference.is_exact,
            affected: affected.collect(),
            switches,
        }
    }
}
