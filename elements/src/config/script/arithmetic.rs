//! The handlers that calculate and compare. Integers stay integers until a fraction joins them.

use std::cmp::Ordering;

use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use engine::value::parse_integer;

#[derive(Clone, Copy)]
pub enum Number {
    Integer(i64),
    Real(f64),
}

use Number::{Integer, Real};

impl Number {
    pub fn parse(word: &str) -> Result<Self> {
        let integer = parse_integer(word).ok().and_then(|integer| integer.try_into().ok());
        let real = || word.parse().ok().filter(|_| word.contains(|c: char| c.is_ascii_digit()));
        let number = integer.map(Integer).or_else(|| real().map(Real));
        number.ok_or_else(|| format!("expected a number, found `{word}`").into())
    }

    pub fn real(self) -> f64 {
        match self {
            Integer(integer) => integer as f64,
            Real(real) => real,
        }
    }

    pub fn integer(self) -> i64 {
        match self {
            Integer(integer) => integer,
            Real(real) => real as i64,
        }
    }

    fn show(self) -> String {
        match self {
            Integer(integer) => integer.to_string(),
            Real(real) => fish_printf::sprintf!("%.12g", real),
        }
    }
}

/// The `N` words of a parameter.
pub fn exactly<const N: usize>(text: &str) -> Result<[&str; N]> {
    let found: Vec<&str> = words(text).collect();
    found.try_into().map_err(|_| format!("expected {N} operands, found `{text}`").into())
}

fn fold(text: &str, step: impl Fn(Number, Number) -> Result<Number>) -> Result<Number> {
    words(text).map(Number::parse).reduce(|a, b| step(a?, b?)).unwrap_or(Ok(Integer(0)))
}

fn combine(
    text: &str,
    integers: fn(i64, i64) -> i64,
    reals: fn(f64, f64) -> f64,
) -> Result<String> {
    let step = |a, b| match (a, b) {
        (Integer(a), Integer(b)) => Ok(Integer(integers(a, b))),
        _ => Ok(Real(reals(a.real(), b.real()))),
    };
    fold(text, step).map(Number::show)
}

fn divide(a: Number, b: Number, operation: fn(i64, i64) -> i64) -> Result<Number> {
    match b.integer() {
        0 => Err("division by zero".into()),
        b => Ok(Integer(operation(a.integer(), b))),
    }
}

fn quotient(text: &str) -> Result<String> {
    let step = |a, b| match (a, b) {
        (Integer(_), Integer(_)) => divide(a, b, i64::wrapping_div),
        _ => Ok(Real(a.real() / b.real())),
    };
    Ok(fold(text, step)?.integer().to_string())
}

fn remainder(text: &str, of_reals: bool) -> Result<String> {
    let [a, b] = exactly(text)?.map(Number::parse);
    match (a?, b?) {
        (a @ Integer(_), b @ Integer(_)) => divide(a, b, i64::wrapping_rem).map(Number::show),
        (a, b) if of_reals => Ok(Real(a.real() % b.real()).show()),
        _ => Err(Diagnostic::new("`mod` takes integers").help("use `rem`")),
    }
}

fn unary(text: &str, of_integer: fn(i64) -> i64, of_real: fn(f64) -> f64) -> Result<String> {
    Ok(match Number::parse(text.trim())? {
        Integer(integer) => Integer(of_integer(integer)).show(),
        Real(real) => Real(of_real(real)).show(),
    })
}

fn whole(text: &str, rounded: fn(f64) -> f64) -> Result<String> {
    unary(text, |integer| integer, rounded)
}

fn mean(text: &str) -> Result<String> {
    let operands = format!(
        "{} {}",
        combine(text, i64::wrapping_add, |a, b| a + b)?,
        words(text).count().max(1)
    );
    if words(text).all(|word| matches!(Number::parse(word), Ok(Integer(_)))) {
        return quotient(&operands);
    }
    fold(&operands, |a, b| Ok(Real(a.real() / b.real()))).map(Number::show)
}

fn count(text: &str, wanted: impl Fn(f64) -> bool) -> Result<String> {
    let each = words(text).map(|word| Ok(usize::from(wanted(Number::parse(word)?.real()))));
    each.sum::<Result<usize>>().map(|count| count.to_string())
}

