//! The handlers for text and for truth values.

use engine::HandlerInfo;
use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use fish_printf::{ToArg, printf_c_locale};

use super::arithmetic::Number;
use super::program::unquoted;

/// Widths and precisions have at most this many digits.
const MAX_DIGITS: usize = 4;

fn sprintf(text: &str) -> Result<String> {
    let mut operands = words(text).map(unquoted);
    let format = operands.next().unwrap_or_default();
    let (mut rest, mut result) = (format.as_str(), String::new());
    while let Some((before, after)) = rest.split_once('%') {
        result.push_str(before);
        let bad = || Diagnostic::new(format!("`{format}` has a conversion that is not supported"));
        let (flags, after) =
            after.split_at(after.find(|c| !"#0- +.123456789".contains(c)).ok_or_else(bad)?);
        let mut after = after.trim_start_matches(['h', 'l', 'q', 'L', 'z']).chars();
        let conversion = after.next().ok_or_else(bad)?;
        rest = after.as_str();
        if conversion == '%' {
            result.push('%');
            continue;
        }
        if flags.split(|c: char| !c.is_ascii_digit()).any(|digits| digits.len() > MAX_DIGITS) {
            return Err(bad().help(format!("widths have at most {MAX_DIGITS} digits")));
        }
        let operand = operands.next().ok_or_else(|| format!("`{format}` needs more operands"))?;
        let argument = match conversion {
            's' => operand.as_str().to_arg(),
            'c' => char::from(Number::parse(&operand)?.integer() as u8).to_arg(),
            'd' | 'i' | 'o' | 'u' | 'x' | 'X' => Number::parse(&operand)?.integer().to_arg(),
            'e' | 'E' | 'f' | 'F' | 'g' | 'G' => Number::parse(&operand)?.real().to_arg(),
            _ => return Err(bad()),
        };
        printf_c_locale(&mut result, format!("%{flags}{conversion}").as_str(), &mut [argument])
            .map_err(|_| bad())?;
    }
    Ok(result + rest)
}

/// Whether any operand is `sought`, turned round if `negate`.
fn any_is(sought: bool, negate: bool, text: &str, cx: &Context) -> Result<String> {
    let values = words(text).map(|word| cx.parse(word)).collect::<Result<Vec<bool>>>()?;
    Ok((values.contains(&sought) != negate).to_string())
}

fn all_handlers(text: &str, cx: &Context, test: fn(HandlerInfo) -> bool) -> Result<String> {
    let find = |path| cx.handler(path).or_else(|_| cx.handler(&format!("{}.{path}", cx.name())));
    Ok(words(text).all(|path| find(path).is_ok_and(test)).to_string())
}

pub fn declare<E: Element>(class: Declaration<E>) -> Declaration<E> {
    class
        .query("not", "The opposite.", |_, text, cx| Ok((!cx.parse::<bool>(text)?).to_string()))
        .query("and", "Whether all are true.", |_, text, cx| any_is(false, true, text, cx))
        .query("nand", "Whether any is false.", |_, text, cx| any_is(false, false, text, cx))
        .query("or", "Whether any is true.", |_, text, cx| any_is(true, false, text, cx))
        .query("nor", "Whether all are false.", |_, text, cx| any_is(true, true, text, cx))
        .query("if", "Of `CONDITION A B`, A if it holds and otherwise B.", |_, text, cx| {
            let (condition, choices) = shift_word(text);
            Ok(words(choices).nth(usize::from(!cx.parse::<bool>(condition)?)).unwrap_or("").into())
        })
        .query("in", "Whether the first word is among the others.", |_, text, _| {
            let (first, others) = shift_word(text);
            Ok(words(others).any(|word| unquoted(word) == unquoted(first)).to_string())
        })
        .query("first", "The first word.", |_, text, _| Ok(shift_word(text).0.into()))
        .query("length", "The text's length in bytes.", |_, text, _| Ok(text.len().to_string()))
        .query("unquote", "The text without a layer of quotes.", |_, text, _| Ok(unquoted(text)))
        .query("sprintf", "A C format, filled with the other words.", |_, text, _| sprintf(text))
        .query("readable", "Whether all these handlers can be read.", |_, text, cx| {
            all_handlers(text, cx, |handler| handler.readable)
        })
        .query("writable", "Whether all these handlers can be written.", |_, text, cx| {
            all_handlers(text, cx, |handler| handler.writable)
        })
        .query("now_steady", "The same as `now`, which never runs backwards.", |_, _, cx| {
            Ok(cx.clock().now().to_string())
        })
        .query("now", "The time.", |_, _, cx| Ok(cx.clock().now().to_string()))
}
