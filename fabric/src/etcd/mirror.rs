//! A copy of the archive's values, which any controller can keep up with.

use std::collections::{BTreeMap, HashMap};

use control::Digest;
use engine::{Diagnostic, Result};

use super::archive::{Chunked, Manifest, PATIENCE, REQUEST_CHUNKS};
use super::client::{Etcd, bytes, number};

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
            let Some(values) = self.fetch(&manifest, number(&entry["mod_revision"]))? else {
                continue;
            };
            if let Some((name, _)) = values.iter().find(|it| it.1.digests() != manifest[it.0]) {
                return Ok(Err(damaged(&format!("a part of `{name}` is missing or altered"))));
            }
            self.values = values;
            return Ok(Ok(()));
        }
    }

    /// The values of the manifest of this revision; `None` if it has been replaced meanwhile.
    fn fetch(&mut self, manifest: &Manifest, revision: i64) -> Result<Option<Values>> {
        let held = HashMap::<_, _>::from_iter(self.values.values().flat_map(Chunked::chunks));
        let lacking =
            Vec::from_iter(manifest.values().flatten().filter(|it| !held.contains_key(it)));
        let mut fetched = HashMap::new();
        for some in lacking.chunks(REQUEST_CHUNKS) {
            let steps = some.iter().map(|it| self.etcd.get(&format!("chunks/{it}"))).collect();
            let is_current = self.etcd.is_changed_at("manifest", revision);
            let Some(found) = self.etcd.transact(vec![is_current], steps, PATIENCE)? else {
                return Ok(None);
            };
            for (step, &&digest) in some.iter().enumerate() {
                fetched.extend(found.entries(step).iter().map(|it| (digest, bytes(&it["value"]))));
            }
        }
        let chunk = |it: &Digest| held.get(it).copied().or(fetched.get(it).map(Vec::as_slice));
        let value = |digests: &[Digest]| {
            let known = self.values.values().find(|it| it.digests() == digests).cloned();
            known.unwrap_or_else(|| {
                Chunked::new(Vec::from_iter(digests.iter().filter_map(chunk)).concat())
            })
        };
        Ok(Some(manifest.iter().map(|(name, digests)| (name.clone(), value(digests))).collect()))
    }
}
