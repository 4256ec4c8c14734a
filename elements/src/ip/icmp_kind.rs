//! The arguments TYPE and CODE of an ICMP message.

use engine::prelude::*;
use engine::value::Raw;
use wire::icmp;

pub fn parse(Raw(kind): &Raw, Raw(code): &Raw, setup: &Setup) -> Result<(u8, u8)> {
    let number = |keyword, text: &str, names: &[&str]| {
        setup.scope().parse::<u8>(text).map_err(|_| {
            let error = setup.at(keyword).error(format!("`{text}` is not an ICMP {keyword} here"));
            error.suggest(text, names.iter().copied()).help("write a name, or a number up to 255")
        })
    };
    let names: Vec<&str> = icmp::TYPE_NAMES.iter().map(|&(name, _)| name).collect();
    let kind = icmp::type_named(kind).map_or_else(|| number("TYPE", kind, &names), Ok)?;
    let code = icmp::code_named(kind, code)
        .map_or_else(|| number("CODE", code, icmp::code_names(kind)), Ok)?;
    Ok((kind, code))
}
