//! The tunnel for switches that can push VLAN tags but cannot encapsulate.
//!
//! Four 802.1ad tags follow the frame's addresses. Their VLAN IDs are the destination switch, the
//! source switch, the module ID and the port. Their priority bits hold the kind, then the hops left.
//! The top bit of the kind says that [extras](crate::extras) follow the tags, and the four
//! bits above the module ID are the packet's [`state`].
//! A switch's number stands for the tunnel address that [`address_of`] gives it.

use std::net::Ipv4Addr;

use crate::tunnel::{Header, Kind, Tag};
use crate::{Error, ethernet};

/// Where the tags stand in a frame.
pub const OFFSET: usize = 12;
/// Bytes that the tags add to a frame.
pub const OVERHEAD: usize = 16;
/// The highest number of a switch or port.
pub const MAX_ID: u16 = 4094;

/// 198.18.0.0/15 is reserved for test networks (RFC 2544).
const FIRST_ADDRESS: u32 = Ipv4Addr::new(198, 18, 0, 0).to_bits();
const ID_BITS: u16 = 0x0fff;
/// The byte and the bit that announce extras.
const EXTRAS: (usize, u8) = (OFFSET + 2, 0x80);
/// The byte whose low four bits hold the state.
const STATE: usize = OFFSET + 10;

/// The default tunnel address of the switch with this number.
pub const fn address_of(switch: u16) -> Ipv4Addr {
    Ipv4Addr::from_bits(FIRST_ADDRESS + switch as u32)
}

/// An address that is no switch's becomes 0, to which there is no route.
fn number_of(address: Ipv4Addr) -> u16 {
    u16::try_from(address.to_bits().wrapping_sub(FIRST_ADDRESS))
        .ok()
        .filter(|&number| number <= MAX_ID)
        .unwrap_or(0)
}

/// The tags for a header. Its version and hash are not carried.
pub fn write(header: &Header) -> [u8; OVERHEAD] {
    // The highest port stays the highest, and other ports that do not fit become 0, which no host has.
    let port = match header.tag.port {
        u16::MAX => ID_BITS,
        port => {
            if port <= MAX_ID {
                port
            } else {
                0
            }
        }
    };
    let hops = header.hops_left;
    let fields = [
        (header.tag.kind as u8, number_of(header.destination)),
        (hops >> 6, number_of(header.source)),
        (hops >> 3 & 7, header.tag.module.into()),
        (hops & 7, port),
    ];
    let mut tags = [0; OVERHEAD];
    for (tag, (priority, id)) in tags.chunks_exact_mut(4).zip(fields) {
        tag[..2].copy_from_slice(&ethernet::QINQ.to_be_bytes());
        tag[2..].copy_from_slice(&(u16::from(priority) << 13 | id).to_be_bytes());
    }
    tags
}

/// Says in the tags of a frame that [extras](crate::extras) follow them.
pub fn announce_extras(frame: &mut [u8]) {
    frame.get_mut(EXTRAS.0).into_iter().for_each(|byte| *byte |= EXTRAS.1);
}

/// Whether the tags of a frame say so.
pub fn has_extras(frame: &[u8]) -> bool {
    frame.get(EXTRAS.0).is_some_and(|byte| byte & EXTRAS.1 != 0)
}

/// Gives the tags of a frame four bits for the state of its connection.
pub fn set_state(frame: &mut [u8], state: u8) {
    frame.get_mut(STATE).into_iter().for_each(|byte| *byte = *byte & 0xf0 | state & 0x0f);
}

/// Those of a frame. They are zero unless its network tracks connections.
pub fn state(frame: &[u8]) -> u8 {
    frame.get(STATE).map_or(0, |byte| byte & 0x0f)
}

/// Reads the tags of a frame.
pub fn parse(frame: &[u8]) -> Result<Header, Error> {
    let tags = frame.get(OFFSET..OFFSET + OVERHEAD).ok_or(Error::Truncated)?;
    let word = |index: usize| u16::from_be_bytes([tags[2 * index], tags[2 * index + 1]]);
    if (0..4).any(|tag| word(2 * tag) != ethernet::QINQ) {
        return Err(Error::Protocol);
    }
    let [destination, source, module, port] = [1, 3, 5, 7].map(|index| word(index) & ID_BITS);
    let [kind, high, middle, low] = [1, 3, 5, 7].map(|index| (word(index) >> 13) as u8);
    let kind = [Kind::Redirect, Kind::Deliver, Kind::Cache]
        .into_iter()
        .find(|&known| known as u8 == kind & 3)
        .ok_or(Error::Protocol)?;
    let module = module as u8;
    let tag = Tag { kind, module, port: if port == ID_BITS { u16::MAX } else { port }, version: 0 };
    Ok(Header {
        source: address_of(source),
        destination: address_of(destination),
        hops_left: high << 6 | middle << 3 | low,
        hash: 0,
        tag,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tags_read_back_and_cut_ones_are_refused() {
        for (port, hops_left) in [(1, 255), (MAX_ID, 64), (u16::MAX, 1)] {
            let tag = Tag { kind: Kind::Deliver, module: 255, port, version: 0 };
            let header = Header {
                source: address_of(1),
                destination: address_of(MAX_ID),
                hops_left,
                hash: 0,
                tag,
            };
            let frame = [&[0; OFFSET][..], &write(&header)].concat();
            assert_eq!(parse(&frame), Ok(header));
            assert!((0..frame.len()).all(|length| parse(&frame[..length]).is_err()));
        }
    }
}
