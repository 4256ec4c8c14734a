//! The options that test a packet's headers, each as a union of boxes.

use text::Diagnostic;

use super::Result;
use crate::file::names::{self, Table};
use crate::file::value::{self, Family, TCP_FLAGS};
use crate::space::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use crate::space::{ct, frag};
use crate::{Field, FieldMatch, Match};

/// The most ports of one option. Linux takes 15.
const MAX_PORTS: usize = 64;
/// DCCP and UDP-Lite, whose ports are in no field.
const OTHER_PORTED: [u8; 2] = [33, 136];
const IPV6_FRAGMENT: u8 = 44;
const BROADCAST: u128 = Field::DlDst.max();
const GROUP_BIT: u128 = 1 << 40;

pub enum Test {
    Network(Vec<Match>),
    /// No later fragment passes it, even if it is negated.
    Transport(Vec<Match>),
    Unsupported(Diagnostic),
}

/// What a rule's packets are known to be.
pub struct Protocol {
    pub family: Family,
    pub number: Option<u8>,
}

impl Protocol {
    fn require(&self, what: &str, numbers: &[u8], words: &str) -> Result<()> {
        match self.number {
            Some(number) if numbers.contains(&number) => Ok(()),
            _ => Err(Diagnostic::new(format!("`{what}` does not go with this rule's protocol"))
                .help(format!("it needs {words}"))),
        }
    }

    fn require_family(&self, what: &str, family: Family) -> Result<()> {
        let [own, other] = if family == Family::V4 { [4, 6] } else { [6, 4] };
        match self.family == family {
            true => Ok(()),
            false => Err(Diagnostic::new(format!(
                "`{what}` is for IPv{own}, and the file for IPv{other}"
            ))
            .help("keep one version of IP to a file")),
        }
    }

    /// Checks that the rule may load this module, and says whether that alone needs a transport header.
    pub fn check_module(&self, module: &str) -> Result<bool> {
        let number = match module {
            "tcp" => TCP,
            "udp" => UDP,
            "sctp" => SCTP,
            "icmp" => ICMP,
            "icmp6" | "icmpv6" => ICMPV6,
            _ => return Ok(false),
        };
        self.require(module, &[number], &format!("`-p {module}`")).map(|()| true)
    }
}

fn boxed(field: Field, side: FieldMatch) -> Match {
    Match::from_iter([(field, side)])
}

fn complement(boxes: &[Match]) -> Vec<Match> {
    let cut = |rest: Vec<Match>, cut| rest.iter().flat_map(|piece| piece.minus(cut)).collect();
    boxes.iter().fold(vec![Match::any()], cut)
}

