//! What a pattern means: a formula over comparisons of header bytes.

use std::fmt;

use engine::Packet;
use wire::Ipv4;

/// The header from which a comparison counts its offset.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layer {
    Link,
    Network,
    Transport,
}

/// A packet's bytes, from each [`Layer`] to the end.
#[derive(Clone, Copy)]
pub struct Headers<'a>([&'a [u8]; 3]);

impl<'a> Headers<'a> {
    #[inline(always)]
    pub fn of(packet: &'a Packet) -> Self {
        Self::new(packet.mac(), packet.network(), packet.transport())
    }

    /// A later fragment has no transport header, whatever its payload looks like.
    #[inline(always)]
    pub fn new(link: &'a [u8], network: &'a [u8], transport: &'a [u8]) -> Self {
        let is_first = Ipv4::new(network).is_ok_and(|ip| ip.fragment_offset() == 0);
        Self([link, network, if is_first { transport } else { &[] }])
    }

    #[inline(always)]
    pub fn layer(&self, layer: Layer) -> &'a [u8] {
        self.0[layer as usize]
    }

    /// The four bytes at `offset`, with zeros for those that are missing.
    #[inline(always)]
    pub fn word(&self, layer: Layer, offset: usize) -> u32 {
        let bytes = self.layer(layer).get(offset..).unwrap_or_default();
        match bytes.first_chunk() {
            Some(&word) => u32::from_be_bytes(word),
            None => u32::from_be_bytes([0, 1, 2, 3].map(|at| bytes.get(at).copied().unwrap_or(0))),
        }
    }
}

/// A big-endian number of one to four bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Place {
    pub layer: Layer,
    pub offset: u16,
    pub width: u8,
}

impl Place {
    pub const PROTOCOL: Self = Self::new(Layer::Network, 9, 1);
    pub const ADDRESSES: [Self; 2] =
        [Self::new(Layer::Network, 12, 4), Self::new(Layer::Network, 16, 4)];
    pub const PORTS: [Self; 2] =
        [Self::new(Layer::Transport, 0, 2), Self::new(Layer::Transport, 2, 2)];

    pub const fn new(layer: Layer, offset: u16, width: u8) -> Self {
        Self { layer, offset, width }
    }

    /// The bits that follow the number in the [word](Headers::word) at its offset.
    pub const fn spare_bits(self) -> u32 {
        32 - 8 * self.width as u32
    }

    pub const fn max(self) -> u32 {
        u32::MAX >> self.spare_bits()
    }

    #[inline(always)]
    pub fn read(self, headers: &Headers) -> u32 {
        headers.word(self.layer, self.offset.into()) >> self.spare_bits()
    }
}

/// How a masked number compares with a constant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Equal,
    Unequal,
    Above,
    AtMost,
}

/// One comparison. It is false, whatever its relation, if the packet ends before its [`Self::end`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Test {
    pub place: Place,
    pub mask: u32,
    pub relation: Relation,
    /// No greater than the mask.
    pub value: u32,
}

impl Test {
    /// The end of the last byte that can affect the result: `> 1023` needs only a port's first.
    pub fn end(&self) -> usize {
        let ignored = match self.relation {
            Relation::Equal | Relation::Unequal => self.mask.trailing_zeros(),
            Relation::Above | Relation::AtMost => (self.value | !self.mask).trailing_ones(),
        };
        let needed = u32::from(self.place.width).saturating_sub(ignored / 8).max(1);
        usize::from(self.place.offset) + needed as usize
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { place: Place { layer, offset, width }, mask, relation, value } = *self;
        let layer = ["ether", "ip", "transp"][layer as usize];
        let relation = ["==", "!=", ">", "<="][relation as usize];
        write!(f, "{layer}[{offset}:{width}] & {mask:#x} {relation} {value:#x}")
    }
}

/// A formula. The parser bounds its depth, so that it may be walked recursively.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Expression {
    Constant(bool),
    Test(Test),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
    /// A condition, what counts if it holds, and what counts otherwise.
    Choice(Box<[Self; 3]>),
}

impl Expression {
    pub fn test(place: Place, mask: u32, relation: Relation, value: u32) -> Self {
        Self::Test(Test { place, mask, relation, value })
    }

    /// Joins `parts` with [`Self::All`] or [`Self::Any`], unless there is only one.
    pub fn join(connective: fn(Vec<Self>) -> Self, parts: Vec<Self>) -> Self {
        <[Self; 1]>::try_from(parts).map_or_else(connective, |[only]| only)
    }

    pub fn negated_if(self, negate: bool) -> Self {
        if negate { Self::Not(Box::new(self)) } else { self }
    }

    /// The number of comparisons.
    pub fn size(&self) -> usize {
        match self {
            Self::Constant(_) => 0,
            Self::Test(_) => 1,
            Self::Not(inner) => inner.size(),
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::size).sum(),
            Self::Choice(parts) => parts.iter().map(Self::size).sum(),
        }
    }
}