fn compare(text: &str, wanted: fn(Ordering) -> bool) -> Result<String> {
    let [a, b] = exactly(text)?;
    let order = match (Number::parse(a), Number::parse(b)) {
        (Ok(Integer(a)), Ok(Integer(b))) => a.cmp(&b),
        (Ok(a), Ok(b)) => a.real().partial_cmp(&b.real()).unwrap_or(Ordering::Less),
        _ => engine::lang::words::unquote(a).cmp(&engine::lang::words::unquote(b)),
    };
    Ok(wanted(order).to_string())
}

fn random(text: &str, cx: &mut Context) -> Result<String> {
    let bounds = words(text).map(|word| cx.parse(word)).collect::<Result<Vec<u32>>>()?;
    let range = match bounds[..] {
        [] => 0..=i32::MAX as u32,
        [count] if count > 0 => 0..=count - 1,
        [low, high] if low <= high => low..=high,
        _ => return Err(format!("expected nothing, a count or a range, found `{text}`").into()),
    };
    Ok(cx.random().u32(range).to_string())
}

pub fn declare<E: Element>(class: Declaration<E>) -> Declaration<E> {
    let short =
        |_: &mut E, text: &str, cx: &mut Context| Ok(cx.parse::<u16>(text)?.to_be().to_string());
    let long =
        |_: &mut E, text: &str, cx: &mut Context| Ok(cx.parse::<u32>(text)?.to_be().to_string());
    class
        .query("add", "The sum.", |_, text, _| combine(text, i64::wrapping_add, |a, b| a + b))
        .query("sub", "The first number less the others.", |_, text, _| {
            combine(text, i64::wrapping_sub, |a, b| a - b)
        })
        .query("mul", "The product.", |_, text, _| combine(text, i64::wrapping_mul, |a, b| a * b))
        .query("min", "The least.", |_, text, _| combine(text, i64::min, f64::min))
        .query("max", "The greatest.", |_, text, _| combine(text, i64::max, f64::max))
        .query("div", "The first number divided by the others.", |_, text, _| {
            fold(text, |a, b| Ok(Real(a.real() / b.real()))).map(Number::show)
        })
        .query("idiv", "As `div`, without the fraction.", |_, text, _| quotient(text))
        .query("mod", "The remainder of two integers.", |_, text, _| remainder(text, false))
        .query("rem", "The remainder of two numbers.", |_, text, _| remainder(text, true))
        .query("neg", "The negative.", |_, text, _| unary(text, i64::wrapping_neg, |real| -real))
        .query("abs", "The magnitude.", |_, text, _| unary(text, i64::wrapping_abs, f64::abs))
        .query("floor", "The integer at or below.", |_, text, _| whole(text, f64::floor))
        .query("ceil", "The integer at or above.", |_, text, _| whole(text, f64::ceil))
        .query("round", "The nearest integer.", |_, text, _| whole(text, f64::round))
        .query("avg", "The mean; of integers, without the fraction.", |_, text, _| mean(text))
        .query("count", "How many numbers there are.", |_, text, _| count(text, |_| true))
        .query("popcount", "How many are not zero.", |_, text, _| count(text, |it| it != 0.0))
        .query("gt_vec", "How many of the others exceed the first.", |_, text, _| {
            let (first, others) = shift_word(text);
            let bound = Number::parse(first)?.real();
            count(others, |it| it > bound)
        })
        .query("eq", "A = B, as numbers or else as text.", |_, text, _| {
            compare(text, Ordering::is_eq)
        })
        .query("ne", "A ≠ B.", |_, text, _| compare(text, Ordering::is_ne))
        .query("lt", "A < B.", |_, text, _| compare(text, Ordering::is_lt))
        .query("le", "A ≤ B.", |_, text, _| compare(text, Ordering::is_le))
        .query("gt", "A > B.", |_, text, _| compare(text, Ordering::is_gt))
        .query("ge", "A ≥ B.", |_, text, _| compare(text, Ordering::is_ge))
        .query("random", "An integer: any, below N, or from A to B.", |_, text, cx| {
            random(text, cx)
        })
        .query("htons", "16 bits in network byte order.", short)
        .query("ntohs", "16 bits in host byte order.", short)
        .query("htonl", "32 bits in network byte order.", long)
        .query("ntohl", "32 bits in host byte order.", long)
}
