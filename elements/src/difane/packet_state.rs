//! What the DIFANE elements note in a packet on its way through one switch.

use std::net::Ipv4Addr;

use bytemuck::{Pod, Zeroable};
use engine::{Extension, Packet, Scratch, anno};
use rules::action::MAX_VIAS;
use rules::{ConnectionState, Key, PortId};
use switch::{Decision, Layout, ProgramRef, RuleAction};
use tables::flows::{Signature, Trail};
use wire::tunnel::MAX_HOPS;

/// How far a packet has come. Until it is [`Phase::Leaving`], it is for the modules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum Phase {
    /// It has its port, and is to meet the first module from its `module` on.
    Arrived,
    /// It is to be looked up in exactly its `module`.
    Staged,
    /// It has a rule's action, which is yet to be carried out.
    Matched,
    /// Its rule's program waits for it to come back from a `visit`.
    Visiting,
    /// It has its final decision from the flow cache.
    Recalled,
    /// The flow cache has given it its rules, whose programs are yet to run.
    Replaying,
    /// It is done with the modules, and is for a tunnel to its decision's address.
    Leaving,
    /// It is inside a tunnel that this switch made, to its decision's address.
    Wrapped,
    /// It is a tunnel from another switch.
    InTransit,
}

/// A set of facts about a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Flags(u8);

impl Flags {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u8::MAX);
    /// It came from a host of this switch, not out of a tunnel.
    pub const FROM_HOST: Self = Self(1);
    /// An authority rule of this switch has matched it.
    pub const AUTHORITY: Self = Self(2);
    /// The flow cache wants its result, and has given it a [`Memo`].
    pub const REMEMBER: Self = Self(4);
    /// It is a cache message.
    pub const MESSAGE: Self = Self(8);
    /// A rule of this switch has matched it, so its module, rule and decision are that rule's.
    pub const LOOKED_UP: Self = Self(16);
    /// Its metadata has been written.
    pub const METADATA: Self = Self(32);
    /// It was redirected from a lookup, so it has met the elements in front of that.
    pub const RESUMES: Self = Self(64);
    /// It is redirected, and has not met them.
    pub const BEFORE_PASS: Self = Self(128);

    #[inline(always)]
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// These flags, or none.
    #[inline(always)]
    pub const fn when(self, condition: bool) -> Self {
        Self(self.0 * condition as u8)
    }

    #[inline(always)]
    pub const fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }
}

/// In [`PacketState::connection`]: it is no host's packet, but a question or an answer about one.
pub const QUESTION: u8 = 8;

/// One cache line. Only a packet on which a rule acts touches the second half.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct PacketState {
    pub decision: Decision,
    /// The counter of the rule that last matched, and that rule's slot.
    pub rule: u32,
    pub slot: u32,
    /// The port by which it came in, and later the port to leave by.
    pub port: u16,
    phase: u8,
    pub flags: Flags,
    pub module: u8,
    pub hops_left: u8,
    /// How many of `vias` count.
    pub via_count: u8,
    /// The number of its [`ConnectionState`], or [`QUESTION`]. Tunnels carry it.
    pub connection: u8,
    /// The tunnel address of its ingress switch; unset while that is this one.
    pub ingress: [u8; 4],
    pub hash: u16,
    /// Where its program goes on after a visit.
    pub resume: u16,
    metadata: u64,
    pub vias: [[u8; 4]; MAX_VIAS],
    pub program: ProgramRef,
}

/// The fields of a [`PacketState`] that most elements read and write, as one word.
#[derive(Clone, Copy, Default)]
pub struct Status(u64);

impl Status {
    const WORD: usize = std::mem::offset_of!(PacketState, port) / 8;
    const PHASE: u32 = 16;
    const FLAGS: u32 = 24;
    const MODULE: u32 = 32;
    const VIAS: u32 = 48;
    const CONNECTION: u32 = 56;
    /// The bits of a port in an [entrance](Self::entrance).
    const PORT_BITS: u16 = 0x0fff;

    /// That of a packet which starts afresh: at module 0, with all its hops left and no vias.
    #[inline(always)]
    pub fn new(phase: Phase, flags: Flags, port: u16) -> Self {
        Self(u64::from(port) | u64::from(MAX_HOPS) << 40).becoming(phase, flags)
    }