/// The test that an option makes, or `None` if there is no such option with so many values.
pub fn read(
    name: &str,
    values: &[&str],
    is_negated: bool,
    protocol: &mut Protocol,
) -> Result<Option<Test>> {
    let family = protocol.family;
    let one = |field, side| Test::Network(vec![boxed(field, side)]);
    let test = match (name, values) {
        ("-p" | "--protocol" | "--proto", [text]) => protocols(text, is_negated, protocol)?,
        ("-s" | "--source" | "--src", [text]) => addresses(family.source, text, is_negated)?,
        ("-d" | "--destination" | "--dst", [text]) => {
            addresses(family.destination, text, is_negated)?
        }
        ("--src-range", [text]) => address_range(family.source, text)?,
        ("--dst-range", [text]) => address_range(family.destination, text)?,
        ("-f" | "--fragment", []) => {
            protocol.require_family(name, Family::V4)?;
            let later = FieldMatch::masked(Field::Frag, frag::LATER.into(), frag::LATER.into());
            return Ok(Some(one(Field::Frag, if is_negated { not_later() } else { later })));
        }
        ("--sport" | "--source-port" | "--sports" | "--source-ports", [text]) => {
            ports(name, &[Field::TpSrc], text, protocol)?
        }
        ("--dport" | "--destination-port" | "--dports" | "--destination-ports", [text]) => {
            ports(name, &[Field::TpDst], text, protocol)?
        }
        ("--ports" | "--port", [text]) => {
            ports(name, &[Field::TpSrc, Field::TpDst], text, protocol)?
        }
        ("--syn", []) => tcp_flags(name, "FIN,SYN,RST,ACK", "SYN", protocol)?,
        ("--tcp-flags", [mask, set]) => tcp_flags(name, mask, set, protocol)?,
        ("--icmp-type", [text]) => {
            protocol.require_family(name, Family::V4)?;
            protocol.require(name, &[ICMP], "`-p icmp`")?;
            icmp(text, family)?
        }
        ("--icmpv6-type", [text]) => {
            protocol.require_family(name, Family::V6)?;
            protocol.require(name, &[ICMPV6], "`-p ipv6-icmp`")?;
            icmp(text, family)?
        }
        ("--mac-source" | "--mac", [text]) if text.contains(':') => {
            one(Field::DlSrc, FieldMatch::exact(value::scalar(Field::DlSrc, text)?))
        }
        ("--pkt-type", [text]) => packet_type(text)?,
        ("--dscp", [text]) => one(Field::Dscp, FieldMatch::exact(number(text, name, 63)?)),
        ("--dscp-class", [text]) => {
            one(Field::Dscp, FieldMatch::exact(named(names::DSCP, text, "class")?.into()))
        }
        ("--tos", [text]) => type_of_service(text)?,
        ("--ttl-eq" | "--ttl-lt" | "--ttl-gt" | "--hl-eq" | "--hl-lt" | "--hl-gt", [text]) => {
            let limit = number(text, name, 255)?;
            let side = match &name[name.len() - 2..] {
                "lt" => limit.checked_sub(1).map(|high| FieldMatch::range(0, high)),
                "gt" => FieldMatch::new(limit + 1, 255, 0, 0),
                _ => Some(FieldMatch::exact(limit)),
            };
            Test::Network(Vec::from_iter(side.map(|side| boxed(Field::NwTtl, side))))
        }
        ("--ctstate" | "--state", [text]) => return states(text, is_negated).map(Some),
        _ if name.starts_with("--ct") => Test::Unsupported(
            Diagnostic::new(format!("`{name}` is not supported"))
                .help("of a connection, rules see only its `--ctstate`"),
        ),
        ("--tcp-option" | "--chunk-types", _) => Test::Unsupported(
            Diagnostic::new(format!("`{name}` is not supported"))
                .help("rules see no more of a transport header than its ports and flags"),
        ),
        _ => return Ok(None),
    };
    Ok(Some(match test {
        Test::Network(boxes) if is_negated => Test::Network(complement(&boxes)),
        Test::Transport(boxes) if is_negated => Test::Transport(complement(&boxes)),
        test => test,
    }))
}

/// The packets that have their transport header.
pub fn not_later() -> FieldMatch {
    FieldMatch::masked(Field::Frag, 0, frag::LATER.into())
}

fn number(text: &str, what: &str, max: u128) -> Result<u128> {
    match text.as_bytes() {
        [b'0', b'0'..=b'9', ..] => Err(Diagnostic::new(format!("to iptables, `{text}` is octal"))
            .help("write it without a zero in front")),
        _ => value::number(text, what, max),
    }
}

fn named<T: Copy>(table: Table<T>, text: &str, what: &str) -> Result<T> {
    table.get(text).ok_or_else(|| {
        let error = Diagnostic::new(format!("unknown {what} `{text}`"));
        error.suggest(text, table.names()).help("give its number")
    })
}

fn is_numeric(text: &str) -> bool {
    text.starts_with(|sign: char| sign.is_ascii_digit())
}

fn protocols(text: &str, is_negated: bool, protocol: &mut Protocol) -> Result<Test> {
    let number = match text {
        _ if is_numeric(text) => number(text, "a protocol", 255)? as u8,
        _ if text.eq_ignore_ascii_case("all") || text.eq_ignore_ascii_case("ip") => 0,
        _ if text.eq_ignore_ascii_case("ipip") => 94,
        _ => named(names::PROTOCOLS, text, "protocol")?,
    };
    protocol.number = Some(number).filter(|_| !is_negated);
    Ok(match number {
        0 => Test::Network(vec![Match::any()]),
        IPV6_FRAGMENT if protocol.family == Family::V6 => Test::Unsupported(
            Diagnostic::new("ip6tables does not take the fragment header for a protocol")
                .help("remove the rule, which does not do what it says"),
        ),
        _ => Test::Network(vec![boxed(Field::NwProto, FieldMatch::exact(number.into()))]),
    })
}

