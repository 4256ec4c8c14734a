//! A packet's key in the form that is quickest to get, hash and compare.
//!
//! The fields stand as they do on the wire, so that the usual frame gives its signature in a few
//! loads and masks, without being parsed. Every other frame gives it through its [`Key`]. At one
//! switch, the keys of two frames are equal exactly when their signatures and IPv6 addresses are.

use bytemuck::{Pod, Zeroable};
use rules::Key;
use rules::space::VLAN_PRESENT;
use rules::space::vector::{Shape, Shuffle, Transport, Wide};
use wire::ethernet;

/// In `transport`: all but the TCP flags and the fragment state, which vary within a flow.
const FLOW_BITS: u64 = 0x00ff_0000_ffff_ffff;

/// The source and destination of an IPv6 packet, as they are loaded.
pub(super) type Addresses = [u64; 4];

/// The header fields of a frame, and the port that it came in by.
#[derive(Debug, Clone, Copy, Eq, Pod, Zeroable)]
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

/// A signature on a cache line of its own, which one store can fill.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Padded([u32; 16]);

impl Padded {
    #[inline(always)]
    pub fn get(&self) -> &Signature {
        bytemuck::from_bytes(&bytemuck::bytes_of(self)[..size_of::<Signature>()])
    }

    #[inline(always)]
    pub fn set(&mut self, signature: Signature) {
        *bytemuck::from_bytes_mut(&mut bytemuck::bytes_of_mut(self)[..size_of::<Signature>()]) =
            signature;
    }
}

impl PartialEq for Signature {
    /// As bytes, which compares them as vectors.
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        fn head(signature: &Signature) -> &[u8] {
            &bytemuck::bytes_of(signature)[..32]
        }
        head(self) == head(other) && self.place == other.place
    }
}

/// By [`Transport`], the bits of `transport` that come from its header.
const TRANSPORT_BITS: [u64; 4] = [0, 0xffff, 0xffff_ffff, 0xff0f_ffff_ffff];

/// The signature of a frame, but for its port, its mark of a tag, and what [`ipv6_rest`] gives.
const fn shuffle(shape: Shape) -> Shuffle {
    let (mut signature, ip) = (Shuffle::BLANK, ethernet::HEADER + shape.tag());
    let (ttl, protocol, transport) = if shape.is_ipv6() { (7, 6, 40) } else { (8, 9, 20) };
    let ports = TRANSPORT_BITS[shape.transport() as usize].trailing_ones() as usize / 16 * 2;
    signature.copy(0, 0, 12);
    signature.copy(12, ip - 2, 2);
    signature.copy(14, ip + ttl, 1);
    signature.copy(24, ip + transport, ports);
    signature.copy(30, ip + protocol, 1);
    if !shape.is_ipv6() {
        signature.bits(15, ip + 1, 0xfc);
        signature.copy(16, ip + 12, 8);
        if matches!(shape.transport(), Transport::Tcp) {
            signature.bits(28, ip + 32, 0x0f);
            signature.copy(29, ip + 33, 1);
        }
    }
    if shape.tag() > 0 {
        signature.number(34, ethernet::HEADER, 2);
    }
    signature
}

const SHUFFLES: &[Shuffle; Shape::COUNT] = &rules::for_each_shape!(shuffle);

/// Whoever finds collisions gains only misses in the flow cache, so the constants need not be secret.
#[inline(always)]
fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ 0x243f_6a88_85a3_08d3) * u128::from(b ^ 0x9e37_79b9_7f4a_7c15);
    product as u64 ^ (product >> 64) as u64
}

/// Enough to spread flows, since the result is mixed again and entries compare the addresses.
#[inline(always)]
fn fold([a, b, c, d]: Addresses) -> u64 {
    (a ^ b.rotate_left(19)).wrapping_add(c.rotate_left(37) ^ d.rotate_left(53))
}

#[inline(always)]
fn long(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*bytes[at..].first_chunk().unwrap_or(&[0; 8]))
}

#[inline(always)]
fn short(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes(*bytes[at..].first_chunk().unwrap_or(&[0; 2]))
}

/// The fields of IPv6 that no shuffle reaches: its addresses, its DSCP, and the two bytes that hold
/// any TCP flags. `frame` starts where it would without its tag.
#[inline(always)]
fn ipv6_rest(frame: &[u8]) -> Option<(Addresses, u8, u16)> {
    let head: &[u8; 62] = frame.first_chunk()?;
    let addresses = [long(head, 22), long(head, 30), long(head, 38), long(head, 46)];
    Some((
        addresses,
        (short(head, 14).swap_bytes() >> 4) as u8 & 0xfc,
        short(frame, 66.min(frame.len() - 2)),
    ))
}

