//! Sets of protocols and ports, as numbers and in the words of sentences.
//!
//! A packet's number is its protocol, and below that 16 bits: its destination port, or its ICMP type and code.

use rules::access::{Detail, Family, Ranges, Service, Span};
use rules::file::names::PROTOCOLS;
use rules::space::protocol::{AH, ICMP, ICMPV6, SCTP, TCP, UDP};
use rules::{Field, FieldMatch, Key, Match};

const LOW: u128 = 0xffff;
const ALL: Span = (0, 0xff << 16 | LOW);

pub(super) fn icmp(family: Family) -> u8 {
    [ICMP, ICMPV6][family as usize]
}

fn span(protocol: u8, (low, high): Span) -> Span {
    (u128::from(protocol) << 16 | low, u128::from(protocol) << 16 | high)
}

pub(super) fn tcp() -> Ranges {
    Ranges::from_iter([span(TCP, (0, LOW))])
}

/// The ICMP messages that open no connection: all but requests, and IPv6's discovery of neighbours and listeners.
pub(super) fn icmp_answers(family: Family) -> Ranges {
    let others: &[u128] = match family {
        Family::V4 => &[8, 13, 15, 17],
        Family::V6 => &[128, 130, 131, 132, 133, 134, 135, 136, 139, 143],
    };
    let others = others.iter().map(|kind| span(icmp(family), (kind << 8, kind << 8 | 0xff)));
    Ranges::from_iter([span(icmp(family), (0, LOW))]).minus(&others.collect())
}

/// The same IPv6 packets, with AH if the set lacks that, and else without. IPv6 counts AH as no protocol.
pub(super) fn with_ah_changed(set: &Ranges) -> Ranges {
    let ah = Ranges::from_iter([span(AH, (0, LOW))]);
    if set.intersects(&ah) { set.minus(&ah) } else { set.union(&ah) }
}

/// Takes a side out of a box, as a set. One whose mask has too many holes stays, and gives its range.
pub(super) fn take(packets: &mut Match, field: Field) -> Ranges {
    const MOST: usize = 256;
    let side = packets.get(field);
    // The bits below the mask's lowest are free, so each member starts a run.
    let free = if side.is_range() { u128::MAX } else { (1 << side.mask.trailing_zeros()) - 1 };
    let run = |first: u128| (first, (first | free).min(side.high));
    let next = |last: &Span| side.first_from(last.1.checked_add(1)?).map(run);
    let runs = std::iter::successors(Some(run(side.low)), next);
    let runs = Vec::from_iter(runs.take(MOST + 1));
    if runs.len() > MOST {
        return Ranges::from_iter([(side.low, side.high)]);
    }
    packets.set(field, FieldMatch::any(field));
    runs.into()
}

/// Divides the real packets of a box into sets of numbers, each with what else they must be.
pub(super) fn split(packets: &Match, family: Family) -> Vec<(Ranges, Match)> {
    let protocols = packets.get(Field::NwProto);
    let mut pieces = Vec::<(Vec<Span>, Match)>::new();
    let mut add = |spans: &mut dyn Iterator<Item = Span>, rest: Match| match pieces
        .iter_mut()
        .find(|it| it.1 == rest)
    {
        Some(piece) => piece.0.extend(spans),
        None => pieces.push((spans.collect(), rest)),
    };
    // What is left of the box for a protocol, unless it asks for something in a field that the protocol lacks.
    let rest_for = |protocol: u8| {
        let model = Key::default()
            .with(Field::DlType, family.ether_type().into())
            .with(Field::NwProto, protocol.into());
        let is_there = |field: Field| field == Field::VlanPcp || model.carries(field);
        packets.iter().all(|(field, side)| is_there(field) || side.contains(0)).then_some(())?;
        Some(Match::from_iter(packets.iter().filter(|it| is_there(it.0) && it.0 != Field::NwProto)))
    };
    let special = [TCP, UDP, SCTP, icmp(family)];
    for protocol in special.into_iter().filter(|&it| protocols.contains(it.into())) {
        let Some(mut rest) = rest_for(protocol) else { continue };
        let spans = if protocol == icmp(family) {
            let [kinds, codes] = [Field::IcmpType, Field::IcmpCode].map(|it| take(&mut rest, it));
            let mut spans = Vec::new();
            for kind in kinds.spans().flat_map(|(low, high)| low..=high) {
                spans.extend(codes.spans().map(|(low, high)| (kind << 8 | low, kind << 8 | high)));
            }
            spans
        } else {
            Vec::from_iter(take(&mut rest, Field::TpDst).spans())
        };
        add(&mut spans.into_iter().map(|it| span(protocol, it)), rest);
    }
    if let Some(rest) = rest_for(0) {
        let others =
            (0..=u8::MAX).filter(|it| protocols.contains((*it).into()) && !special.contains(it));
        add(&mut others.map(|protocol| span(protocol, (0, LOW))), rest);
    }
    pieces
        .into_iter()
        .filter(|it| !it.0.is_empty())
        .map(|(spans, rest)| (spans.into(), rest))
        .collect()
}

