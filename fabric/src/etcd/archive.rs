//! Named values of any size, which change together or not at all, and only at the leader's hand.
//!
//! etcd takes 1.5 MiB and 128 steps in a request. So a value is cut into chunks that go by their
//! digests, and a manifest lists them. Chunks that etcd has are not written again. It keeps what has
//! been replaced until it is compacted, so the writer has that done too.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use control::Digest;
use engine::Result;
use serde_json::Value;

use super::client::{Etcd, Outcome, bytes, number};
use super::{Chunked, Term};

const REQUEST_BYTES: usize = 1 << 20;
const REQUEST_STEPS: usize = 100;
pub(super) const PATIENCE: Duration = Duration::from_secs(5);
/// How many bytes are written between two compactions.
const HISTORY: usize = 4 << 20;

pub(super) type Manifest = BTreeMap<String, Vec<Digest>>;

/// What etcd is known to hold.
struct Contents {
    /// The revision of the last write.
    revision: i64,
    chunks: HashSet<String>,
}

/// The leader's access to the values.
pub(crate) struct Archive {
    etcd: Etcd,
    term: Term,
    /// `None` after a failure, which leaves that in doubt.
    contents: Option<Contents>,
    /// The bytes written since etcd was last compacted.
    history: usize,
}

impl Archive {
    pub fn new(etcd: Etcd, term: Term) -> Self {
        // Nobody knows what earlier leaders have left.
        Self { etcd, term, contents: None, history: HISTORY }
    }

    fn as_leader(&mut self, mut conditions: Vec<Value>, steps: Vec<Value>) -> Result<Outcome> {
        conditions.push(self.etcd.is_made_at("leader", self.term.number));
        let outcome = self.etcd.transact(conditions, steps, PATIENCE)?;
        outcome.ok_or_else(|| {
            "etcd has changed under this controller, which may no longer lead".into()
        })
    }

    fn survey(&mut self) -> Result<Contents> {
        let steps = vec![self.etcd.get("writes"), self.etcd.list("chunks")];
        let found = self.as_leader(Vec::new(), steps)?;
        let name = |entry: &Value| {
            let key = String::from_utf8_lossy(&bytes(&entry["key"])).into_owned();
            key.rsplit('/').next().unwrap_or_default().to_owned()
        };
        Ok(Contents {
            revision: found.entries(0).first().map_or(0, |it| number(&it["mod_revision"])),
            chunks: found.entries(1).iter().map(name).collect(),
        })
    }

    fn commit(&mut self, mut steps: Vec<Value>, revision: &mut i64) -> Result<()> {
        steps.push(self.etcd.put("writes", b"", 0));
        let is_next = self.etcd.is_changed_at("writes", *revision);
        *revision = self.as_leader(vec![is_next], steps)?.revision();
        Ok(())
    }

    /// Puts these values in place of all others.
    pub fn write(&mut self, values: &[(String, Chunked)]) -> Result<()> {
        let known = self.contents.take().map_or_else(|| self.survey(), Ok)?;
        let Contents { mut revision, chunks: old } = known;
        let (mut steps, mut size, mut chunks) = (Vec::new(), 0, HashSet::new());
        for (digest, chunk) in values.iter().flat_map(|(_, value)| value.chunks()) {
            if !chunks.insert(digest.to_string()) || old.contains(&digest.to_string()) {
                continue;
            }
            if size + chunk.len() > REQUEST_BYTES || steps.len() == REQUEST_STEPS {
                self.commit(std::mem::take(&mut steps), &mut revision)?;
                size = 0;
            }
            steps.push(self.etcd.put(&format!("chunks/{digest}"), chunk, 0));
            (size, self.history) = (size + chunk.len(), self.history + chunk.len());
        }
        let manifest =
            Manifest::from_iter(values.iter().map(|it| (it.0.clone(), it.1.digests().into())));
        let text = serde_json::to_vec(&manifest).expect("names are fit to be keys");
        if size + text.len() > REQUEST_BYTES {
            self.commit(std::mem::take(&mut steps), &mut revision)?;
        }
        steps.push(self.etcd.put("manifest", &text, 0));
        for name in old.difference(&chunks) {
            if steps.len() > REQUEST_STEPS {
                self.commit(std::mem::take(&mut steps), &mut revision)?;
            }
            steps.push(self.etcd.delete(&format!("chunks/{name}")));
        }
        self.commit(steps, &mut revision)?;
        self.contents = Some(Contents { revision, chunks });
        self.history += text.len();
        if self.history >= HISTORY {
            // It fails if another has just done it. Otherwise the next makes up for it.
            let _ = self.etcd.compact(revision, PATIENCE);
            self.history = 0;
        }
        Ok(())
    }
}
