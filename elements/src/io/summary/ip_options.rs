//! IP options, as `rr{10.0.0.1}+2;ts.ip{10.0.0.1=5^}++1`.
//!
//! Braces hold the slots, `^` is the pointer, `+N` stands for empty slots, and `++N` is the count
//! of hops that found no room.

use std::net::Ipv4Addr;

use super::{number, options, put};

const RECORD_ROUTE: u8 = 7;
const TIMESTAMP: u8 = 68;
const LOOSE_ROUTE: u8 = 131;
const STRICT_ROUTE: u8 = 137;
const ROUTES: [(&str, u8); 3] =
    [("rr", RECORD_ROUTE), ("lsrr", LOOSE_ROUTE), ("ssrr", STRICT_ROUTE)];

/// The flavours of the timestamp option.
const TIMES_ONLY: u8 = 0;
const WITH_ADDRESSES: u8 = 1;
const PRESPECIFIED: u8 = 3;
/// Marks a time that is not milliseconds since midnight.
const NONSTANDARD: u32 = 1 << 31;

fn address(bytes: &[u8]) -> Ipv4Addr {
    Ipv4Addr::from_bits(number(&bytes[..4]) as u32)
}

/// The end of a source route, which transport checksums take for the destination.
pub fn final_hop(bytes: &[u8]) -> Option<Ipv4Addr> {
    let mut routes = options::each(bytes)
        .flatten()
        .filter(|(kind, _)| matches!(*kind, LOOSE_ROUTE | STRICT_ROUTE));
    routes.next()?.1.last_chunk::<4>().map(|&octets| octets.into())
}

pub fn write(bytes: &[u8], out: &mut Vec<u8>) {
    options::write(bytes, out, |kind, data, out| {
        if let Some((name, _)) = ROUTES.iter().find(|route| route.1 == kind) {
            let (pointer, slots) = data.split_first()?;
            put!(out, "{name}");
            let used = usize::from(pointer.checked_sub(4)?);
            write_slots(slots, 4, used, kind != RECORD_ROUTE, out, |slot, _, out| {
                put!(out, "{}", address(slot))
            });
            // Click writes no pointer in a full record of the route.
            if kind == RECORD_ROUTE && out.ends_with(b"^}") {
                out.remove(out.len() - 2);
            }
        } else if kind == TIMESTAMP {
            write_timestamps(data, out)?;
        } else {
            options::write_unnamed(kind, data, out);
        }
        Some(())
    });
}

fn write_timestamps(data: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let [pointer, flags, slots @ ..] = data else { return None };
    let (overflow, flavour) = (flags >> 4, flags & 0xf);
    match flavour {
        TIMES_ONLY => put!(out, "ts"),
        WITH_ADDRESSES => put!(out, "ts.ip"),
        PRESPECIFIED => put!(out, "ts.preip"),
        _ => put!(out, "ts.{flavour}"),
    }
    let size = if matches!(flavour, WITH_ADDRESSES | PRESPECIFIED) { 8 } else { 4 };
    let used = usize::from(pointer.checked_sub(5)?);
    write_slots(slots, size, used, flavour == PRESPECIFIED, out, |slot, is_used, out| {
        if size == 8 {
            put!(out, "{}{}", address(slot), if is_used { "=" } else { "" });
        }
        let time = number(&slot[size - 4..]) as u32;
        if is_used {
            put!(out, "{}{}", if time & NONSTANDARD == 0 { "" } else { "!" }, time & !NONSTANDARD);
        }
    });
    if overflow > 0 {
        put!(out, "++{overflow}");
    }
    Some(())
}

/// Writes slots of `size` bytes, of which the pointer has passed `used` bytes.
fn write_slots(
    slots: &[u8],
    size: usize,
    used: usize,
    lists_unused: bool,
    out: &mut Vec<u8>,
    write_slot: impl Fn(&[u8], bool, &mut Vec<u8>),
) {
    let (count, used) = (slots.len() / size, used.div_ceil(size));
    out.push(b'{');
    for (position, slot) in slots.chunks_exact(size).enumerate() {
        if position == used && !lists_unused {
            return put!(out, "}}+{}", count - used);
        } else if position == used {
            out.push(b'^');
        } else if position > 0 {
            out.push(b',');
        }
        write_slot(slot, position < used, out);
    }
    put!(out, "{}}}", if used == count { "^" } else { "" });
}

pub fn parse(word: &str) -> Option<Vec<u8>> {
    options::parse(word, |text| {
        let (name, rest) = text.split_once('{')?;
        let (inside, counts) = rest.split_once('}')?;
        let (spare, overflow) = counts.split_once("++").unwrap_or((counts, "0"));
        let spare: u8 = if spare.is_empty() { 0 } else { spare.strip_prefix('+')?.parse().ok()? };
        let slots = |text| str::split(text, [',', '^']).filter(|slot| !slot.is_empty());
        let used = slots(inside.split('^').next()?).count();

        let route = ROUTES.iter().find(|route| route.0 == name);
        let mut data = vec![0];
        let size = if route.is_some() {
            for slot in slots(inside) {
                data.extend(slot.parse::<Ipv4Addr>().ok()?.octets());
            }
            4
        } else {
            let flavour = match name.strip_prefix("ts")? {
                "" if inside.contains('.') => WITH_ADDRESSES,
                "" => TIMES_ONLY,
                ".ip" => WITH_ADDRESSES,
                ".preip" => PRESPECIFIED,
                other => other.strip_prefix('.')?.parse().ok().filter(|&flavour| flavour < 16)?,
            };
            data.push(overflow.parse::<u8>().ok().filter(|&count| count < 16)? << 4 | flavour);
            let has_addresses = matches!(flavour, WITH_ADDRESSES | PRESPECIFIED);
            for slot in slots(inside) {
                parse_timestamp(slot, has_addresses, &mut data)?;
            }
            if has_addresses { 8 } else { 4 }
        };
        data[0] = u8::try_from(if route.is_some() { 4 } else { 5 } + used * size).ok()?;
        data.resize(data.len() + usize::from(spare) * size, 0);
        Some((route.map_or(TIMESTAMP, |route| route.1), data))
    })
}

fn parse_timestamp(mut slot: &str, has_address: bool, data: &mut Vec<u8>) -> Option<()> {
    if has_address {
        let (address, time) = slot.split_once('=').unwrap_or((slot, "?"));
        data.extend(address.parse::<Ipv4Addr>().ok()?.octets());
        slot = time;
    }
    let time = match slot.strip_prefix('!') {
        Some(digits) => digits.parse::<u32>().ok()? | NONSTANDARD,
        None if slot == "?" => 0,
        None => slot.parse().ok()?,
    };
    data.extend(time.to_be_bytes());
    Some(())
}
