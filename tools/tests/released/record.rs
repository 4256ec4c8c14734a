//! Comparing today's behaviour with the record of the release.
//!
//! With `DETENT_RECORD` set the record is written instead, which is right only at a release.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

/// The words under each heading. In a file, the words are indented.
pub type Listing = BTreeMap<String, BTreeSet<String>>;

/// The path of something frozen.
pub fn frozen(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../compat").join(name)
}

/// The record of this name. `today` becomes the record if one is being made.
pub fn recorded(name: &str, today: &str) -> String {
    let path = frozen("record").join(name);
    if std::env::var_os("DETENT_RECORD").is_some() {
        fs::write(&path, today).unwrap();
    }
    fs::read_to_string(path).unwrap()
}

fn write(listing: &Listing) -> String {
    let options = textwrap::Options::new(100).initial_indent("  ").subsequent_indent("  ");
    let options = options.break_words(false).word_splitter(textwrap::WordSplitter::NoHyphenation);
    let section = |(heading, words): (&String, &BTreeSet<String>)| {
        let words = Vec::from_iter(words.iter().map(String::as_str)).join(" ");
        format!("{heading}\n{}", textwrap::fill(&words, &options)).trim_end().to_owned() + "\n"
    };
    listing.iter().map(section).collect()
}

fn read(text: &str) -> Listing {
    let (mut listing, mut heading) = (Listing::new(), "");
    for line in text.lines() {
        let words = line.strip_prefix(' ').unwrap_or_else(|| {
            heading = line;
            ""
        });
        let words = words.split_whitespace().map(String::from);
        listing.entry(heading.into()).or_default().extend(words);
    }
    listing
}

/// Asserts that every heading and word of the record is still there, and returns the record.
#[track_caller]
pub fn assert_kept(name: &str, today: &Listing) -> Listing {
    let released = read(&recorded(name, &write(today)));
    assert!(!released.is_empty(), "{name} is empty");
    let mut lost = Vec::new();
    for (heading, words) in &released {
        match today.get(heading) {
            Some(kept) => lost.extend(words.difference(kept).map(|it| format!("{heading}: {it}"))),
            None => lost.push(heading.clone()),
        }
    }
    assert!(lost.is_empty(), "these were released, and are gone:\n{}", lost.join("\n"));
    released
}

/// Asserts that the text is the record's.
#[track_caller]
pub fn assert_same(name: &str, today: &str) {
    let released = recorded(name, today);
    for (number, (then, now)) in released.lines().zip(today.lines()).enumerate() {
        assert_eq!(now, then, "at line {} of {name}", number + 1);
    }
    assert_eq!(today.lines().count(), released.lines().count(), "the lines of {name}");
}

/// The path of each key in a JSON text, such as `.hosts[].name`.
pub fn keys(json: &str) -> BTreeSet<String> {
    fn gather(value: &Value, path: &str, keys: &mut BTreeSet<String>) {
        for item in value.as_array().into_iter().flatten() {
            gather(item, &format!("{path}[]"), keys);
        }
        for (key, value) in value.as_object().into_iter().flatten() {
            let path = format!("{path}.{}", key.replace(' ', "_"));
            gather(value, &path, keys);
            keys.insert(path);
        }
    }
    let mut keys = BTreeSet::new();
    gather(&serde_json::from_str(json).expect(json), "", &mut keys);
    keys
}
