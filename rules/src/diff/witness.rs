//! A real packet in a box. Not every key is a packet's: one that lacks a header has zero there.

use crate::space::ether_type::{ARP, IPV4, IPV6, NONE, RARP};
use crate::space::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use crate::space::{VLAN_PRESENT, frag};
use crate::{ConnectionState, Field, Key, Match};

/// The fields that say which headers a packet has, each with a value of each kind, the most ordinary
/// first; and the values from which to look for one of no special kind.
const STRUCTURE: [(Field, &[u16], &[u128]); 4] = [
    (Field::Vlan, &[0], &[VLAN_PRESENT + 1, VLAN_PRESENT]),
    (Field::Frag, &[0, frag::ANY as u16, (frag::ANY | frag::LATER) as u16], &[]),
    (Field::DlType, &[IPV4, IPV6, ARP, RARP], &[0x88b5, 0x0801, NONE as u128]),
    (Field::NwProto, &[TCP as u16, UDP as u16, ICMP as u16, ICMPV6 as u16, SCTP as u16], &[61, 0]),
];

/// The key of some packet in the box, if a packet can lie there.
pub fn witness(packets: &Match) -> Option<Key> {
    let mut keys = vec![Key::default()];
    for (field, known, starts) in STRUCTURE {
        let side = packets.get(field);
        let known = known.iter().map(|&value| u128::from(value)).filter(|&it| side.contains(it));
        let others = starts.iter().filter_map(|&start| side.first_from(start));
        let values = Vec::from_iter(known.chain(others));
        keys = keys.iter().flat_map(|key| values.iter().map(|&it| key.with(field, it))).collect();
    }
    keys.into_iter().find_map(|key| complete(key, packets))
}

fn complete(mut key: Key, packets: &Match) -> Option<Key> {
    for field in Field::ALL {
        let side = packets.get(field);
        if field == Field::CtState {
            let is_ip = matches!(key.get(Field::DlType) as u16, IPV4 | IPV6);
            let is_possible = |it: &ConnectionState| is_ip != (*it == ConnectionState::Unseen);
            if packets.constrains(field) {
                key.add_state(ConnectionState::within(side).find(is_possible)?);
            }
        } else if STRUCTURE.iter().all(|row| row.0 != field) {
            let usual = key.usual(field);
            key.set(field, if side.contains(usual) { usual } else { side.low });
        }
        (key.get(field) == 0 || key.carries(field)).then_some(())?;
    }
    Some(key)
}
