//! Values as parts of a binary record.

use super::field::{Field, Form};
use super::notation::{fragment_letter, fragment_of_letter};
use super::{Value, number, tcp_options};

/// The bit of a record's first word that marks a line of text.
pub const NOTE: u32 = 1 << 31;
const NANOS: u64 = 1_000_000_000;

/// Appends the record that `fill` writes, behind its length.
pub fn frame(is_note: bool, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([0; 4]);
    fill(out);
    let word = (out.len() - start) as u32 | if is_note { NOTE } else { 0 };
    out[start..start + 4].copy_from_slice(&word.to_be_bytes());
}

/// A field that a packet lacks is written as zeros.
pub fn write(field: &Field, value: Option<Value>, out: &mut Vec<u8>) {
    match value {
        None => out.resize(out.len() + field.width.max(1), 0),
        Some(Value::Bytes(bytes)) if field.width > 0 => out.extend_from_slice(&bytes),
        Some(Value::Bytes(bytes)) => {
            let start = out.len();
            out.push(0);
            match field.form {
                Form::TcpOptions(shown) => tcp_options::copy(&bytes, shown, out),
                _ => out.extend_from_slice(&bytes),
            }
            out[start] = (out.len() - start - 1) as u8;
        }
        Some(Value::Number(number)) => {
            let stored = match field.form {
                Form::Time => ((number / NANOS) << 32) | (number % NANOS / 1000),
                // Click's files have the low word of these first.
                Form::NanoTime => ((number % NANOS) << 32) | ((number / NANOS) & 0xffff_ffff),
                Form::Decimal if field.width == 8 => number.rotate_left(32),
                Form::FragmentLetter => fragment_letter(number as u16).into(),
                _ => number,
            };
            out.extend_from_slice(&stored.to_be_bytes()[8 - field.width..]);
        }
    }
}

/// Takes a field's value off the front of `record`.
pub fn parse(field: &Field, record: &mut &[u8]) -> Option<Value<'static>> {
    let width =
        if field.width == 0 { usize::from(*record.split_off_first()?) } else { field.width };
    let bytes = record.split_off(..width)?;
    if !(1..=8).contains(&field.width) {
        return Some(Value::Bytes(bytes.to_vec().into()));
    }
    let stored = number(bytes);
    let (high, low) = (stored >> 32, stored & 0xffff_ffff);
    Some(Value::Number(match field.form {
        Form::Time => high * NANOS + low * 1000,
        Form::NanoTime => low * NANOS + high,
        Form::Decimal if width == 8 => stored.rotate_left(32),
        Form::FragmentLetter => fragment_of_letter(stored as u8).unwrap_or(0).into(),
        _ => stored,
    }))
}
