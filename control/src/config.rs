//! All that the controller tells one switch.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use rules::replacement::Strategy;
use rules::{Action, Match, ModuleId, PortId, SwitchId, Target};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use wire::cache_message;

use crate::dynamic::Grant;
use crate::{Boot, Keyring, Range};

/// A version of the policy. Each change of rules, and each move of a host, makes a higher one.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Version(pub u32);

/// Names a line of controllers, each of which went on from the state of the one before. Counters,
/// versions and keys mean nothing outside their lineage.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lineage(Boot);

impl Lineage {
    pub(crate) fn random() -> Self {
        Self(Boot::random())
    }
}

/// Names the counter of one policy rule, which all its clipped and cached copies add to. It stays
/// the same while other rules come and go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CounterId(pub u32);

impl CounterId {
    /// For entries that stand for no policy rule.
    pub const NONE: Self = Self(u32::MAX);
}

/// A port of a switch, as a tunnel names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Endpoint {
    /// The switch's tunnel address.
    pub address: Ipv4Addr,
    /// The port, or [`Endpoint::ANY_PORT`].
    pub port: PortId,
}

impl Endpoint {
    /// Leaves the choice among its hosts to the egress switch.
    pub const ANY_PORT: PortId = PortId(u16::MAX);
    /// The tunnel address that stands for every host but the sender.
    pub const EVERYONE: Ipv4Addr = Ipv4Addr::BROADCAST;

    /// A switch as a whole.
    pub fn switch(address: Ipv4Addr) -> Self {
        Self { address, port: Self::ANY_PORT }
    }

    /// Where a target is, given what is `known` of it. Failing that, an address is a switch's, and a
    /// name has the unspecified address.
    pub fn of(target: &Target, known: Option<Self>) -> Self {
        known.unwrap_or(Self::switch(match target {
            Target::Address(address) => *address,
            Target::Name(_) => Ipv4Addr::UNSPECIFIED,
        }))
    }
}

/// The address, and then `:PORT` unless it is a switch as a whole.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Self::ANY_PORT => self.address.fmt(f),
            port => write!(f, "{}:{port}", self.address),
        }
    }
}

/// What a rule does before its [`Verdict`], with every name resolved.
pub type Program = rules::action::Program<Endpoint>;

/// The action that ends a rule's pass, with every name resolved.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// A rule drops the packet.
    Drop,
    /// A rule drops the packet, and its sender is answered.
    Reject,
    /// No rule of the module matches, which drops it too.
    NoMatch,
    /// Go on to the first module after this one.
    After(ModuleId),
    /// Leave by a port of the ingress switch.
    Output(PortId),
    /// Leave by a port of any switch.
    Deliver(Endpoint),
}

impl Verdict {
    /// Its action, operand and address, as messages give them.
    pub fn to_wire(self) -> (u8, u16, Ipv4Addr) {
        let none = Ipv4Addr::UNSPECIFIED;
        match self {
            Self::Drop => (cache_message::DROP, 0, none),
            Self::Reject => (cache_message::REJECT, 0, none),
            Self::NoMatch => (cache_message::NO_MATCH, 0, none),
            Self::After(module) => (cache_message::AFTER, module.0.into(), none),
            Self::Output(port) => (cache_message::OUTPUT, port.0, none),
            Self::Deliver(to) => (cache_message::DELIVER, to.port.0, to.address),
        }
    }

    /// The reverse of [`Verdict::to_wire`], if a rule of `module` can have that verdict.
    pub fn from_wire(
        (action, operand, address): (u8, u16, Ipv4Addr),
        module: ModuleId,
    ) -> Option<Self> {
        Some(match action {
            cache_message::DROP => Self::Drop,
            cache_message::REJECT => Self::Reject,
            cache_message::NO_MATCH => Self::NoMatch,
            // A rule that led backwards would make its packets circle.
            cache_message::AFTER => Self::After(
                u8::try_from(operand).map(ModuleId).ok().filter(|&last| last >= module)?,
            ),
            cache_message::OUTPUT => Self::Output(PortId(operand)),
            cache_message::DELIVER => Self::Deliver(Endpoint { address, port: PortId(operand) }),
            _ => return None,
        })
    }

    /// The verdict that ends an action in `module`. `locate` says where a target is.
    pub fn of(action: &Action, module: ModuleId, locate: impl Fn(&Target) -> Endpoint) -> Self {
        match action {
            Action::Drop => Self::Drop,
            Action::Reject => Self::Reject,
            Action::List(_) => Self::of(action.end(), module, locate),
            Action::Next => Self::After(module),
            Action::Goto(next) => Self::After(module.max(ModuleId(next.0.saturating_sub(1)))),
            Action::Output(port) => Self::Output(*port),
            Action::Forward(target) => Self::Deliver(locate(target)),
        }
    }
}

