//! The lines of a configuration or a terminal session, without banners, prompts and pager marks.

use text::{Diagnostic, Source};

/// What pagers leave at the start of a line.
const PAGER_MARKS: [&str; 3] = ["--More--", "<--- More --->", "-- More --"];

/// How the bracketed remarks of `show` output begin, when they do not count matches.
#[rustfmt::skip]
const ANNOTATIONS: [&str; 10] = [
    "match", "hitcnt=", "tag", "hash", "active", "inactive", "time left", "per-user", "readonly",
    "compiled",
];

#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub number: u32,
    pub indent: usize,
    /// Trimmed, and never empty.
    pub text: &'a str,
}

/// Every line that is not blank.
pub fn all(source: &Source) -> impl Iterator<Item = Line<'_>> {
    source.lines().filter_map(|(number, raw)| {
        let is_blank = |c: char| c.is_whitespace() || c == '\u{8}';
        let mut text = raw.trim_start_matches(is_blank);
        let mut indent = raw.len() - text.len();
        if let Some(rest) = PAGER_MARKS.iter().find_map(|mark| text.strip_prefix(mark)) {
            (text, indent) = (rest.trim_start_matches(is_blank), 0);
        }
        let text = without_prompt(text).trim_end();
        (!text.is_empty()).then_some(Line { number: number as u32, indent, text })
    })
}

/// The command after a prompt such as `edge(config-ext-nacl)#`.
pub fn without_prompt(text: &str) -> &str {
    match text.split_once(")#") {
        Some((prompt, command)) if prompt.contains("(config") && !prompt.contains(' ') => {
            command.trim_start()
        }
        _ => text,
    }
}

/// The lines outside a router's banners, whose text is free and may look like anything.
pub fn outside_banners(source: &Source) -> Result<Vec<Line<'_>>, Diagnostic> {
    let (mut lines, mut kept) = (all(source), Vec::new());
    while let Some(line) = lines.next() {
        match banner_end(line.text) {
            Some(end) if lines.any(|line| line.text.contains(end)) => {}
            Some(end) => {
                let error = source.span_of(line.text).error("the banner never ends");
                return Err(error.help(format!("close it with `{end}`")));
            }
            None => kept.push(line),
        }
    }
    Ok(kept)
}

/// What will end the banner that this line opens and does not close.
fn banner_end(line: &str) -> Option<&str> {
    let rest = line.strip_prefix("banner ")?.trim_start();
    // EOS puts nothing after the kind of banner.
    let Some((_kind, text)) = rest.split_once(' ') else {
        return matches!(rest, "login" | "motd").then_some("EOF");
    };
    let text = text.trim_start();
    let width = if text.starts_with("^C") { 2 } else { text.chars().next()?.len_utf8() };
    let (delimiter, rest) = text.split_at(width);
    // A word is no delimiter: firewalls write one line of text after each `banner`.
    let is_word = delimiter.starts_with(char::is_alphanumeric) && !rest.is_empty();
    (!is_word && !rest.contains(delimiter)).then_some(delimiter)
}

/// The words of a command, without its comment and the counters that `show` adds.
pub fn words(mut text: &str) -> Vec<&str> {
    let (mut words, mut is_annotated) = (Vec::new(), false);
    loop {
        text = text.trim_start();
        if text.is_empty() || text.starts_with('!') {
            return words;
        }
        if let Some(rest) = after_annotation(text) {
            (text, is_annotated) = (rest, true);
            continue;
        }
        let (word, rest) = text.split_at(text.find(char::is_whitespace).unwrap_or(text.len()));
        if !(is_annotated && is_hash(word)) {
            words.push(word);
        }
        text = rest;
    }
}

fn after_annotation(text: &str) -> Option<&str> {
    const LONGEST: usize = 200;
    let inner = text.strip_prefix(['(', '['])?;
    let end = inner.bytes().take(LONGEST).position(|byte| matches!(byte, b')' | b']'))?;
    let note = inner[..end].to_ascii_lowercase();
    let counts = note.starts_with(|c: char| c.is_ascii_digit()) && note.contains(" match");
    (counts || ANNOTATIONS.iter().any(|start| note.starts_with(start))).then(|| &inner[end + 1..])
}

/// Whether the word is the identifier with which an ASA ends each line that it shows.
pub fn is_hash(word: &str) -> bool {
    word.strip_prefix("0x")
        .or(word.strip_prefix("0X"))
        .is_some_and(|digits| digits.bytes().all(|b| b.is_ascii_hexdigit()))
}

pub fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}
