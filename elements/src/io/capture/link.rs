//! Link types, and where each keeps its network packet.

use std::borrow::Cow;
use std::fmt;

use engine::value::{FromArg, Scope};
use pcap_file::DataLink;
use text::Diagnostic;
use wire::EtherAddr;
use wire::ethernet::{self, IPV4, IPV6, QINQ, VLAN};

/// The header that the packets of a capture start with, by tcpdump's numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LinkType(pub u16);

/// The names that graphs use.
#[rustfmt::skip]
const NAMES: [(&str, u16); 18] = [
    ("NULL", 0), ("ETHER", 1), ("PPP", 9), ("FDDI", 10), ("PPP_HDLC", 50), ("ATM", 100), ("IP", 101),
    ("HDLC", 104), ("802_11", 105), ("LOOP", 108), ("SLL", 113), ("PRISM", 119), ("AIRONET", 120),
    ("SUNATM", 123), ("802_11_RADIO", 127), ("IPV4", 228), ("IPV6", 229), ("SLL2", 276),
];

impl LinkType {
    /// BSD loopback.
    pub const NULL: Self = Self(0);
    /// Ethernet.
    pub const ETHERNET: Self = Self(1);
    /// IPv4 or IPv6, with no link header.
    pub const RAW: Self = Self(101);
    /// Linux's cooked header, as `tcpdump -i any` used to write it.
    pub const COOKED: Self = Self(113);
    /// The second version of the cooked header.
    pub const COOKED_2: Self = Self(276);
    const PPP: Self = Self(9);
    const PPP_HDLC: Self = Self(50);
    const CISCO_HDLC: Self = Self(104);
    const LOOP: Self = Self(108);
    const IPV4: Self = Self(228);
    const IPV6: Self = Self(229);

    /// Some systems wrote their own numbers for raw IP.
    pub(super) fn from_file(number: u16) -> Self {
        if matches!(number, 12 | 14) { Self::RAW } else { Self(number) }
    }

    /// The EtherType of what follows the link header, and that header's length. The type is zero
    /// where there is no equivalent. There is no answer for a link type that is not supported.
    fn payload(self, data: &[u8]) -> Option<(u16, usize)> {
        let by_version = |at: usize| match data.get(at).map(|byte| byte >> 4) {
            Some(4) => IPV4,
            Some(6) => IPV6,
            _ => 0,
        };
        Some(match self {
            Self::ETHERNET => (word(data, 12), ethernet::HEADER),
            Self::RAW | Self::IPV4 | Self::IPV6 => (by_version(0), 0),
            // The address family's number and byte order depend on the capturing system.
            Self::NULL | Self::LOOP => (by_version(4), 4),
            Self::COOKED => (word(data, 14), 16),
            Self::COOKED_2 => (word(data, 0), 20),
            Self::CISCO_HDLC => (word(data, 2), 4),
            Self::PPP | Self::PPP_HDLC => {
                let at = if word(data, 0) == 0xff03 { 2 } else { 0 };
                let is_ip = matches!(word(data, at), 0x21 | 0x57);
                (if is_ip { by_version(at + 2) } else { 0 }, at + 2)
            }
            _ => return None,
        })
    }

    pub(super) fn is_usable(self) -> bool {
        self.payload(&[]).is_some()
    }

    /// Refuses by name a link type whose packets cannot be found.
    pub(super) fn check(self) -> Result<(), Diagnostic> {
        if self.is_usable() { Ok(()) } else { Err(self.unsupported()) }
    }

    fn unsupported(self) -> Diagnostic {
        Diagnostic::new(format!("the capture's link type, {self} ({}), is not supported", self.0))
            .help("capture Ethernet, raw IP, loopback, PPP or Linux cooked packets")
    }

    /// The EtherType and the offset of the network packet, behind any VLAN tags.
    pub fn network(self, data: &[u8]) -> Result<(u16, usize), Diagnostic> {
        let (mut ether_type, mut offset) = self.payload(data).ok_or_else(|| self.unsupported())?;
        while matches!(ether_type, VLAN | QINQ) {
            (ether_type, offset) = (word(data, offset + 2), offset + 4);
        }
        Ok((ether_type, offset.min(data.len())))
    }

    pub(super) fn to_ethernet(self, data: &[u8]) -> Result<Cow<'_, [u8]>, Diagnostic> {
        if self == Self::ETHERNET {
            return Ok(data.into());
        }
        let (ether_type, offset) = self.payload(data).ok_or_else(|| self.unsupported())?;
        let [source, destination] = [1, 2].map(|last| EtherAddr([2, 0, 0, 0, 0, last]));
        let header = ethernet::header(destination, source, ether_type);
        Ok([&header, data.get(offset..).unwrap_or_default()].concat().into())
    }
}

fn word(data: &[u8], at: usize) -> u16 {
    data.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |&bytes| u16::from_be_bytes(bytes))
}

impl fmt::Display for LinkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (
            NAMES.iter().find(|(_, number)| *number == self.0),
            DataLink::from(u32::from(self.0)),
        ) {
            (Some((name, _)), _) => f.write_str(name),
            (None, DataLink::Unknown(number)) => write!(f, "#{number}"),
            (None, known) => write!(f, "{known:?}"),
        }
    }
}

impl FromArg for LinkType {
    const TYPE: &'static str = "link type";

    fn from_arg(text: &str, _: &Scope) -> Result<Self, Diagnostic> {
        let named = || {
            (0..=Self::COOKED_2.0)
                .find(|&number| Self(number).to_string().eq_ignore_ascii_case(text))
        };
        text.trim_start_matches('#').parse().ok().or_else(named).map(Self).ok_or_else(|| {
            Diagnostic::new(format!("`{text}` is not a link type"))
                .suggest(text, NAMES.map(|(name, _)| name))
                .help("write ETHER, IP, SLL, NULL, or tcpdump's number")
        })
    }
}
