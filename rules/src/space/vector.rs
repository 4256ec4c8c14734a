//! Reading the usual frames with one byte shuffle, on processors that have AVX-512 VBMI.
//!
//! All the fields of an IP frame with no options and at most one tag stand at fixed places, nearly
//! all within its first 64 bytes. So its key, or any other arrangement of them, is one [`Shuffle`],
//! chosen by the frame's [`Shape`].
//!
//! [`dispatch`] compiles a loop twice, and gives the copy that may use those instructions a [`Wide`]
//! as proof. The compiler uses them for the rest of that loop too.

#![allow(unsafe_code)]

use std::sync::LazyLock;

use super::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use crate::classifier::Kernel;

/// Proof that the processor has the instructions.
#[derive(Clone, Copy)]
pub struct Wide(());

macro_rules! with_features {
    ($($feature:tt),*) => {
        fn is_available() -> bool {
            #[cfg(target_arch = "x86_64")]
            return $(is_x86_feature_detected!($feature))&&*;
            #[cfg(not(target_arch = "x86_64"))]
            false
        }

        /// # Safety
        /// The features must be available.
        $(#[cfg_attr(target_arch = "x86_64", target_feature(enable = $feature))])*
        unsafe fn widely<T>(body: impl FnOnce(Option<Wide>) -> T) -> T {
            body(Some(Wide(())))
        }
    };
}

with_features!("avx512f", "avx512bw", "avx512vl", "avx512vbmi", "bmi1", "bmi2", "movbe", "popcnt");

#[inline(never)]
fn narrowly<T>(body: impl FnOnce(Option<Wide>) -> T) -> T {
    body(None)
}

/// Runs `body`, with a [`Wide`] if the processor allows and the classifier's kernel is AVX-512. Mark
/// the closure, and all that it calls, `#[inline(always)]`.
#[inline(always)]
pub fn dispatch<T>(body: impl FnOnce(Option<Wide>) -> T) -> T {
    static IS_WIDE: LazyLock<bool> =
        LazyLock::new(|| is_available() && Kernel::detect() == Kernel::Avx512);
    // SAFETY: the features were just checked.
    if *IS_WIDE { unsafe { widely(body) } } else { narrowly(body) }
}

/// The top bit of each byte, the first's lowest.
#[inline(always)]
pub fn top_bits(bytes: &[u8; 64]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64, and any bytes are vectors.
    unsafe {
        use std::arch::x86_64::{__m128i, _mm_movemask_epi8};
        let [a, b, c, d] = std::mem::transmute::<[u8; 64], [__m128i; 4]>(*bytes);
        let bits = |part| u64::from(_mm_movemask_epi8(part) as u16);
        bits(a) | bits(b) << 16 | bits(c) << 32 | bits(d) << 48
    }
    #[cfg(not(target_arch = "x86_64"))]
    bytes.iter().rev().fold(0, |bits, byte| bits << 1 | u64::from(byte >> 7))
}

/// A bit for each of eight bytes that equals `byte`, the first's lowest.
#[inline(always)]
pub fn bytes_equal(bytes: u64, byte: u8) -> u8 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::{
            _mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8,
        };
        _mm_movemask_epi8(_mm_cmpeq_epi8(
            _mm_cvtsi64_si128(bytes as i64),
            _mm_set1_epi8(byte as i8),
        )) as u8
    }
    #[cfg(not(target_arch = "x86_64"))]
    bytes.to_be_bytes().iter().fold(0, |bits, &own| bits << 1 | u8::from(own == byte))
}

/// What follows the IP header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    /// Nothing that a key holds.
    Other,
    /// A type and a code.
    Icmp,
    /// The ports of UDP or SCTP.
    Ports,
    /// Ports and flags.
    Tcp,
}

/// Where the fields of a sound IP frame stand, if it has at most one tag, has no options or
/// extension headers, and is no fragment.
#[derive(Clone, Copy)]
pub struct Shape {
    tag: usize,
    is_ipv6: bool,
    transport: usize,
}

