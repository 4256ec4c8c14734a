//! Configuration strings: arguments, words, quotes and variables.
//!
//! Commas and spaces separate nothing inside `'...'`, `"..."`, `\<...>` or a comment. Every
//! function here accepts any text; a quote that is never closed runs to the end.

mod expand;
mod quoting;
pub(super) mod scan;

use std::ops::Range;

pub use expand::{Lookup, Reference, expand, expand_and_unquote};
pub(super) use expand::{Substitution, expand_tracked, variable_name_len};
pub use quoting::{quote, unquote};
use scan::{Kind, pieces};

/// Splits at commas. Each argument is trimmed and loses its comments, but keeps its quotes.
/// An empty last argument is dropped.
pub fn split_arguments(config: &str) -> Vec<String> {
    argument_ranges(config).map(|range| uncomment(&config[range])).collect()
}

/// Where the arguments lie, without the blanks and comments around them.
pub(super) fn argument_ranges(config: &str) -> impl Iterator<Item = Range<usize>> {
    let mut pieces = pieces(config);
    std::iter::from_fn(move || {
        let mut range: Option<Range<usize>> = None;
        for piece in pieces.by_ref().filter(|piece| !piece.kind.is_blank()) {
            if piece.kind == Kind::Comma {
                return range.or(Some(piece.start..piece.start));
            }
            range = Some(range.map_or(piece.start, |range| range.start)..piece.end);
        }
        range
    })
}

/// Trims the text and replaces each comment, with the blanks around it, by one space.
pub fn uncomment(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    let mut gap = "";
    for piece in pieces(text) {
        match piece.kind {
            Kind::Space if gap.is_empty() => gap = &text[piece.start..piece.end],
            Kind::Space | Kind::Comment => gap = " ",
            _ => {
                if !result.is_empty() {
                    result.push_str(gap);
                }
                result.push_str(&text[piece.start..piece.end]);
                gap = "";
            }
        }
    }
    result
}

/// Splits at spaces and comments. Words keep their quotes.
pub fn split_words(text: &str) -> Vec<String> {
    words(text).map(str::to_owned).collect()
}

/// As [`split_words`], without copying.
pub fn words(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let word;
        (word, text) = shift_word(text);
        (!word.is_empty()).then_some(word)
    })
}

/// The first word, and the text from the second word on. Both are empty when there is no word.
pub fn shift_word(text: &str) -> (&str, &str) {
    let mut pieces = pieces(text);
    let mut next_where_blank_is = |blank: bool| {
        pieces.find(|piece| piece.kind.is_blank() == blank).map_or(text.len(), |piece| piece.start)
    };
    let start = next_where_blank_is(false);
    let end = next_where_blank_is(true);
    (&text[start..end], &text[next_where_blank_is(false)..])
}
