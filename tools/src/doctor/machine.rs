//! Read-only access to a machine's files. What cannot be read counts as absent.

use std::fs;
use std::path::PathBuf;

/// The files under one root.
#[derive(Debug)]
pub struct Machine {
    root: PathBuf,
}

impl Machine {
    /// `root` is `/` for this machine.
    pub fn at(root: PathBuf) -> Self {
        Self { root }
    }

    pub(super) fn path(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.path(path).exists()
    }

    /// A file's trimmed text.
    pub(super) fn text(&self, path: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(path)).unwrap_or_default()).trim().to_owned()
    }

    /// A file's number: decimal, or hexadecimal after `0x`.
    pub(super) fn number(&self, path: &str) -> Option<u64> {
        let text = self.text(path);
        text.strip_prefix("0x")
            .map_or_else(|| text.parse(), |hex| u64::from_str_radix(hex, 16))
            .ok()
    }

    /// The words after `key` on the first line that starts with it.
    pub(super) fn field(&self, path: &str, key: &str) -> Vec<String> {
        let text = self.text(path);
        let rest = text.lines().find_map(|line| line.strip_prefix(key)).unwrap_or_default();
        rest.split_whitespace().filter(|&word| word != ":").map(String::from).collect()
    }

    /// The names in a folder, sorted.
    pub(super) fn list(&self, path: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(path)).into_iter().flatten().flatten();
        let mut names: Vec<String> =
            entries.map(|entry| entry.file_name().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    /// The numbers of a folder's entries such as `node0`, sorted.
    pub(super) fn numbered(&self, path: &str, prefix: &str) -> Vec<u64> {
        let names = self.list(path);
        let mut numbers: Vec<u64> =
            names.iter().filter_map(|name| name.strip_prefix(prefix)?.parse().ok()).collect();
        numbers.sort_unstable();
        numbers
    }

    /// The last part of a symbolic link's target.
    pub(super) fn link(&self, path: &str) -> Option<String> {
        Some(fs::read_link(self.path(path)).ok()?.file_name()?.to_string_lossy().into())
    }
}
