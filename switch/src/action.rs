//! What a slot holds: a rule's action, packed for workers.

use std::hint::select_unpredictable;
use std::net::Ipv4Addr;

use bytemuck::{Pod, Zeroable};
use control::{CounterId, Endpoint, Network, Verdict};
use rules::{ModuleId, PortId};

/// The kinds of rule in a TCAM, by falling priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RuleKind {
    /// A cache rule.
    Cache,
    /// An authority rule.
    Authority,
    /// A partition rule.
    Partition,
}

/// How a pass ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    /// No rule of any kind matched: no authority for the packet can be reached.
    Stranded,
    /// Go on to the first module after the decision's.
    After,
    /// Tunnel to an endpoint.
    Deliver,
    /// Leave by a port of the ingress switch.
    Output,
    /// A rule drops the packet.
    Drop,
    /// No rule of the module matches.
    NoMatch,
    /// No host has its destination.
    NoHost,
    /// Tunnel to an authority.
    Redirect,
    /// A rule drops the packet, and answers its sender.
    Reject,
    /// It could not be looked up.
    Malformed,
}

/// How a pass ends and where that leads. It is one word, which stays in a register: from the low end
/// an address, a port, the [`Kind`] under some flags, and a module.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Decision(u64);

impl Decision {
    const KIND: u8 = 0x0f;
    const AUTHORITY: u8 = 0x10;
    /// It passes over modules.
    const JUMPS: u8 = 0x40;
    const PROGRAM: u8 = 0x80;

    /// What becomes of a packet that passes the last module.
    pub const PASSED: Self = Self::only(Kind::Deliver).with_port(Endpoint::ANY_PORT.0);

    /// A decision that leads nowhere.
    pub const fn only(kind: Kind) -> Self {
        Self(0).with_bits(kind as u8)
    }

    #[inline(always)]
    const fn with(self, shift: u32, mask: u64, value: u64) -> Self {
        Self(self.0 & !(mask << shift) | value << shift)
    }

    /// The tunnel's destination, or zero for the default.
    #[inline(always)]
    pub const fn address(self) -> [u8; 4] {
        (self.0 as u32).to_le_bytes()
    }

    /// The same decision, with another address.
    #[inline(always)]
    #[must_use]
    pub const fn with_address(self, address: [u8; 4]) -> Self {
        self.with(0, 0xffff_ffff, u32::from_le_bytes(address) as u64)
    }

    /// The port there, or for [`Kind::Output`] that of the ingress.
    #[inline(always)]
    pub const fn port(self) -> u16 {
        (self.0 >> 32) as u16
    }

    /// The same decision, with another port.
    #[inline(always)]
    #[must_use]
    pub const fn with_port(self, port: u16) -> Self {
        self.with(32, 0xffff, port as u64)
    }

    #[inline(always)]
    const fn bits(self) -> u8 {
        (self.0 >> 48) as u8
    }

    #[inline(always)]
    const fn with_bits(self, bits: u8) -> Self {
        self.with(48, 0xff, bits as u64)
    }

    /// For [`Kind::After`], the last module to pass over; otherwise the rule's own.
    #[inline(always)]
    pub const fn module(self) -> u8 {
        (self.0 >> 56) as u8
    }

    /// The same decision, with another module.
    #[inline(always)]
    #[must_use]
    pub const fn with_module(self, module: u8) -> Self {
        self.with(56, 0xff, module as u64)
    }

    /// Tunnelling to `to`, for [`Kind::Deliver`], [`Kind::Output`] or [`Kind::Redirect`].
    #[inline(always)]
    pub fn tunnel(kind: Kind, to: Endpoint) -> Self {
        Self::only(kind).with_address(to.address.octets()).with_port(to.port.0)
    }

    /// That of a rule in `module`.
    pub fn of(verdict: Verdict, module: ModuleId) -> Self {
        let decision = match verdict {
            Verdict::Drop => Self::only(Kind::Drop),
            Verdict::Reject => Self::only(Kind::Reject),
            Verdict::NoMatch if module == Network::HOSTS_MODULE => Self::only(Kind::NoHost),
            Verdict::NoMatch => Self::only(Kind::NoMatch),
            Verdict::After(last) if last == module => Self::only(Kind::After),
            Verdict::After(last) => {
                return Self(0).with_bits(Kind::After as u8 | Self::JUMPS).with_module(last.0);
            }
            Verdict::Output(port) => Self::only(Kind::Output).with_port(port.0),
            Verdict::Deliver(to) => Self::tunnel(Kind::Deliver, to),
        };
        decision.with_module(module.0)
    }

    /// The reverse of [`Decision::of`]. `None` if no rule of the policy has decided.
    pub fn verdict(self) -> Option<Verdict> {
        Some(match self.kind() {
            Kind::After => Verdict::After(ModuleId(self.module())),
            Kind::Deliver => Verdict::Deliver(self.endpoint()),
            Kind::Output => Verdict::Output(PortId(self.port())),
            Kind::Drop => Verdict::Drop,
            Kind::Reject => Verdict::Reject,
            Kind::NoMatch | Kind::NoHost => Verdict::NoMatch,
            Kind::Stranded | Kind::Redirect | Kind::Malformed => return None,
        })
    }

    /// Its address and port.
    pub fn endpoint(self) -> Endpoint {
        Endpoint { address: Ipv4Addr::from(self.address()), port: PortId(self.port()) }
    }

