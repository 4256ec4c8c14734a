//! ICMP and ICMPv6 messages as each other (RFC 7915, sections 4.2 and 5.2).

use engine::Reason;
use wire::icmp::{
    ECHO, ECHO_REPLY, HEADER, NEEDS_FRAGMENTATION, PARAMETER_PROBLEM, TIME_EXCEEDED, UNREACHABLE,
};
use wire::icmpv6::{PARAMETER_PROBLEM as PARAMETER_PROBLEM_6, TOO_BIG};

use super::{MALFORMED, NO_EQUIVALENT, Role};

const UNREACHABLE_6: u8 = 1;
const TIME_EXCEEDED_6: u8 = 3;
const ECHO_6: u8 = 128;
const ECHO_REPLY_6: u8 = 129;
/// How much longer IPv6's header is.
const GROWTH: u32 = 20;
const LEAST_MTU_6: u32 = 1280;
/// The most of an IPv4 packet that an ICMPv6 error of the least MTU can quote.
const LONGEST_QUOTE: usize = 1280 - 40 - 8 - 28;

/// The type, the code and the word after the checksum.
type Header = (u8, u8, u32);

fn split(message: &[u8]) -> Result<(Header, &[u8]), Reason> {
    let (&[kind, code, _, _, a, b, c, d], body) =
        message.split_first_chunk::<HEADER>().ok_or(MALFORMED)?;
    Ok(((kind, code, u32::from_be_bytes([a, b, c, d])), body))
}

/// Appends the header with no checksum, and a ping's data. Returns the packet that an error quotes.
fn write<'a>(
    (kind, code, word): Header,
    body: &'a [u8],
    role: Role,
    out: &mut Vec<u8>,
) -> Result<Option<&'a [u8]>, Reason> {
    out.extend([kind, code, 0, 0]);
    out.extend(word.to_be_bytes());
    match (kind, role) {
        (ECHO | ECHO_REPLY | ECHO_6 | ECHO_REPLY_6, _) => {
            out.extend(body);
            Ok(None)
        }
        (_, Role::Whole) => Ok(Some(body)),
        (_, Role::Quoted) => Err(NO_EQUIVALENT),
    }
}

pub fn to_v6<'a>(
    message: &'a [u8],
    role: Role,
    out: &mut Vec<u8>,
) -> Result<Option<&'a [u8]>, Reason> {
    let ((kind, code, word), body) = split(message)?;
    let header = match (kind, code) {
        (ECHO, _) => (ECHO_6, 0, word),
        (ECHO_REPLY, _) => (ECHO_REPLY_6, 0, word),
        (UNREACHABLE, 0 | 1 | 5..=8 | 11 | 12) => (UNREACHABLE_6, 0, 0),
        (UNREACHABLE, 2) => (PARAMETER_PROBLEM_6, 1, 6),
        (UNREACHABLE, 3) => (UNREACHABLE_6, 4, 0),
        (UNREACHABLE, NEEDS_FRAGMENTATION) => {
            (TOO_BIG, 0, LEAST_MTU_6.max((word & 0xffff) + GROWTH))
        }
        (UNREACHABLE, 9 | 10 | 13 | 15) => (UNREACHABLE_6, 1, 0),
        (TIME_EXCEEDED, _) => (TIME_EXCEEDED_6, code, 0),
        (PARAMETER_PROBLEM, 0 | 2) => {
            let pointer = match word >> 24 {
                same @ (0 | 1) => same,
                2 | 3 => 4,
                8 => 7,
                9 => 6,
                12..16 => 8,
                16..20 => 24,
                _ => return Err(NO_EQUIVALENT),
            };
            (PARAMETER_PROBLEM_6, 0, pointer)
        }
        _ => return Err(NO_EQUIVALENT),
    };
    Ok(write(header, body, role, out)?.map(|quoted| &quoted[..quoted.len().min(LONGEST_QUOTE)]))
}

pub fn to_v4<'a>(
    message: &'a [u8],
    role: Role,
    out: &mut Vec<u8>,
) -> Result<Option<&'a [u8]>, Reason> {
    let ((kind, code, word), body) = split(message)?;
    let header = match (kind, code) {
        (ECHO_6, _) => (ECHO, 0, word),
        (ECHO_REPLY_6, _) => (ECHO_REPLY, 0, word),
        (UNREACHABLE_6, 0 | 2 | 3) => (UNREACHABLE, 1, 0),
        (UNREACHABLE_6, 1) => (UNREACHABLE, 10, 0),
        (UNREACHABLE_6, 4) => (UNREACHABLE, 3, 0),
        (TOO_BIG, _) => (UNREACHABLE, NEEDS_FRAGMENTATION, word.saturating_sub(GROWTH).min(0xffff)),
        (TIME_EXCEEDED_6, _) => (TIME_EXCEEDED, code, 0),
        (PARAMETER_PROBLEM_6, 0) => {
            let pointer = match word {
                same @ (0 | 1) => same,
                4 | 5 => 2,
                6 => 9,
                7 => 8,
                8..24 => 12,
                24..40 => 16,
                _ => return Err(NO_EQUIVALENT),
            };
            (PARAMETER_PROBLEM, 0, pointer << 24)
        }
        (PARAMETER_PROBLEM_6, 1) => (UNREACHABLE, 2, 0),
        _ => return Err(NO_EQUIVALENT),
    };
    write(header, body, role, out)
}
