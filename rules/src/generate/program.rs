//! Random programs whose rewrites move packets among the rules of a [dense policy](super::dense_policy).

use fastrand::Rng;
use wire::ethernet::{QINQ, VLAN};
use wire::openflow::OxmField;

use super::dense::value;
use crate::action::{MAX_VIAS, Meter, Operation, Program, RateUnit, SetField};
use crate::{Action, Field, FieldMatch, Policy, Target};

/// What random programs may hold besides rewrites, metadata and paint. The default is nothing.
#[derive(Clone, Debug, Default)]
pub struct Repertoire {
    /// The targets of `mirror`.
    pub hosts: Vec<Target>,
    /// The targets of `via`.
    pub switches: Vec<Target>,
    /// `visit:N` has an N below this.
    pub visits: u8,
    /// The meters.
    pub meters: Vec<Meter>,
    /// Whether there is `log`.
    pub logs: bool,
    /// Whether rules may end with `reject`.
    pub rejects: bool,
}

impl Repertoire {
    /// Every action, among these hosts and switches. Its one meter is too generous to drop anything.
    pub fn full(hosts: &[&str], switches: &[&str], visits: u8) -> Self {
        let targets =
            |names: &[&str]| names.iter().map(|&name| Target::Name(name.into())).collect();
        let meter = Meter { id: 1, unit: RateUnit::Packets, rate: 1 << 30, burst: 1 << 30 };
        let (hosts, switches) = (targets(hosts), targets(switches));
        Self { hosts, switches, visits, meters: vec![meter], logs: true, rejects: true }
    }
}

/// Fields to set, each with the match field whose values it takes. The usual ones stand twice.
const SETTABLE: &[(OxmField, Field)] = &[
    (OxmField::EthSrc, Field::DlSrc),
    (OxmField::EthDst, Field::DlDst),
    (OxmField::VlanVid, Field::Vlan),
    (OxmField::VlanPcp, Field::VlanPcp),
    (OxmField::IpDscp, Field::Dscp),
    (OxmField::IpEcn, Field::Dscp),
    (OxmField::Ipv4Src, Field::NwSrc),
    (OxmField::Ipv4Src, Field::NwSrc),
    (OxmField::Ipv4Dst, Field::NwDst),
    (OxmField::Ipv4Dst, Field::NwDst),
    (OxmField::Ipv6Src, Field::Ipv6Src),
    (OxmField::Ipv6Dst, Field::Ipv6Dst),
    (OxmField::Ipv6Flabel, Field::TpSrc),
    (OxmField::TcpSrc, Field::TpSrc),
    (OxmField::TcpDst, Field::TpDst),
    (OxmField::TcpDst, Field::TpDst),
    (OxmField::UdpSrc, Field::TpSrc),
    (OxmField::UdpDst, Field::TpDst),
    (OxmField::SctpDst, Field::TpDst),
    (OxmField::Icmpv4Type, Field::IcmpType),
    (OxmField::Icmpv6Code, Field::IcmpCode),
    (OxmField::ArpTpa, Field::NwDst),
    (OxmField::ArpSha, Field::DlSrc),
];

fn operation(rng: &mut Rng, repertoire: &Repertoire) -> Option<Operation> {
    Some(match rng.u8(..20) {
        0 => Operation::PushVlan(if rng.bool() { VLAN } else { QINQ }),
        1 => Operation::PopVlan,
        2 => Operation::DecrementTtl,
        3 => Operation::SetTtl(rng.u8(..8)),
        4..=6 => {
            let mask = if rng.bool() { u64::MAX } else { rng.u64(1..8) };
            // The high half must survive a redirect too.
            let high = u64::from(rng.u8(..8) == 0) << 63;
            Operation::WriteMetadata { value: (rng.u64(..8) | high) & mask, mask }
        }
        7 => Operation::Paint(rng.u8(..4)),
        8 | 9 => Operation::Visit(rng.choice(0..repertoire.visits)?),
        10 => Operation::Meter(*rng.choice(&repertoire.meters)?),
        11 => Operation::Mirror(rng.choice(&repertoire.hosts)?.clone()),
        12 => repertoire.logs.then(|| Operation::Log("logged".into()))?,
        13 => Operation::Via(rng.choice(&repertoire.switches)?.clone()),
        _ => {
            let (field, like) = SETTABLE[rng.usize(..SETTABLE.len())];
            let mask = if rng.u8(..4) == 0 { rng.u128(1..4) } else { u128::MAX };
            Operation::Set(SetField::masked(field, value(like, rng), mask))
        }
    })
}

/// A program of 1 to `most` operations, with at most [`MAX_VIAS`] of `via`. The label of a `log` is
/// `logged`.
pub fn program(rng: &mut Rng, repertoire: &Repertoire, most: usize) -> Program {
    let (count, mut vias) = (rng.usize(1..=most.max(1)), 0);
    let drawn = std::iter::repeat_with(|| operation(rng, repertoire)).flatten();
    let allowed = drawn.filter(|operation| {
        vias += usize::from(matches!(operation, Operation::Via(_)));
        vias <= MAX_VIAS || !matches!(operation, Operation::Via(_))
    });
    allowed.take(count).collect()
}

/// Gives about half of a policy's rules a [`program`], makes some drops reject, and makes some rules
/// of later modules match metadata. Written as flows and read again, its rules do the same.
pub fn add_programs(policy: &mut Policy, rng: &mut Rng, repertoire: &Repertoire) {
    for (position, module) in policy.modules.iter_mut().enumerate() {
        for rule in &mut module.rules {
            if position > 0 && !rule.pattern.is_any() && rng.u8(..4) == 0 {
                let side = FieldMatch::masked(Field::Metadata, rng.u128(..8), rng.u128(1..8));
                rule.pattern.set(Field::Metadata, side);
            }
            if repertoire.rejects && rule.action == Action::Drop && rng.bool() {
                rule.action = Action::Reject;
            }
            if rng.bool() {
                let program = program(rng, repertoire, 4);
                if let Some(Operation::Log(label)) =
                    program.iter().find(|it| matches!(it, Operation::Log(_)))
                {
                    rule.name = Some(label.clone());
                }
                rule.action = Action::list(program, rule.action.clone());
            }
        }
    }
}
