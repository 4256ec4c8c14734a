//! A copy of the archive's values, which any controller can keep up with.

use std::collections::{BTreeMap, HashMap};

use control::Digest;
use engine::{Diagnostic, Result};

use super::Chunked;
use super::archive::{Manifest, PATIENCE};
use super::client::{Etcd, bytes, number};

const CHUNKS_A_READ: usize = 8;

pub(crate) type Values = BTreeMap<String, Chunked>;

pub(crate) struct Mirror {
    etcd: Etcd,
    pub values: Values,
}

fn damaged(what: &str) -> Diagnostic {
    Diagnostic::new(format!("the controller's state in etcd is damaged: {what}"))
        .help("delete the network's keys there, and the next leader starts from its own files")
}

impl Mirror {
    /// One that is empty.
    pub fn new(etcd: Etcd) -> Self {
        Self { etcd, values: Values::new() }
    }

    /// Fetches the chunks that it lacks. The inner error says that the values are damaged, and the
    /// outer that etcd is away.
    pub fn refresh(&mut self) -> Result<Result<()>> {
        loop {
            let found = self.etcd.read(vec![self.etcd.get("manifest")], PATIENCE)?;
            let Some(entry) = found.entries(0).first() else {
                self.values.clear();
                return Ok(Ok(()));
            };
            let Ok(manifest) = serde_json::from_slice::<Manifest>(&bytes(&entry["value"])) else {
                return Ok(Err(damaged("its manifest makes no sense")));
            };
            if let Some(values) = self.fetch(manifest, number(&entry["mod_revision"]))? {
                return Ok(values.map(|values| self.values = values));
            }
        }
    }

    /// The values of the manifest of this revision; `None` if it has been replaced meanwhile.
    fn fetch(&mut self, manifest: Manifest, revision: i64) -> Result<Option<Result<Values>>> {
        let held = HashMap::<_, _>::from_iter(self.values.values().flat_map(Chunked::chunks));
        let lacking =
            Vec::from_iter(manifest.values().flatten().filter(|it| !held.contains_key(it)));
        let mut fetched = HashMap::new();
        for some in lacking.chunks(CHUNKS_A_READ) {
            let steps = some.iter().map(|it| self.etcd.get(&format!("chunks/{it}"))).collect();
            let is_current = self.etcd.is_changed_at("manifest", revision);
            let Some(found) = self.etcd.transact(vec![is_current], steps, PATIENCE)? else {
                return Ok(None);
            };
            let entries = (0..some.len()).flat_map(|step| found.entries(step));
            fetched.extend(entries.map(|it| bytes(&it["value"])).map(|it| (Digest::of(&it), it)));
        }
        let chunk = |it: &Digest| held.get(it).copied().or(fetched.get(it).map(Vec::as_slice));
        let value = |(name, digests): (String, Vec<Digest>)| {
            let known = self.values.values().find(|it| it.digests() == digests).cloned();
            match known.or_else(|| Chunked::join(&digests, chunk)) {
                Some(value) => Ok((name, value)),
                None => Err(damaged(&format!("a part of `{name}` is missing or altered"))),
            }
        };
        Ok(Some(manifest.into_iter().map(value).collect()))
    }
}
