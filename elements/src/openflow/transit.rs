//! What a packet carries from one element of the switch to the next.

use bytemuck::{Pod, Zeroable};
use control::openflow::Punt;
use engine::{Packet, Reason, Scratch};
use wire::openflow::{ALL_TABLES, PacketIn, PortNumber};

pub const UNMARKED: Reason = Reason("not from an OpenFlow port");
/// The cookie of an action that belongs to no one flow.
pub const NO_COOKIE: u64 = u64::MAX;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Transit {
    pub cookie: u64,
    pub metadata: u64,
    pub in_port: u32,
    /// 0 until an action has chosen one.
    pub out_port: u32,
    /// How many bytes a controller gets.
    pub length: u16,
    pub table: u8,
    /// Why a controller would get it.
    pub reason: u8,
    padding: [u8; 4],
}

impl Scratch for Transit {
    const TAG: u8 = 2;
}

impl Transit {
    #[inline(always)]
    pub fn new(in_port: PortNumber) -> Self {
        let (cookie, table, reason) = (NO_COOKIE, ALL_TABLES, PacketIn::ACTION);
        Self { in_port: in_port.0, cookie, table, reason, ..Self::zeroed() }
    }

    #[inline(always)]
    pub fn mark(self, packet: &mut Packet) {
        *packet.scratch_mut().0 = self;
    }

    pub fn punt(self) -> Punt {
        let Self { cookie, metadata, length, table, reason, .. } = self;
        Punt { in_port: PortNumber(self.in_port), metadata, reason, table, cookie, length }
    }
}
