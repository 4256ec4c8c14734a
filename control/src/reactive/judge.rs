//! The fate of a packet at its ingress, and whether its whole microflow shares it.
//!
//! OpenFlow 1.3 cannot match RARP's addresses, or a field that has no OXM number, such as the TCP
//! flags. Where the policy tells the packets of one microflow apart by those, no rule is safe, and
//! each must be asked about.

use std::net::Ipv4Addr;

use rules::classifier::{Classifier, Entry};
use rules::space::{Notation, VLAN_PRESENT, ether_type, frag};
use rules::{Field, FieldMatch, Key, ModuleId, SwitchId, Target};
use rustc_hash::FxHashMap;

use crate::network::Attachment;
use crate::{Endpoint, Network, Verdict};

/// The most bits of unmatchable fields whose combinations are all tried.
const MAX_BITS: u32 = 10;

/// Whether a field can differ among the packets of one microflow. The switch cannot.
fn is_unmatchable(field: Field) -> bool {
    field.row().oxm.is_empty() && field != Field::InSwitch
}

/// Who gets a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Destination {
    Nobody,
    /// The host at this position.
    Host(usize),
    /// Every host but its sender.
    Everyone,
}

impl Destination {
    const EVERYONE: u16 = 4094;
    pub const MAX_HOSTS: usize = Self::EVERYONE as usize - 1;

    /// The VLAN ID that stands for it between switches.
    pub fn vlan(self) -> u16 {
        match self {
            Self::Nobody => 0,
            Self::Host(host) => host as u16 + 1,
            Self::Everyone => Self::EVERYONE,
        }
    }

    /// The reverse, from a key's VLAN field.
    pub fn of_tag(tag: u128, hosts: usize) -> Self {
        match (tag & !VLAN_PRESENT) as u16 {
            Self::EVERYONE => Self::Everyone,
            id if (1..=hosts).contains(&id.into()) => Self::Host(usize::from(id) - 1),
            _ => Self::Nobody,
        }
    }
}

struct Stage {
    id: ModuleId,
    classifier: Classifier,
    verdicts: Vec<Verdict>,
}

pub(super) struct Judge {
    stages: Vec<Stage>,
    /// The rules that test an unmatchable field, with those fields left open.
    discerning: Classifier,
    /// The bits of the unmatchable fields that any rule tests.
    tested: Key,
    hosts: FxHashMap<Attachment, usize>,
    /// Each switch, by its tunnel address, with its hosts.
    switches: FxHashMap<Ipv4Addr, (SwitchId, Vec<usize>)>,
}

/// The bits on which it depends whether a side holds a value. An action may count a number down
/// before a rule tests it, so all its bits do.
fn tested_bits(side: FieldMatch, field: Field) -> u128 {
    let is_flags = field.row().notation == Notation::TcpFlags;
    if is_flags && side.is_ternary() { side.mask & field.max() } else { field.max() }
}

impl Judge {
    pub fn new(network: &Network) -> Self {
        let (policy, targets) = (network.full_policy(), network.targets());
        let locate = |target: &Target| Endpoint::of(target, targets.get(target).copied());
        let stages = policy.modules.iter().map(|module| Stage {
            id: module.id,
            classifier: Classifier::of(module),
            verdicts: Vec::from_iter(
                module.rules.iter().map(|rule| Verdict::of(&rule.action, module.id, locate)),
            ),
        });
        let (mut tested, mut discerning) = (Key::default(), Vec::new());
        for rule in policy.modules.iter().flat_map(|module| &module.rules) {
            if rule.pattern.fields().any(is_unmatchable) {
                for (field, side) in rule.pattern.iter().filter(|it| is_unmatchable(it.0)) {
                    tested.set(field, tested.get(field) | tested_bits(side, field));
                }
                let others = rule.pattern.iter().filter(|it| !is_unmatchable(it.0));
                let value = discerning.len() as u32;
                discerning.push(Entry { pattern: others.collect(), rank: 0, value });
            }
        }
        let mut switches: FxHashMap<_, _> =
            network.switches.iter().map(|it| (it.address, (it.id, Vec::new()))).collect();
        for (position, host) in network.hosts.iter().enumerate() {
            let address = network.switch(host.at.switch).address;
            switches.entry(address).and_modify(|(_, own)| own.push(position));
        }
        Self {
            stages: stages.collect(),
            discerning: Classifier::build(discerning),
            tested,
            hosts: network.hosts.iter().map(|host| host.at).zip(0..).collect(),
            switches,
        }
    }

