//! A packet's key in the form that is quickest to get, hash and compare.
//!
//! The fields stand as they do on the wire, so that the usual frame gives its signature in a few
//! loads and masks, without being parsed. Every other frame gives it through its [`Key`]. At one
//! switch, the keys of two frames are equal exactly when their signatures and IPv6 addresses are.

use bytemuck::{Pod, Zeroable};
use rules::Key;
use rules::space::protocol::{ICMP, ICMPV6, SCTP, TCP, UDP};
use wire::{ethernet, ipv6, vlan};

/// The bytes of an untagged IPv4 frame that hold the fields, as far as the end of a TCP header.
const PLAIN_LENGTH: usize = 54;
/// Those of an untagged IPv6 frame, as far as the end of a UDP header.
const IPV6_LENGTH: usize = 62;
/// The EtherType, the version and the header length of plain IPv4, as they are loaded.
const PLAIN_START: u32 = 0x45_00_08;
/// In `transport`: all but the TCP flags and the fragment state, which vary within a flow.
const FLOW_BITS: u64 = 0x00ff_0000_ffff_ffff;
/// In a key's tag.
const TAGGED: u16 = 0x1000;

/// The source and destination of an IPv6 packet, as they are loaded.
pub(super) type Addresses = [u64; 4];

/// The header fields of a frame, and the port that it came in by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, packed(4))]
pub struct Signature {
    /// The Ethernet addresses, the last EtherType, the TTL and the DSCP.
    link: [u64; 2],
    /// The IPv4 addresses, or a hash of the IPv6 ones.
    addresses: u64,
    /// The ports or ICMP's type and code, then TCP's flags, the protocol and the fragment state.
    transport: u64,
    /// The port that the packet came in by, and its outer tag.
    place: u32,
}

/// For each protocol, the bits of `transport` that come from its header, and above them the least
/// length of that header. `icmp` is the number of ICMP in the version of IP.
const fn transports(icmp: u8) -> [u64; 256] {
    let mut transports = [8 << 48; 256];
    transports[icmp as usize] |= 0xffff;
    transports[UDP as usize] |= 0xffff_ffff;
    transports[SCTP as usize] = 12 << 48 | 0xffff_ffff;
    transports[TCP as usize] = 20 << 48 | 0xff0f_ffff_ffff;
    transports
}

static IN_IPV4: [u64; 256] = transports(ICMP);
static IN_IPV6: [u64; 256] = transports(ICMPV6);

/// Whoever finds collisions gains only misses in the flow cache, so the constants need not be secret.
#[inline(always)]
fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ 0x243f_6a88_85a3_08d3) * u128::from(b ^ 0x9e37_79b9_7f4a_7c15);
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
fn fold([a, b, c, d]: Addresses) -> u64 {
    mix(mix(a, b), mix(c, d))
}

#[inline(always)]
fn long(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*bytes[at..].first_chunk().unwrap_or(&[0; 8]))
}

#[inline(always)]
fn short(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes(*bytes[at..].first_chunk().unwrap_or(&[0; 2]))
}

/// Two words of a key, as they would be loaded from the wire.
#[inline(always)]
fn wire(first: u32, second: u32) -> u64 {
    (u64::from(first) << 32 | u64::from(second)).swap_bytes()
}

impl Signature {
    /// No packet's signature.
    pub const NONE: Self = Self { link: [0; 2], addresses: 0, transport: 0, place: u32::MAX };

    /// The signature of a sound IP frame with at most one tag, that has no options or extension
    /// headers and is no fragment. `keep` is given the addresses of IPv6.
    #[inline(always)]
    pub(super) fn of_usual(frame: &[u8], port: u16, keep: impl FnOnce(Addresses)) -> Option<Self> {
        let head: &[u8; PLAIN_LENGTH] = frame.first_chunk()?;
        let macs = [long(head, 0), long(head, 8) & u64::from(u32::MAX)];
        if long(head, 12) as u32 & 0xff_ffff == PLAIN_START {
            return Self::of_ipv4(frame, macs, port.into());
        }
        let (frame, place) = match short(head, 12).swap_bytes() {
            ethernet::VLAN | ethernet::QINQ => {
                let tag = short(head, 14).swap_bytes() | TAGGED;
                (&frame[vlan::TAG..], u32::from(tag) << 16 | u32::from(port))
            }
            _ => (frame, port.into()),
        };
        if long(frame, 12) as u32 & 0xff_ffff == PLAIN_START {
            Self::of_ipv4(frame, macs, place)
        } else {
            Self::of_ipv6(frame, macs, place, keep)
        }
    }

    /// `frame` starts where it would without its tag.
    #[inline(always)]
    fn of_ipv4(frame: &[u8], macs: [u64; 2], place: u32) -> Option<Self> {
        let head: &[u8; PLAIN_LENGTH] = frame.first_chunk()?;
        let rule = IN_IPV4[usize::from(head[23])];
        let length = usize::from(short(head, 16).swap_bytes());
        let is_plain = short(head, 20) & 0xff3f == 0
            && length >= 20 + (rule >> 48) as usize
            && length + ethernet::HEADER <= frame.len();
        let transport = u64::from(long(head, 34) as u32) | u64::from(short(head, 46)) << 32;
        let rest = u64::from(u32::from_le_bytes([8, 0, head[22], head[15] & 0xfc]));
        is_plain.then_some(Self {
            link: [macs[0], macs[1] | rest << 32],
            addresses: long(head, 26),
            transport: transport & rule | u64::from(head[23]) << 48,
            place,
        })
    }

