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

/// How a pass ends and where that leads, in one word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct Decision {
    /// The tunnel's destination, or zero for the default.
    pub address: [u8; 4],
    /// The port there, or for [`Kind::Output`] that of the ingress.
    pub port: u16,
    /// The [`Kind`], under the flags.
    bits: u8,
    /// For [`Kind::After`], the last module to pass over; otherwise the rule's own.
    pub module: u8,
}

impl Decision {
    const KIND: u8 = 0x0f;
    const AUTHORITY: u8 = 0x10;
    const PROGRAM: u8 = 0x80;

    /// What becomes of a packet that passes the last module.
    pub const PASSED: Self = Self { port: Endpoint::ANY_PORT.0, ..Self::only(Kind::Deliver) };

    /// A decision that leads nowhere.
    pub const fn only(kind: Kind) -> Self {
        Self { address: [0; 4], port: 0, bits: kind as u8, module: 0 }
    }

    /// Tunnelling to `to`, for [`Kind::Deliver`], [`Kind::Output`] or [`Kind::Redirect`].
    #[inline(always)]
    pub fn tunnel(kind: Kind, to: Endpoint) -> Self {
        Self { address: to.address.octets(), port: to.port.0, ..Self::only(kind) }
    }

    /// That of a rule in `module`.
    pub fn of(verdict: Verdict, module: ModuleId) -> Self {
        let decision = match verdict {
            Verdict::Drop => Self::only(Kind::Drop),
            Verdict::Reject => Self::only(Kind::Reject),
            Verdict::NoMatch if module == Network::HOSTS_MODULE => Self::only(Kind::NoHost),
            Verdict::NoMatch => Self::only(Kind::NoMatch),
            Verdict::After(last) => return Self { module: last.0, ..Self::only(Kind::After) },
            Verdict::Output(port) => Self { port: port.0, ..Self::only(Kind::Output) },
            Verdict::Deliver(to) => Self::tunnel(Kind::Deliver, to),
        };
        Self { module: module.0, ..decision }
    }

    /// The reverse of [`Decision::of`]. `None` if no rule of the policy has decided.
    pub fn verdict(self) -> Option<Verdict> {
        Some(match self.kind() {
            Kind::After => Verdict::After(ModuleId(self.module)),
            Kind::Deliver => Verdict::Deliver(self.endpoint()),
            Kind::Output => Verdict::Output(PortId(self.port)),
            Kind::Drop => Verdict::Drop,
            Kind::Reject => Verdict::Reject,
            Kind::NoMatch | Kind::NoHost => Verdict::NoMatch,
            Kind::Stranded | Kind::Redirect | Kind::Malformed => return None,
        })
    }

    /// Its address and port.
    pub fn endpoint(self) -> Endpoint {
        Endpoint { address: Ipv4Addr::from(self.address), port: PortId(self.port) }
    }

    /// Its kind.
    #[inline(always)]
    pub fn kind(self) -> Kind {
        match self.bits & Self::KIND {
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
        usize::from(self.bits & Self::KIND)
    }

    /// Whether it is of this kind.
    #[inline(always)]
    pub fn is(self, kind: Kind) -> bool {
        self.bits & Self::KIND == kind as u8
    }

    /// The same decision, of another kind.
    #[inline(always)]
    #[must_use]
    pub fn with_kind(self, kind: Kind) -> Self {
        Self { bits: self.bits & !Self::KIND | kind as u8, ..self }
    }

    /// Whether it is the packet's fate, and not a search for an authority.
    #[inline(always)]
    pub fn is_final(self) -> bool {
        const UNDECIDED: u16 =
            1 << Kind::Stranded as u8 | 1 << Kind::Redirect as u8 | 1 << Kind::Malformed as u8;
        UNDECIDED >> self.kind_number() & 1 == 0
    }

    /// What it means for a packet from `ingress` that has no module left to meet.
    #[inline(always)]
    #[must_use]
    pub fn concluded(self, ingress: Ipv4Addr) -> Self {
        let word = bytemuck::cast::<Self, u64>;
        let passed = word(Self { port: Self::PASSED.port, ..self.with_kind(Kind::Deliver) });
        let output = word(Self { address: ingress.octets(), ..self });
        let other = select_unpredictable(self.is(Kind::Output), output, word(self));
        bytemuck::cast(select_unpredictable(self.is(Kind::After), passed, other))
    }

    /// Whether an authority rule of this switch gave it.
    #[inline(always)]
    pub fn is_authority(self) -> bool {
        self.bits & Self::AUTHORITY != 0
    }

    /// The same decision, given by an authority rule or not.
    #[inline(always)]
    #[must_use]
    pub fn with_authority(self, is_authority: bool) -> Self {
        Self {
            bits: self.bits & !Self::AUTHORITY | (u8::from(is_authority) * Self::AUTHORITY),
            ..self
        }
    }

    /// Whether a program runs before it takes effect.
    #[inline(always)]
    pub fn has_program(self) -> bool {
        self.bits & Self::PROGRAM != 0
    }

    /// The same decision, once its program has run.
    #[inline(always)]
    #[must_use]
    pub fn without_program(self) -> Self {
        Self { bits: self.bits & !Self::PROGRAM, ..self }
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
        self.decision.bits |= Decision::PROGRAM;
        Self { program: number, ..self }
    }
}
