//! ClassBench filters: `@SOURCE DESTINATION LOW : HIGH LOW : HIGH PROTOCOL/MASK [FLAGS/MASK]`.

use text::{Diagnostic, Source};

use super::value::{self, Family};
use super::{List, Options, content_lines, rank_by_order};
use crate::{Action, Field, FieldMatch, Match, Priority, Rule};

const SHAPE: &str = "a filter reads `@10.0.0.0/8 192.0.2.1/32 0 : 65535 80 : 80 0x06/0xFF`";

pub fn read(source: &Source, options: Options) -> Result<List, Diagnostic> {
    let mut list = List::whole(source);
    for (index, (number, line)) in content_lines(source).enumerate() {
        let pattern = filter(source, line, options).map_err(|e| e.at(source.span_of(line)))?;
        let rule = Rule::new(pattern, Priority(0), Action::Next);
        list.push(Rule { line: number as u32, ..rule }, index + 1);
    }
    rank_by_order(&mut list.module.rules);
    Ok(list)
}

fn filter(source: &Source, line: &str, options: Options) -> Result<Match, Diagnostic> {
    let missing = |what: &str| Diagnostic::new(format!("the filter lacks {what}")).help(SHAPE);
    let mut words = line.strip_prefix('@').ok_or_else(|| missing("its `@`"))?.split_whitespace();
    let side = |field, word| match value::side(field, word) {
        Ok(side) => Ok((field, side)),
        Err(error) => Err(error.at(source.span_of(word))),
    };
    let from = words.next().ok_or_else(|| missing("a source"))?;
    let to = words.next().ok_or_else(|| missing("a destination"))?;
    let family = Family::of(from);
    let addresses = [family.side(), side(family.source, from)?, side(family.destination, to)?];

    // The colon of a port range may or may not have spaces around it.
    let mut words = words.flat_map(|word| word.split(':')).filter(|word| !word.is_empty());
    let mut ports = |field| match (words.next(), words.next()) {
        (Some(low), Some(high)) => Ok((field, value::range(field, low, high)?)),
        _ => Err(missing("a port range")),
    };
    let ports = [ports(Field::TpSrc)?, ports(Field::TpDst)?];
    let protocol = side(Field::NwProto, words.next().ok_or_else(|| missing("a protocol"))?)?;
    let rest = Vec::from_iter(words);
    // Two filters on one line would otherwise lose the second.
    if let Some(word) = rest.iter().find(|word| word.contains('@')) {
        return Err(source.span_of(word).error("a second filter").help("give it its own line"));
    }
    // Some generators number their filters, but a word may be a verdict.
    let is_numeric =
        |word: &str| word.split('/').all(|it| value::number(it, "", u128::MAX).is_ok());
    if let Some(word) = rest.iter().find(|word| !is_numeric(word)) {
        let error = source.span_of(word).error(format!("a filter has no column for `{word}`"));
        return Err(error.help("remove it, or write rules with actions as flows"));
    }
    let flags = match rest.first() {
        Some(word) if options.flags => Some((Field::TcpFlags, flags(word)?)),
        _ => None,
    };
    Ok(addresses.into_iter().chain(ports).chain([protocol]).chain(flags).collect())
}

fn flags(word: &str) -> Result<FieldMatch, Diagnostic> {
    let (bits, mask) = word.split_once('/').unwrap_or((word, "0xff00"));
    let [bits, mask] = [bits, mask].map(|part| value::number(part, "the flags column", 0xffff));
    match (bits?, mask?) {
        (bits, mask) if mask & 0xff == 0 => {
            Ok(FieldMatch::masked(Field::TcpFlags, bits >> 8, mask >> 8))
        }
        _ => Err(Diagnostic::new(format!("the flags `{word}` test more than the TCP flags"))
            .help("only the high byte can be honoured; clear the mask's low byte")),
    }
}
