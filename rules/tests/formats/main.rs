//! What comes in from outside: rule files, traces, frames and encoded boxes.

mod access_lists;
mod classbench;
mod damage;
mod flows;
mod foreign;
mod frames;
mod iptables;
mod limits;
mod routes;

use detent_rules::file::{self, RuleFile};
use text::{Diagnostic, Source};

fn read(text: &str) -> Result<RuleFile, Diagnostic> {
    file::read(&Source::new("test", text))
}

/// The rules of a list in flow syntax, without their priorities.
fn rules(text: &str, list: Option<&str>) -> Vec<String> {
    let module = read(text).unwrap().list(list).unwrap();
    module.rules.iter().map(|rule| format!("{} {}", rule.pattern, rule.action)).collect()
}

/// Asserts that the file is refused at its last line, with a fix and these words.
#[track_caller]
fn assert_refused(text: &str, words: &str) {
    let error = read(text).and_then(RuleFile::into_policy).expect_err(text);
    assert_eq!(error.span().map(|span| span.line()), Some(text.lines().count()), "{error}");
    assert!(error.to_string().contains(words) && !error.fixes().is_empty(), "{error}");
}