    /// That of a host's packet which starts afresh, by this [entrance](Self::entrance).
    #[inline(always)]
    pub fn entering(phase: Phase, flags: Flags, entrance: u16) -> Self {
        let Self(status) = Self::new(phase, flags, entrance & Self::PORT_BITS);
        Self(status | u64::from(entrance >> 12) << Self::CONNECTION)
    }

    /// The port and the connection's state in one number, which the flow cache takes for the port.
    /// No network has a port that is too high for that.
    #[inline(always)]
    fn entrance(self) -> Option<u16> {
        let connection = (self.0 >> Self::CONNECTION) as u16;
        (self.port() <= Self::PORT_BITS).then_some(connection << 12 | self.port())
    }

    #[inline(always)]
    pub fn connection(self) -> ConnectionState {
        ConnectionState::numbered((self.0 >> Self::CONNECTION) as u8)
    }

    /// The same in another phase, and with these flags too.
    #[inline(always)]
    pub fn becoming(self, phase: Phase, flags: Flags) -> Self {
        Self(
            self.0 & !(0xff << Self::PHASE)
                | (phase as u64) << Self::PHASE
                | u64::from(flags.0) << Self::FLAGS,
        )
    }

    /// The same at another module.
    #[inline(always)]
    pub fn at(self, module: u8) -> Self {
        Self(self.0 & !(0xff << Self::MODULE) | u64::from(module) << Self::MODULE)
    }

    #[inline(always)]
    pub fn port(self) -> u16 {
        self.0 as u16
    }

    #[inline(always)]
    pub fn flags(self) -> Flags {
        Flags((self.0 >> Self::FLAGS) as u8)
    }

    /// Whether it is in this phase, has no vias, and has just these of the flags in `mask`.
    #[inline(always)]
    pub fn is_plain(self, phase: Phase, flags: Flags, mask: Flags) -> bool {
        let wanted = Self(0).becoming(phase, flags);
        self.0 & (0xff << Self::VIAS | u64::from(mask.0) << Self::FLAGS | 0xff << Self::PHASE)
            == wanted.0
    }
}

impl Extension for PacketState {
    #[inline(always)]
    fn place() -> Option<engine::Place> {
        const { assert!(size_of::<Self>() <= 64) };
        Some(engine::Place::OWN_LINE)
    }
}

/// The rules that a packet has met, for the flow cache or from it. The packets that have one meet
/// no element that could disturb it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Memo {
    pub trail: Trail,
    /// Which of its stage's flow caches wants it.
    pub cache: usize,
}

impl Scratch for Memo {
    const TAG: u8 = 1;
}

impl PacketState {
    /// Starts afresh, for a packet that came in by `port`.
    #[inline(always)]
    pub fn begin(packet: &mut Packet, phase: Phase, flags: Flags, port: u16) -> &mut Self {
        let (state, _) = packet.extension_mut::<Self>();
        state.set_status(Status::new(phase, flags, port));
        state
    }

    /// Its fields from `port` to `connection`.
    #[inline(always)]
    pub fn status(&self) -> Status {
        Status(u64::from_le(bytemuck::cast_ref::<Self, [u64; 8]>(self)[Status::WORD]))
    }

    #[inline(always)]
    pub fn set_status(&mut self, status: Status) {
        bytemuck::cast_mut::<Self, [u64; 8]>(self)[Status::WORD] = status.0.to_le();
    }

    /// The state and the data of a packet that is for the modules. One that no DIFANE element has
    /// prepared for them comes from a host, on the port that its paint annotation names.
    #[inline(always)]
    pub fn of(packet: &mut Packet) -> (&mut Self, &mut [u8]) {
        Self::status_of(packet);
        packet.known_extension()
    }

    /// As [`PacketState::of`], for the status alone. It reads back nothing that it writes.
    #[inline(always)]
    pub fn status_of(packet: &mut Packet) -> Status {
        if let Some(state) = packet.extension::<Self>().filter(|it| it.is_before(Phase::Leaving)) {
            return state.status();
        }
        let status =
            Status::new(Phase::Arrived, Flags::FROM_HOST, packet.annotations()[anno::PAINT].into());
        packet.extension_mut::<Self>().0.set_status(status);
        status
    }

    /// The state of a packet that is known to have one.
    #[inline(always)]
    pub fn known(packet: &mut Packet) -> &mut Self {
        packet.known_extension().0
    }

