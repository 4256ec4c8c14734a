//! The words of a sentence: "A, B and C may not reach D on ssh or tcp/80,443 with log".

use rules::access::Verb;
use text::Diagnostic;

type Result<T> = std::result::Result<T, Diagnostic>;

/// A sentence's parts, as they are written.
pub(super) struct Words<'a> {
    pub from: Vec<&'a str>,
    pub allows: bool,
    pub verb: Verb,
    pub to: Vec<&'a str>,
    pub services: Option<Vec<&'a str>>,
    /// The words of each item after `with`, of which there is at least one.
    pub actions: Vec<Vec<&'a str>>,
}

fn malformed() -> Diagnostic {
    Diagnostic::new("this is not an access sentence").help(
        "write \"A may reach B\" or \"A may connect to B\", or either with \"may not\"; \"on SERVICE\" and \"with ACTION\" may follow; put commas between the items of a list",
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

/// Items of several words, with commas or `and` between them.
fn actions<'a>(words: &[&'a str]) -> Result<Vec<Vec<&'a str>>> {
    let pieces = words.iter().flat_map(|word| word.split_inclusive(','));
    let mut items = vec![Vec::new()];
    for piece in pieces {
        let (word, last) = (piece.trim_end_matches(','), items.len() - 1);
        if !matches!(word, "" | "and") {
            items[last].push(word);
        }
        if (word == "and" || word != piece) && !items[last].is_empty() {
            items.push(Vec::new());
        }
    }
    if items.iter().any(Vec::is_empty) { Err(malformed()) } else { Ok(items) }
}

pub(super) fn parse(sentence: &str) -> Result<Words<'_>> {
    let all = Vec::from_iter(sentence.split_whitespace());
    let mut words = &all[..];
    let from = party(&mut words)?;
    let (allows, words) = match words {
        ["may", "not", rest @ ..] => (false, rest),
        ["may", rest @ ..] => (true, rest),
        _ => return Err(malformed()),
    };
    let (verb, mut words) = match words {
        ["reach", rest @ ..] => (Verb::Reach, rest),
        ["connect", "to", rest @ ..] => (Verb::Connect, rest),
        _ => return Err(malformed()),
    };
    let to = party(&mut words)?;
    let mut services = None;
    if let ["on", rest @ ..] = words {
        words = rest;
        if let [word @ ("port" | "ports" | "tcp" | "udp"), .., _] = words
            && let Some(port) =
                words[1..].iter().take(2).find(|it| it.starts_with(|c: char| c.is_ascii_digit()))
            && !["and", "or", ",", "with"].contains(&words[1])
        {
            let (protocol, port) =
                (if *word == "udp" { "udp" } else { "tcp" }, port.trim_end_matches(','));
            return Err(Diagnostic::new("a service is one word")
                .help(format!("write `on {protocol}/{port}`")));
        }
        services = Some(list(&mut words)?);
    }
    let actions = match words {
        [] => Vec::new(),
        ["with", rest @ ..] => actions(rest)?,
        _ => return Err(malformed()),
    };
    Ok(Words { from, allows, verb, to, services, actions })
}
