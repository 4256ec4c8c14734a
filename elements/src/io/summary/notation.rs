//! Values as words of text.

use std::net::Ipv4Addr;

use engine::Time;
use engine::lang::words::{quote, unquote};
use engine::value::{IpProtocol, Names, Scope};
use engine::value::{parse_integer, show};
use wire::ipv4::{DONT_FRAGMENT, ICMP, MORE_FRAGMENTS, OFFSET_MASK, TCP, UDP};
use wire::{EtherAddr, icmp};

use super::field::{Field, Form};
use super::{Value, ip_options, number, put, tcp_options};

const PROTOCOLS: [(&str, u8); 3] = [("T", TCP), ("U", UDP), ("I", ICMP)];
const ECN: [&str; 4] = ["no", "ect1", "ect2", "ce"];
/// From the lowest bit up.
const TCP_FLAGS: &[u8] = b"FSRPAUECN";
const DIGEST_DIGITS: &[u8; 64] =
    b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_@";
/// The offset that a later fragment gets when only its letter is known.
const SOME_OFFSET: u16 = 100;

pub fn write(form: Form, value: &Value, icmp_type: u8, out: &mut Vec<u8>) {
    match value {
        Value::Number(number) => write_number(form, *number, icmp_type, out),
        Value::Bytes(bytes) => write_bytes(form, bytes, out),
    }
}

fn write_number(form: Form, number: u64, icmp_type: u8, out: &mut Vec<u8>) {
    let name = match form {
        Form::Time | Form::NanoTime => return put!(out, "{}", Time(number)),
        Form::EtherAddress => {
            let [_, _, address @ ..] = number.to_be_bytes();
            return put!(out, "{}", show::ether(EtherAddr(address)));
        }
        Form::EtherType => return put!(out, "{number:04X}"),
        Form::IpAddress => return put!(out, "{}", Ipv4Addr::from_bits(number as u32)),
        Form::FragmentLetter => return out.push(fragment_letter(number as u16)),
        Form::FragmentOffset => {
            let flag = |bit: u16, sign| if number as u16 & bit == 0 { "" } else { sign };
            let offset = (number & u64::from(OFFSET_MASK)) * 8;
            return put!(out, "{offset}{}{}", flag(MORE_FRAGMENTS, "+"), flag(DONT_FRAGMENT, "!"));
        }
        Form::TcpFlags if number == 0 => Some("."),
        Form::TcpFlags => {
            let set = TCP_FLAGS.iter().enumerate().filter(|(bit, _)| number >> bit & 1 == 1);
            return out.extend(set.map(|(_, letter)| letter));
        }
        Form::Direction => [">", "<"].get(number as usize).copied(),
        Form::Protocol => {
            PROTOCOLS.iter().find(|known| u64::from(known.1) == number).map(|known| known.0)
        }
        Form::Ecn => ECN.get(number as usize).copied(),
        Form::IcmpType { by_name: true } => icmp::type_name(number as u8),
        Form::IcmpCode { by_name: true } => icmp::code_name(icmp_type, number as u8),
        _ => None,
    };
    match name {
        Some(name) => out.extend(name.bytes()),
        None => put!(out, "{number}"),
    }
}

fn write_bytes(form: Form, bytes: &[u8], out: &mut Vec<u8>) {
    match form {
        Form::IpOptions => ip_options::write(bytes, out),
        Form::TcpOptions(shown) => tcp_options::write(bytes, shown, out),
        Form::HexDigest => bytes.iter().for_each(|byte| put!(out, "{byte:02x}")),
        Form::ShortDigest => {
            let bits = bytes.iter().rfold(0, |bits, &byte| bits << 8 | u128::from(byte));
            out.extend(
                (0..128).step_by(6).map(|shift| DIGEST_DIGITS[(bits >> shift) as usize & 63]),
            );
        }
        _ => out.extend(quote(bytes).bytes()),
    }
}

pub fn fragment_letter(fragment: u16) -> u8 {
    match fragment {
        _ if fragment & OFFSET_MASK != 0 => b'f',
        _ if fragment & MORE_FRAGMENTS != 0 => b'F',
        _ if fragment & DONT_FRAGMENT != 0 => b'!',
        _ => b'.',
    }
}

pub fn fragment_of_letter(letter: u8) -> Option<u16> {
    [SOME_OFFSET, MORE_FRAGMENTS, DONT_FRAGMENT, 0]
        .into_iter()
        .find(|&bits| fragment_letter(bits) == letter)
}