/// How long cache rules last, and how many there may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheLimits {
    /// The most rules. With 0 nothing is cached.
    pub capacity: usize,
    /// A rule that is not hit for this long goes.
    pub idle: Duration,
    /// A rule goes at this age however busy it is, which bounds how long it can be stale.
    pub max_age: Duration,
}

impl CacheLimits {
    /// The largest capacity.
    pub const MAX_CAPACITY: usize = 1 << 24;
}

impl Default for CacheLimits {
    fn default() -> Self {
        Self { capacity: 4096, idle: Duration::from_secs(10), max_age: Duration::from_secs(60) }
    }
}

/// How packets travel between switches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tunnel {
    /// Inside Geneve.
    #[default]
    Geneve,
    /// Under a stack of VLAN tags.
    Vlan,
}

/// Who computes cache rules.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CacheSource {
    /// The authority switch that a miss was redirected to.
    #[default]
    Authority,
    /// The controller, from the header that the ingress sends it.
    Controller,
}

/// Whether cache messages are authenticated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Signing {
    /// Each carries a MAC, under a key from the controller, and counts once.
    #[default]
    Signed,
    /// Whoever can send on a fabric link can fill any cache.
    Unsigned,
}

/// Where misses in one region go.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PartitionRule {
    /// The region.
    pub region: Match,
    /// Its authorities, nearest first. The first that can be reached is the primary.
    pub authorities: Vec<Ipv4Addr>,
    /// Cache rules that meet the region are stale if their version is below this.
    pub floor: Version,
}

/// A host that has left a port, and where packets for that port should go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Departure {
    /// The port that it left.
    pub from: PortId,
    /// Where it is.
    pub to: Endpoint,
    /// When it got there. A switch that has seen a host on `from` since then knows better.
    pub since: Duration,
}

/// The whole desired state of one switch. Any one replaces all earlier ones, so a switch needs only
/// the newest and none can be missed.
#[derive(Debug, Clone, PartialEq)]
pub struct SwitchConfig {
    /// The switch's number, which rules match as `in_switch`.
    pub id: SwitchId,
    /// Its tunnel address.
    pub address: Ipv4Addr,
    /// Whose counters and versions these are; `None` for a switch with no rules, or those of one file.
    pub lineage: Option<Lineage>,
    /// Every switch, by tunnel address.
    pub switches: Arc<FxHashMap<Ipv4Addr, SwitchId>>,
    /// The form of its tunnels.
    pub tunnel: Tunnel,
    /// The limits of its cache.
    pub cache: CacheLimits,
    /// How that cache makes room.
    pub replacement: Arc<Strategy>,
    /// Who fills that cache.
    pub cache_source: CacheSource,
    /// Whether cache messages are authenticated.
    pub signing: Signing,
    /// The keys for that.
    pub keys: Arc<Keyring>,
    /// The modules, in order.
    pub modules: Vec<ModuleId>,
    /// The ranges of which it is an authority. They overlap only while a repartition is under way.
    pub ranges: Vec<Arc<Range>>,
    /// Its partition rules, which tile the flow space.
    pub partition: Vec<PartitionRule>,
    /// The ports of its hosts, by their addresses.
    pub hosts: Vec<(Ipv4Addr, PortId)>,
    /// Hosts that have lately left it.
    pub departures: Vec<Departure>,
    /// The source addresses that it should report: those of all hosts that no dynamic rule follows.
    pub watched: Arc<FxHashSet<IpAddr>>,
    /// Its dynamic rules.
    pub dynamic: Option<Arc<Grant>>,
}

impl Default for SwitchConfig {
    /// A switch that is in no network, and has no rules.
    fn default() -> Self {
        Self {
            id: SwitchId(0),
            address: Ipv4Addr::UNSPECIFIED,
            lineage: None,
            switches: Arc::default(),
            tunnel: Tunnel::default(),
            cache: CacheLimits::default(),
            replacement: Arc::default(),
            cache_source: CacheSource::default(),
            signing: Signing::default(),
            keys: Arc::default(),
            modules: vec![ModuleId(0)],
            ranges: Vec::new(),
            partition: Vec::new(),
            hosts: Vec::new(),
            departures: Vec::new(),
            watched: Arc::default(),
            dynamic: None,
        }
    }
}

impl SwitchConfig {
    /// The newest version of the policy that the switch knows of.
    pub fn version(&self) -> Version {
        let floors = self.partition.iter().map(|rule| rule.floor);
        self.ranges.iter().map(|range| range.version).chain(floors).max().unwrap_or_default()
    }
}
