//! The cutting of new ranges, which takes long enough to be worth another thread.

use std::sync::Arc;

use super::copies::Authorities;
use super::layout::Layout;
use super::policy_store::PolicyStore;
use super::transition::Replan;

/// Cutting is not tried again until one rule in this many has changed.
const STALE_SHARE: usize = 100;

/// A repartition to be worked out. It holds all that it needs.
pub struct Repartition {
    pub(super) replan: Replan,
    pub(super) store: PolicyStore,
    pub(super) layout: Layout,
    pub(super) authorities: Authorities,
}

/// What [`Repartition::compute`] found, for [`finish_repartition`](crate::Controller::finish_repartition).
pub struct Repartitioned {
    pub(super) asked: Repartition,
    pub(super) next: Option<Layout>,
}

impl Repartition {
    /// Works it out.
    pub fn compute(self) -> Repartitioned {
        let Self { replan, store, layout, authorities } = &self;
        let next = match replan {
            Replan::Rebalance => layout.rebalanced(store, authorities),
            Replan::Join(switch) => layout.joined(store, authorities, *switch),
            Replan::Repair => layout.repaired(authorities),
        };
        Repartitioned { asked: self, next }
    }

    /// Whether it was asked of the same rules, ranges and authorities.
    pub(super) fn is_for(&self, store: &PolicyStore, layout: &Layout, now: &Authorities) -> bool {
        Arc::ptr_eq(&self.store.rules, &store.rules)
            && self.store.shape == store.shape
            && self.authorities.are_same(now)
            && self.layout.is_placed_as(layout)
    }
}

#[derive(Default)]
pub(super) struct Planner {
    /// Whether the controller's owner has repartitions computed.
    pub is_deferred: bool,
    /// What is being worked out.
    pub current: Option<Replan>,
    /// That, until the owner takes it, and then its result.
    pub to_compute: Option<Repartition>,
    pub computed: Option<Repartitioned>,
    /// The authorities and the policy's churn when the whole policy was last cut, unless ranges have
    /// moved otherwise since.
    pub last_cut: Option<(Authorities, usize)>,
}

impl Planner {
    /// Whether cutting the policy would give much what it gave last time.
    pub fn would_repeat(&self, store: &PolicyStore, authorities: &Authorities) -> bool {
        self.last_cut.as_ref().is_some_and(|(then, churn)| {
            then.are_same(authorities)
                && (store.rules.churn - churn) * STALE_SHARE < store.policy().rule_count()
        })
    }
}