/// Two words of a key, as they would be loaded from the wire.
#[inline(always)]
fn wire(first: u32, second: u32) -> u64 {
    (u64::from(first) << 32 | u64::from(second)).swap_bytes()
}

impl Signature {
    /// No packet's signature.
    pub const NONE: Self = Self { link: [0; 2], addresses: 0, transport: 0, place: u32::MAX };

    /// Sets `to` to the signature of a frame of this shape, and `addresses` if that is IPv6.
    #[inline(always)]
    pub(super) fn read(
        frame: &[u8],
        (shape, port): (Shape, u16),
        wide: Option<Wide>,
        to: &mut Padded,
        addresses: &mut Addresses,
    ) -> Option<()> {
        let Some(wide) = wide else {
            return Self::of_shape(frame, shape, port, addresses)
                .map(|signature| to.set(signature));
        };
        let tagged = if shape.tag() > 0 { (VLAN_PRESENT as u64) << 16 } else { 0 };
        let (shuffle, place) = (&SHUFFLES[shape.number()], tagged | u64::from(port));
        if !shape.is_ipv6() {
            to.0 = wide.shuffle::<54, 32>(frame.first_chunk()?, shuffle, place);
            return Some(());
        }
        let (own, dscp, flags) = ipv6_rest(&frame[shape.tag()..])?;
        let flags = flags & (TRANSPORT_BITS[shape.transport() as usize] >> 32) as u16;
        (to.0, *addresses) = (wide.shuffle::<62, 32>(frame.first_chunk()?, shuffle, place), own);
        // Otherwise the compiler merges these stores into the vector, at greater cost.
        let bytes = bytemuck::bytes_of_mut(std::hint::black_box(to));
        bytes[15] = dscp;
        bytes[16..24].copy_from_slice(&fold(own).to_le_bytes());
        bytes[28..30].copy_from_slice(&flags.to_le_bytes());
        Some(())
    }

    #[inline(always)]
    fn of_shape(frame: &[u8], shape: Shape, port: u16, keep: &mut Addresses) -> Option<Self> {
        let tag =
            if shape.tag() > 0 { short(frame, 14).swap_bytes() | VLAN_PRESENT as u16 } else { 0 };
        // This starts where the frame would without its tag.
        let rest = &frame[shape.tag()..];
        let (protocol, ttl, dscp, addresses, ports, flags) = if shape.is_ipv6() {
            let (addresses, dscp, flags) = ipv6_rest(rest)?;
            *keep = addresses;
            (rest[20], rest[21], dscp, fold(addresses), long(rest, 54), flags)
        } else {
            let head: &[u8; 50] = rest.first_chunk()?;
            (head[23], head[22], head[15], long(head, 26), long(head, 34), short(head, 46))
        };
        let network =
            u32::from(short(rest, 12)) | u32::from(ttl) << 16 | u32::from(dscp & 0xfc) << 24;
        let transport = u64::from(ports as u32) | u64::from(flags) << 32;
        Some(Self {
            link: [long(frame, 0), u64::from(long(frame, 8) as u32) | u64::from(network) << 32],
            addresses,
            transport: transport & TRANSPORT_BITS[shape.transport() as usize]
                | u64::from(protocol) << 48,
            place: u32::from(tag) << 16 | u32::from(port),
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
        let &[a, b, c, d, e, f, g, h] = key.ipv6_addresses();
        [wire(a, b), wire(c, d), wire(e, f), wire(g, h)]
    }

    /// A hash of the fields that stay the same throughout a flow.
    #[inline(always)]
    pub fn flow_hash(&self) -> u64 {
        mix(self.addresses, self.transport & FLOW_BITS)
    }

    /// A hash of the fields in which headers usually differ.
    #[inline(always)]
    pub(super) fn hash(&self) -> u64 {
        mix(self.addresses ^ u64::from(self.place), self.transport ^ self.link[0].rotate_left(17))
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
    use rules::space::vector::dispatch;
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
                let number = Shape::read(&bytes, Some).map(Shape::number);
                let like = Shape::read(&model, Some).and_then(|shape| shape.of_like(&bytes));
                assert!(like.is_none_or(|like| Some(like.number()) == number));
                let mut read = |wide| {
                    let mut to = Padded::zeroed();
                    let shape = Shape::read(&bytes, Some)?;
                    assert_eq!(shape.of_like(&bytes).map(Shape::number), Some(shape.number()));
                    Signature::read(&bytes, (shape, port), wide, &mut to, &mut kept)
                        .map(|()| *to.get())
                };
                let narrow = read(None);
                assert_eq!(dispatch(read), narrow);
                if let Some(signature) = narrow {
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
