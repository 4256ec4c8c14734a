//! Seeded rules and traffic.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use elements::io::capture::{LinkType, Writer};
use engine::{Diagnostic, Result, Time};
use rules::generate::{self, Flavour, Rng};
use rules::space::{VLAN_PRESENT, ether_type, protocol};
use rules::{
    Action, Field, FieldMatch, Key, Match, Module, ModuleId, Policy, PortId, Priority, Rule,
    SwitchId, Target,
};
use text::Source;

/// The length of the benchmarks' frames.
pub const FRAME_LENGTH: usize = 64;
/// How many switches the pipeline's routes lead to.
pub const EGRESSES: u8 = 16;

/// One list of rules, with a name for reports.
pub struct RuleSet {
    /// A file's name, or a flavour and a size.
    pub name: String,
    /// The rules.
    pub module: Module,
}

impl RuleSet {
    /// ClassBench-like rules.
    pub fn generated(flavour: Flavour, count: usize, seed: u64) -> Self {
        let kind = match flavour {
            Flavour::Acl => "acl",
            Flavour::Firewall => "fw",
            Flavour::IpChain => "ipc",
        };
        Self {
            name: format!("generated {kind}-{}k", count / 1000),
            module: Module::new(ModuleId(0), kind, generate::classbench(flavour, count, seed)),
        }
    }

    /// A file that holds one list.
    pub fn read(path: &Path) -> Result<Self> {
        let module = rules::file::read(&Source::read(path)?)?.list(None)?;
        Ok(Self { name: path.file_name().unwrap_or_default().to_string_lossy().into(), module })
    }

    /// The user's files, or else a generated set of each of these flavours.
    pub(crate) fn chosen(
        paths: &[PathBuf],
        flavours: &[Flavour],
        count: usize,
        seed: u64,
    ) -> Result<Vec<Self>> {
        if paths.is_empty() {
            return Ok(flavours
                .iter()
                .map(|&flavour| Self::generated(flavour, count, seed))
                .collect());
        }
        paths.iter().map(|path| Self::read(path)).collect()
    }

    /// The same rules, with every fourth a drop and the others going on.
    pub fn access_list(&self) -> Module {
        let rule = |(position, rule): (usize, &Rule)| Rule {
            action: if position % 4 == 3 { Action::Drop } else { Action::Next },
            ..rule.clone()
        };
        Module::new(ModuleId(0), "acl", self.module.rules.iter().enumerate().map(rule).collect())
    }

    /// The three modules of the pipeline: the access list, a counter for TCP port 80, and 256 routes.
    pub fn pipeline(&self) -> Policy {
        let ip = Match::any().with(Field::DlType, FieldMatch::exact(ether_type::IPV4.into()));
        let web = ip
            .clone()
            .with(Field::NwProto, FieldMatch::exact(protocol::TCP.into()))
            .with(Field::TpDst, FieldMatch::exact(80));
        let measure = vec![
            Rule::new(web, Priority(2), Action::Next),
            Rule::new(Match::any(), Priority(1), Action::Next),
        ];
        let route = |first: u8| {
            let pattern = ip
                .clone()
                .with(Field::NwDst, FieldMatch::prefix(Field::NwDst, u128::from(first) << 24, 8));
            Rule::new(
                pattern,
                Priority(8),
                Action::Forward(Target::Address(egress(first % EGRESSES))),
            )
        };
        let routes = (0..=u8::MAX).map(route).collect();
        Policy::new(vec![
            self.access_list(),
            Module::new(ModuleId(1), "measure", measure),
            Module::new(ModuleId(2), "routes", routes),
        ])
    }
}

/// The same policy for IPv6: each IPv4 address becomes the first 32 bits of an IPv6 one.
pub fn for_ipv6(policy: &Policy) -> Policy {
    const SHIFT: u32 = 96;
    let widen = |side: FieldMatch| {
        let [low, high, value, mask] =
            [side.low, side.high, side.value, side.mask].map(|it| it << SHIFT);
        FieldMatch::new(low, high | ((1 << SHIFT) - 1), value, mask).expect("it holds the low end")
    };
    let rule = |rule: &Rule| {
        if !rule.pattern.get(Field::DlType).contains(ether_type::IPV4.into()) {
            return rule.clone();
        }
        let pattern =
            rule.pattern.iter().fold(Match::any(), |pattern, (field, side)| match field {
                Field::NwSrc => pattern.with(Field::Ipv6Src, widen(side)),
                Field::NwDst => pattern.with(Field::Ipv6Dst, widen(side)),
                _ => pattern.with(field, side),
            });
        let pattern = pattern.with(Field::DlType, FieldMatch::exact(ether_type::IPV6.into()));
        Rule { pattern, ..rule.clone() }
    };
    let module = |module: &Module| Module {
        rules: module.rules.iter().map(rule).collect(),
        ..module.clone()
    };
    Policy::new(policy.modules.iter().map(module).collect())
}

