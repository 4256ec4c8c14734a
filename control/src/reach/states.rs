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

/// The real packets among those with these services, states and other fields: those that open connections, which need no
/// word of their state, and the `inv` ones.
pub(super) fn real(
    (services, rest): (Ranges, Match),
    states: FieldMatch,
    family: Family,
) -> Vec<(Ranges, Match)> {
    let [has_new, has_invalid] = [ConnectionState::New, ConnectionState::Invalid]
        .map(|it| states.contains(it.bits().into()));
    if has_new && has_invalid && !rest.constrains(Field::TcpFlags) {
        return vec![(services, rest)];
    }
    let (flags, any) = (rest.get(Field::TcpFlags), FieldMatch::any(Field::TcpFlags));
    let syn = FieldMatch::masked(Field::TcpFlags, SYN.into(), (SYN | ACK | FIN | RST).into());
    let (answers, mut pieces) = (services::icmp_answers(family), Vec::new());
    if has_new && flags.intersects(&syn) && !services.is_subset(&answers) {
        let flags = if syn.is_subset(&flags) { any } else { flags };
        pieces.push((services.clone(), rest.clone().with(Field::TcpFlags, flags)));
    }
    let invalid = services.intersection(&answers.union(&services::tcp()));
    if has_invalid && !flags.is_subset(&syn) && !invalid.is_empty() {
        pieces.push((invalid, rest.with(Field::CtState, ct::flags(INVALID, 0))));
    }
    pieces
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