/// Unlike in flows, a bare number is no address: iptables reads `10` as 10.0.0.0.
fn address(field: Field, text: &str) -> Result<u128> {
    match text.contains(['.', ':']) {
        true => value::scalar(field, text),
        false => Err(Diagnostic::new(format!("`{text}` is not an address"))),
    }
    .map_err(|error| error.help("names are not looked up, and a file is for one version of IP"))
}

fn addresses(field: Field, text: &str, is_negated: bool) -> Result<Test> {
    if is_negated && text.contains(',') {
        return Err(Diagnostic::new("a list of addresses cannot be negated")
            .help("let them `RETURN` from a chain of their own"));
    }
    let side = |text: &str| match text.split_once('/') {
        None => address(field, text).map(FieldMatch::exact),
        Some((_, "0")) => Ok(FieldMatch::any(field)),
        Some((base, mask)) if mask.contains(['.', ':']) => {
            Ok(FieldMatch::masked(field, address(field, base)?, address(field, mask)?))
        }
        Some((base, length)) => {
            let length = number(length, "the prefix length", field.bits().into())?;
            Ok(FieldMatch::prefix(field, address(field, base)?, length as u32))
        }
    };
    let boxes = text.split(',').map(|text| Ok(boxed(field, side(text)?)));
    boxes.collect::<Result<_>>().map(Test::Network)
}

/// A range that is reversed holds nothing.
fn address_range(field: Field, text: &str) -> Result<Test> {
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    let side = FieldMatch::new(address(field, low)?, address(field, high)?, 0, 0);
    Ok(Test::Network(Vec::from_iter(side.map(|side| boxed(field, side)))))
}

fn ports(option: &str, fields: &[Field], text: &str, protocol: &Protocol) -> Result<Test> {
    if protocol.number.is_some_and(|number| OTHER_PORTED.contains(&number)) {
        let error = Diagnostic::new("the ports of this protocol are not supported");
        return Ok(Test::Unsupported(error.help("only those of TCP, UDP and SCTP can be matched")));
    }
    protocol.require(option, &[TCP, UDP, SCTP], "`-p tcp`, `-p udp` or `-p sctp`")?;
    if text.split(',').count() > MAX_PORTS {
        let message = format!("`{option}` has more than the limit of {MAX_PORTS} ports");
        return Err(Diagnostic::new(message).help("spread them over several rules"));
    }
    let port = |text: &str| match is_numeric(text) {
        true => number(text, "a port", u16::MAX.into()),
        false => named(names::PORTS, text, "port").map(u128::from),
    };
    let mut boxes = Vec::new();
    for item in text.split(',') {
        let end = |text: &str, open| if text.is_empty() { Ok(open) } else { port(text) };
        let (low, high) = match item.split_once(':') {
            Some((low, high)) => (end(low, 0)?, end(high, u16::MAX.into())?),
            None => (port(item)?, port(item)?),
        };
        let side = FieldMatch::new(low, high, 0, 0).ok_or_else(|| {
            Diagnostic::new(format!("the range `{item}` is empty")).help("put the lower end first")
        })?;
        boxes.extend(fields.iter().map(|&field| boxed(field, side)));
    }
    Ok(Test::Transport(boxes))
}

fn tcp_flags(option: &str, mask: &str, set: &str, protocol: &Protocol) -> Result<Test> {
    protocol.require(option, &[TCP], "`-p tcp`")?;
    let flag = |name: &str| {
        let known = value::named(&[("none", 0), ("all", 0x3f)], name);
        known.or_else(|| value::named(&TCP_FLAGS[..8], name)).ok_or_else(|| {
            Diagnostic::new(format!("unknown TCP flag `{name}`"))
                .help("the flags are FIN, SYN, RST, PSH, ACK, URG, ALL and NONE")
        })
    };
    let bits =
        |list: &str| list.split(',').try_fold(0, |bits, name| flag(name).map(|it| bits | it));
    let (mask, set) = (bits(mask)?, bits(set)?);
    // No packet has, among the flags that are looked at, one that is not.
    let side = (set & !mask == 0).then(|| FieldMatch::masked(Field::TcpFlags, set, mask));
    Ok(Test::Transport(Vec::from_iter(side.map(|side| boxed(Field::TcpFlags, side)))))
}

