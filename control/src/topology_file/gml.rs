//! GML: lists of keys and values, where a value is a number, a string or a list in brackets.

use text::Source;

use super::draft::{Attributes, Draft, Value};
use crate::topology::Result;

/// Splits text into brackets, quoted strings and words. A string that is never closed runs to the end.
fn tokens(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with('#') {
            rest = rest[rest.find('\n').unwrap_or(rest.len())..].trim_start();
        }
        let end = match rest.chars().next()? {
            '[' | ']' => Some(1),
            '"' => rest[1..].find('"').map(|quote| quote + 2),
            _ => rest.find(|sign: char| sign.is_whitespace() || "[]\"".contains(sign)),
        };
        rest.split_at_checked(end.unwrap_or(rest.len())).map(|(token, after)| {
            rest = after;
            token
        })
    })
}

pub(super) fn is_gml(text: &str) -> bool {
    // Only a few keys, such as `Creator`, come before the graph.
    let start: Vec<&str> = tokens(text).take(64).collect();
    start.windows(2).any(|pair| pair[0].eq_ignore_ascii_case("graph") && pair[1] == "[")
}

/// Replaces character entities. An ampersand that starts none stays, as in `AT&T`.
fn unescape(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut plain = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let known = piece.split_once(';').and_then(|(name, rest)| Some((entity(name)?, rest)));
        let (sign, rest) = known.unwrap_or(('&', piece));
        plain.push(sign);
        plain.push_str(rest);
    }
    plain
}

fn entity(name: &str) -> Option<char> {
    /// The names of U+00C0 to U+00FF: GML is ASCII, and writes Latin-1 this way.
    const LETTERS: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc \
        Euml Igrave Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave \
        Uacute Ucirc Uuml Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil egrave \
        eacute ecirc euml igrave iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide \
        oslash ugrave uacute ucirc uuml yacute thorn yuml";
    match name {
        "amp" => Some('&'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        "quot" => Some('"'),
        "apos" => Some('\''),
        "nbsp" => Some(' '),
        _ => char::from_u32(match name.strip_prefix('#') {
            Some(code) => match code.strip_prefix(['x', 'X']) {
                Some(hex) => u32::from_str_radix(hex, 16).ok()?,
                None => code.parse().ok()?,
            },
            None => 0xc0 + LETTERS.split(' ').position(|letter| letter == name)? as u32,
        }),
    }
}

fn value(source: &Source, token: &str) -> Result<Value> {
    let span = source.span_of(token);
    let text = match token.strip_prefix('"').map(|rest| rest.strip_suffix('"')) {
        None => token.into(),
        Some(Some(inside)) => unescape(inside.trim()),
        Some(None) => {
            let quote = source.span_of(&token[..1]);
            return Err(quote.error("this string is never closed").help("end it with `\"`"));
        }
    };
    Ok(Value { text, span })
}

/// Adds the list `key`, which stood directly in the graph, if it is a node or an edge.
fn add(source: &Source, draft: &mut Draft, key: &str, attributes: &Attributes) -> Result<()> {
    let required = |name: &str| {
        attributes.get(&[name]).cloned().ok_or_else(|| {
            let error = source.span_of(key).error(format!("this {key} has no `{name}`"));
            error.help(format!("add a line such as `{name} 1`"))
        })
    };
    if key.eq_ignore_ascii_case("node") {
        draft.add_node(&required("id")?, attributes)
    } else if key.eq_ignore_ascii_case("edge") {
        draft.add_edge([required("source")?, required("target")?], attributes)
    } else {
        Ok(())
    }
}

pub(super) fn read(source: &Source) -> Result<Draft<'_>> {
    /// Lists nest no deeper than this.
    const MAX_DEPTH: usize = 64;
    let is_graph = |key: &str| key.eq_ignore_ascii_case("graph");
    let (mut draft, mut attributes) = (Draft::new(source), Attributes::default());
    // The keys of the lists that are open.
    let mut open: Vec<&str> = Vec::new();
    let mut has_graph = false;
    let mut tokens = tokens(source.text());
    while let Some(key) = tokens.next() {
        let error = |message: &str| source.span_of(key).error(message);
        let is_in_item = matches!(open.as_slice(), [outer, _] if is_graph(outer));
        if key == "]" {
            let closed =
                open.pop().ok_or_else(|| error("this `]` closes no list").help("remove it"))?;
            if is_in_item {
                add(source, &mut draft, closed, &std::mem::take(&mut attributes))?;
            }
            continue;
        }
        if !key.starts_with(|sign: char| sign.is_alphabetic() || sign == '_') {
            return Err(error("expected a key").help(
                "GML is pairs of a key and a value; look before this for a missing value or quote",
            ));
        }
        match tokens.next() {
            None | Some("]") => {
                return Err(error(&format!("`{key}` has no value"))
                    .help("give it one; text with blanks goes in double quotes"));
            }
            Some("[") if open.len() == MAX_DEPTH => {
                return Err(error(&format!("lists nest at most {MAX_DEPTH} deep"))
                    .help("close each list with `]`"));
            }
            Some("[") => {
                if open.is_empty() && is_graph(key) && std::mem::replace(&mut has_graph, true) {
                    return Err(error("this is a second graph").help("keep one graph to a file"));
                }
                open.push(key);
            }
            Some(token) => {
                let value = value(source, token)?;
                if is_in_item {
                    attributes.0.push((key, value));
                }
            }
        }
    }
    match open.last() {
        None => Ok(draft),
        Some(key) => Err(source
            .span_of(key)
            .error(format!("this `{key}` list is never closed"))
            .help("add the missing `]`, or check that the file is whole")),
    }
}