/// For each protocol, its [`Transport`] and the least value of the IP length that holds its header.
const fn transports(icmp: u8, ip: u32, otherwise: u32) -> [(u32, u32); 256] {
    let mut all = [(Transport::Other as u32, otherwise); 256];
    all[icmp as usize] = (Transport::Icmp as u32, ip + 8);
    all[UDP as usize] = (Transport::Ports as u32, ip + 8);
    all[SCTP as usize] = (Transport::Ports as u32, ip + 12);
    all[TCP as usize] = (Transport::Tcp as u32, ip + 20);
    all
}

const IN_IPV4: &[(u32, u32); 256] = &transports(ICMP, 20, 28);
/// Any other protocol could be an extension header.
const IN_IPV6: &[(u32, u32); 256] = &transports(ICMPV6, 0, u32::MAX);

#[inline(always)]
fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes(*bytes[at..].first_chunk().unwrap_or(&[0; 2]))
}

impl Shape {
    /// How many there are.
    pub const COUNT: usize = 16;
    const IPV4: u32 = 0x45_00_08;

    /// The shape of this number.
    pub const fn nth(number: usize) -> Self {
        Self { tag: number & 4, is_ipv6: number & 8 != 0, transport: number % 4 }
    }

    /// Its number.
    #[inline(always)]
    pub const fn number(self) -> usize {
        8 * self.is_ipv6 as usize + self.tag + self.transport % 4
    }

    /// The bytes of its tag.
    #[inline(always)]
    pub const fn tag(self) -> usize {
        self.tag
    }

    /// Whether it is IPv6.
    #[inline(always)]
    pub const fn is_ipv6(self) -> bool {
        self.is_ipv6
    }

    /// Its transport header.
    #[inline(always)]
    pub const fn transport(self) -> Transport {
        match self.transport % 4 {
            0 => Transport::Other,
            1 => Transport::Icmp,
            2 => Transport::Ports,
            _ => Transport::Tcp,
        }
    }

    /// Gives `read` the shape of a frame, if it has one. Traffic mixes protocols unpredictably, so
    /// they are told apart by a table. Tags and versions of IP are told apart by branches, and `read`
    /// is compiled for each, if it is marked `#[inline(always)]`.
    #[inline(always)]
    pub fn read<T>(frame: &[u8], read: impl FnOnce(Self) -> Option<T>) -> Option<T> {
        match Self::start(frame.first_chunk::<54>()?) {
            Self::IPV4 => read(Self::of_ipv4(frame, 0)?),
            start if !Self::is_tag(start) => read(Self::of_ipv6(frame, 0)?),
            _ if Self::start(&frame[4..]) == Self::IPV4 => read(Self::of_ipv4(&frame[4..], 4)?),
            _ => read(Self::of_ipv6(&frame[4..], 4)?),
        }
    }

    /// Gives `run` this shape, in a copy that is compiled for its tag and its version of IP.
    #[inline(always)]
    pub fn specialise<T>(self, run: impl FnOnce(Self) -> T) -> T {
        match (self.tag, self.is_ipv6) {
            (0, false) => run(Self { tag: 0, is_ipv6: false, ..self }),
            (0, true) => run(Self { tag: 0, is_ipv6: true, ..self }),
            (_, false) => run(Self { tag: 4, is_ipv6: false, ..self }),
            (_, true) => run(Self { tag: 4, is_ipv6: true, ..self }),
        }
    }

    /// The shape of a frame, if that differs from this one in its transport at most. A loop that
    /// [`Shape::read`] has begun thus runs with no branch on tags or versions.
    #[inline(always)]
    pub fn of_like(self, frame: &[u8]) -> Option<Self> {
        let head = frame.first_chunk::<54>()?;
        (self.tag == 0 || Self::is_tag(Self::start(head))).then_some(())?;
        let rest = &frame[self.tag..];
        if self.is_ipv6 {
            return Self::of_ipv6(rest, self.tag);
        }
        (Self::start(rest) == Self::IPV4).then_some(())?;
        Self::of_ipv4(rest, self.tag)
    }

    #[inline(always)]
    fn is_tag(start: u32) -> bool {
        start as u16 == 0x0081 || start as u16 == 0xa888
    }

