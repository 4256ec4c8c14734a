//! Ethernet II.

use std::fmt;
use std::str::FromStr;

/// Bytes in the header.
pub const HEADER: usize = 14;
/// The EtherType of IPv4.
pub const IPV4: u16 = 0x0800;
/// The EtherType of ARP.
pub const ARP: u16 = 0x0806;
/// The EtherType of an 802.1Q tag.
pub const VLAN: u16 = 0x8100;
/// The EtherType of an 802.1ad tag.
pub const QINQ: u16 = 0x88a8;
/// The EtherType of IPv6.
pub const IPV6: u16 = 0x86dd;

/// An Ethernet address.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct EtherAddr(pub [u8; 6]);

impl EtherAddr {
    /// The address of everyone.
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// Whether this is a multicast or the broadcast address.
    pub fn is_group(self) -> bool {
        self.0[0] & 1 != 0
    }
}

impl fmt::Display for EtherAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, g] = self.0;
        write!(f, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{g:02x}")
    }
}

/// Text that is not an Ethernet address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("expected an Ethernet address, such as 02:00:00:00:00:01")]
pub struct BadEtherAddr;

impl FromStr for EtherAddr {
    type Err = BadEtherAddr;

    /// Six groups of one or two hexadecimal digits, between colons or dashes.
    fn from_str(text: &str) -> Result<Self, BadEtherAddr> {
        let mut groups = text.split(if text.contains(':') { ':' } else { '-' });
        let mut address = [0; 6];
        for byte in &mut address {
            let group = groups.next().filter(|group| group.len() <= 2 && !group.starts_with('+'));
            *byte =
                group.and_then(|group| u8::from_str_radix(group, 16).ok()).ok_or(BadEtherAddr)?;
        }
        if groups.next().is_some() { Err(BadEtherAddr) } else { Ok(Self(address)) }
    }
}

view! {
    /// An Ethernet frame.
    Ethernet, HEADER;
    /// The destination address.
    destination, set_destination: EtherAddr = 0;
    /// The source address.
    source, set_source: EtherAddr = 6;
    /// The EtherType, which may be that of a VLAN tag.
    ether_type, set_ether_type: u16 = 12;
}

/// The bytes of a header.
pub fn header(destination: EtherAddr, source: EtherAddr, ether_type: u16) -> [u8; HEADER] {
    let mut view = Ethernet([0; HEADER]);
    view.set_destination(destination);
    view.set_source(source);
    view.set_ether_type(ether_type);
    view.0
}
