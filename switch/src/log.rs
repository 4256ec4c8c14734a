//! The records of the `log` action. A worker only fills one in; another thread writes it.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use crossbeam_channel::{Receiver, Sender, bounded};
use rules::Key;
use rules::action::{Meter, RateUnit};
use tables::Policer;

use crate::Prepared;

/// Records a second, and in a burst, for one rule and for a whole switch.
const RULE_RATE: u32 = 10;
const SWITCH_RATE: u32 = 200;
const BACKLOG: usize = 1024;
const KEPT_DENIES: usize = 20;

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
#[derive(Clone)]
pub struct LogRecord {
    /// The rule's name, or else its match.
    pub label: Arc<str>,
    /// The packet's header at that moment.
    pub key: Key,
    /// Its length.
    pub length: usize,
    /// Whether the rule drops or rejects it.
    pub is_denied: bool,
}

/// Where a switch's rules log.
pub struct RuleLog {
    limit: Policer,
    sender: Sender<(LogRecord, u64)>,
    receiver: Receiver<(LogRecord, u64)>,
    /// The latest that were written, newest first.
    denies: Mutex<VecDeque<(SystemTime, LogRecord)>>,
}

impl Default for RuleLog {
    fn default() -> Self {
        let (sender, receiver) = bounded(BACKLOG);
        Self { limit: limit(SWITCH_RATE), sender, receiver, denies: Mutex::default() }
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
        for (record, suppressed) in self.receiver.try_iter() {
            let LogRecord { label, key, length, .. } = &record;
            tracing::info!(target: "rule", rule = &**label, length, suppressed, "{label}: {key}");
            if record.is_denied {
                let mut denies = self.denies.lock().unwrap_or_else(PoisonError::into_inner);
                denies.push_front((SystemTime::now(), record));
                denies.truncate(KEPT_DENIES);
            }
        }
    }

    /// The latest records of packets that were denied, newest first.
    pub fn denies(&self) -> Vec<(SystemTime, LogRecord)> {
        self.denies.lock().unwrap_or_else(PoisonError::into_inner).iter().cloned().collect()
    }
}
