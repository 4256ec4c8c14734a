//! Traces: one header a row, as `SOURCE DESTINATION SPORT DPORT PROTOCOL`.

use text::{Diagnostic, Source};

use super::value::{self, Family};
use super::{Options, content_lines};
use crate::space::protocol::{ICMP, ICMPV6};
use crate::{Field, Key};

/// Reads a trace. Columns are separated by blanks, commas or semicolons; those after the fifth are
/// ignored, and so is a first row of column names.
///
/// The ports are kept whatever the protocol, as ClassBench's filters expect. In an ICMP row they
/// are also the type and code, as in OpenFlow, with 255 for anything larger.
pub fn read_trace(source: &Source) -> Result<Vec<Key>, Diagnostic> {
    read_trace_with(source, Options::default())
}

/// [`read_trace`]. With [`Options::flags`], the high byte of a sixth column is the TCP flags.
pub fn read_trace_with(source: &Source, options: Options) -> Result<Vec<Key>, Diagnostic> {
    let mut rows = content_lines(source).map(|(_, line)| line).peekable();
    rows.next_if(|row| {
        columns(row).count() >= 5
            && columns(row).all(|word| word.starts_with(char::is_alphabetic) && !word.contains(':'))
    });
    rows.map(|row| key(source, row, options)).collect()
}

fn columns(row: &str) -> impl Iterator<Item = &str> {
    let words = row.split(|c: char| c.is_whitespace() || matches!(c, ',' | ';' | '"'));
    words.filter(|word| !word.is_empty())
}

fn key(source: &Source, row: &str, options: Options) -> Result<Key, Diagnostic> {
    let family = Family::of(columns(row).next().unwrap_or_default());
    let mut key = Key::default().with(Field::DlType, family.ether_type.into());
    let mut words = columns(row);
    let fields = [family.source, family.destination, Field::TpSrc, Field::TpDst, Field::NwProto];
    for field in fields {
        let word = words.next().ok_or_else(|| {
            let error = source.span_of(row).error(format!("the row ends before its {field}"));
            error.help("a row is `src dst sport dport proto`, like `10.0.0.1 10.0.0.2 1024 80 6`")
        })?;
        key.set(field, value::scalar(field, word).map_err(|e| e.at(source.span_of(word)))?);
    }
    if let Some(word) = words.next().filter(|_| options.flags) {
        let flags = value::number(word, "the flags column", 0xffff);
        key.set(Field::TcpFlags, flags.map_err(|e| e.at(source.span_of(word)))? >> 8);
    }
    if key.get(Field::NwProto) as u8 == if family == Family::V6 { ICMPV6 } else { ICMP } {
        key.set(Field::IcmpType, key.get(Field::TpSrc).min(255));
        key.set(Field::IcmpCode, key.get(Field::TpDst).min(255));
    }
    Ok(key)
}
