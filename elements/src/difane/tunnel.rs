//! Putting packets into tunnels and taking them out, in either form.

use control::Tunnel;
use engine::{Packet, Reason};
use wire::tag_stack::{self, OFFSET};
use wire::tunnel::{self, Header, Kind, Template};

pub const NOT_A_TUNNEL: Reason = Reason("not a tunnel");
pub const FROM_HOST: Reason = Reason("tunnel from a host port");

/// `None`, with the packet fit only to be dropped, if it cannot grow.
#[inline(never)]
pub fn wrap(form: Tunnel, template: &Template, packet: &mut Packet, header: &Header) -> Option<()> {
    if form == Tunnel::Vlan {
        return push_tags(packet, header);
    }
    let payload = Some(packet.len()).filter(|&length| length <= tunnel::MAX_PAYLOAD)?;
    template.write(packet.prepend(tunnel::OVERHEAD)?.try_into().ok()?, header, payload as u16);
    Some(())
}

fn push_tags(packet: &mut Packet, header: &Header) -> Option<()> {
    // A message is no frame, so it first gets addresses for the tags to follow.
    if header.tag.kind == Kind::Cache {
        let addresses =
            [header.destination, header.source].map(|switch| tunnel::ether_address(switch).0);
        packet.prepend(OFFSET)?.copy_from_slice(addresses.as_flattened());
    }
    packet.prepend(tag_stack::OVERHEAD)?;
    let front = packet.data_mut().get_mut(..OFFSET + tag_stack::OVERHEAD)?;
    front.copy_within(tag_stack::OVERHEAD.., 0);
    front[OFFSET..].copy_from_slice(&tag_stack::write(header));
    Some(())
}

/// The header of a tunnelled frame.
#[inline(always)]
pub fn peek(form: Tunnel, frame: &[u8]) -> Option<Header> {
    match form {
        Tunnel::Geneve => Header::parse(frame).ok().map(|(header, _)| header),
        Tunnel::Vlan => tag_stack::parse(frame).ok(),
    }
}

/// Takes one from the hops left of a frame whose header this is, and which has some.
#[inline(always)]
pub fn count_hop(form: Tunnel, frame: &mut [u8], header: &Header) {
    match form {
        Tunnel::Geneve => tunnel::count_hop(frame),
        Tunnel::Vlan => {
            let tags = tag_stack::write(&Header { hops_left: header.hops_left - 1, ..*header });
            frame[OFFSET..][..tags.len()].copy_from_slice(&tags);
        }
    }
}

/// Leaves the packet as it was before [`wrap`], and returns the header.
#[inline(always)]
pub fn unwrap(form: Tunnel, packet: &mut Packet) -> Option<Header> {
    if form == Tunnel::Geneve {
        let (header, payload) = Header::parse(packet.data()).ok()?;
        packet.strip(tunnel::OVERHEAD);
        packet.truncate(payload);
        return Some(header);
    }
    let header = tag_stack::parse(packet.data()).ok()?;
    packet.data_mut().copy_within(..OFFSET, tag_stack::OVERHEAD);
    packet.strip(tag_stack::OVERHEAD + if header.tag.kind == Kind::Cache { OFFSET } else { 0 });
    Some(header)
}
