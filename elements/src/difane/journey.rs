//! What the DIFANE elements note in a packet on its way through one switch.

use std::net::Ipv4Addr;

use bytemuck::{Pod, Zeroable};
use control::{Endpoint, Network, Verdict};
use engine::{Packet, Scratch, anno};
use rules::{Key, ModuleId, PortId, SwitchId};
use wire::tunnel::MAX_HOPS;

use super::signature::Signature;

/// The most rules whose counters a `FlowCache` entry can stand for.
pub const MAX_TRAIL: usize = 11;

/// An action, packed into a word that a worker can read atomically.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Step {
    /// The tunnel's destination, or zero for the default.
    pub address: [u8; 4],
    pub port: u16,
    pub kind: u8,
    /// For [`Step::AFTER`].
    pub module: u8,
}

impl Step {
    /// No rule of any kind matched: no authority for the packet can be reached.
    pub const STRANDED: u8 = 0;
    pub const AFTER: u8 = 1;
    pub const DELIVER: u8 = 2;
    pub const OUTPUT: u8 = 3;
    pub const DROP: u8 = 4;
    pub const NO_MATCH: u8 = 5;
    pub const NO_HOST: u8 = 6;
    pub const REDIRECT: u8 = 7;

    /// Tunnelling to `to`, for [`Step::DELIVER`] or [`Step::REDIRECT`].
    pub fn tunnel(kind: u8, to: Endpoint) -> Self {
        Self { address: to.address.octets(), port: to.port.0, kind, module: 0 }
    }

    /// What becomes of a packet that passes the last module.
    pub const PASSED: Self =
        Self { address: [0; 4], port: Endpoint::ANY_PORT.0, kind: Self::DELIVER, module: 0 };

    /// The step of a rule in `module`.
    pub fn of(verdict: Verdict, module: ModuleId) -> Self {
        let only = |kind: u8| Self { kind, ..Self::zeroed() };
        match verdict {
            Verdict::Drop | Verdict::Reject => only(Self::DROP),
            Verdict::NoMatch if module == Network::HOSTS_MODULE => only(Self::NO_HOST),
            Verdict::NoMatch => only(Self::NO_MATCH),
            Verdict::After(module) => Self { module: module.0, ..only(Self::AFTER) },
            Verdict::Output(port) => Self { port: port.0, ..only(Self::OUTPUT) },
            Verdict::Deliver(to) => Self::tunnel(Self::DELIVER, to),
        }
    }
}

/// How far a packet has come: [`Journey::state`].
pub mod state {
    /// It has its port but no key yet, and is to visit the first module from its `module` on.
    pub const ARRIVED: u8 = 0;
    /// It is to be looked up in exactly its `module`.
    pub const STAGED: u8 = 1;
    /// It has a step from a rule.
    pub const MATCHED: u8 = 2;
    /// It has its final step from the flow cache.
    pub const RECALLED: u8 = 3;
    /// It is done with the modules, and is for a tunnel to its step's address.
    pub const LEAVING: u8 = 4;
    /// It is inside a tunnel that this switch made, to its step's address.
    pub const WRAPPED: u8 = 5;
    /// It is a tunnel from another switch.
    pub const IN_TRANSIT: u8 = 6;
}

/// The bits of [`Journey::flags`].
pub mod flag {
    /// It came from a host of this switch, not out of a tunnel.
    pub const FROM_HOST: u8 = 1;
    /// An authority rule of this switch has matched it.
    pub const AUTHORITY: u8 = 2;
    /// The flow cache wants its result.
    pub const REMEMBER: u8 = 4;
    /// It is a cache message.
    pub const MESSAGE: u8 = 8;
}

/// The first 32 bytes serve every packet. A hit in the flow cache touches nothing else.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Journey {
    pub step: Step,
    /// The tunnel address of its ingress switch; unset while that is this one.
    pub ingress: [u8; 4],
    /// The slot of the rule that last matched.
    pub slot: u32,
    pub hash: u32,
    /// The port by which it came in, and later the port to leave by.
    pub port: u16,
    pub state: u8,
    pub flags: u8,
    pub module: u8,
    pub hops_left: u8,
    /// The kind of rule that last matched, as an output of `Classifier(TCAM)`.
    pub band: u8,
    /// How many rules have matched, whether or not `trail` has room for them.
    pub trail_len: u8,
    /// The slots of those rules.
    pub trail: [u32; MAX_TRAIL],
    /// The tables' epoch when the flow cache missed.
    pub epoch: u64,
    pub key: Key,
}

impl Scratch for Journey {
    const TAG: u8 = 1;
}

impl Journey {
    /// Starts afresh, for a packet that came in by `port`.
    #[inline(always)]
    pub fn begin(&mut self, state: u8, flags: u8, port: u16) {
        (self.port, self.state, self.flags) = (port, state, flags);
        (self.module, self.hops_left, self.band, self.trail_len) = (0, MAX_HOPS, 0, 0);
    }

    /// The journey and the data of a packet that is for the modules. One that no DIFANE element has
    /// prepared for them comes from a host, on the port that its paint annotation names.
    #[inline(always)]
    pub fn of(packet: &mut Packet) -> (&mut Self, &mut [u8]) {
        let is_new = packet.scratch::<Self>().is_none_or(|journey| journey.state >= state::LEAVING);
        let paint = packet.annotations()[anno::PAINT];
        let (journey, data) = packet.scratch_mut::<Self>();
        if is_new {
            journey.begin(state::ARRIVED, flag::FROM_HOST, paint.into());
        }
        (journey, data)
    }

    /// The port of a packet that is for the modules and fresh from a host; see [`Journey::of`].
    #[inline(always)]
    pub fn host_port(packet: &Packet) -> Option<u16> {
        match packet.scratch::<Self>().filter(|journey| journey.state < state::LEAVING) {
            Some(journey) => (journey.state == state::ARRIVED && journey.has(flag::FROM_HOST))
                .then_some(journey.port),
            None => Some(packet.annotations()[anno::PAINT].into()),
        }
    }

    /// The journey of a packet, if it has one and is in this state.
    #[inline(always)]
    pub fn in_state(packet: &mut Packet, state: u8) -> Option<&mut Self> {
        packet.scratch::<Self>().filter(|journey| journey.state == state)?;
        Some(packet.scratch_mut::<Self>().0)
    }

    /// Reads the key and its hash from the packet's data. False if that is malformed.
    #[inline(always)]
    pub fn parse(&mut self, data: &[u8], switch: SwitchId) -> bool {
        let is_sound = self.key.parse_into(data, switch, PortId(self.port)).is_ok();
        self.hash = Signature::of(&self.key).flow_hash() as u32;
        is_sound
    }

    /// The tunnel address of the ingress switch, given this switch's.
    #[inline(always)]
    pub fn ingress(&self, own: Ipv4Addr) -> Ipv4Addr {
        if self.has(flag::FROM_HOST) { own } else { self.ingress.into() }
    }

    #[inline(always)]
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

/// The port of a packet that has come through `SwitchPorts`, and whether it is from a host.
pub fn arrival(packet: &Packet) -> Option<(u16, bool)> {
    packet.scratch::<Journey>().map(|journey| (journey.port, journey.has(flag::FROM_HOST)))
}
