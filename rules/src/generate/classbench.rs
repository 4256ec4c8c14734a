//! Five-tuple rule sets in the manner of ClassBench, of any size, in linear time.
//!
//! Addresses come from a fixed tree of sites, subnets and hosts that grows with the set, so
//! prefixes nest and recur as they do in real lists. The mixes below are our own round numbers.

use std::str::FromStr;

use fastrand::Rng;

use crate::space::ether_type::IPV4;
use crate::space::protocol::{ICMP, TCP, UDP};
use crate::{Action, Field, FieldMatch, Match, Priority, Rule};

const SERVICES: [u16; 16] =
    [80, 443, 53, 22, 25, 21, 23, 110, 123, 143, 161, 389, 1521, 3306, 3389, 8080];

/// The kind of list to imitate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavour {
    /// A router's access list: long prefixes, exact destination ports, little overlap.
    Acl,
    /// A firewall: many wildcard addresses and port ranges, much overlap.
    Firewall,
    /// An IP chain, between the two.
    IpChain,
}

impl FromStr for Flavour {
    type Err = String;

    fn from_str(name: &str) -> Result<Flavour, String> {
        match name {
            "acl" => Ok(Flavour::Acl),
            "fw" => Ok(Flavour::Firewall),
            "ipc" => Ok(Flavour::IpChain),
            _ => Err(format!("unknown flavour `{name}`: use acl, fw or ipc")),
        }
    }
}

/// How much of the address tree a prefix takes.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Host,
    Subnet,
    Site,
    Any,
}

/// Source and destination scopes, narrow before wide as in a list written by hand, with the
/// per-mille share of each pair in each flavour.
const TIERS: [(Scope, Scope, [usize; 3]); 10] = {
    use Scope::*;
    [
        (Host, Host, [600, 300, 330]),
        (Host, Subnet, [170, 120, 170]),
        (Subnet, Host, [130, 120, 170]),
        (Subnet, Subnet, [60, 100, 200]),
        (Site, Host, [15, 40, 40]),
        (Host, Site, [15, 40, 30]),
        (Any, Host, [4, 160, 25]),
        (Host, Any, [3, 80, 20]),
        (Subnet, Site, [2, 20, 10]),
        (Any, Subnet, [1, 20, 5]),
    ]
};

struct Generator {
    rng: Rng,
    flavour: Flavour,
    /// The first 16 bits of each site.
    sites: Vec<u16>,
    subnets: u32,
}

impl Generator {
    /// A number below `count`; the small ones are the popular ones.
    fn skewed(&mut self, count: u32) -> u32 {
        self.rng.u32(..count).min(self.rng.u32(..count))
    }

    fn address(&mut self, field: Field, scope: Scope) -> FieldMatch {
        let site = self.skewed(self.sites.len() as u32);
        let subnet = (self.skewed(self.subnets) * 37 + site) % 256;
        let address = u32::from(self.sites[site as usize]) << 16 | subnet << 8 | self.skewed(256);
        let len = match scope {
            Scope::Host => 32 - self.skewed(3),
            Scope::Subnet => 24 + self.skewed(5),
            Scope::Site => 16 + self.skewed(6),
            Scope::Any => 0,
        };
        FieldMatch::prefix(field, address.into(), len)
    }

    /// A port, which is a wildcard `any` times in 100.
    fn port(&mut self, any: u8) -> FieldMatch {
        let low = self.rng.u128(1024..60_000);
        match self.rng.u8(..20) {
            _ if self.rng.u8(..100) < any => FieldMatch::any(Field::TpDst),
            0..12 => FieldMatch::exact(SERVICES[self.skewed(16) as usize].into()),
            12..16 => FieldMatch::exact(low),
            16 | 17 => FieldMatch::range(low, low + self.rng.u128(1..1000)),
            18 => FieldMatch::range(1024, 65_535),
            _ => FieldMatch::range(0, 1023),
        }
    }

    fn pattern(&mut self, source: Scope, destination: Scope) -> Match {
        let (any_source_port, any_destination_port) = match self.flavour {
            Flavour::Acl => (100, 25),
            Flavour::Firewall => (70, 30),
            Flavour::IpChain => (85, 50),
        };
        let mut sides = Field::ALL.map(FieldMatch::any);
        let mut set = |field: Field, side| sides[field.index()] = side;
        set(Field::DlType, FieldMatch::exact(IPV4.into()));
        set(Field::NwSrc, self.address(Field::NwSrc, source));
        set(Field::NwDst, self.address(Field::NwDst, destination));
        match self.rng.u8(..20) {
            0 | 1 => {}
            2 => set(Field::NwProto, FieldMatch::exact(ICMP.into())),
            draw => {
                set(Field::NwProto, FieldMatch::exact(if draw < 8 { UDP } else { TCP }.into()));
                set(Field::TpSrc, self.port(any_source_port));
                set(Field::TpDst, self.port(any_destination_port));
            }
        }
        Match::from_sides(&sides)
    }
}

/// `count` IPv4 rules by falling priority, all with [`Action::Next`]. The last matches every IPv4
/// packet.
pub fn classbench(flavour: Flavour, count: usize, seed: u64) -> Vec<Rule> {
    let mut rng = Rng::with_seed(seed);
    let sites = (0..count.isqrt() + 2).map(|_| rng.u16(0x0100..0xe000)).collect();
    let subnets = (count.isqrt() as u32 / 8).clamp(4, 256);
    let mut generator = Generator { rng, flavour, sites, subnets };
    let mut rules = Vec::with_capacity(count);
    let mut push = |pattern| {
        let priority = Priority((count - rules.len()) as u32);
        rules.push(Rule::new(pattern, priority, Action::Next));
    };
    let (mut share, mut made) = (0, 0);
    for (source, destination, shares) in TIERS {
        share += shares[flavour as usize];
        let until = count.saturating_sub(1) * share / 1000;
        (made..until).for_each(|_| push(generator.pattern(source, destination)));
        made = until;
    }
    if count > 0 {
        push(Match::any().with(Field::DlType, FieldMatch::exact(IPV4.into())));
    }
    rules
}
