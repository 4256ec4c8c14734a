//! The one packet type: an owned mbuf, with annotations in its private area.

mod discards;
mod extension;

use std::net::Ipv4Addr;

use bytemuck::{Pod, TransparentWrapper, Zeroable};
use dpdk::Mbuf;

pub(crate) use self::discards::Discards;
pub use self::extension::{Extension, Place, PlaceCell};
use crate::Time;

/// Packets that travel together. The engine recycles these vectors, so filling one allocates
/// nothing.
pub type Batch = Vec<Packet>;

/// How many packets a source should put in one batch.
pub const BURST: usize = 64;

/// Offsets into [`Packet::annotations`], as Click lays them out.
pub mod anno {
    /// The size of the whole area.
    pub const SIZE: usize = 48;
    /// The next hop: 4 bytes for IPv4 and 16 for IPv6, in network order.
    pub const DST_IP: usize = 0;
    /// The colour, 1 byte.
    pub const PAINT: usize = 16;
    /// The offset of a bad IP option, 1 byte.
    pub const ICMP_PARAMPROB: usize = 17;
    /// Whether `FixIPSrc` should set the source address, 1 byte.
    pub const FIX_IP_SRC: usize = 19;
    /// The VLAN tag, 2 bytes in network order.
    pub const VLAN_TCI: usize = 20;
    /// The aggregate number, 4 bytes.
    pub const AGGREGATE: usize = 20;
    /// How many more packets this one stands for, 4 bytes.
    pub const EXTRA_PACKETS: usize = 24;
    /// Bytes that were cut from the packet, 4 bytes.
    pub const EXTRA_LENGTH: usize = 28;
    /// The first of the times that this packet stands for, 8 bytes of [`Time`](crate::Time).
    pub const FIRST_TIMESTAMP: usize = 32;
    /// The mark that `FromDPDKDevice` gave the packet's flow, 4 bytes; 0 for none.
    pub const FLOW_MARK: usize = 44;
}

/// Whom the link layer addressed a packet to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PacketType {
    /// This host. A new packet has this type.
    Host,
    /// Everyone.
    Broadcast,
    /// A group.
    Multicast,
    /// Another host.
    OtherHost,
    /// This host sent it.
    Outgoing,
}

/// State that one family of elements keeps in a packet, beside Click's annotations. A packet holds
/// one kind at a time, of at most 184 bytes.
pub trait Scratch: Pod {
    /// Tells this kind from others. Not zero; Detent's own elements use tags below 128.
    const TAG: u8;
}

/// One cache line, cleared when a packet enters the graph. A header mark is an offset into the
/// buffer plus one, so that zero means none and stripping moves no mark.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Marks {
    annotations: [u8; anno::SIZE],
    timestamp: u64,
    mac: u16,
    network: u16,
    transport: u16,
    /// The packet type in the low bits, and above them which extensions there are.
    kinds: u8,
    scratch_tag: u8,
}

const TYPE_BITS: u32 = 3;
const TYPE_MASK: u8 = (1 << TYPE_BITS) - 1;
/// Where the first extension starts in the private area.
const OWN_LINE: usize = size_of::<Marks>();
/// Where the scratch state starts, a cache line later.
const SCRATCH: usize = OWN_LINE + 64;
/// Where a trace keeps its mark, after the scratch state. Only a trace reads it.
const MARK: usize = SHARED - size_of::<u64>();
/// Where the other extensions start.
const SHARED: usize = dpdk::PRIVATE_SIZE - 128;

/// A packet. It has one owner and is never shared, so it can always be written to.
///
/// Make and end packets through the [`Context`](crate::Context), which keeps the accounts. One that
/// an element merely lets go of counts as [discarded](crate::Reason::DISCARDED).
#[derive(Debug, TransparentWrapper)]
#[repr(transparent)]
pub struct Packet(Mbuf);

macro_rules! header_mark {
    ($what:literal, $mark:ident, $get_mut:ident, $offset:ident, $set:ident) => {
        #[doc = concat!("The bytes from the ", $what, " header to the end; empty if it is not marked.")]
        #[inline(always)]
        pub fn $mark(&self) -> &[u8] {
            let start = usize::from(self.marks().$mark).wrapping_sub(1);
            self.0.buffer().get(start..).unwrap_or_default()
        }

        #[doc = concat!("As [`Self::", stringify!($mark), "`], for writing.")]
        #[inline(always)]
        pub fn $get_mut(&mut self) -> &mut [u8] {
            let start = usize::from(self.marks().$mark).wrapping_sub(1);
            self.0.buffer_mut().get_mut(start..).unwrap_or_default()
        }

        #[doc = concat!("Where the ", $what, " header is, from the start of the data; negative once stripped.")]
        #[inline(always)]
        pub fn $offset(&self) -> Option<isize> {
            let mark = self.marks().$mark;
            (mark != 0).then(|| mark as isize - 1 - self.0.headroom() as isize)
        }

        #[doc = concat!("Marks the ", $what, " header at `offset` from the start of the data.")]
        #[inline(always)]
        pub fn $set(&mut self, offset: isize) {
            self.marks_mut().$mark = u16::try_from(offset.wrapping_add(self.0.headroom() as isize + 1)).unwrap_or(0);
        }
    };
}

