//! Traces: one header a row, as `SOURCE DESTINATION SPORT DPORT PROTOCOL`.

use text::{Diagnostic, Source};

use super::value::{self, Family};
use super::{Options, check_extent, content_lines};
use crate::space::protocol::{ICMP, ICMPV6};
use crate::{Field, Key};

/// What a row of names may call each of the five columns, less case and punctuation.
const NAMES: [&str; 5] = [
    "src source srcip sourceip ipsrc nwsrc sip saddr srcaddr sourceaddress",
    "dst dest destination dstip destip destinationip ipdst nwdst dip daddr dstaddr destinationaddress",
    "sport srcport sourceport tpsrc",
    "dport dstport destport destinationport tpdst",
    "proto protocol ipproto nwproto",
];

/// Where the five columns stand in a row.
type Order = [usize; 5];

/// Reads a trace. Columns are separated by blanks, commas or semicolons; those after the fifth are
/// ignored. A first row of names gives their order, if it names all five.
///
/// The ports are kept whatever the protocol, as ClassBench's filters expect. In an ICMP row they
/// are also the type and code, as in OpenFlow, with 255 for anything larger.
pub fn read_trace(source: &Source) -> Result<Vec<Key>, Diagnostic> {
    read_trace_with(source, Options::default())
}

/// [`read_trace`]. With [`Options::flags`], the high byte of a sixth column is the TCP flags.
pub fn read_trace_with(source: &Source, options: Options) -> Result<Vec<Key>, Diagnostic> {
    check_extent(source)?;
    // Spreadsheets leave rows of separators alone, and may say which one they use.
    let is_filler =
        |row: &str| row.starts_with("sep=") || row.bytes().all(|it| b",;".contains(&it));
    let rows = content_lines(source).map(|(_, row)| row).filter(|row| !is_filler(row));
    let (mut rows, mut cells, mut order) = (rows.peekable(), Vec::new(), [0, 1, 2, 3, 4]);
    split(rows.peek().unwrap_or(&""), &mut cells);
    let is_name = |cell: &&str| cell.starts_with(char::is_alphabetic) && !cell.contains(':');
    let filled = Vec::from_iter(cells.iter().copied().filter(|cell| !cell.is_empty()));
    if filled.len() >= 5 && filled.iter().all(is_name) {
        order = named_order(&cells).unwrap_or(order);
        rows.next();
    }
    let read = |row| {
        split(row, &mut cells);
        key(source, row, &cells, order, options)
    };
    rows.map(read).collect()
}

/// Cuts a row at one kind of separator, so that an empty cell or `1,024` shifts no column.
fn split<'a>(row: &'a str, cells: &mut Vec<&'a str>) {
    for separator in [';', ',', '\t'].into_iter().filter(|&it| row.contains(it)) {
        let mut quoted = false;
        let pieces = row.split(|sign| {
            quoted ^= sign == '"';
            sign == separator && !quoted
        });
        // Tabs may be repeated to line columns up.
        let pieces = pieces.filter(|piece| separator != '\t' || !piece.is_empty());
        cells.clear();
        cells.extend(pieces.map(|piece| piece.trim().trim_matches('"')));
        if cells.len() >= 5 {
            return;
        }
    }
    cells.clear();
    cells.extend(row.split_whitespace().map(|word| word.trim_matches(['"', ',', ';'])));
}

fn named_order(cells: &[&str]) -> Option<Order> {
    let plain = |cell: &&str| cell.replace(|sign: char| !sign.is_alphanumeric(), "").to_lowercase();
    let cells = Vec::from_iter(cells.iter().map(plain));
    let place = |names: &str| cells.iter().position(|cell| names.split(' ').any(|it| it == cell));
    NAMES.into_iter().map(place).collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn key(
    source: &Source,
    row: &str,
    cells: &[&str],
    order: Order,
    options: Options,
) -> Result<Key, Diagnostic> {
    let cell = |at: usize| cells.get(at).copied().filter(|cell| !cell.is_empty());
    let family = Family::of(cell(order[0]).unwrap_or_default());
    let mut key = Key::default().with(Field::DlType, family.ether_type.into());
    let fields = [family.source, family.destination, Field::TpSrc, Field::TpDst, Field::NwProto];
    for (field, at) in fields.into_iter().zip(order) {
        let word = cell(at).ok_or_else(|| {
            let error = source.span_of(row).error(format!("the row lacks its {field}"));
            error.help("a row is `src dst sport dport proto`, like `10.0.0.1 10.0.0.2 1024 80 6`")
        })?;
        key.set(field, value::scalar(field, word).map_err(|e| e.at(source.span_of(word)))?);
    }
    if let Some(word) = cell(5).filter(|_| options.flags) {
        let flags = value::number(word, "the flags column", 0xffff);
        key.set(Field::TcpFlags, flags.map_err(|e| e.at(source.span_of(word)))? >> 8);
    }
    if key.get(Field::NwProto) as u8 == if family == Family::V6 { ICMPV6 } else { ICMP } {
        key.set(Field::IcmpType, key.get(Field::TpSrc).min(255));
        key.set(Field::IcmpCode, key.get(Field::TpDst).min(255));
    }
    Ok(key.or_usual())
}