/// The tunnel address of one of the pipeline's egress switches.
pub fn egress(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(198, 18, 1, number)
}

/// A route of the router's benchmarks.
#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub address: Ipv4Addr,
    pub length: u32,
    pub gateway: Ipv4Addr,
}

impl Route {
    pub const GATEWAYS: [Ipv4Addr; 3] = [
        Ipv4Addr::new(198, 51, 100, 1),
        Ipv4Addr::new(198, 51, 100, 2),
        Ipv4Addr::new(198, 51, 100, 3),
    ];
    /// Those of `graphs/router.click`.
    pub const FEW: [Self; 3] = [
        Self { address: Ipv4Addr::UNSPECIFIED, length: 0, gateway: Self::GATEWAYS[0] },
        Self { address: Ipv4Addr::new(128, 0, 0, 0), length: 1, gateway: Self::GATEWAYS[1] },
        Self { address: Ipv4Addr::new(64, 0, 0, 0), length: 2, gateway: Self::GATEWAYS[2] },
    ];

    /// Distinct unicast routes at random. Three in five drawn are /24, and the rest /16 to /23.
    pub fn many(count: usize, seed: u64) -> Vec<Self> {
        let (mut random, mut seen) = (Rng::with_seed(seed), HashSet::new());
        let draw = || {
            let length = if random.u8(..5) < 3 { 24 } else { random.u32(16..24) };
            let bits = random.u32(1 << 24..224 << 24) & u32::MAX << (32 - length);
            Self { address: bits.into(), length, gateway: Self::GATEWAYS[random.usize(..3)] }
        };
        let all = std::iter::repeat_with(draw);
        all.filter(|route| seen.insert((route.address, route.length))).take(count).collect()
    }

    /// A rule for UDP to its addresses.
    pub fn rule(&self) -> Rule {
        let prefix = FieldMatch::prefix(Field::NwDst, self.address.to_bits().into(), self.length);
        let pattern = Match::any()
            .with(Field::DlType, FieldMatch::exact(ether_type::IPV4.into()))
            .with(Field::NwProto, FieldMatch::exact(protocol::UDP.into()));
        Rule::new(pattern.with(Field::NwDst, prefix), Priority(0), Action::Next)
    }
}

/// A header from inside a random rule, and its frame.
#[derive(Clone)]
pub struct Flow {
    /// The key that the frame parses to.
    pub key: Key,
    /// The frame.
    pub frame: Vec<u8>,
}

impl Flow {
    fn of(key: &Key, length: usize) -> Result<Self> {
        let frame = generate::frame(key, length);
        let key = Key::parse(&frame, SwitchId(0), PortId(0)).map_err(|error| error.to_string())?;
        Ok(Self { key, frame })
    }

    /// The same flow with a VLAN tag, in a frame that is no longer unless it must be.
    pub fn tagged(&self, vlan: u16) -> Result<Self> {
        Self::of(&self.key.with(Field::Vlan, VLAN_PRESENT | u128::from(vlan)), self.frame.len())
    }
}

/// `count` flows that differ in their addresses, protocols or ports.
pub fn flows(rules: &[Rule], count: usize, length: usize, seed: u64) -> Result<Vec<Flow>> {
    flows_where(rules, count, length, seed, |_| true)
}

