//! What a lookup gives: one word, which for most IPv4 routes is the whole answer.

use std::hint::select_unpredictable;
use std::net::Ipv4Addr;

use engine::Packet;

/// A leaf, or a link to a node of the trie. From the top: 1 bit for a link, 8 for the length of a
/// leaf's route, 23 for its lane, and 32 for its gateway. A link's node takes the place of both the
/// length and the lane.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slot(pub u64);

impl Slot {
    pub const NO_ROUTE: Self = Self(0);
    /// Lanes from here on are no outputs, but number the table's [paths](super::paths::Paths).
    pub const SHARED: usize = 1 << 22;
    const LINK: u64 = 1 << 63;
    const LENGTH: u32 = 55;

    pub fn leaf(length: u32, gateway: Ipv4Addr, output: u16) -> Self {
        let gateway = u64::from(u32::from_ne_bytes(gateway.octets()));
        Self(u64::from(length) << Self::LENGTH | (u64::from(output) + 1) << 32 | gateway)
    }

    /// The leaf of a route whose paths are kept under this number.
    pub fn shared(length: u32, number: usize) -> Self {
        Self(u64::from(length) << Self::LENGTH | ((Self::SHARED + number) as u64) << 32)
    }

    pub fn link(node: usize) -> Self {
        Self(Self::LINK | (node as u64) << 32)
    }

    #[inline(always)]
    pub fn is_link(self) -> bool {
        self.0 & Self::LINK != 0
    }

    /// A leaf's output plus one; zero for no route.
    #[inline(always)]
    pub fn lane(self) -> usize {
        (self.0 >> 32) as usize & (2 * Self::SHARED - 1)
    }

    #[inline(always)]
    pub fn node(self) -> usize {
        ((self.0 & !Self::LINK) >> 32) as usize
    }

    pub fn length(self) -> u32 {
        (self.0 >> Self::LENGTH) as u32
    }

    pub fn gateway(self) -> Ipv4Addr {
        (self.0 as u32).to_ne_bytes().into()
    }

    /// Makes the gateway the packet's next hop. A link has none, so it leaves the address for the
    /// next level.
    #[inline(always)]
    pub fn annotate(self, packet: &mut Packet) {
        let (gateway, address) = (self.0 as u32, u32::from_ne_bytes(packet.dst_ip().octets()));
        let next = select_unpredictable(gateway == 0, address, gateway);
        packet.set_dst_ip(Ipv4Addr::from(next.to_ne_bytes()));
    }
}
