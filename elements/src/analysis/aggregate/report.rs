//! The files that an `AggregateCounter` writes.

use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::path::Path;

use engine::prelude::*;

use crate::analysis::show_real;

#[derive(Clone, Copy)]
pub enum Format {
    Packed,
    Text,
    Addresses,
    Shares,
}

/// `counts` are aggregates, each with its count.
fn render(format: Format, banner: &str, counts: &[(u32, u64)]) -> io::Result<Vec<u8>> {
    let mut out = Vec::from(b"!IPAggregate 1.0\n");
    if !banner.is_empty() {
        writeln!(out, "{}", banner.strip_suffix('\n').unwrap_or(banner))?;
    }
    writeln!(out, "!num_nonzero {}", counts.len())?;
    match format {
        Format::Packed => writeln!(out, "!packed_le")?,
        Format::Addresses => writeln!(out, "!ip")?,
        Format::Text | Format::Shares => {}
    }
    let total: u64 = counts.iter().map(|&(_, count)| count).sum();
    for &(aggregate, count) in counts {
        match format {
            Format::Packed => {
                out.extend(
                    [aggregate, count.try_into().unwrap_or(u32::MAX)]
                        .map(u32::to_le_bytes)
                        .as_flattened(),
                );
            }
            Format::Text => writeln!(out, "{aggregate} {count}")?,
            Format::Addresses => writeln!(out, "{} {count}", Ipv4Addr::from(aggregate))?,
            Format::Shares => {
                writeln!(out, "{aggregate} {}", show_real(count as f64 / total as f64))?
            }
        }
    }
    Ok(out)
}

pub fn write(
    path: &Path,
    format: Format,
    banner: &str,
    counts: &[(u32, u64)],
    cx: &Context,
) -> Result<()> {
    let written = render(format, banner, counts).and_then(|bytes| {
        if path == Path::new("-") { cx.print(&bytes) } else { std::fs::write(path, bytes) }
    });
    written.map_err(|error| format!("cannot write `{}`: {error}", path.display()).into())
}