    /// Who gets a packet that came in here, and whether they get all of its microflow.
    pub fn decide(&self, network: &Network, at: Attachment, key: &Key) -> (Destination, bool) {
        if !self.hosts.contains_key(&at) {
            return (Destination::Nobody, true);
        }
        let fate = |key: &Key| self.resolve(network, at.switch, self.verdict(key), key);
        let to = fate(key);
        let is_uniform = match key.get(Field::DlType) as u16 {
            ether_type::RARP => false,
            _ if self.discerning.lookup(key).is_some() => {
                self.siblings(key).is_some_and(|all| all.iter().all(|other| fate(other) == to))
            }
            _ => true,
        };
        (to, is_uniform)
    }

    /// A key for each kind of packet in a microflow, unless there are too many.
    fn siblings(&self, key: &Key) -> Option<Vec<Key>> {
        let transport = [Field::TpSrc, Field::TpDst, Field::IcmpType, Field::IcmpCode];
        let states: &[u8] = match key.carries(Field::Frag) {
            false => &[0],
            true if transport.iter().any(|&field| key.get(field) != 0) => &[0, frag::ANY],
            true => &[0, frag::ANY, frag::ANY | frag::LATER],
        };
        let mut all = Vec::new();
        for &state in states {
            let model = key.with(Field::Frag, state.into());
            let (mut kinds, mut count) = (vec![model], 0);
            for field in Field::ALL.into_iter().filter(|&f| is_unmatchable(f) && f != Field::Frag) {
                let bits = if model.carries(field) { self.tested.get(field) } else { 0 };
                count += bits.count_ones();
                if count > MAX_BITS {
                    return None;
                }
                if bits == 0 && model.carries(field) {
                    continue;
                }
                let subsets = std::iter::successors(Some(bits), |&set| {
                    set.checked_sub(1).map(|below| below & bits)
                });
                let with = |set| kinds.iter().map(move |key| key.with(field, set));
                kinds = subsets.flat_map(with).collect();
            }
            all.append(&mut kinds);
        }
        Some(all)
    }

    /// The verdict of the last rule that a packet meets.
    fn verdict(&self, key: &Key) -> Verdict {
        let mut passed = None;
        for stage in &self.stages {
            if Some(stage.id) > passed {
                match stage.classifier.lookup(key).map(|rule| stage.verdicts[rule as usize]) {
                    Some(Verdict::After(last)) => passed = Some(last),
                    other => return other.unwrap_or(Verdict::NoMatch),
                }
            }
        }
        Verdict::NoMatch
    }

    fn resolve(
        &self,
        network: &Network,
        ingress: SwitchId,
        verdict: Verdict,
        key: &Key,
    ) -> Destination {
        let host_at = |switch, port| self.hosts.get(&Attachment { switch, port }).copied();
        let host = match verdict {
            Verdict::Drop | Verdict::Reject | Verdict::NoMatch | Verdict::After(_) => None,
            Verdict::Output(port) => host_at(ingress, port),
            Verdict::Deliver(to) if to.address == Endpoint::EVERYONE => {
                return Destination::Everyone;
            }
            Verdict::Deliver(to) => self.switches.get(&to.address).and_then(|(switch, own)| {
                if to.port != Endpoint::ANY_PORT {
                    return host_at(*switch, to.port);
                }
                let wanted = Some(Ipv4Addr::from_bits(key.get(Field::NwDst) as u32));
                let is_chosen = |&host: &usize| network.hosts[host].ipv4() == wanted;
                own.iter().copied().find(|host| own.len() == 1 || is_chosen(host))
            }),
        };
        host.map_or(Destination::Nobody, Destination::Host)
    }
}
