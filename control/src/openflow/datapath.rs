//! What a switch needs of the part that moves packets.

use std::sync::Arc;
use std::time::Duration;

pub use rules::Counts;
use rules::Match;
use rules::action::{Program, RateUnit};
use wire::openflow::PortNumber;

use super::error::Result;
use super::instructions::Instructions;

/// What has crossed a port in one direction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PortCounts {
    /// What passed.
    pub passed: Counts,
    /// Packets that the port's configuration or state stopped.
    pub dropped: u64,
}

/// What tells one flow from all others.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Rule {
    /// Its table.
    pub table: u8,
    /// Higher wins.
    pub priority: u16,
    /// The keys that it matches; see [`fields`](super::fields).
    pub pattern: Match,
}

impl Rule {
    /// Whether it is its table's rule for what no other matches.
    pub fn is_table_miss(&self) -> bool {
        self.priority == 0 && self.pattern.is_any()
    }
}

/// A datapath's name for a rule that it holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot(pub u32);

/// A packet that a controller sends.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Order {
    /// The port that it counts as coming from.
    pub in_port: PortNumber,
    /// What to do with it.
    pub operations: Program,
    /// Its bytes.
    pub data: Vec<u8>,
}

/// A group, checked and ready to run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Group {
    /// Whether a packet takes one bucket, by weight and the hash of its flow. Otherwise it takes all
    /// that have any weight.
    pub selects: bool,
    /// In the controller's order.
    pub buckets: Vec<GroupBucket>,
}

/// One choice of a group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GroupBucket {
    /// Zero if no packet takes it for now: it is not live, or stands by for one that is.
    pub weight: u16,
    /// Its action set, in the order in which that runs.
    pub actions: Program,
}

/// A meter, checked and ready to run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Meter {
    /// What it measures.
    pub unit: RateUnit,
    /// Of those that a packet exceeds, the one with the highest rate acts.
    pub bands: Vec<MeterBand>,
}

/// One limit of a meter, in the meter's unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MeterBand {
    /// How much may pass in a second; not zero.
    pub rate: u32,
    /// How much may pass at once; not zero.
    pub burst: u32,
    /// By how many levels the drop precedence of the excess is raised. Without this it is dropped.
    pub remark: Option<u8>,
}

/// Flow tables, groups, meters and ports. Changes may take effect later, but do so in order, and the removal and
/// insertion that replace a rule take effect together.
pub trait Datapath {
    /// Adds a rule that counts from zero. Returns its slot and its instructions, which rules may share.
    fn insert(
        &mut self,
        rule: &Rule,
        cookie: u64,
        instructions: &Instructions,
    ) -> (Slot, Arc<Instructions>);

    /// Removes a rule.
    fn remove(&mut self, rule: &Rule, slot: Slot);

    /// The final counts of the next removed rule, in order of removal, once no packet can match it.
    fn next_retired(&mut self) -> Option<Counts>;

    /// Adds, replaces or removes a group. A new one counts from zero.
    fn set_group(&mut self, id: u32, group: Option<&Group>);

    /// Gives the buckets of a group new weights. Their counts stay.
    fn weigh_buckets(&mut self, id: u32, weights: &[u16]);

    /// Adds, replaces or removes a meter. A new one is full, and counts from zero.
    fn set_meter(&mut self, id: u32, meter: Option<&Meter>);

    /// Sets the configuration bits of a port.
    fn configure_port(&mut self, port: PortNumber, config: u32);

    /// Says which reasons for a packet-in some controller wants, as a set of bits.
    fn want_packets(&mut self, reasons: u32);

    /// Sends a packet.
    fn send(&mut self, order: Order) -> Result;

    /// Returns when everything so far has taken effect.
    fn settle(&mut self);

    /// What a rule has matched.
    fn counts(&self, slot: Slot) -> Counts;

    /// When a packet last matched in this slot. That may be before its present rule came.
    fn last_hit(&self, slot: Slot) -> Duration;

    /// What a group was given, and what each of its buckets was.
    fn group_counts(&self, id: u32) -> (Counts, Vec<Counts>);

    /// What a meter was given, and what each of its bands acted on.
    fn meter_counts(&self, id: u32) -> (Counts, Vec<Counts>);

    /// How many packets were looked up in a table, and how many of them matched.
    fn table_counts(&self, table: u8) -> (u64, u64);

    /// What a port has received, and what it has sent.
    fn port_counts(&self, port: PortNumber) -> [PortCounts; 2];
}
