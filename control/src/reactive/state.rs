//! What the reactive controller knows.

use rules::SwitchId;
use rules::action::Meter;
use wire::openflow::{Match, Message};

use super::allowance::Allowances;
use super::passage::Pipeline;
use super::routes::Routes;
use crate::Network;
use crate::settings::Prefetch;

/// The cookie of every microflow rule.
pub(super) const MICROFLOW: u64 = 1;

/// What the controller has done for one switch since it connected.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    /// Packets that the switch has sent.
    pub misses: u64,
    /// Microflow rules that it was sent, for those or ahead of a packet.
    pub installed: u64,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Session {
    pub(super) counts: Counts,
    /// Barriers that it has yet to answer.
    pub(super) unconfirmed: u32,
    /// Whether it has had a microflow rule since they were last deleted.
    pub(super) has_rules: bool,
}

/// Takes the messages for the switches, each of which must get its own in order.
pub trait Outbox: FnMut(SwitchId, &Message) {}

impl<F: FnMut(SwitchId, &Message)> Outbox for F {}

/// The reactive controller. Hellos, echoes and features are the channel's business.
pub struct Controller {
    pub(super) network: Network,
    pub(super) pipeline: Pipeline,
    /// Those of the policy, ascending.
    pub(super) meters: Vec<Meter>,
    pub(super) allowances: Allowances,
    pub(super) routes: Routes,
    pub(super) prefetch: Prefetch,
    /// In the order of the network's switches.
    pub(super) sessions: Vec<Session>,
    /// The last microflow's match, for its memory.
    pub(super) fields: Match,
}
