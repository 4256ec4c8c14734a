//! The records of the `log` action. A worker only fills one in; another thread writes it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, Sender, bounded};
use rules::Key;
use rules::action::{Meter, RateUnit};
use tables::Policer;

use crate::Prepared;

/// Records a second, and in a burst, for one rule and for a whole switch.
const RULE_RATE: u32 = 10;
const SWITCH_RATE: u32 = 200;
const BACKLOG: usize = 1024;

fn limit(rate: u32) -> Policer {
    Policer::new(&Meter { id: 0, unit: RateUnit::Packets, rate, burst: rate })
}

/// What one rule may still log.
pub(crate) struct Allowance {
    limit: Policer,
    /// Its packets since its last record.
    suppressed: AtomicU64,
}

impl Default for Allowance {
    fn default() -> Self {
        Self { limit: limit(RULE_RATE), suppressed: AtomicU64::new(0) }
    }
}

/// One packet that met `log`.
pub struct LogRecord {
    /// The rule's name, or else its match.
    pub label: Arc<str>,
    /// The packet's header at that moment.
    pub key: Key,
    /// Its length.
    pub length: usize,
}

/// Where a switch's rules log.
pub struct RuleLog {
    limit: Policer,
    sender: Sender<(LogRecord, u64)>,
    receiver: Receiver<(LogRecord, u64)>,
}

impl Default for RuleLog {
    fn default() -> Self {
        let (sender, receiver) = bounded(BACKLOG);
        Self { limit: limit(SWITCH_RATE), sender, receiver }
    }
}

impl RuleLog {
    /// Queues the record that `fill` makes, if the program and the switch are within their rates at
    /// `now` nanoseconds. Otherwise the program's next record counts it as suppressed.
    pub fn note(&self, program: &Prepared, now: u64, fill: impl FnOnce() -> Option<LogRecord>) {
        let Some(own) = &program.allowance else { return };
        let is_due = own.limit.admit(0, now) && self.limit.admit(0, now);
        let unwritten = match is_due.then(fill).flatten() {
            Some(record) => {
                let entry = (record, own.suppressed.swap(0, Relaxed));
                self.sender.try_send(entry).map_or_else(|full| full.into_inner().1 + 1, |()| 0)
            }
            None => 1,
        };
        own.suppressed.fetch_add(unwritten, Relaxed);
    }

    /// Writes the records that wait.
    pub fn flush(&self) {
        for (LogRecord { label, key, length }, suppressed) in self.receiver.try_iter() {
            tracing::info!(target: "rule", rule = &*label, length, suppressed, "{label}: {key}");
        }
    }
}