    /// Its kind.
    #[inline(always)]
    pub fn kind(self) -> Kind {
        match self.bits() & Self::KIND {
            0 => Kind::Stranded,
            1 => Kind::After,
            2 => Kind::Deliver,
            3 => Kind::Output,
            4 => Kind::Drop,
            5 => Kind::NoMatch,
            6 => Kind::NoHost,
            7 => Kind::Redirect,
            8 => Kind::Reject,
            _ => Kind::Malformed,
        }
    }

    /// The number of its kind, which is below 16, for a table in place of a branch.
    #[inline(always)]
    pub fn kind_number(self) -> usize {
        usize::from(self.bits() & Self::KIND)
    }

    /// Whether it is of this kind.
    #[inline(always)]
    pub fn is(self, kind: Kind) -> bool {
        self.bits() & Self::KIND == kind as u8
    }

    /// The same decision, of another kind.
    #[inline(always)]
    #[must_use]
    pub fn with_kind(self, kind: Kind) -> Self {
        self.with_bits(self.bits() & !Self::KIND | kind as u8)
    }

    /// Whether it is the packet's fate, and not a search for an authority.
    #[inline(always)]
    pub fn is_final(self) -> bool {
        const UNDECIDED: u16 =
            1 << Kind::Stranded as u8 | 1 << Kind::Redirect as u8 | 1 << Kind::Malformed as u8;
        UNDECIDED >> self.kind_number() & 1 == 0
    }

    /// Whether it is final, and needs no [concluding](Decision::concluded). Most are.
    #[inline(always)]
    pub fn is_complete(self) -> bool {
        const COMPLETE: u16 = 1 << Kind::Deliver as u8
            | 1 << Kind::Drop as u8
            | 1 << Kind::NoMatch as u8
            | 1 << Kind::NoHost as u8;
        COMPLETE >> self.kind_number() & 1 != 0
    }

    /// What it means for a packet from `ingress` that has no module left to meet.
    #[inline(always)]
    #[must_use]
    pub fn concluded(self, ingress: Ipv4Addr) -> Self {
        let passed = self.with_kind(Kind::Deliver).with_port(Self::PASSED.port());
        let other =
            select_unpredictable(self.is(Kind::Output), self.with_address(ingress.octets()), self);
        select_unpredictable(self.is(Kind::After), passed, other)
    }

    /// Whether an authority rule of this switch gave it.
    #[inline(always)]
    pub fn is_authority(self) -> bool {
        self.bits() & Self::AUTHORITY != 0
    }

    /// The same decision, given by an authority rule or not.
    #[inline(always)]
    #[must_use]
    pub fn with_authority(self, is_authority: bool) -> Self {
        self.with_bits(self.bits() & !Self::AUTHORITY | (u8::from(is_authority) * Self::AUTHORITY))
    }

    /// Whether a program runs before it takes effect.
    #[inline(always)]
    pub fn has_program(self) -> bool {
        self.bits() & Self::PROGRAM != 0
    }

    /// The same decision, once its program has run.
    #[inline(always)]
    #[must_use]
    pub fn without_program(self) -> Self {
        self.with_bits(self.bits() & !Self::PROGRAM)
    }

    /// What a loop needs to know of it, in one byte.
    #[inline(always)]
    pub fn traits(self) -> Traits {
        Traits(self.bits())
    }

    /// The kind of rule that gave it, if any did.
    #[inline(always)]
    pub fn rule_kind(self) -> Option<RuleKind> {
        match self.kind() {
            Kind::Stranded | Kind::Malformed => None,
            Kind::Redirect => Some(RuleKind::Partition),
            _ if self.is_authority() => Some(RuleKind::Authority),
            _ => Some(RuleKind::Cache),
        }
    }
}

/// Facts about one [`Decision`], or about any of several.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Traits(u8);

impl Traits {
    /// Those of either. Only [`Traits::is_involved`] and [`Traits::is_authority`] then mean anything.
    #[inline(always)]
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether it is `next`, with no program.
    #[inline(always)]
    pub fn is_next(self) -> bool {
        self.0 & !Decision::AUTHORITY == Kind::After as u8
    }

    /// Whether it has a program, jumps, or rejects.
    #[inline(always)]
    pub fn is_involved(self) -> bool {
        const { assert!(Kind::Reject as u8 == 8 && (Kind::Redirect as u8) < 8) };
        self.0 & (Decision::PROGRAM | Decision::JUMPS | Kind::Reject as u8) != 0
    }

    /// The same, and also those of an authority rule if `is_authority`.
    #[must_use]
    pub fn with_authority(self, is_authority: bool) -> Self {
        Self(self.0 | (u8::from(is_authority) * Decision::AUTHORITY))
    }

    /// See [`Decision::is_authority`].
    #[inline(always)]
    pub fn is_authority(self) -> bool {
        self.0 & Decision::AUTHORITY != 0
    }
}

/// All that a worker needs of a rule. With all zeros, the packet is [stranded](Kind::Stranded).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct RuleAction {
    /// How its pass ends.
    pub decision: Decision,
    /// The [`CounterId`] of the policy's rule.
    pub rule: u32,
    /// The number of its program, if [it has one](Decision::has_program).
    pub program: u32,
}

impl RuleAction {
    /// An action with no program, that stands for no rule of the policy.
    pub const fn bare(decision: Decision) -> Self {
        Self { decision, rule: CounterId::NONE.0, program: 0 }
    }

    pub(crate) fn with_program(mut self, number: u32) -> Self {
        self.decision = self.decision.with_bits(self.decision.bits() | Decision::PROGRAM);
        Self { program: number, ..self }
    }
}
