//! The messages of IEEE 802.1D's spanning tree, in their frames.

use wire::{EtherAddr, ethernet};

const BRIDGES: EtherAddr = EtherAddr([0x01, 0x80, 0xc2, 0, 0, 0]);
/// The LLC header, and the protocol's number.
const PREFIX: [u8; 5] = [0x42, 0x42, 0x03, 0, 0];
const CONFIGURATION: u8 = 0;
const NOTICE: u8 = 0x80;
const CHANGING: u8 = 0x01;
const ACKNOWLEDGES: u8 = 0x80;
/// The length of every frame: Ethernet's least.
pub const FRAME: usize = 60;

/// A way to the root. The least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Offer {
    pub root: u64,
    pub cost: u32,
    pub bridge: u64,
    pub port: u16,
}

/// Times are in 256ths of a second.
#[derive(Clone, Copy)]
pub struct Configuration {
    pub offer: Offer,
    pub age: u16,
    pub max_age: u16,
    pub hello: u16,
    pub forward_delay: u16,
    pub is_changing: bool,
    pub acknowledges: bool,
}

pub enum Bpdu {
    Configuration(Configuration),
    /// The topology has changed.
    Notice,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

impl Bpdu {
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let rest = &mut frame.get(ethernet::HEADER..)?.strip_prefix(&PREFIX)?;
        match take::<2>(rest)? {
            [_, NOTICE] => return Some(Self::Notice),
            [_, CONFIGURATION] => {}
            _ => return None,
        }
        let [flags] = take::<1>(rest)?;
        Some(Self::Configuration(Configuration {
            offer: Offer {
                root: u64::from_be_bytes(take(rest)?),
                cost: u32::from_be_bytes(take(rest)?),
                bridge: u64::from_be_bytes(take(rest)?),
                port: u16::from_be_bytes(take(rest)?),
            },
            age: u16::from_be_bytes(take(rest)?),
            max_age: u16::from_be_bytes(take(rest)?),
            hello: u16::from_be_bytes(take(rest)?),
            forward_delay: u16::from_be_bytes(take(rest)?),
            is_changing: flags & CHANGING != 0,
            acknowledges: flags & ACKNOWLEDGES != 0,
        }))
    }

    pub fn frame(&self, source: EtherAddr) -> [u8; FRAME] {
        let (mut frame, mut end) = ([0; FRAME], ethernet::HEADER);
        let mut put = |bytes: &[u8]| {
            frame[end..][..bytes.len()].copy_from_slice(bytes);
            end += bytes.len();
        };
        put(&PREFIX);
        match self {
            Self::Notice => put(&[0, NOTICE]),
            Self::Configuration(it) => {
                put(&[
                    0,
                    CONFIGURATION,
                    u8::from(it.is_changing) * CHANGING + u8::from(it.acknowledges) * ACKNOWLEDGES,
                ]);
                put(&it.offer.root.to_be_bytes());
                put(&it.offer.cost.to_be_bytes());
                put(&it.offer.bridge.to_be_bytes());
                put([it.offer.port, it.age, it.max_age, it.hello, it.forward_delay]
                    .map(u16::to_be_bytes)
                    .as_flattened());
            }
        }
        let header = ethernet::header(BRIDGES, source, (end - ethernet::HEADER) as u16);
        frame[..ethernet::HEADER].copy_from_slice(&header);
        frame
    }
}
