//! Which packets can have which state. Their headers bear on that, so most of a box that asks for a state holds no packet.

use rules::access::{Family, Ranges};
use rules::diff::Change;
use rules::space::ct::{self, ESTABLISHED, INVALID, NEW, RELATED, REPLY};
use rules::space::protocol::TCP;
use rules::{ConnectionState, Field, FieldMatch, Match};
use rustc_hash::FxHashMap;
use wire::tcp::{ACK, FIN, RST, SYN};

use super::selection::family_of;
use super::services;

/// The states that only ICMP has.
const OF_ICMP: [ConnectionState; 3] =
    [ConnectionState::Related, ConnectionState::RelatedReply, ConnectionState::Untracked];

/// The states of the packets that belong to no connection.
pub(super) fn of_no_connection() -> FieldMatch {
    ct::flags(ct::TRACKED, ESTABLISHED | RELATED | REPLY)
}

/// The flags of TCP that bear on a connection. Packets are taken to have no others.
const FLAGS: u8 = SYN | ACK | FIN | RST;

/// Whether a box that [`real`] has made holds packets that could open a connection.
pub(super) fn may_open(rest: &Match) -> bool {
    !rest.constrains(Field::CtState) && !rest.constrains(Field::TcpFlags)
}

/// Sides that hold just these combinations of [`FLAGS`]: one, if that will do.
fn flag_sides(all: &[u8]) -> Vec<FieldMatch> {
    let side = |value: u8, mask: u8| FieldMatch::masked(Field::TcpFlags, value.into(), mask.into());
    let varying = all.iter().fold(0, |bits, it| bits | it ^ all[0]);
    match all.len() == 1 << varying.count_ones() {
        true => vec![side(all[0], FLAGS & !varying)],
        false => all.iter().map(|&it| side(it, FLAGS)).collect(),
    }
}

/// The real packets among those with these services, states and other fields. Those that could open a connection need no
/// word of their state or flags, and the others stand apart.
pub(super) fn real(
    (services, rest): (Ranges, Match),
    states: FieldMatch,
    family: Family,
) -> Vec<(Ranges, Match)> {
    let [has_new, has_invalid] = [ConnectionState::New, ConnectionState::Invalid]
        .map(|it| states.contains(it.bits().into()));
    let is_held = |&it: &u8| it & !FLAGS == 0 && rest.get(Field::TcpFlags).contains(it.into());
    let (flags, answers) =
        (Vec::from_iter((0..=FLAGS).filter(is_held)), services::icmp_answers(family));
    if has_new && flags.contains(&SYN) && (has_invalid || !services.is_subset(&answers)) {
        return vec![(services, rest.with(Field::TcpFlags, FieldMatch::any(Field::TcpFlags)))];
    }
    let services = services.intersection(&answers.union(&services::tcp()));
    if !has_invalid || flags == [SYN] || services.is_empty() {
        return Vec::new();
    }
    let rest = if has_new { rest } else { rest.with(Field::CtState, ct::flags(INVALID, 0)) };
    let piece = |side| (services.clone(), rest.clone().with(Field::TcpFlags, side));
    flag_sides(&flags).into_iter().map(piece).collect()
}

/// A bit for each of some states.
fn bits(states: impl Iterator<Item = ConnectionState>) -> u8 {
    states.fold(0, |all, state| all | 1 << state as u8)
}

/// The states that the IP packets of a box can have by their protocols, and ICMP's number if that is among those.
fn possible_states(packets: &Match) -> (u8, Option<FieldMatch>) {
    let (protocols, family) = (packets.get(Field::NwProto), family_of(packets));
    let icmp = family.map(|it| FieldMatch::exact(services::icmp(it).into()));
    let icmp = icmp.filter(|it| protocols.intersects(it));
    let is_possible = |state: &ConnectionState| match state {
        ConnectionState::Unseen => false,
        ConnectionState::Invalid => icmp.is_some() || protocols.contains(TCP.into()),
        _ => icmp.is_some() || !OF_ICMP.contains(state),
    };
    (bits(ConnectionState::ALL.into_iter().filter(is_possible)), icmp)
}

/// Joins the changes of IP packets that differ only in `ct_state`, most of whose values no packet has.
pub(super) fn by_real_states(changes: Vec<Change>) -> Vec<Change> {
    /// Flags that are set and clear, the widest first. Each state has one of its own.
    const SIDES: [(u8, u8); 14] = [
        (0, 0),
        (0, ESTABLISHED),
        (0, REPLY),
        (0, ESTABLISHED | RELATED),
        (REPLY, 0),
        (ESTABLISHED, 0),
        (RELATED, 0),
        (NEW, 0),
        (ESTABLISHED, REPLY),
        (ESTABLISHED | REPLY, 0),
        (RELATED, REPLY),
        (RELATED | REPLY, 0),
        (INVALID, 0),
        (0, NEW | ESTABLISHED | RELATED | INVALID),
    ];
    let held = |side: FieldMatch| bits(ConnectionState::within(side));
    let (mut all, mut places) = (Vec::new(), FxHashMap::default());
    let mut joined: Vec<(Change, u8)> = Vec::new();
    for mut change in changes {
        if family_of(&change.packets).is_none() {
            all.push(change);
            continue;
        }
        let states = held(change.packets.get(Field::CtState));
        change.packets.set(Field::CtState, FieldMatch::any(Field::CtState));
        let Change { packets, inner_tags, before, after, .. } = change.clone();
        let place: usize =
            *places.entry((packets, inner_tags, before, after)).or_insert(joined.len());
        if place == joined.len() {
            joined.push((change, 0));
        }
        joined[place].1 |= states;
    }
    for (mut change, states) in joined {
        let (possible, icmp) = possible_states(&change.packets);
        let mut left = states & possible;
        if let Some(icmp) = icmp.filter(|_| left & !bits(OF_ICMP.into_iter()) == 0) {
            change.packets.set(Field::NwProto, icmp);
        }
        for side in SIDES.map(|(set, clear)| ct::flags(set, clear)) {
            let own = held(side) & possible;
            if own != 0 && own & !left == 0 {
                left &= !own;
                let packets = change.packets.clone().with(Field::CtState, side);
                all.push(Change { packets, ..change.clone() });
            }
        }
    }
    all
}
