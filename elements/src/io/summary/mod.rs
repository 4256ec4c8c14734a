//! The IP summary dump format: a line, or a binary record, of chosen fields for each packet.
//!
//! `field` is the table of fields. A field's [`Value`] comes from a packet by `extract`, and goes
//! into one by `build`; `notation` and `binary` spell it in the two forms of the file, with
//! `ip_options` and `tcp_options`. `reader` walks a file.

mod binary;
mod build;
mod extract;
mod field;
mod ip_options;
mod notation;
mod options;
mod reader;
mod tcp_options;

use std::borrow::Cow;

pub(super) use build::{Defaults, Draft, Flow};
use engine::Time;
pub(super) use extract::Headers;
use field::Field;
pub(super) use field::Fields;
pub(super) use reader::{Entry, Reader};

/// The value of one field of one packet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Value<'a> {
    Number(u64),
    Bytes(Cow<'a, [u8]>),
}

/// The fields that one record gives.
pub(super) type Record = Vec<(&'static Field, Value<'static>)>;

/// Appends a packet's record to `out`.
pub(super) fn write_record(headers: &Headers, fields: &Fields, is_binary: bool, out: &mut Vec<u8>) {
    if is_binary {
        return binary::frame(false, out, |out| {
            fields.0.iter().for_each(|field| binary::write(field, headers.get(field), out));
        });
    }
    for (position, field) in fields.0.iter().enumerate() {
        if position > 0 {
            out.push(b' ');
        }
        match headers.get(field) {
            Some(value) => notation::write(field.form, &value, headers.icmp_type(), out),
            None => out.push(b'-'),
        }
    }
    out.push(b'\n');
}

/// Appends a line that starts with `!` to `out`.
pub(super) fn write_note(line: &str, is_binary: bool, out: &mut Vec<u8>) {
    let write = |out: &mut Vec<u8>| out.extend(line.bytes().chain([b'\n']));
    if is_binary { binary::frame(true, out, write) } else { write(out) }
}

/// Appends formatted text to a vector of bytes, which cannot fail.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {
        drop(std::io::Write::write_fmt($out, format_args!($($format)*)))
    };
}
use put;

/// The big-endian number in `bytes`.
fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// The time of one of `count` packets that are spread evenly from `first`, if known, to `last`.
fn time_of_part(first: Time, last: Time, part: u32, count: u32) -> Time {
    if first == Time::ZERO || count == 1 {
        return last;
    }
    Time(first.0 + ((last - first).as_nanos() * u128::from(part) / u128::from(count - 1)) as u64)
}
