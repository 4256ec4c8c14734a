//! Named values of any size, which change together or not at all, and only at the leader's hand.
//!
//! etcd takes 1.5 MiB and 128 steps in a request. So a value is cut into chunks that go by their
//! digests, and a manifest lists them. Chunks that etcd has are not written again.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use control::Digest;
use engine::{Diagnostic, Result};
use serde_json::Value;

use super::Term;
use super::client::{Etcd, Outcome, bytes, number};

const CHUNK: usize = 128 << 10;
const REQUEST_BYTES: usize = 1 << 20;
const REQUEST_STEPS: usize = 100;
const PATIENCE: Duration = Duration::from_secs(5);

type Manifest = BTreeMap<String, Vec<Digest>>;

/// A value, with the digests of its chunks. It is cut from its end, where the long part of a
/// controller's state is, which seldom changes.
#[derive(Clone)]
pub(crate) struct Chunked(Arc<(Vec<u8>, Vec<Digest>)>);

impl Chunked {
    pub fn new(bytes: Vec<u8>) -> Self {
        let digests = bytes.rchunks(CHUNK).rev().map(Digest::of).collect();
        Self(Arc::new((bytes, digests)))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0.0
    }

    fn chunks(&self) -> impl Iterator<Item = (Digest, &[u8])> {
        self.0.1.iter().copied().zip(self.bytes().rchunks(CHUNK).rev())
    }
}

/// What etcd is known to hold.
struct Contents {
    /// The revision of the last write.
    revision: i64,
    manifest: Manifest,
    chunks: HashSet<String>,
}

/// The leader's access to the values.
pub(crate) struct Archive {
    etcd: Etcd,
    term: Term,
    /// `None` after a failure, which leaves that in doubt.
    contents: Option<Contents>,
}

fn damaged(what: &str) -> Diagnostic {
    format!("the controller's state in etcd is damaged: {what}").into()
}

impl Archive {
    pub fn new(etcd: Etcd, term: Term) -> Self {
        Self { etcd, term, contents: None }
    }

    fn as_leader(&mut self, mut conditions: Vec<Value>, steps: Vec<Value>) -> Result<Outcome> {
        conditions.push(self.etcd.is_made_at("leader", self.term.number));
        let outcome = self.etcd.transact(conditions, steps, PATIENCE)?;
        outcome.ok_or_else(|| {
            "etcd has changed under this controller, which may no longer lead".into()
        })
    }

    /// The inner error is etcd's answer, and the outer that there is none.
    fn survey(&mut self) -> Result<Result<Contents>> {
        let steps =
            vec![self.etcd.get("writes"), self.etcd.get("manifest"), self.etcd.list("chunks")];
        let found = self.as_leader(Vec::new(), steps)?;
        let name = |entry: &Value| {
            let key = String::from_utf8_lossy(&bytes(&entry["key"])).into_owned();
            key.rsplit('/').next().unwrap_or_default().to_owned()
        };
        let manifest =
            found.entries(1).first().map(|it| serde_json::from_slice(&bytes(&it["value"])));
        let manifest = manifest.transpose().map_err(|_| damaged("its manifest makes no sense"));
        Ok(manifest.map(|manifest| Contents {
            revision: found.entries(0).first().map_or(0, |it| number(&it["mod_revision"])),
            manifest: manifest.unwrap_or_default(),
            chunks: found.entries(2).iter().map(name).collect(),
        }))
    }

    /// All the values. The inner error says that they are damaged, and the outer that etcd is away.
    pub fn read(&mut self) -> Result<Result<BTreeMap<String, Chunked>>> {
        let contents = match self.survey()? {
            Ok(contents) => contents,
            Err(error) => return Ok(Err(error)),
        };
        let mut values = BTreeMap::new();
        for (name, digests) in &contents.manifest {
            let mut whole = Vec::new();
            for some in digests.chunks(REQUEST_BYTES / CHUNK) {
                let steps = some.iter().map(|it| self.etcd.get(&format!("chunks/{it}"))).collect();
                let found = self.as_leader(Vec::new(), steps)?;
                let entries = (0..some.len()).flat_map(|step| found.entries(step));
                entries.for_each(|entry| whole.extend(bytes(&entry["value"])));
            }
            let value = Chunked::new(whole);
            if value.0.1 != *digests {
                return Ok(Err(damaged(&format!("a part of `{name}` is missing or altered"))));
            }
            values.insert(name.clone(), value);
        }
        self.contents = Some(contents);
        Ok(Ok(values))
    }

    fn commit(&mut self, mut steps: Vec<Value>, revision: &mut i64) -> Result<()> {
        steps.push(self.etcd.put("writes", b"", 0));
        let is_next = self.etcd.is_changed_at("writes", *revision);
        *revision = self.as_leader(vec![is_next], steps)?.revision();
        Ok(())
    }

    /// Puts these values in place of all others.
    pub fn write(&mut self, values: &[(String, Chunked)]) -> Result<()> {
        let known = self.contents.take().map_or_else(|| self.survey()?, Ok)?;
        let Contents { mut revision, chunks: old, .. } = known;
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
            size += chunk.len();
        }
        let manifest: Manifest = values.iter().map(|it| (it.0.clone(), it.1.0.1.clone())).collect();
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
        self.contents = Some(Contents { revision, manifest, chunks });
        Ok(())
    }
}