    /// The EtherType and the byte after it, as they are loaded.
    #[inline(always)]
    fn start(frame: &[u8]) -> u32 {
        u32::from_le_bytes(*frame[12..].first_chunk().unwrap_or(&[0; 4])) & 0xff_ffff
    }

    /// `frame` starts where it would without its tag.
    #[inline(always)]
    fn of_ipv4(frame: &[u8], tag: usize) -> Option<Self> {
        let ((transport, least), length) = (IN_IPV4[usize::from(frame[23])], be16(frame, 16));
        let is_usual = be16(frame, 20).swap_bytes() & 0xff3f == 0
            && u32::from(length) >= least
            && usize::from(length) + 14 <= frame.len();
        is_usual.then_some(Self { tag, is_ipv6: false, transport: transport as usize })
    }

    /// Likewise.
    #[inline(always)]
    fn of_ipv6(frame: &[u8], tag: usize) -> Option<Self> {
        let ((transport, least), length) = (IN_IPV6[usize::from(frame[20])], be16(frame, 18));
        let is_usual = Self::start(frame) & 0xf0_ffff == 0x60_dd_86
            && u32::from(length) >= least
            && usize::from(length) + 54 <= frame.len();
        is_usual.then_some(Self { tag, is_ipv6: true, transport: transport as usize })
    }
}

/// For each of 64 bytes, the byte of a frame that it comes from, and the bits to keep.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Shuffle {
    from: [u8; 64],
    keep: [u8; 64],
}

impl Shuffle {
    /// One that gives zeros.
    pub const BLANK: Self = Self { from: [0; 64], keep: [0; 64] };

    /// Puts the bits `keep` of the frame's byte `from` at `to`.
    pub const fn bits(&mut self, to: usize, from: usize, keep: u8) {
        assert!(from < 62);
        (self.from[to], self.keep[to]) = (from as u8, keep);
    }

    /// Copies `count` bytes in order.
    pub const fn copy(&mut self, to: usize, from: usize, mut count: usize) {
        while count > 0 {
            count -= 1;
            self.bits(to + count, from + count, u8::MAX);
        }
    }

    /// Turns a number of `count` bytes from the order of the network to that of x86.
    pub const fn number(&mut self, to: usize, from: usize, count: usize) {
        let mut nth = 0;
        while nth < count {
            self.bits(to + nth, from + count - 1 - nth, u8::MAX);
            nth += 1;
        }
    }
}

/// The table of what a `const fn(Shape) -> Shuffle` gives, by the shapes' numbers.
#[macro_export]
macro_rules! for_each_shape {
    ($shuffle:ident) => {{
        use $crate::space::vector::{Shape, Shuffle};
        let (mut all, mut number) = ([Shuffle::BLANK; Shape::COUNT], 0);
        while number < Shape::COUNT {
            all[number] = $shuffle(Shape::nth(number));
            number += 1;
        }
        all
    }};
}

impl Wide {
    /// Shuffles the first `N` bytes of a frame, which count as zeros beyond that. The bits of `extra`
    /// are then set in the eight bytes from `AT`, a multiple of eight.
    #[inline(always)]
    pub fn shuffle<const N: usize, const AT: u32>(
        self,
        head: &[u8; N],
        shuffle: &Shuffle,
        extra: u64,
    ) -> [u32; 16] {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `self` proves the instructions, and the masked load touches only `head`.
        unsafe {
            use std::arch::x86_64::*;
            let bytes = _mm512_maskz_loadu_epi8(const { (1 << N) - 1 }, head.as_ptr().cast());
            let [from, keep] = std::mem::transmute::<Shuffle, [__m512i; 2]>(*shuffle);
            let kept = _mm512_and_si512(_mm512_permutexvar_epi8(from, bytes), keep);
            let set = _mm512_maskz_set1_epi64(const { 1 << (AT / 8) }, extra as i64);
            std::mem::transmute::<__m512i, [u32; 16]>(_mm512_or_si512(kept, set))
        }
        #[cfg(not(target_arch = "x86_64"))]
        {
            let _ = (head, shuffle, extra);
            unreachable!("only x86-64 makes a `Wide`")
        }
    }
}
