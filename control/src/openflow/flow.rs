//! One flow of a switch, and when it ends.

use std::sync::Arc;
use std::time::Duration;

use wire::openflow::{self, FlowRemoved, Lifetime};

use super::datapath::Slot;
use super::eviction::Ticket;
use super::instructions::Instructions;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Account(pub u64);

pub(super) struct Flow {
    /// Its place in the order of arrival.
    pub serial: u64,
    pub account: Account,
    pub slot: Slot,
    /// The match as the controller wrote it.
    pub fields: openflow::Match,
    pub instructions: Arc<Instructions>,
    pub cookie: u64,
    pub flags: u16,
    pub lifetime: Lifetime,
    pub born: Duration,
    /// Its last known use, or its birth.
    pub used: Duration,
    /// If it may be evicted.
    pub ticket: Option<Ticket>,
}

impl Flow {
    /// When it ends if nothing more matches it, and why.
    pub fn deadline(&self) -> Option<(Duration, u8)> {
        let after = |from: Duration, seconds: u16, reason| {
            (seconds > 0).then(|| (from + Duration::from_secs(seconds.into()), reason))
        };
        let idle = after(self.used, self.lifetime.idle, FlowRemoved::IDLE);
        idle.into_iter().chain(after(self.born, self.lifetime.hard, FlowRemoved::HARD)).min()
    }

    pub fn timer(&self) -> Option<(Duration, u64)> {
        self.deadline().map(|(time, _)| (time, self.serial))
    }
}
