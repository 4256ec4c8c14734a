//! A network file and its rule files as they were read, so that a controller on another machine can
//! go on from the very same.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use control::Network;
use control::network::Wiring;
use engine::Result;
use text::Source;

use crate::etcd::{Chunked, Values};

/// Each file's text, by its path as the network file writes it. That file's own is empty.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Files(BTreeMap<String, Chunked>);

fn locate(network_file: &Path, name: &str) -> PathBuf {
    match name {
        "" => network_file.into(),
        _ => network_file.parent().unwrap_or(Path::new("")).join(name),
    }
}

fn parse(kept: &Wiring, read: &dyn Fn(&str) -> Result<Source>) -> Result<Network> {
    Network::parse_numbered(&read("")?, read, kept)
}

impl Files {
    /// Reads the network from disk, by the numbers of `kept`. The texts are left out unless they are
    /// to be `shared`.
    pub fn read(path: &Path, kept: &Wiring, shared: bool) -> Result<(Network, Self)> {
        let sources = RefCell::new(BTreeMap::<String, Source>::new());
        let network = parse(kept, &|name| {
            let known = sources.borrow().get(name).cloned();
            let source = known.map_or_else(|| Source::read(locate(path, name)), Ok)?;
            sources.borrow_mut().insert(name.into(), source.clone());
            Ok(source)
        })?;
        let texts = sources.into_inner().into_iter().filter(|_| shared);
        Ok((
            network,
            Self(texts.map(|(name, it)| (name, Chunked::new(it.text().into()))).collect()),
        ))
    }

    /// The network, whose errors speak of a file at `path`.
    pub fn network(&self, path: &Path, kept: &Wiring) -> Result<Network> {
        parse(kept, &|name| {
            let text = self.0.get(name).ok_or_else(|| format!("etcd has no copy of `{name}`"))?;
            let text = String::from_utf8_lossy(text.bytes());
            Ok(Source::new(locate(path, name).display().to_string(), text))
        })
    }

    /// Whether the files on disk say the same.
    pub fn are_on_disk(&self, path: &Path) -> bool {
        self.0.iter().all(|(name, text)| {
            Source::read(locate(path, name)).is_ok_and(|it| it.text().as_bytes() == text.bytes())
        })
    }

    /// As values of an archive, in a folder.
    pub fn values(&self, folder: &str) -> impl Iterator<Item = (String, Chunked)> {
        self.0.iter().map(move |(name, text)| (format!("{folder}/{name}"), text.clone()))
    }

    /// Those among the values of an archive.
    pub fn among(values: &Values, folder: &str) -> Self {
        let own = values.iter().filter_map(|(name, text)| {
            Some((name.strip_prefix(folder)?.strip_prefix('/')?.to_owned(), text.clone()))
        });
        Self(own.collect())
    }
}
