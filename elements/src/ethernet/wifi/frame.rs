//! The layout of 802.11 frames.

use engine::Reason;
use wire::EtherAddr;

pub const HEADER: usize = 24;

// The first byte: subtype, type and version.
pub const ASSOCIATION_REQUEST: u8 = 0x00;
pub const REASSOCIATION_REQUEST: u8 = 0x20;
pub const PROBE_REQUEST: u8 = 0x40;
pub const PROBE_RESPONSE: u8 = 0x50;
pub const BEACON: u8 = 0x80;
pub const AUTHENTICATION: u8 = 0xb0;
pub const DATA: u8 = 0x08;
const CONTROL: u8 = 0x04;
const QOS: u8 = 0x80;

// The second byte.
pub const RETRY: u8 = 0x08;
pub const PROTECTED: u8 = 0x40;
const ORDER: u8 = 0x80;

// Information elements.
pub const SSID: u8 = 0;
pub const RATES: u8 = 1;
pub const CHANNEL: u8 = 3;
pub const MORE_RATES: u8 = 50;

pub const SHORT: Reason = Reason("too short for its header");

/// A data or management frame whose header is whole.
#[derive(Clone, Copy)]
pub struct Frame<'a>(&'a [u8]);

impl<'a> Frame<'a> {
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let frame = Self(bytes);
        let is_whole = bytes.len() >= HEADER && bytes.len() >= frame.header_len();
        (is_whole && bytes[0] & (CONTROL | 3) == 0).then_some(frame)
    }

    pub fn kind(self) -> u8 {
        self.0[0]
    }

    pub fn is_data(self) -> bool {
        self.kind() & DATA != 0
    }

    pub fn has(self, flag: u8) -> bool {
        self.0[1] & flag != 0
    }

    /// 1 to an access point, 2 from one, 3 between two, and otherwise 0.
    pub fn direction(self) -> u8 {
        if self.is_data() { self.0[1] & 3 } else { 0 }
    }

    fn addresses_end(self) -> usize {
        if self.direction() == 3 { HEADER + 6 } else { HEADER }
    }

    fn has_qos(self) -> bool {
        self.is_data() && self.kind() & QOS != 0
    }

    /// The traffic class of a QoS frame, which numbers its frames apart.
    pub fn class(self) -> Option<u8> {
        self.has_qos().then(|| self.0[self.addresses_end()] & 0xf)
    }

    pub fn header_len(self) -> usize {
        let has_ht_control = self.has(ORDER) && (self.has_qos() || !self.is_data());
        self.addresses_end() + 2 * usize::from(self.has_qos()) + 4 * usize::from(has_ht_control)
    }

    fn address(self, offset: usize) -> EtherAddr {
        EtherAddr(std::array::from_fn(|nth| self.0[offset + nth]))
    }

    pub fn receiver(self) -> EtherAddr {
        self.address(4)
    }

    pub fn transmitter(self) -> EtherAddr {
        self.address(10)
    }

    pub fn destination(self) -> EtherAddr {
        self.address([4, 16, 4, 16][usize::from(self.direction())])
    }

    pub fn source(self) -> EtherAddr {
        self.address([10, 10, 16, 24][usize::from(self.direction())])
    }

    pub fn bssid(self) -> EtherAddr {
        self.address([16, 4, 10, 4][usize::from(self.direction())])
    }

    /// The sequence number, above four bits of fragment number.
    pub fn sequence(self) -> u16 {
        u16::from_le_bytes([self.0[22], self.0[23]])
    }

    pub fn body(self) -> &'a [u8] {
        &self.0[self.header_len()..]
    }

    /// A 16-bit field of the body.
    pub fn field(self, offset: usize) -> Option<u16> {
        Some(u16::from_le_bytes(*self.body().get(offset..)?.first_chunk()?))
    }

    /// The contents of an information element of a management frame.
    pub fn element(self, wanted: u8) -> Option<&'a [u8]> {
        let fixed = match self.kind() {
            PROBE_REQUEST => 0,
            ASSOCIATION_REQUEST => 4,
            REASSOCIATION_REQUEST => 10,
            BEACON | PROBE_RESPONSE => 12,
            _ => return None,
        };
        let mut rest = self.body().get(fixed..)?;
        loop {
            let (&[id, length], after) = rest.split_first_chunk()?;
            let (contents, after) = after.split_at_checked(length.into())?;
            if id == wanted {
                return Some(contents);
            }
            rest = after;
        }
    }

    /// The bit rates that the sender lists, in units of 500 kbit/s.
    pub fn rates(self) -> impl Iterator<Item = u8> + 'a {
        let lists = [RATES, MORE_RATES].map(|id| self.element(id));
        lists.into_iter().flatten().flatten().map(|rate| rate & 0x7f)
    }
}

/// The duration and the sequence number are left to the radio.
pub fn header(kind: u8, direction: u8, addresses: [EtherAddr; 3]) -> [u8; HEADER] {
    let mut header = [0; HEADER];
    header[..2].copy_from_slice(&[kind, direction]);
    header[4..22].copy_from_slice(addresses.map(|address| address.0).as_flattened());
    header
}