/// A whole number, as graphs write them, that fits `T`.
pub fn integer<T: TryFrom<i128>>(word: &str) -> Option<T> {
    parse_integer(word).ok()?.try_into().ok()
}

pub fn protocol(word: &str) -> Option<u8> {
    let by_name = || Scope { names: &Names::default(), prefix: "" }.parse(word).ok();
    let by_letter = PROTOCOLS.iter().find(|known| known.0 == word).map(|known| known.1);
    by_letter.or_else(|| integer(word)).or_else(|| by_name().map(|IpProtocol(number)| number))
}

fn time(word: &str) -> Option<u64> {
    let (seconds, fraction) = word.split_once('.').unwrap_or((word, ""));
    let digits = fraction.bytes().chain([b'0'; 9]).take(9);
    let nanos = digits
        .map(|digit| char::from(digit).to_digit(10))
        .try_fold(0, |sum, digit| Some(sum * 10 + digit?))?;
    let seconds: u64 =
        if seconds.is_empty() && !fraction.is_empty() { 0 } else { seconds.parse().ok()? };
    seconds.checked_mul(1_000_000_000)?.checked_add(nanos.into())
}

fn tcp_flags(word: &str) -> Option<u64> {
    let bit = |letter: u8| {
        let letter = match letter {
            b'X' => b'E',
            b'Y' | b'W' => b'C',
            _ => letter,
        };
        TCP_FLAGS.iter().position(|&known| known == letter)
    };
    match word {
        "." => Some(0),
        _ => word
            .bytes()
            .try_fold(0, |flags, letter| Some(flags | 1 << bit(letter)?))
            .or_else(|| integer(word)),
    }
}

fn fragment_offset(word: &str, unit: u32) -> Option<u64> {
    let digits = word.trim_end_matches(['+', '!']);
    let offset = u16::try_from(digits.parse::<u32>().ok()?.checked_mul(unit)?).ok()? / 8;
    let flag = |sign, bit| if word.contains(sign) { bit } else { 0 };
    Some((offset | flag('+', MORE_FRAGMENTS) | flag('!', DONT_FRAGMENT)).into())
}

/// What a word can mean depends on these.
#[derive(Clone, Copy)]
pub struct Dialect {
    /// Bytes in the unit of fragment offsets.
    pub fragment_unit: u32,
    /// The record's ICMP type, which gives the codes their names.
    pub icmp_type: Option<u8>,
}

/// The value that `word` spells, if it is one that the field can have.
pub fn parse(field: &Field, word: &str, dialect: Dialect) -> Option<Value<'static>> {
    let fitting = || {
        integer::<u64>(word).filter(|number| field.width >= 8 || number >> (8 * field.width) == 0)
    };
    let bytes = |bytes: Vec<u8>| Value::Bytes(bytes.into());
    Some(Value::Number(match field.form {
        Form::Decimal => fitting()?,
        Form::Time | Form::NanoTime => time(word)?,
        Form::Direction => match word {
            ">" | "L" => 0,
            "<" | "R" | "X" => 1,
            _ => fitting()?,
        },
        Form::EtherAddress => number(&word.parse::<EtherAddr>().ok()?.0),
        Form::EtherType => u16::from_str_radix(word.trim_start_matches("0x"), 16).ok()?.into(),
        Form::IpAddress => word.parse::<Ipv4Addr>().ok()?.to_bits().into(),
        Form::Protocol => protocol(word)?.into(),
        Form::Ecn => {
            ECN.iter().position(|&name| name == word).map(|bits| bits as u64).or_else(fitting)?
        }
        Form::FragmentLetter => {
            fragment_of_letter(word.bytes().next().filter(|_| word.len() == 1)?)?.into()
        }
        Form::FragmentOffset => fragment_offset(word, dialect.fragment_unit)?,
        Form::TcpFlags => tcp_flags(word)?,
        Form::IcmpType { .. } => icmp::type_named(word).map(u64::from).or_else(fitting)?,
        Form::IcmpCode { .. } => dialect
            .icmp_type
            .and_then(|kind| icmp::code_named(kind, word))
            .map(u64::from)
            .or_else(fitting)?,
        Form::IpOptions => return ip_options::parse(word).map(bytes),
        Form::TcpOptions(_) => return tcp_options::parse(word).map(bytes),
        Form::Quoted | Form::ShortDigest | Form::HexDigest => return Some(bytes(unquote(word))),
    }))
}