impl Packet {
    #[inline(always)]
    fn marks(&self) -> &Marks {
        self.0.private::<_, 0>()
    }

    #[inline(always)]
    fn marks_mut(&mut self) -> &mut Marks {
        self.0.private_mut::<_, 0>()
    }

    /// The buffer, for what a NIC wrote into it as it received the packet.
    #[inline(always)]
    pub fn mbuf(&self) -> &Mbuf {
        &self.0
    }

    /// The length of the data.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is no data.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The data.
    #[inline(always)]
    pub fn data(&self) -> &[u8] {
        self.0.data()
    }

    /// The data, for writing.
    #[inline(always)]
    pub fn data_mut(&mut self) -> &mut [u8] {
        self.0.data_mut()
    }

    /// Free bytes before the data.
    #[inline(always)]
    pub fn headroom(&self) -> usize {
        self.0.headroom()
    }

    /// Asks the CPU to fetch the first bytes of the data.
    #[inline(always)]
    pub fn prefetch(&self) {
        self.0.prefetch();
    }

    /// Adds `count` bytes in front and returns them. They hold whatever was last stripped from
    /// there. `None`, with the packet unchanged, if no buffer can be had.
    #[inline(always)]
    pub fn prepend(&mut self, count: usize) -> Option<&mut [u8]> {
        if self.headroom() < count {
            self.make_headroom(count);
        }
        self.0.grow_front(count)
    }

    /// Puts a link `header` in front of the data and marks it, if the data starts at the network
    /// header, there is headroom, and `prepare`, which is then given the data, returns true.
    #[inline(always)]
    pub fn encapsulate_if<const N: usize>(
        &mut self,
        header: &[u8; N],
        prepare: impl FnOnce(&mut [u8]) -> bool,
    ) -> bool {
        let (headroom, network) = (self.headroom(), self.marks().network);
        let is_done = usize::from(network) == headroom + 1
            && self.0.grow_front_if(
                #[inline(always)]
                |front, data| {
                    let is_ready = prepare(data);
                    if is_ready {
                        *front = *header;
                    }
                    is_ready
                },
            );
        if is_done {
            self.marks_mut().mac = network - N as u16;
        }
        is_done
    }

    #[cold]
    fn make_headroom(&mut self, count: usize) {
        match self.relocated(count.saturating_add(dpdk::HEADROOM), 0) {
            Some(copy) if copy.headroom() >= count => self.move_to(copy),
            Some(copy) => copy.free(),
            None => {}
        }
    }

    /// Adds `count` stale bytes at the end and returns them. `None`, with the packet unchanged, if
    /// no buffer can be had.
    #[inline]
    pub fn append(&mut self, count: usize) -> Option<&mut [u8]> {
        let end = self.len();
        if !self.0.grow_back(count) {
            self.move_to(self.relocated(self.headroom(), count)?);
            self.0.grow_back(count).then_some(())?;
        }
        self.data_mut().get_mut(end..)
    }

    /// Removes up to `count` bytes from the front.
    #[inline(always)]
    pub fn strip(&mut self, count: usize) {
        self.0.shrink_front(count);
    }

    /// Cuts the data to at most `length` bytes.
    #[inline(always)]
    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    /// A copy in another buffer, with the header marks moved to suit.
    #[cold]
    pub(crate) fn relocated(&self, headroom: usize, tailroom: usize) -> Option<Self> {
        let mut copy = Self(self.0.copy_with_room(headroom, tailroom)?);
        copy.set_mark(0);
        let shift = copy.headroom() as isize - self.headroom() as isize;
        let marks = copy.marks_mut();
        for mark in [&mut marks.mac, &mut marks.network, &mut marks.transport] {
            if *mark != 0 {
                *mark = u16::try_from(*mark as isize + shift).unwrap_or(0);
            }
        }
        Some(copy)
    }

    /// Becomes its own [relocated](Self::relocated) copy.
    #[cold]
    fn move_to(&mut self, mut copy: Self) {
        copy.set_mark(self.mark());
        self.set_mark(0);
        std::mem::replace(self, copy).free();
    }

    pub(crate) fn mark(&self) -> u64 {
        *self.0.private::<_, MARK>()
    }