fn icmp(text: &str, family: Family) -> Result<Test> {
    const ANY: u8 = 255;
    let byte = |text| number(text, "an ICMP type or code", 255).map(|number| number as u8);
    let (kind, code) = match text.split_once('/') {
        Some((kind, code)) => (byte(kind)?, Some(byte(code)?)),
        None if is_numeric(text) => (byte(text)?, None),
        None if family == Family::V6 => named(names::ICMPV6, text, "ICMPv6 message")?,
        None if text.eq_ignore_ascii_case("any") => (ANY, None),
        None => named(names::ICMP, text, "ICMP message")?,
    };
    if kind == ANY && family == Family::V4 {
        return Ok(Test::Transport(vec![Match::any()]));
    }
    let sides = [(Field::IcmpType, Some(kind)), (Field::IcmpCode, code)];
    let exact = |(field, value): (_, Option<u8>)| Some((field, FieldMatch::exact(value?.into())));
    Ok(Test::Transport(vec![sides.into_iter().filter_map(exact).collect()]))
}

fn states(text: &str, is_negated: bool) -> Result<Test> {
    const STATES: [(&str, u8); 5] = [
        ("NEW", ct::NEW),
        ("ESTABLISHED", ct::ESTABLISHED),
        ("RELATED", ct::RELATED),
        ("INVALID", ct::INVALID),
        ("UNTRACKED", 0),
    ];
    let mut named = Vec::new();
    for word in text.split(',') {
        if ["SNAT", "DNAT"].iter().any(|it| it.eq_ignore_ascii_case(word)) {
            let error = Diagnostic::new(format!("the state `{word}` is not supported"));
            return Ok(Test::Unsupported(error.help("no address is translated here")));
        }
        named.push(value::named(&STATES, word).ok_or_else(|| {
            Diagnostic::new(format!("unknown connection state `{word}`"))
                .suggest(word, STATES.map(|it| it.0))
                .help("the states are NEW, ESTABLISHED, RELATED, INVALID and UNTRACKED")
        })?);
    }
    // A packet is in just one of them, so a negation names the others.
    let bits = STATES.into_iter().map(|it| it.1).filter(|bit| named.contains(bit) != is_negated);
    let any = ct::NEW | ct::ESTABLISHED | ct::RELATED | ct::INVALID;
    let side = |bit| ct::flags(bit, if bit == 0 { any } else { 0 });
    Ok(Test::Network(bits.map(|bit| boxed(Field::CtState, side(bit))).collect()))
}

fn packet_type(text: &str) -> Result<Test> {
    let side = match text.to_ascii_lowercase().as_str() {
        "unicast" | "host" => Some(FieldMatch::masked(Field::DlDst, 0, GROUP_BIT)),
        "broadcast" | "bcast" => Some(FieldMatch::exact(BROADCAST)),
        "multicast" | "mcast" => FieldMatch::new(0, BROADCAST - 1, GROUP_BIT, GROUP_BIT),
        _ => None,
    };
    let side = side.ok_or_else(|| {
        Diagnostic::new(format!("the packet type `{text}` is not supported"))
            .help("use unicast, broadcast or multicast")
    })?;
    Ok(Test::Network(vec![boxed(Field::DlDst, side)]))
}

fn type_of_service(text: &str) -> Result<Test> {
    const ECN: u128 = 3;
    let (bits, mask) = text.split_once('/').unwrap_or((text, "0xff"));
    let mask = number(mask, "a mask", 255)?;
    // A name stands for a mask of 0x3f.
    if mask & ECN != 0 {
        return Ok(Test::Unsupported(
            Diagnostic::new(format!(
                "`--tos {text}` also tests the ECN bits, which rules cannot see"
            ))
            .help("use `-m dscp`, or a mask such as `/0xfc`"),
        ));
    }
    let bits = number(bits, "a type of service", 255)?;
    let side = (bits & !mask == 0).then(|| FieldMatch::masked(Field::Dscp, bits >> 2, mask >> 2));
    Ok(Test::Network(Vec::from_iter(side.map(|side| boxed(Field::Dscp, side)))))
}