    /// Likewise.
    #[inline(always)]
    fn of_ipv6(
        frame: &[u8],
        macs: [u64; 2],
        place: u32,
        keep: impl FnOnce(Addresses),
    ) -> Option<Self> {
        let head: &[u8; IPV6_LENGTH] = frame.first_chunk()?;
        let (protocol, length) = (head[20], usize::from(short(head, 18).swap_bytes()));
        let rule = IN_IPV6[usize::from(protocol)];
        let is_plain = long(head, 12) as u32 & 0xf0_ffff == 0x60_dd_86
            && rule as u16 != 0
            && length >= (rule >> 48) as usize
            && length + ethernet::HEADER + ipv6::HEADER <= frame.len();
        if !is_plain {
            return None;
        }
        let flags = frame.get(66..68).map_or(0, |flags| short(flags, 0));
        let transport = u64::from(long(head, 54) as u32) | u64::from(flags) << 32;
        let dscp = (short(head, 14).swap_bytes() >> 4) as u8 & 0xfc;
        let rest = u64::from(u32::from_le_bytes([0x86, 0xdd, head[21], dscp]));
        let addresses = [22, 30, 38, 46].map(|at| long(head, at));
        keep(addresses);
        Some(Self {
            link: [macs[0], macs[1] | rest << 32],
            addresses: fold(addresses),
            transport: transport & rule | u64::from(protocol) << 48,
            place,
        })
    }

    /// The port that the packet came in by.
    #[inline(always)]
    pub fn port(&self) -> u16 {
        self.place as u16
    }

    /// The signature of a frame's key.
    #[inline(always)]
    pub fn of(key: &Key) -> Self {
        let words = &key.words;
        let (protocol, dscp, fragment, flags) =
            (words[3] >> 24, words[3] >> 18 & 0x3f, words[3] >> 16 & 3, words[3] & 0xffff);
        Self {
            link: [
                wire(words[6], words[7]),
                wire(words[8], words[4] & 0xffff_0000 | words[9] >> 8 & 0xff00 | dscp << 2),
            ],
            addresses: if words[4] >> 16 == u32::from(ethernet::IPV6) {
                fold(Self::addresses_of(key))
            } else {
                wire(words[0], words[1])
            },
            // No packet has both ports and an ICMP type.
            transport: wire(words[2] | words[9] << 16, flags << 16 | protocol << 8 | fragment),
            place: words[5] & 0xffff | words[4] << 16,
        }
    }

    #[inline(always)]
    pub(super) fn addresses_of(key: &Key) -> Addresses {
        let words = key.ipv6_addresses();
        [0, 2, 4, 6].map(|at| wire(words[at], words[at + 1]))
    }

    /// A hash of the fields that stay the same throughout a flow.
    #[inline(always)]
    pub fn flow_hash(&self) -> u64 {
        mix(self.addresses, self.transport & FLOW_BITS)
    }

    /// A hash of the fields in which headers usually differ.
    #[inline(always)]
    pub(super) fn hash(&self) -> u64 {
        let place = u64::from(self.place) << 32;
        mix(self.addresses, self.transport ^ self.link[0].rotate_left(17) ^ place)
    }

    /// Whether the key has IPv6 addresses, which the signature does not hold.
    #[inline(always)]
    pub(super) fn is_ipv6(&self) -> bool {
        (self.link[1] >> 32) as u16 == ethernet::IPV6.swap_bytes()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use rules::generate::{Rng, dense_key, frame};
    use rules::{PortId, SwitchId};

    use super::*;

    #[test]
    fn both_ways_to_a_signature_agree_and_tell_keys_apart() {
        let (mut random, mut keys, mut usual) = (Rng::with_seed(1), HashMap::new(), [0; 4]);
        for _ in 0..3000 {
            let model = frame(&dense_key(&mut random), 64);
            for _ in 0..40 {
                let mut bytes = model.clone();
                bytes[random.usize(..model.len())] ^= 1 << random.u8(..8);
                bytes.truncate(random.usize(50..150));
                let (port, mut kept) = (random.u16(..2), Addresses::default());
                let key = Key::parse(&bytes, SwitchId(0), PortId(port)).ok();
                let name = key.map(|key| (Signature::of(&key), Signature::addresses_of(&key)));
                if let Some(signature) = Signature::of_usual(&bytes, port, |it| kept = it) {
                    assert_eq!(Some((signature, kept)), name, "{bytes:02x?}");
                    let is_tagged = signature.place >> 16 != 0;
                    usual[2 * usize::from(signature.is_ipv6()) + usize::from(is_tagged)] += 1;
                }
                if let Some((key, (signature, addresses))) = key.zip(name) {
                    let name = (bytemuck::bytes_of(&signature).to_vec(), addresses);
                    assert_eq!(*keys.entry(name).or_insert(key), key);
                }
            }
        }
        assert!(usual.iter().all(|&count| count > 200), "{usual:?}");
    }
}
