//! The 16 bytes that mark a generated frame. They are usually its last, so that headers may come and go.
//!
//! | Bits | Field |
//! |---|---|
//! | 44 | When the frame was due, in nanoseconds, modulo 2^44 (4.9 hours) |
//! | 19 | The stream: one run of one generator |
//! | 1 | Whether it is the first of its flow |
//! | 40 | Its number in the stream |
//! | 8 | [`MAGIC`] |
//! | 16 | A word that gives every stamp the same Internet checksum |
//!
//! That word tells a stamp from other bytes, and keeps the frame's TCP or UDP checksum right.

use engine::Time;

pub const LENGTH: usize = 16;
pub const STREAMS: u32 = 1 << 19;
pub const NUMBER_BITS: u32 = 40;
const TIME_SHIFT: u32 = 20;
const MAGIC: u8 = 0xd7;
/// The sum of every stamp. Its bytes are equal, so a stamp may start at an odd offset.
const SUM: u16 = 0x5a5a;

/// Where frames carry their stamps.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Place {
    #[default]
    End,
    /// So many bytes from the start.
    At(usize),
    Nowhere,
}

impl Place {
    /// The place that an OFFSET argument names.
    pub fn of(offset: Option<u16>) -> Self {
        offset.map_or(Self::End, |offset| Self::At(offset.into()))
    }

    /// Where the stamp begins in a frame of this length.
    #[inline(always)]
    fn start(self, length: usize) -> Option<usize> {
        match self {
            Self::End => length.checked_sub(LENGTH),
            Self::At(offset) => Some(offset),
            Self::Nowhere => None,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stamp {
    /// Only its low bits survive the trip; see [`Stamp::age`].
    pub due: Time,
    pub stream: u32,
    pub is_first: bool,
    /// Only its low [`NUMBER_BITS`] survive.
    pub number: u64,
}

/// The one's-complement sum of the 16-bit words of both.
#[inline(always)]
fn sum(high: u64, low: u64) -> u16 {
    let (sum, carry) = high.overflowing_add(low);
    let sum = sum + u64::from(carry);
    let sum = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}

impl Stamp {
    #[inline(always)]
    pub fn bytes(self) -> [u8; LENGTH] {
        let high =
            self.due.0 << TIME_SHIFT | u64::from(self.stream) << 1 | u64::from(self.is_first);
        let low = self.number << (64 - NUMBER_BITS) | u64::from(MAGIC) << 16;
        let balance = !sum(high, low | u64::from(!SUM));
        (u128::from(high) << 64 | u128::from(low | u64::from(balance))).to_be_bytes()
    }

    /// Puts it in its place, if `frame` has that.
    #[inline(always)]
    pub fn write(self, frame: &mut [u8], place: Place) {
        let room = place.start(frame.len()).and_then(|at| frame.get_mut(at..)?.first_chunk_mut());
        if let Some(room) = room {
            *room = self.bytes();
        }
    }

    /// The stamp in that place of `frame`, if there is one.
    #[inline(always)]
    pub fn read(frame: &[u8], place: Place) -> Option<Self> {
        let whole = u128::from_be_bytes(*frame.get(place.start(frame.len())?..)?.first_chunk()?);
        let (high, low) = ((whole >> 64) as u64, whole as u64);
        ((low >> 16) as u8 == MAGIC && sum(high, low) == SUM).then_some(Self {
            due: Time(high >> TIME_SHIFT),
            stream: (high >> 1) as u32 % STREAMS,
            is_first: high & 1 == 1,
            number: low >> (64 - NUMBER_BITS),
        })
    }

    /// Nanoseconds since the frame was due; negative if the clocks disagree.
    #[inline(always)]
    pub fn age(self, now: Time) -> i64 {
        (now.0.wrapping_sub(self.due.0) << TIME_SHIFT) as i64 >> TIME_SHIFT
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_come_back_and_share_one_checksum() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let stamp = Stamp {
                due: Time(random.u64(1000..u64::MAX / 2)),
                stream: random.u32(..STREAMS),
                is_first: random.bool(),
                number: random.u64(..1 << NUMBER_BITS),
            };
            let mut bytes = stamp.bytes();
            let read = Stamp::read(&bytes, Place::End).unwrap();
            assert_eq!(Stamp { due: stamp.due, ..read }, stamp);
            assert_eq!(read.age(Time(stamp.due.0 + 77)), 77);
            assert_eq!(read.age(Time(stamp.due.0 - 5)), -5);
            assert_eq!(wire::checksum::of(&bytes), !SUM);
            bytes[random.usize(..LENGTH)] ^= 1 << random.u8(..8);
            assert_eq!(Stamp::read(&bytes, Place::At(0)), None);
        }
    }
}