    /// The port of a packet that is for the modules and fresh from a host; see [`PacketState::of`].
    #[inline(always)]
    pub fn host_port(packet: &Packet) -> Option<u16> {
        let is_fresh = |it: &Self| it.is(Phase::Arrived) && it.flags.has(Flags::FROM_HOST);
        Self::fresh_status(packet, is_fresh).map(Status::port)
    }

    /// The [entrance](Status::entrance) of such a packet, unless a dynamic rule has attached anything to it.
    #[inline(always)]
    pub fn bare_entrance(packet: &Packet) -> Option<u16> {
        let is_bare =
            |it: &Self| it.status().is_plain(Phase::Arrived, Flags::FROM_HOST, Flags::ALL);
        Self::fresh_status(packet, is_bare)?.entrance()
    }

    #[inline(always)]
    fn fresh_status(packet: &Packet, is_fresh: impl Fn(&Self) -> bool) -> Option<Status> {
        match packet.extension::<Self>() {
            Some(state) if is_fresh(state) => Some(state.status()),
            Some(state) if state.is_before(Phase::Leaving) => None,
            _ => Some(Status(packet.annotations()[anno::PAINT].into())),
        }
    }

    /// The state of a packet, if it has one and is in this phase.
    #[inline(always)]
    pub fn in_phase(packet: &mut Packet, phase: Phase) -> Option<&mut Self> {
        packet.extension::<Self>().filter(|state| state.is(phase))?;
        Some(Self::known(packet))
    }

    #[inline(always)]
    pub fn phase(&self) -> Phase {
        use Phase::*;
        [Arrived, Staged, Matched, Visiting, Recalled, Replaying, Leaving, Wrapped]
            .get(usize::from(self.phase))
            .map_or(InTransit, |&phase| phase)
    }

    #[inline(always)]
    pub fn is(&self, phase: Phase) -> bool {
        self.phase == phase as u8
    }

    #[inline(always)]
    pub fn is_before(&self, phase: Phase) -> bool {
        self.phase < phase as u8
    }

    #[inline(always)]
    pub fn set_phase(&mut self, phase: Phase) {
        self.phase = phase as u8;
    }

    #[inline(always)]
    pub fn metadata(&self) -> u64 {
        if self.flags.has(Flags::METADATA) { self.metadata } else { 0 }
    }

    pub fn set_metadata(&mut self, value: u64) {
        (self.metadata, self.flags) = (value, self.flags.and(Flags::METADATA));
    }

    /// Reads the packet's key, as it is now, from its data. False if that is malformed.
    #[inline(always)]
    pub fn read_key(&self, data: &[u8], layout: &Layout, key: &mut Key) -> bool {
        let is_own = self.flags.has(Flags::FROM_HOST);
        let switch = if is_own { layout.id } else { layout.switch_at(self.ingress.into()) };
        let is_sound = key.parse_into(data, switch, PortId(self.port)).is_ok();
        key.add_state(self.status().connection());
        if self.flags.has(Flags::METADATA) {
            key.set_metadata(self.metadata);
        }
        is_sound
    }

    /// Takes the flow's hash from the key with which a host's packet arrived. A tunnel brings its own.
    #[inline(always)]
    pub fn take_hash(&mut self, key: &Key) {
        if self.flags.has(Flags::FROM_HOST) {
            self.hash = Signature::of(key).flow_hash() as u16;
        }
    }

    /// Notes the rule that has matched.
    #[inline(always)]
    pub fn matched(&mut self, slot: u32, action: RuleAction) {
        (self.decision, self.rule, self.slot) = (action.decision, action.rule, slot);
        let authority = Flags::AUTHORITY.when(action.decision.is_authority());
        (self.phase, self.flags) =
            (Phase::Matched as u8, self.flags.and(Flags::LOOKED_UP).and(authority));
    }

    /// The tunnel address of the ingress switch, given this switch's.
    #[inline(always)]
    pub fn ingress(&self, own: Ipv4Addr) -> Ipv4Addr {
        if self.flags.has(Flags::FROM_HOST) { own } else { self.ingress.into() }
    }
}

/// The port of a packet that has come through `SwitchPorts`, and whether it is from a host.
pub fn arrival(packet: &Packet) -> Option<(u16, bool)> {
    packet.extension::<PacketState>().map(|state| (state.port, state.flags.has(Flags::FROM_HOST)))
}
