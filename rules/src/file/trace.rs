//! Traces: one header a row, as `SOURCE DESTINATION SPORT DPORT PROTOCOL`.

use std::net::Ipv6Addr;

use text::{Diagnostic, Source};

use super::value::{self, Family};
use super::{Options, check_extent, content_lines, names};
use crate::space::protocol::{ICMP, ICMPV6};
use crate::{Field, Key};

/// What a row of names may call each of the five columns and the flags, less case and punctuation.
const NAMES: [&str; 6] = [
    "src source srcip sourceip ipsrc nwsrc sip saddr srcaddr sourceaddress",
    "dst dest destination dstip destip destinationip ipdst nwdst dip daddr dstaddr destinationaddress",
    "sport srcport sourceport tpsrc",
    "dport dstport destport destinationport tpdst",
    "proto protocol ipproto nwproto",
    "flags tcpflags",
];
/// The most rows of titles and names.
const MAX_HEADING: usize = 32;

/// Where the five columns stand in a row, and the flags, if it has them.
type Order = [Option<usize>; 6];
const USUAL: Order = [Some(0), Some(1), Some(2), Some(3), Some(4), Some(5)];

/// Reads a trace. Columns are separated by blanks, commas or semicolons; those after the fifth are
/// ignored. Titles may stand above the rows, and a row of names gives their order.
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
    let (skipped, order) = heading(source, &Vec::from_iter(rows.clone().take(MAX_HEADING)))?;
    let mut cells = Vec::new();
    let read = |row| {
        split(row, &mut cells);
        key(source, row, &cells, order, options)
    };
    rows.skip(skipped).map(read).collect()
}

/// How many of the first rows are titles and names, and the order that they give.
fn heading(source: &Source, rows: &[&str]) -> Result<(usize, Order), Diagnostic> {
    let is_value =
        |cell: &&&str| cell.starts_with(char::is_numeric) || cell.parse::<Ipv6Addr>().is_ok();
    let (mut cells, mut titles, mut doubtful) = (Vec::new(), 0, None);
    for (at, row) in rows.iter().enumerate() {
        split(row, &mut cells);
        let named = named_order(&cells);
        if named[..5].iter().all(Option::is_some) {
            return Ok((at + 1, named));
        }
        if key(source, row, &cells, USUAL, Options::default()).is_ok() {
            break;
        }
        // With no names below it, a row that has several values is a damaged packet.
        if titles == at && cells.iter().filter(is_value).count() < 3 {
            titles += 1;
            let is_moved =
                named.iter().zip(USUAL).take(5).any(|(at, usual)| at.is_some() && *at != usual);
            doubtful = named
                .iter()
                .position(Option::is_none)
                .filter(|_| is_moved && cells.len() >= 5)
                .map(|it| (row, it));
        }
    }
    match doubtful {
        Some((row, column)) => {
            let name = NAMES[column].split(' ').next().unwrap_or_default();
            let error = source.span_of(row).error(format!("no column is named `{name}`"));
            Err(error.help("name the columns `src`, `dst`, `sport`, `dport` and `proto`"))
        }
        // A file of words alone is no trace, unless it is one row of names.
        None if titles == rows.len() && (titles > 1 || cells.len() < 5) => Ok((0, USUAL)),
        None => Ok((titles, USUAL)),
    }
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

fn named_order(cells: &[&str]) -> Order {
    let plain = |cell: &&str| cell.replace(|sign: char| !sign.is_alphanumeric(), "").to_lowercase();
    let cells = Vec::from_iter(cells.iter().map(plain));
    let place = |names: &str| cells.iter().position(|cell| names.split(' ').any(|it| it == cell));
    let mut order = NAMES.map(place);
    // The sixth column, unless it is another of ours.
    order[5] = order[5].or(USUAL[5].filter(|at| !order.contains(&Some(*at))));
    order
}

fn key(
    source: &Source,
    row: &str,
    cells: &[&str],
    order: Order,
    options: Options,
) -> Result<Key, Diagnostic> {
    let cell = |at: Option<usize>| cells.get(at?).copied().filter(|cell| !cell.is_empty());
    let family = Family::of(cell(order[0]).unwrap_or_default());
    let mut key = Key::default().with(Field::DlType, family.ether_type.into());
    let fields = [family.source, family.destination, Field::TpSrc, Field::TpDst, Field::NwProto];
    for (field, at) in fields.into_iter().zip(order) {
        let word = cell(at).ok_or_else(|| {
            let error = source.span_of(row).error(format!("the row lacks its {field}"));
            error.help("a row is `src dst sport dport proto`, like `10.0.0.1 10.0.0.2 1024 80 6`")
        })?;
        let named = |error| match names::PROTOCOLS.get(word).filter(|_| field == Field::NwProto) {
            Some(number) => Ok(number.into()),
            None => Err(Diagnostic::at(error, source.span_of(word))),
        };
        // A data frame writes whole numbers so, in a column that has a gap.
        let plain = word.strip_suffix(".0").filter(|_| field.bits() <= 16).unwrap_or(word);
        key.set(field, value::scalar(field, plain).or_else(named)?);
    }
    if let Some(word) = cell(order[5]).filter(|_| options.flags) {
        let flags = value::number(word, "the flags column", 0xffff);
        key.set(Field::TcpFlags, flags.map_err(|e| e.at(source.span_of(word)))? >> 8);
    }
    if key.get(Field::NwProto) as u8 == if family == Family::V6 { ICMPV6 } else { ICMP } {
        key.set(Field::IcmpType, key.get(Field::TpSrc).min(255));
        key.set(Field::IcmpCode, key.get(Field::TpDst).min(255));
    }
    Ok(key.or_usual())
}
