//! Walking the options of an IPv4 header (RFC 791).

use std::net::Ipv4Addr;
use std::ops::Range;

use wire::{Ipv4, ipv4};

pub const END: u8 = 0;
pub const NO_OPERATION: u8 = 1;
pub const RECORD_ROUTE: u8 = 7;
pub const TIMESTAMP: u8 = 68;
pub const LOOSE_ROUTE: u8 = 131;
pub const STRICT_ROUTE: u8 = 137;
/// The bit of an option's type that asks for it to be in every fragment.
pub const COPIED: u8 = 0x80;
/// The most bytes that a header and its options can have.
pub const MAX_HEADER: usize = 60;

/// Where the first option at or after `from` lies in `header`, padding aside. The error is the
/// offset of an impossible length.
pub fn next(header: &[u8], mut from: usize) -> Result<Option<Range<usize>>, usize> {
    loop {
        match header.get(from) {
            None | Some(&END) => return Ok(None),
            Some(&NO_OPERATION) => from += 1,
            Some(_) => {
                let length = usize::from(header.get(from + 1).copied().unwrap_or(0));
                let fits = length >= 2 && from + length <= header.len();
                return if fits { Ok(Some(from..from + length)) } else { Err(from + 1) };
            }
        }
    }
}

/// The options before the first malformed one, each with its type and length bytes.
pub fn of<'a>(ip: &'a Ipv4<&[u8]>) -> impl Iterator<Item = &'a [u8]> {
    let (header, mut from) = (ip.bytes().get(..ip.header_len()).unwrap_or_default(), ipv4::HEADER);
    std::iter::from_fn(move || {
        let range = next(header, from).ok()??;
        from = range.end;
        Some(&header[range])
    })
}

/// Whether `option` is a loose or strict source route.
pub fn is_source_route(option: &[u8]) -> bool {
    matches!(option, [LOOSE_ROUTE | STRICT_ROUTE, ..])
}

/// The destination that transport checksums cover: the last of a source route, if there is one.
pub fn final_destination(ip: &Ipv4<&[u8]>) -> Ipv4Addr {
    let route = of(ip).find(|option| is_source_route(option) && option.len() >= 7);
    route.and_then(<[u8]>::last_chunk::<4>).map_or(ip.destination(), |&last| last.into())
}