/// A set of IPv6 packets less neighbour discovery, which passes nearly any policy, unless that lies
/// within a longer range.
pub(super) fn without_discovery(set: &Ranges) -> Ranges {
    let (low, high) = span(ICMPV6, (135 << 8, 136 << 8 | 0xff));
    let is_alone = !set.contains(low - 1) && !set.contains(high + 1);
    if is_alone { set.minus(&Ranges::from_iter([(low, high)])) } else { set.clone() }
}

fn numbers(services: &[Service], family: Family) -> Ranges {
    let low = |service: &Service| match service.detail {
        Detail::Ports(low, high) => (low.into(), high.into()),
        Detail::Icmp(kind, code) => {
            let with = |code: u8| u128::from(kind) << 8 | u128::from(code);
            (with(code.unwrap_or(0)), with(code.unwrap_or(u8::MAX)))
        }
        _ => (0, LOW),
    };
    services.iter().filter(|it| it.family == family).map(|it| span(it.protocol, low(it))).collect()
}

fn range(low: u128, high: u128) -> String {
    if low == high { low.to_string() } else { format!("{low}-{high}") }
}

/// The words for some packets of one protocol, or for several whole protocols.
fn words_of((low, high): Span, family: Family, words: &mut Vec<String>) {
    let (protocol, last) = ((low >> 16) as u8, (high >> 16) as u8);
    let is_icmp = protocol == icmp(family);
    let known = PROTOCOLS
        .0
        .iter()
        .find(|it| it.1 == protocol && ["tcp", "udp", "sctp", "gre", "esp", "ah"].contains(&it.0));
    let name = known.map(|it| it.0).or(is_icmp.then_some("icmp"));
    let (low, high) = (low & LOW, high & LOW);
    match name {
        Some(name) if protocol == last && (low, high) == (0, LOW) => words.push(name.into()),
        Some(name) if protocol == last && !is_icmp => {
            words.push(format!("{name}/{}", range(low, high)))
        }
        Some(_) if protocol == last => {
            let name = ["icmp", "icmp6"][family as usize];
            for (low, high) in pieces((low, high), 8) {
                words.push(match (low & 0xff, high & 0xff) {
                    (0, 0xff) => format!("{name}/{}", range(low >> 8, high >> 8)),
                    (first, last) => format!("{name}/{}/{}", low >> 8, range(first, last)),
                });
            }
        }
        _ => words.push(format!("ip/{}", range(protocol.into(), last.into()))),
    }
}

/// A range as its whole blocks of `bits` bits, and what stands before and after those.
fn pieces((low, high): Span, bits: u32) -> Vec<Span> {
    let (start, end) = (low.next_multiple_of(1 << bits), (high + 1) >> bits << bits);
    if start > end {
        return vec![(low, high)];
    }
    let all = [(low, start), (start, end), (end, high + 1)];
    all.into_iter().filter(|it| it.0 < it.1).map(|(from, to)| (from, to - 1)).collect()
}

fn list(set: &Ranges, family: Family, named: &[(String, Vec<Service>)]) -> Vec<String> {
    let (mut words, mut rest) = (Vec::new(), set.clone());
    let count = |set: &Ranges| set.spans().map(|it| pieces(it, 16).len()).sum::<usize>();
    for (name, services) in named {
        let own = numbers(services, family);
        // A name that lies within a longer range would only cut that up.
        if !own.is_empty() && own.is_subset(set) && count(&rest.minus(&own)) < count(&rest) {
            rest = rest.minus(&own);
            words.push(name.clone());
        }
    }
    rest.spans().flat_map(|it| pieces(it, 16)).for_each(|it| words_of(it, family, &mut words));
    words
}

/// A set as a list of services, or as `all` and a list of exceptions, whichever is shorter.
pub(super) fn describe(
    set: &Ranges,
    family: Family,
    named: &[(String, Vec<Service>)],
) -> [Vec<String>; 2] {
    let [own, others] =
        [set, &Ranges::from_iter([ALL]).minus(set)].map(|it| list(it, family, named));
    if others.len() < own.len() { [vec!["all".into()], others] } else { [own, Vec::new()] }
}