/// As [`flows`], of those whose keys are `wanted`.
pub(crate) fn flows_where(
    rules: &[Rule],
    count: usize,
    length: usize,
    seed: u64,
    wanted: fn(&Key) -> bool,
) -> Result<Vec<Flow>> {
    const TUPLE: [Field; 7] = [
        Field::NwSrc,
        Field::NwDst,
        Field::Ipv6Src,
        Field::Ipv6Dst,
        Field::NwProto,
        Field::TpSrc,
        Field::TpDst,
    ];
    let (mut random, mut seen, mut flows) =
        (Rng::with_seed(seed), HashSet::new(), Vec::with_capacity(count));
    for _ in 0..count.saturating_mul(50) {
        let Some(rule) = random.choice(rules).filter(|_| flows.len() < count) else { break };
        let Flow { key, frame } = Flow::of(&generate::key_in(&rule.pattern, &mut random), length)?;
        if wanted(&key)
            && seen.insert(
                TUPLE
                    .into_iter()
                    .fold(Key::default(), |tuple, field| tuple.with(field, key.get(field))),
            )
        {
            flows.push(Flow { key, frame });
        }
    }
    if flows.len() < count {
        return Err(Diagnostic::new(format!(
            "only {} distinct flows were found inside the rules, of {count}",
            flows.len()
        ))
        .help("use wider rules, or fewer flows"));
    }
    Ok(flows)
}

/// Positions among `flows` flows, with chosen locality: the nth is as likely as n to the power of
/// minus `skew`. So 0 is uniform, and 1 is Zipf's law.
pub fn with_locality(flows: usize, skew: f64, seed: u64) -> impl Iterator<Item = usize> {
    let weights = (1..=flows).scan(0.0, |sum, rank| {
        *sum += (rank as f64).powf(-skew);
        Some(*sum)
    });
    let (sums, mut random): (Vec<f64>, _) = (weights.collect(), Rng::with_seed(seed));
    std::iter::from_fn(move || {
        let point = random.f64() * sums.last()?;
        Some(sums.partition_point(|&sum| sum <= point).min(flows - 1))
    })
}

/// Writes frames as a capture, `gap` apart.
pub fn write_capture<'a>(
    path: &Path,
    frames: impl IntoIterator<Item = &'a [u8]>,
    gap: Duration,
) -> Result<()> {
    let (mut writer, mut time) =
        (Writer::create(path, LinkType::ETHERNET, false)?, Time::SIMULATION_START);
    for frame in frames {
        writer.write(time, frame)?;
        time = time + gap;
    }
    writer.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flows_are_distinct_repeatable_and_inside_the_rules() {
        let set = RuleSet::generated(Flavour::Firewall, 200, 1);
        let keys = |seed: u64| {
            flows(&set.module.rules, 500, FRAME_LENGTH, seed)
                .unwrap()
                .into_iter()
                .map(|flow| flow.key)
                .collect::<Vec<_>>()
        };
        assert_eq!(keys(1).into_iter().collect::<HashSet<_>>().len(), 500);
        assert!(keys(1) == keys(1) && keys(1) != keys(2));
        assert!(keys(1).iter().filter(|key| set.module.scan(key).is_some()).count() > 490);
    }

    #[test]
    fn a_flow_has_the_same_fate_tagged_and_in_ipv6() {
        let set = RuleSet::generated(Flavour::Firewall, 200, 1);
        let (policy, mut fates) = (set.pipeline(), HashSet::new());
        let widened = for_ipv6(&policy);
        for flow in flows(&set.module.rules, 500, FRAME_LENGTH, 1).unwrap() {
            let (fate, tagged) = (policy.scan(&flow.key, |_| {}), flow.tagged(100).unwrap());
            assert_eq!((&tagged.frame[12..16], tagged.frame.len()), (&[0x81, 0, 0, 100][..], 64));
            assert_eq!(policy.scan(&tagged.key, |_| {}), fate);
            let key = (flow.key.with(Field::DlType, ether_type::IPV6.into()))
                .with(Field::Ipv6Src, flow.key.get(Field::NwSrc) << 96 | 7)
                .with(Field::Ipv6Dst, flow.key.get(Field::NwDst) << 96 | 9);
            assert_eq!(widened.scan(&key, |_| {}), fate);
            fates.insert(format!("{fate:?}"));
        }
        assert!(fates.len() > 2, "{fates:?}");
    }

    #[test]
    fn skew_concentrates_the_traffic() {
        let first_of_100 =
            |skew: f64| with_locality(100, skew, 1).take(10_000).filter(|&flow| flow == 0).count();
        // The 100th harmonic number is 5.19.
        assert!(
            (70..130).contains(&first_of_100(0.0)) && (1800..2060).contains(&first_of_100(1.0))
        );
    }
}
