//! The words of a sentence: "A, B and C may not reach D on ssh or tcp/80,443".

use text::Diagnostic;

type Result<T> = std::result::Result<T, Diagnostic>;

/// A sentence's parts, as they are written.
pub(super) struct Words<'a> {
    pub from: Vec<&'a str>,
    pub allows: bool,
    pub to: Vec<&'a str>,
    pub services: Option<Vec<&'a str>>,
}

fn malformed() -> Diagnostic {
    Diagnostic::new("this is not an access sentence").help(
        "write \"A may reach B\" or \"A may not reach B\", with an optional \"on SERVICE\"; put commas between the items of a list",
    )
}

/// Takes a list from the front of `words`. An item may still hold commas that no blank follows.
/// Words are told apart by their place alone, so a host may be called `on`.
fn list<'a>(words: &mut &[&'a str]) -> Result<Vec<&'a str>> {
    let mut items = Vec::new();
    loop {
        let [item, rest @ ..] = *words else { return Err(malformed()) };
        let (item, has_comma) = item.strip_suffix(',').map_or((*item, false), |item| (item, true));
        if item.split(',').any(str::is_empty) {
            return Err(malformed());
        }
        items.push(item);
        *words = match rest {
            [",", "and" | "or", rest @ ..] | [",", rest @ ..] if !has_comma => rest,
            ["and" | "or", rest @ ..] => rest,
            _ if has_comma => rest,
            _ => {
                *words = rest;
                return Ok(items);
            }
        };
    }
}

fn party<'a>(words: &mut &[&'a str]) -> Result<Vec<&'a str>> {
    Ok(list(words)?.into_iter().flat_map(|item| item.split(',')).collect())
}

pub(super) fn parse(sentence: &str) -> Result<Words<'_>> {
    let all = Vec::from_iter(sentence.split_whitespace());
    let mut words = &all[..];
    let from = party(&mut words)?;
    let (allows, mut words) = match words {
        ["may", "reach", rest @ ..] => (true, rest),
        ["may", "not", "reach", rest @ ..] => (false, rest),
        _ => return Err(malformed()),
    };
    let to = party(&mut words)?;
    let mut services = None;
    if let ["on", rest @ ..] = words {
        words = rest;
        services = Some(list(&mut words)?);
    }
    if words.is_empty() { Ok(Words { from, allows, to, services }) } else { Err(malformed()) }
}
