//! The controller that holds the key `leader` leads. The key goes with its holder's lease.
//!
//! Nothing rests on clocks. A leader that has been replaced may not know it yet, but etcd refuses its
//! writes and switches refuse its term.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use engine::{Diagnostic, Result};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::client::{Etcd, bytes, number};
use crate::channel::Waker;

/// How long a leader that has died keeps its place.
const LEASE: Duration = Duration::from_secs(3);
const ROUND: Duration = Duration::from_millis(250);
/// Short enough to try another member within the lease.
const RENEWING: Duration = Duration::from_secs(1);
const WRITING: Duration = Duration::from_secs(2);

/// One controller's time as the leader.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Term {
    /// Tells one etcd from another, or from itself once it has been emptied.
    pub era: u64,
    /// Within an era, a later leader has a higher one.
    pub number: i64,
}

impl Term {
    /// Whether the leader of this term has been replaced by that of `other`.
    pub fn precedes(&self, other: &Self) -> bool {
        self.era == other.era && self.number < other.number
    }
}

/// A controller, as it describes itself to the others.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Leader {
    pub address: String,
    pub machine: String,
    pub pid: u32,
}

/// Where a controller stands, as etcd last said.
#[derive(Debug, Clone, Default)]
pub(crate) struct Standing {
    /// Its term, if it leads.
    pub term: Option<Term>,
    /// The leader, if that is another.
    pub other: Option<Leader>,
    /// Why etcd has said nothing since, if it has not for as long as a lease lasts.
    pub failure: Option<Diagnostic>,
}

struct Campaign {
    etcd: Etcd,
    own: Vec<u8>,
    lease: Option<i64>,
}

impl Campaign {
    fn renew(&mut self) -> Result<i64> {
        if let Some(lease) = self.lease {
            let request = json!({ "ID": lease.to_string() });
            if number(&self.etcd.call("lease/keepalive", &request, RENEWING)?["result"]["TTL"]) > 0
            {
                return Ok(lease);
            }
        }
        let granted = self.etcd.call("lease/grant", &json!({ "TTL": LEASE.as_secs() }), WRITING)?;
        Ok(*self.lease.insert(number(&granted["ID"])))
    }

    fn round(&mut self) -> Result<Standing> {
        let lease = self.renew()?;
        let etcd = &mut self.etcd;
        loop {
            let steps = vec![etcd.get("leader"), etcd.get("era")];
            let found = etcd.transact(Vec::new(), steps, RENEWING)?.ok_or("etcd refuses a read")?;
            let (name, value, lease) = match (found.entries(0), found.entries(1)) {
                (_, []) => ("era", fastrand::u64(..1 << 53).to_string().into_bytes(), 0),
                ([], _) => ("leader", self.own.clone(), lease),
                ([leader, ..], [era, ..]) if number(&leader["lease"]) == lease => {
                    let era = serde_json::from_slice(&bytes(&era["value"])).unwrap_or_default();
                    let term = Some(Term { era, number: number(&leader["create_revision"]) });
                    return Ok(Standing { term, ..Standing::default() });
                }
                ([leader, ..], _) => {
                    let other = serde_json::from_slice(&bytes(&leader["value"])).ok();
                    return Ok(Standing { other, ..Standing::default() });
                }
            };
            let (is_free, take) = (etcd.is_made_at(name, 0), etcd.put(name, &value, lease));
            etcd.transact(vec![is_free], vec![take], WRITING)?;
        }
    }

    fn run(mut self, standing: &Mutex<Standing>, ended: &Receiver<()>, waker: &Waker) {
        let (mut heard, mut complaint) = (None::<Instant>, String::new());
        loop {
            let result = self.round();
            let mut standing = standing.lock().unwrap_or_else(PoisonError::into_inner);
            match result {
                Ok(new) => {
                    if !std::mem::take(&mut complaint).is_empty() {
                        tracing::info!(target: "controller", "etcd answers again");
                    }
                    (*standing, heard) = (new, Some(Instant::now()));
                }
                Err(_) if heard.is_some_and(|heard| heard.elapsed() < LEASE) => {}
                Err(error) => {
                    if complaint != error.message() {
                        complaint = error.message().into();
                        tracing::error!(target: "controller", "{complaint}");
                    }
                    standing.failure = Some(error);
                }
            }
            drop(standing);
            waker.wake();
            if ended.recv_timeout(ROUND).is_ok() {
                break;
            }
        }
        // If this fails, the lease runs out by itself.
        let revoke = self.lease.map(|lease| json!({ "ID": lease.to_string() }));
        revoke.map(|request| self.etcd.call("lease/revoke", &request, RENEWING));
    }
}

/// A controller's candidacy, on a thread of its own. Dropping it makes way for another at once.
pub(crate) struct Election {
    standing: Arc<Mutex<Standing>>,
    end: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Election {
    pub fn join(etcd: Etcd, own: &Leader, waker: Waker) -> Result<Self> {
        let own = serde_json::to_vec(own).expect("it has no maps");
        let (standing, (end, ended)) = (Arc::<Mutex<Standing>>::default(), bounded(1));
        let shared = standing.clone();
        let run = move || Campaign { etcd, own, lease: None }.run(&shared, &ended, &waker);
        let thread = std::thread::Builder::new().name("election".into()).spawn(run);
        let thread = thread.map_err(|error| format!("cannot start the election: {error}"))?;
        Ok(Self { standing, end, thread: Some(thread) })
    }

    pub fn standing(&self) -> Standing {
        self.standing.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Drop for Election {
    fn drop(&mut self) {
        let _ = self.end.try_send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
