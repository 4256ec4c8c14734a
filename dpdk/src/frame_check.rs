//! What a port is given to send. Drivers check nothing, and a frame of an illegal length can stop a
//! queue of i40e, ice or iavf for good.

use dpdk_sys as sys;

use crate::pool::Memory;
use crate::{ChecksumRequest, Checksums, Mbuf, PRIVATE_SIZE};

const ETHERNET_HEADER: usize = 14;
const VLAN_TAG: usize = 4;
/// The least that Intel's NICs take. They pad it themselves.
const SHORTEST: usize = 17;
/// The shortest Ethernet frame, without its CRC.
const PADDED: usize = 60;

/// The buffer is from DPDK's heap, where a device may see other memory after a page boundary.
const ON_HEAP: u64 = 1 << sys::DETENT_BIT_EXTERNAL;
/// The mbuf has a request for checksums.
const REQUESTED: u64 = 1 << sys::DETENT_BIT_TX_IPV4 | 1 << sys::DETENT_BIT_TX_IPV6;

/// Why a port is not given a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unfit {
    /// It has no whole Ethernet header.
    TooShort,
    /// It exceeds the MTU, after its header and up to two VLAN tags.
    TooLong,
    /// Its length has changed since its checksums were requested.
    Resized,
    /// It had to move to another buffer, and the pool is empty.
    NoBuffer,
}

/// What a NIC can take.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub mtu: usize,
    /// The device's own limit, tags and all.
    pub longest_frame: usize,
    /// Buffers that hold any such frame.
    pub memory: Memory,
}

#[derive(Debug)]
pub(crate) struct FrameCheck {
    /// `None` for a virtual port, which takes any frame.
    pub limits: Option<Limits>,
    /// What the port was started with.
    pub checksums: Checksums,
}

impl Limits {
    #[inline(always)]
    fn is_usual(&self, mbuf: &Mbuf) -> bool {
        (SHORTEST..=ETHERNET_HEADER + self.mtu).contains(&mbuf.len()) && mbuf.flags() & ON_HEAP == 0
    }

    fn admit_unusual(&self, mbuf: &mut Mbuf) -> Result<(), Unfit> {
        let length = mbuf.len();
        if length < ETHERNET_HEADER {
            return Err(Unfit::TooShort);
        }
        let is_tag = |at: &usize| {
            matches!(mbuf.data().get(*at..at + 2), Some([0x81, 0x00] | [0x88, 0xa8] | [0x91, 0x00]))
        };
        let tags = [12, 12 + VLAN_TAG].into_iter().take_while(is_tag).count();
        if length > self.longest_frame.min(ETHERNET_HEADER + tags * VLAN_TAG + self.mtu) {
            return Err(Unfit::TooLong);
        }
        if length < SHORTEST || mbuf.flags() & ON_HEAP != 0 {
            let padded = if length < SHORTEST { PADDED } else { length };
            let mut copy = self.memory.alloc(padded).ok_or(Unfit::NoBuffer)?;
            let (data, padding) = copy.data_mut().split_at_mut(length);
            data.copy_from_slice(mbuf.data());
            padding.fill(0);
            *copy.private_mut::<[u8; PRIVATE_SIZE], 0>() = *mbuf.private::<_, 0>();
            *mbuf = copy;
        }
        Ok(())
    }
}

impl FrameCheck {
    /// Whether the port could fill in these checksums, with the mbuf where it is.
    pub fn allows(&self, mbuf: &Mbuf, request: ChecksumRequest) -> bool {
        self.checksums.contains(request.checksums)
            && request.fits(mbuf.len())
            && (self.limits.is_none() || mbuf.flags() & ON_HEAP == 0)
    }

    /// Makes the frame fit for the port, if need be in another buffer, or says why it is not.
    #[inline]
    pub fn admit(&self, mbuf: &mut Mbuf) -> Result<(), Unfit> {
        // SAFETY: a live mbuf with a request.
        if has_request(mbuf) && !unsafe { sys::detent_checksums_are_current(mbuf.as_ptr()) } {
            return Err(Unfit::Resized);
        }
        match &self.limits {
            Some(limits) if !limits.is_usual(mbuf) => limits.admit_unusual(mbuf),
            _ => Ok(()),
        }
    }

    /// Counts the leading frames that are fit, and puts their requests where a driver acts on them.
    /// Those that the port does not take must be [disarmed](Self::disarm).
    #[inline]
    pub fn arm(&self, mbufs: &mut [Mbuf]) -> usize {
        let is_unfit = |mbuf: &mut Mbuf| {
            let is_fit = self.admit(mbuf).is_ok();
            if is_fit && has_request(mbuf) {
                // SAFETY: a live mbuf with a request, whose headers are inside it.
                unsafe { sys::detent_checksums_arm(mbuf.as_ptr(), self.checksums.0) };
            }
            !is_fit
        };
        mbufs.iter_mut().position(is_unfit).unwrap_or(mbufs.len())
    }

    #[inline]
    pub fn disarm(&self, mbufs: &mut [Mbuf]) {
        for mbuf in mbufs.iter_mut().filter(|mbuf| has_request(mbuf)) {
            // SAFETY: a live mbuf with a request.
            unsafe { sys::detent_checksums_disarm(mbuf.as_ptr()) };
        }
    }
}

#[inline(always)]
fn has_request(mbuf: &Mbuf) -> bool {
    mbuf.flags() & REQUESTED != 0
}