    pub(crate) fn set_mark(&mut self, mark: u64) {
        *self.0.private_mut::<_, MARK>() = mark;
    }

    header_mark!("link", mac, mac_mut, mac_offset, set_mac);
    header_mark!("network", network, network_mut, network_offset, set_network);
    header_mark!("transport", transport, transport_mut, transport_offset, set_transport);

    /// Marks a network header of `length` bytes at `offset`, and the transport header after it.
    #[inline(always)]
    pub fn mark_network(&mut self, offset: usize, length: usize) {
        self.set_network(offset as isize);
        self.set_transport(offset.wrapping_add(length) as isize);
    }

    /// Forgets all annotations, header marks and scratch state.
    #[inline(always)]
    pub fn clear_annotations(&mut self) {
        *self.marks_mut() = Marks::zeroed();
    }

    /// Takes the annotation area, extensions, timestamp and packet type of `other`, but not its
    /// header marks.
    pub fn copy_annotations(&mut self, other: &Self) {
        let (to, from) = (self.marks_mut(), other.marks());
        (to.annotations, to.timestamp, to.kinds) = (from.annotations, from.timestamp, from.kinds);
        self.copy_extensions(other);
    }

    /// Click's annotation area; see [`anno`].
    #[inline(always)]
    pub fn annotations(&self) -> &[u8; anno::SIZE] {
        &self.marks().annotations
    }

    /// Click's annotation area, for writing.
    #[inline(always)]
    pub fn annotations_mut(&mut self) -> &mut [u8; anno::SIZE] {
        &mut self.marks_mut().annotations
    }

    /// The annotation at `offset`, in the machine's byte order; zero if it lies outside the area.
    #[inline(always)]
    pub fn anno<T: Pod>(&self, offset: usize) -> T {
        let bytes = self.annotations().get(offset..).and_then(|rest| rest.get(..size_of::<T>()));
        bytes.map_or(T::zeroed(), bytemuck::pod_read_unaligned)
    }

    /// Sets the annotation at `offset`, unless it lies outside the area.
    #[inline(always)]
    pub fn set_anno<T: Pod>(&mut self, offset: usize, value: T) {
        if let Some(bytes) =
            self.annotations_mut().get_mut(offset..).and_then(|rest| rest.get_mut(..size_of::<T>()))
        {
            bytes.copy_from_slice(bytemuck::bytes_of(&value));
        }
    }

    /// The IPv4 next-hop annotation.
    #[inline(always)]
    pub fn dst_ip(&self) -> Ipv4Addr {
        self.anno::<[u8; 4]>(anno::DST_IP).into()
    }

    /// Sets the IPv4 next-hop annotation.
    #[inline(always)]
    pub fn set_dst_ip(&mut self, address: Ipv4Addr) {
        self.set_anno(anno::DST_IP, address.octets());
    }

    /// The timestamp annotation; [`Time::ZERO`] if none was set.
    #[inline(always)]
    pub fn timestamp(&self) -> Time {
        Time(self.marks().timestamp)
    }

    /// Sets the timestamp annotation.
    #[inline(always)]
    pub fn set_timestamp(&mut self, time: Time) {
        self.marks_mut().timestamp = time.0;
    }

    /// The packet type annotation.
    #[inline(always)]
    pub fn packet_type(&self) -> PacketType {
        match self.marks().kinds & TYPE_MASK {
            0 => PacketType::Host,
            1 => PacketType::Broadcast,
            2 => PacketType::Multicast,
            3 => PacketType::OtherHost,
            _ => PacketType::Outgoing,
        }
    }

    /// Sets the packet type annotation.
    #[inline(always)]
    pub fn set_packet_type(&mut self, packet_type: PacketType) {
        let kinds = &mut self.marks_mut().kinds;
        *kinds = *kinds & !TYPE_MASK | packet_type as u8;
    }

    /// The scratch state, if it is of this kind.
    #[inline(always)]
    pub fn scratch<T: Scratch>(&self) -> Option<&T> {
        (self.marks().scratch_tag == T::TAG).then(|| self.0.private::<T, SCRATCH>())
    }

    /// Makes the scratch state of this kind, and returns it with the data. The state is stale
    /// unless it was of this kind already.
    #[inline(always)]
    pub fn scratch_mut<T: Scratch>(&mut self) -> (&mut T, &mut [u8]) {
        const { assert!(T::TAG != 0 && SCRATCH + size_of::<T>() <= MARK) };
        self.marks_mut().scratch_tag = T::TAG;
        self.0.private_and_data_mut::<T, SCRATCH>()
    }

    /// Forgets the scratch state.
    #[inline(always)]
    pub fn clear_scratch(&mut self) {
        self.marks_mut().scratch_tag = 0;
    }
}
