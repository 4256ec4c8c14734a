//! The Internet checksum (RFC 1071), and its incremental update (RFC 1624).

use std::net::{Ipv4Addr, Ipv6Addr};

/// A running one's-complement sum. Only the last slice added may have an odd length.
#[derive(Debug, Clone, Copy, Default)]
#[must_use]
pub struct Sum(u64);

impl Sum {
    /// Adds bytes.
    #[inline(always)]
    pub fn bytes(mut self, bytes: &[u8]) -> Self {
        // The sum is the same in either byte order, so it is kept in the machine's.
        let (words, rest) = bytes.as_chunks::<4>();
        for &word in words {
            self.0 += u64::from(u32::from_ne_bytes(word));
        }
        if !rest.is_empty() {
            let byte = |index: usize| rest.get(index).copied().unwrap_or(0);
            self.0 += u64::from(u32::from_ne_bytes([byte(0), byte(1), byte(2), 0]));
        }
        self
    }

    /// Adds one 16-bit field.
    #[inline(always)]
    pub fn word(self, word: u16) -> Self {
        Self(self.0 + u64::from(word.to_be()))
    }

    /// The sum of the pseudo-header that TCP and UDP use over IPv4.
    #[inline]
    pub fn pseudo_v4(source: Ipv4Addr, destination: Ipv4Addr, protocol: u8, length: u16) -> Self {
        Self::default()
            .bytes(&source.octets())
            .bytes(&destination.octets())
            .word(protocol.into())
            .word(length)
    }

    /// The sum of the pseudo-header that TCP, UDP and ICMP use over IPv6.
    pub fn pseudo_v6(source: Ipv6Addr, destination: Ipv6Addr, protocol: u8, length: u32) -> Self {
        let addresses = Self::default().bytes(&source.octets()).bytes(&destination.octets());
        addresses.bytes(&length.to_be_bytes()).word(protocol.into())
    }

    /// The checksum: the value for a field that was summed as zero, or zero if the field was right.
    #[inline(always)]
    pub fn finish(self) -> u16 {
        let (sum, carry) = (self.0 as u32).overflowing_add((self.0 >> 32) as u32);
        let sum = sum + u32::from(carry);
        !u16::from_be((sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16)
    }
}

/// The checksum of `bytes`.
#[inline(always)]
pub fn of(bytes: &[u8]) -> u16 {
    Sum::default().bytes(bytes).finish()
}

/// `checksum` after a 16-bit field changes from `old` to `new`.
#[inline(always)]
pub fn update(checksum: u16, old: u16, new: u16) -> u16 {
    let sum = u32::from(!checksum) + u32::from(!old) + u32::from(new);
    !((sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16)
}

/// `checksum` after a 32-bit field changes from `old` to `new`.
#[inline(always)]
pub fn update32(checksum: u16, old: u32, new: u32) -> u16 {
    update(update(checksum, (old >> 16) as u16, (new >> 16) as u16), old as u16, new as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_definition(bytes: &[u8]) -> u16 {
        let mut sum: u32 = bytes
            .chunks(2)
            .map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)))
            .sum();
        while sum > 0xffff {
            sum = (sum & 0xffff) + (sum >> 16);
        }
        !(sum as u16)
    }

    #[test]
    fn whole_and_incremental_sums_follow_the_definition() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in 6..300 {
            let mut bytes: Vec<u8> =
                (0..length).map(|_| if random.bool() { 0xff } else { random.u8(1..) }).collect();
            let before = of(&bytes);
            assert_eq!(before, by_definition(&bytes));
            let (old, new) = (u32::from_be_bytes(bytes[..4].try_into().unwrap()), random.u32(..));
            bytes[..4].copy_from_slice(&new.to_be_bytes());
            assert_eq!(update32(before, old, new), by_definition(&bytes));
        }
    }
}
