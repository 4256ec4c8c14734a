//! A packet's key in the form that is quickest to get, hash and compare.
//!
//! The fields stand as they do on the wire, so that a plain IPv4 frame gives its signature in a few
//! loads and masks, without being parsed. Every other frame gives it through its [`Key`]. At one switch,
//! two keys are equal exactly when their signatures and IPv6 addresses are.

use bytemuck::{Pod, Zeroable};
use rules::Key;
use rules::space::protocol::{ICMP, SCTP, TCP, UDP};
use wire::ethernet;

/// The bytes of a frame that hold the fields, as far as the end of a TCP header.
const PLAIN_LENGTH: usize = 54;
/// In `link[1]`: the EtherType, the version and the header length of plain IPv4.
const PLAIN_START: u64 = 0x45_00_08 << 32;
const PLAIN_START_BITS: u64 = 0xff_ffff << 32;
const ECN_BITS: u64 = 3 << 56;
/// In `transport`: all but the TCP flags and the fragment state, which vary within a flow.
const FLOW_BITS: u64 = 0x00ff_0000_ffff_ffff;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, packed(4))]
pub struct Signature {
    /// Bytes 0 to 15 of an untagged IPv4 frame, without ECN.
    link: [u64; 2],
    /// The IPv4 addresses, or a hash of the IPv6 ones.
    addresses: u64,
    /// The ports or ICMP's type and code, then TCP's flags, the protocol and the fragment state.
    transport: u64,
    /// The port that the packet came in by, and its VLAN.
    place: u32,
}

/// For each protocol, the bits of `transport` that come from its header, and above them the least
/// IP length that holds that header.
static TRANSPORTS: [u64; 256] = {
    let mut transports = [28 << 48; 256];
    transports[ICMP as usize] |= 0xffff;
    transports[UDP as usize] |= 0xffff_ffff;
    transports[SCTP as usize] = 32 << 48 | 0xffff_ffff;
    transports[TCP as usize] = 40 << 48 | 0xff0f_ffff_ffff;
    transports
};

/// Whoever finds collisions gains only misses in the flow cache, so the constants need not be secret.
#[inline(always)]
fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ 0x243f_6a88_85a3_08d3) * u128::from(b ^ 0x9e37_79b9_7f4a_7c15);
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
fn long(head: &[u8; PLAIN_LENGTH], at: usize) -> u64 {
    u64::from_le_bytes(*head[at..].first_chunk().unwrap_or(&[0; 8]))
}

#[inline(always)]
fn short(head: &[u8; PLAIN_LENGTH], at: usize) -> u16 {
    u16::from_le_bytes([head[at], head[at + 1]])
}

impl Signature {
    /// No packet's signature.
    pub const NONE: Self = Self { link: [0; 2], addresses: 0, transport: 0, place: u32::MAX };

    /// The signature of a sound, untagged IPv4 frame that has no options and is no fragment.
    #[inline(always)]
    pub fn of_plain(frame: &[u8], port: u16) -> Option<Self> {
        let head: &[u8; PLAIN_LENGTH] = frame.first_chunk()?;
        let rule = TRANSPORTS[usize::from(head[23])];
        let length = usize::from(short(head, 16).swap_bytes());
        let is_plain = long(head, 8) & PLAIN_START_BITS == PLAIN_START
            && short(head, 20) & 0xff3f == 0
            && length >= (rule >> 48) as usize
            && length + ethernet::HEADER <= frame.len();
        let transport = u64::from(long(head, 34) as u32) | u64::from(short(head, 46)) << 32;
        is_plain.then_some(Self {
            link: [long(head, 0), long(head, 8) & !ECN_BITS],
            addresses: long(head, 26),
            transport: transport & rule | u64::from(head[23]) << 48,
            place: port.into(),
        })
    }

    /// The port that the packet came in by.
    #[inline(always)]
    pub fn port(&self) -> u16 {
        self.place as u16
    }

    /// The signature of a packet's key.
    #[inline(always)]
    pub fn of(key: &Key) -> Self {
        let words = &key.words;
        let wire =
            |first: u32, second: u32| (u64::from(first) << 32 | u64::from(second)).swap_bytes();
        let (protocol, dscp, fragment, flags) =
            (words[3] >> 24, words[3] >> 18 & 0x3f, words[3] >> 16 & 3, words[3] & 0xffff);
        let address =
            |at: usize| mix(wire(words[at], words[at + 1]), wire(words[at + 2], words[at + 3]));
        Self {
            link: [
                wire(words[6], words[7]),
                wire(words[8], words[4] & 0xffff_0000 | 0x4500 | dscp << 2),
            ],
            addresses: if has_long_key(key) {
                mix(address(10), address(14))
            } else {
                wire(words[0], words[1])
            },
            // No packet has both ports and an ICMP type.
            transport: wire(words[2] | words[9] << 16, flags << 16 | protocol << 8 | fragment),
            place: words[5] & 0xffff | words[4] << 16,
        }
    }

    /// A hash of the fields that stay the same throughout a flow.
    #[inline(always)]
    pub fn flow_hash(&self) -> u64 {
        mix(self.addresses, self.transport & FLOW_BITS)
    }

    /// A hash of the fields in which headers usually differ.
    #[inline(always)]
    pub fn hash(&self) -> u64 {
        mix(self.addresses, self.transport ^ self.link[0].rotate_left(17))
    }

    /// Whether the key has IPv6 addresses, which the signature does not hold.
    #[inline(always)]
    pub fn is_ipv6(&self) -> bool {
        (self.link[1] >> 32) as u16 == ethernet::IPV6.swap_bytes()
    }
}

#[inline(always)]
fn has_long_key(key: &Key) -> bool {
    key.words[4] >> 16 == u32::from(ethernet::IPV6)
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use rules::generate::{Rng, dense_key, frame};
    use rules::{PortId, SwitchId};

    use super::*;

    #[test]
    fn both_ways_to_a_signature_agree_and_tell_keys_apart() {
        let (mut random, mut keys, mut plain) = (Rng::with_seed(1), HashMap::new(), 0);
        for _ in 0..3000 {
            let model = frame(&dense_key(&mut random), 64);
            for _ in 0..40 {
                let mut bytes = model.clone();
                bytes[random.usize(..PLAIN_LENGTH)] ^= 1 << random.u8(..8);
                bytes.truncate(random.usize(50..100));
                let port = random.u16(..2);
                let key = Key::parse(&bytes, SwitchId(0), PortId(port)).ok();
                if let Some(signature) = Signature::of_plain(&bytes, port) {
                    assert_eq!(Some(signature), key.as_ref().map(Signature::of), "{bytes:02x?}");
                    plain += 1;
                }
                if let Some(key) = key {
                    let name = (
                        bytemuck::bytes_of(&Signature::of(&key)).to_vec(),
                        key.ipv6_addresses().to_vec(),
                    );
                    assert_eq!(*keys.entry(name).or_insert(key), key);
                }
            }
        }
        assert!(plain > 5000, "{plain}");
    }
}
