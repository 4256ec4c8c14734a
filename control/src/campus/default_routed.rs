//! A test of one bit for the addresses that only a default route leads to.
//!
//! Addresses are taken in blocks: a /16 of IPv4, or a /32 of IPv6's global unicast range, folded to 16 bits. A block's
//! bit is set unless some other prefix touches it, or one that shares the bit.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, LazyLock};

use rules::access::Prefix;

/// IPv4's blocks, and then IPv6's.
const BLOCKS: usize = 2 << 16;
/// This network, loopback, and multicast with all above it.
const SPECIAL: [(u8, u8); 3] = [(0, 8), (127, 8), (224, 3)];
/// The first three bits of 2000::/3.
const GLOBAL: u32 = 1;

/// Most unicast addresses that no prefix holds but that of a default route, and no others. All of them in one version of
/// IP go the same way.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DefaultRouted(Arc<[u64; BLOCKS / 64]>);

impl Default for DefaultRouted {
    fn default() -> Self {
        static NONE: LazyLock<DefaultRouted> =
            LazyLock::new(|| DefaultRouted(Arc::new([0; BLOCKS / 64])));
        NONE.clone()
    }
}

/// The first 32 bits.
#[inline(always)]
fn head(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(it) => it.to_bits(),
        IpAddr::V6(it) => (it.to_bits() >> 96) as u32,
    }
}

#[inline(always)]
fn block(head: u32, is_ipv4: bool) -> usize {
    (if is_ipv4 { head >> 16 } else { 1 << 16 | (head >> 16 ^ head) & 0xffff }) as usize
}

impl DefaultRouted {
    /// For a network with these prefixes, whose host bits are clear.
    pub(super) fn beside(prefixes: impl Iterator<Item = Prefix>) -> Self {
        let special = SPECIAL.map(|(first, length)| (Ipv4Addr::new(first, 0, 0, 0).into(), length));
        let mut bits = [u64::MAX; BLOCKS / 64];
        for (address, length) in prefixes.chain(special).filter(|it| it.1 > 0) {
            let (first, is_ipv4) = (head(address), address.is_ipv4());
            if !is_ipv4 && length >= 3 && first >> 29 != GLOBAL {
                continue;
            }
            // Any 65,536 blocks in a row take up all of IPv6's bits.
            let (size, step) = if is_ipv4 { (16u8, 1 << 16) } else { (32, 1) };
            for nth in 0..1 << size.saturating_sub(length).min(16) {
                let block = block(first + nth * step, is_ipv4);
                bits[block / 64] &= !(1 << (block % 64));
            }
        }
        Self(Arc::new(bits))
    }

    /// Whether this is one.
    #[inline(always)]
    pub fn holds(&self, address: IpAddr) -> bool {
        let (head, is_ipv4) = (head(address), address.is_ipv4());
        let block = block(head, is_ipv4);
        (self.0[block / 64] >> (block % 64) & 1 != 0) & (is_ipv4 || head >> 29 == GLOBAL)
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv6Addr;

    use rules::generate::Rng;

    use super::*;
    use crate::network::{holds, masked};

    #[test]
    fn it_holds_no_address_of_any_prefix_and_most_others() {
        let (mut random, mut held) = (Rng::with_seed(1), [0; 2]);
        for round in 0..400 {
            let (is_ipv4, bits) = if round % 2 == 0 { (true, 32) } else { (false, 128) };
            let near = random.u128(..) >> if round % 8 == 1 { 0 } else { 3 } | 1 << 125;
            let near = if is_ipv4 { random.u128(..) } else { near };
            let address = |random: &mut Rng| {
                let value = near ^ random.u128(..) >> random.u32(..40);
                let ipv4 = Ipv4Addr::from_bits((value >> 96) as u32);
                if is_ipv4 { IpAddr::V4(ipv4) } else { Ipv6Addr::from_bits(value).into() }
            };
            let prefixes = Vec::from_iter((0..3).map(|_| {
                let length = random.u8(..=bits.min(48));
                (masked(address(&mut random), length), length)
            }));
            let filter = DefaultRouted::beside(prefixes.iter().copied());
            for address in (0..200).map(|_| address(&mut random)).filter(|&it| filter.holds(it)) {
                assert!(!prefixes.iter().any(|&it| it.1 > 0 && holds(it, address)), "{address}");
                assert!(!address.is_multicast() && !address.is_loopback(), "{address}");
                held[round % 2] += 1;
            }
        }
        assert!(held.iter().all(|&count| count > 4000), "{held:?}");
    }
}
