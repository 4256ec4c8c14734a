//! The controller that holds the key `leader` leads. The key goes with its holder's lease.
//!
//! Nothing rests on clocks. A leader that has been replaced may not know it yet, but etcd refuses its
//! writes and switches refuse its term.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use engine::{Diagnostic, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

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
pub(crate) struct Identity {
    pub address: String,
    pub machine: String,
    pub pid: u32,
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, process {} on {}", self.address, self.pid, self.machine)
    }
}

/// Where a controller stands, as etcd last said.
#[derive(Debug, Clone, Default)]
pub(crate) struct Standing {
    /// Its term, if it leads.
    pub term: Option<Term>,
    /// The leader, if that is another.
    pub other: Option<Identity>,
    /// The others, if it leads.
    pub standbys: Vec<Identity>,
    /// Why etcd has said nothing since, if it has not for as long as a lease lasts, or when probed.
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
            let steps = vec![etcd.get("leader"), etcd.get("era"), etcd.get_all("candidates")];
            let found = etcd.read(steps, RENEWING)?;
            let is_own = |entry: &Value| number(&entry["lease"]) == lease;
            let identity = |entry: &Value| serde_json::from_slice(&bytes(&entry["value"])).ok();
            let (name, value, lease) = match (found.entries(0), found.entries(1), found.entries(2))
            {
                (_, [], _) => ("era".into(), fastrand::u64(..1 << 53).to_string().into_bytes(), 0),
                ([], ..) => ("leader".into(), self.own.clone(), lease),
                ([leader, ..], [era, ..], others) if is_own(leader) => {
                    let era = serde_json::from_slice(&bytes(&era["value"])).unwrap_or_default();
                    let term = Some(Term { era, number: number(&leader["create_revision"]) });
                    let standbys = others.iter().filter(|it| !is_own(it)).filter_map(identity);
                    return Ok(Standing {
                        term,
                        standbys: standbys.collect(),
                        ..Standing::default()
                    });
                }
                ([leader, ..], _, all) if all.iter().any(is_own) => {
                    return Ok(Standing { other: identity(leader), ..Standing::default() });
                }
                _ => (format!("candidates/{lease}"), self.own.clone(), lease),
            };
            let (is_free, take) = (etcd.is_made_at(&name, 0), etcd.put(&name, &value, lease));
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
    etcd: Etcd,
    standing: Arc<Mutex<Standing>>,
    end: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Election {
    pub fn join(etcd: Etcd, own: &Identity, waker: Waker) -> Result<Self> {
        let own = serde_json::to_vec(own).expect("it has no maps");
        let (standing, (end, ended)) = (Arc::<Mutex<Standing>>::default(), bounded(1));
        let (shared, campaign) =
            (standing.clone(), Campaign { etcd: etcd.clone(), own, lease: None });
        let run = move || campaign.run(&shared, &ended, &waker);
        let thread = std::thread::Builder::new().name("election".into()).spawn(run);
        let thread = thread.map_err(|error| format!("cannot start the election: {error}"))?;
        Ok(Self { etcd, standing, end, thread: Some(thread) })
    }

    /// Fails unless etcd answers now. Unlike a write that fails, that leaves nothing in doubt.
    pub fn probe(&self) -> Result<()> {
        let Err(error) = self.etcd.clone().read(vec![self.etcd.get("leader")], LEASE) else {
            return Ok(());
        };
        self.standing.lock().unwrap_or_else(PoisonError::into_inner).failure = Some(error.clone());
        Err(error)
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
