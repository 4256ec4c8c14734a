//! Small policies in which rules overlap all the time, for property tests.
//!
//! Each field takes only a few neighbouring values, so random keys meet random rules, and land on
//! their edges.

use fastrand::Rng;

use super::frame;
use crate::space::VLAN_PRESENT;
use crate::space::ether_type::{ARP, IPV4, IPV6};
use crate::space::protocol::{ICMP, ICMPV6, TCP, UDP};
use crate::{
    Action, Field, FieldMatch, Key, Match, Module, ModuleId, Policy, PortId, Priority, Rule,
    SwitchId,
};

/// The fields that a packet has whatever came before it.
const STATELESS: &[Field] = Field::ALL.split_at(Field::CtState.index()).0;

pub(super) fn value(field: Field, rng: &mut Rng) -> u128 {
    let (near, pick) = (rng.u128(..8), rng.usize(..8));
    match field {
        Field::InSwitch | Field::InPort => near / 2,
        Field::DlType => [IPV4, IPV4, IPV4, IPV4, IPV4, IPV6, IPV6, ARP][pick].into(),
        Field::NwProto => [TCP, TCP, TCP, TCP, UDP, UDP, ICMP, ICMPV6][pick].into(),
        Field::Vlan => [0, 0, VLAN_PRESENT + near][pick % 3],
        Field::Frag => [0, 0, 0, 0, 0, 0, 1, 3][pick],
        // The values of wide fields straddle a carry between the words of a key.
        Field::DlSrc | Field::DlDst => 0x0200_ffff_fffc + near,
        Field::Ipv6Src | Field::Ipv6Dst => (0x2001_0db8 << 96) + (1 << 64) - 4 + near,
        Field::NwSrc | Field::NwDst => 0x0a00_0000 + near,
        Field::TpSrc | Field::TpDst => 1020 + near,
        // A frame is not given zero where another value is usual.
        _ => (near + field.row().usual.map_or(0, |usual| usual.min(1))) & field.max(),
    }
}

fn side(field: Field, rng: &mut Rng) -> FieldMatch {
    let (a, b) = (value(field, rng), value(field, rng));
    let range = FieldMatch::range(a.min(b), a.max(b));
    let holes = FieldMatch::masked(field, a, rng.u128(..8) | if rng.bool() { !7 } else { 0 });
    match rng.u8(..6) {
        0 => FieldMatch::exact(a),
        1 => FieldMatch::prefix(field, a, field.bits().saturating_sub(rng.u32(..3))),
        2 => holes,
        3 => range.intersect(&holes).unwrap_or(range),
        _ => range,
    }
}

/// A box that constrains up to three of the fields but `ct_state`, by ranges, masks with holes, or both.
pub fn dense_match(rng: &mut Rng) -> Match {
    const USUAL: [Field; 4] = [Field::NwSrc, Field::NwDst, Field::TpSrc, Field::TpDst];
    (0..rng.usize(1..=3))
        .map(|_| {
            let fields = if rng.bool() { &USUAL } else { STATELESS };
            let field = fields[rng.usize(..fields.len())];
            (field, side(field, rng))
        })
        .collect()
}

/// A key among those that [`dense_match`] tells apart. A real packet can carry it: parsing its
/// [`frame`] at its switch and port gives it back.
pub fn dense_key(rng: &mut Rng) -> Key {
    let key = STATELESS.iter().fold(Key::default(), |key, &f| key.with(f, value(f, rng)));
    let switch = SwitchId(key.get(Field::InSwitch) as u16);
    let port = PortId(key.get(Field::InPort) as u16);
    Key::parse(&frame(&key, 0), switch, port).expect("generated frames are well formed")
}

/// A policy of 1 to `modules` modules (at most 100), each of up to `rules` rules and perhaps a
/// catch-all. Priorities tie and IDs have gaps. The actions are drop, next, goto, and output to
/// ports 0 to 3.
pub fn dense_policy(rng: &mut Rng, modules: usize, rules: usize) -> Policy {
    let count = rng.usize(1..=modules.clamp(1, 100));
    let mut next_id = 0;
    let module = |_| {
        let id = next_id + rng.u8(..2);
        next_id = id + 1;
        let mut list = Vec::new();
        for _ in 0..rng.usize(..=rules) {
            let action = match rng.u8(..10) {
                0 | 1 => Action::Drop,
                2 => Action::Goto(ModuleId(id + rng.u8(1..5))),
                3 | 4 => Action::Output(PortId(rng.u16(..4))),
                _ => Action::Next,
            };
            list.push(Rule::new(dense_match(rng), Priority(rng.u32(1..6)), action));
        }
        if rng.bool() {
            list.push(Rule::new(Match::any(), Priority(0), Action::Next));
        }
        Module::new(ModuleId(id), format!("module{id}"), list)
    };
    Policy::new((0..count).map(module).collect())
}
