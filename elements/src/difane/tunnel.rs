//! Putting packets into tunnels and taking them out, in either form.

use control::Tunnel;
use engine::{Packet, Reason, anno};
use wire::extras::{self, Extras};
use wire::tag_stack::{self, OFFSET};
use wire::traffic_class;
use wire::tunnel::{self, Header, Kind, Template};

use super::packet_state::{Flags, PacketState};

pub const NOT_A_TUNNEL: Reason = Reason("not a tunnel");
pub const FROM_HOST: Reason = Reason("tunnel from a host port");

/// What a tunnel of this kind must carry for a packet, if anything. A delivery with vias is turned
/// towards the first of them. `complete` gives the default address in place of zero.
#[inline(always)]
pub fn extras(
    kind: Kind,
    packet: &mut Packet,
    complete: impl Fn([u8; 4]) -> [u8; 4],
) -> Option<Extras> {
    let paint = packet.annotations()[anno::PAINT];
    let state = PacketState::known(packet);
    let is_marked = paint != 0 || state.flags.has(Flags::METADATA.and(Flags::BEFORE_PASS));
    if state.via_count == 0 && !(is_marked && kind == Kind::Redirect) {
        return None;
    }
    let (mut onward, count) = ([[0; 4]; 3], usize::from(state.via_count));
    onward[..count].copy_from_slice(&state.vias[..count]);
    if kind == Kind::Deliver {
        let first = std::mem::replace(&mut onward[0], complete(state.decision.address()));
        state.decision = state.decision.with_address(first);
        onward[..count].rotate_left(1);
    }
    let (metadata, is_before_pass) = (state.metadata(), state.flags.has(Flags::BEFORE_PASS));
    Some(Extras {
        metadata,
        onward,
        onward_count: state.via_count,
        in_port: state.port,
        paint,
        is_before_pass,
    })
}

/// Gives a packet that has its state what its tunnel carried.
#[cold]
pub fn attach(packet: &mut Packet, extras: &Extras) {
    packet.annotations_mut()[anno::PAINT] = extras.paint;
    let state = PacketState::known(packet);
    state.set_metadata(extras.metadata);
    (state.vias, state.via_count, state.port) =
        (extras.onward, extras.onward_count, extras.in_port);
    state.flags = state.flags.without(Flags::RESUMES.when(extras.is_before_pass));
}

/// `None`, with the packet fit only to be dropped, if it cannot grow. It must have a state.
#[inline(never)]
pub fn wrap(
    form: Tunnel,
    template: &Template,
    packet: &mut Packet,
    header: &Header,
    extras: Option<&Extras>,
) -> Option<()> {
    let connection = PacketState::known(packet).connection;
    if form == Tunnel::Vlan {
        push_tags(packet, header, extras)?;
        tag_stack::set_state(packet.data_mut(), connection);
        return Some(());
    }
    let class = if header.tag.kind == Kind::Cache { 0 } else { traffic_class::of(packet.data()) };
    if let Some(extras) = extras {
        packet.prepend(extras::SIZE)?.copy_from_slice(&extras.write(extras::OPTION_HEADER));
    }
    let payload = Some(packet.len()).filter(|&length| length <= tunnel::MAX_PAYLOAD)?;
    let outer: &mut [u8; tunnel::OVERHEAD] = packet.prepend(tunnel::OVERHEAD)?.try_into().ok()?;
    template.write_with_class(outer, header, payload as u16, class);
    tunnel::set_state(outer, header.tag.kind, connection);
    if extras.is_some() {
        tunnel::announce_extras(outer);
    }
    Some(())
}

fn push_tags(packet: &mut Packet, header: &Header, extras: Option<&Extras>) -> Option<()> {
    // A message is no frame, so it first gets addresses for the tags to follow.
    if header.tag.kind == Kind::Cache {
        let addresses =
            [header.destination, header.source].map(|switch| tunnel::ether_address(switch).0);
        packet.prepend(OFFSET)?.copy_from_slice(addresses.as_flattened());
    }
    let added = tag_stack::OVERHEAD + extras.map_or(0, |_| extras::SIZE);
    packet.prepend(added)?;
    let front = packet.data_mut().get_mut(..OFFSET + added)?;
    front.copy_within(added.., 0);
    let (tags, shim) = front[OFFSET..].split_at_mut(tag_stack::OVERHEAD);
    tags.copy_from_slice(&tag_stack::write(header));
    if let Some(extras) = extras {
        shim.copy_from_slice(&extras.write(extras::SHIM_HEADER));
        tag_stack::announce_extras(front);
    }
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

/// The DSCP and ECN bits of a tunnelled frame. Tags have none.
#[inline(always)]
pub fn class(form: Tunnel, frame: &[u8]) -> u8 {
    if form == Tunnel::Geneve { tunnel::class(frame) } else { 0 }
}

/// The [state of the connection](PacketState::connection) of a tunnelled frame.
#[inline(always)]
pub fn connection(form: Tunnel, frame: &[u8]) -> u8 {
    if form == Tunnel::Geneve { tunnel::state(frame) } else { tag_stack::state(frame) }
}

/// Takes one from the hops left of a frame whose header this is, and which has some.
#[inline(always)]
pub fn count_hop(form: Tunnel, frame: &mut [u8], header: &Header) {
    match form {
        Tunnel::Geneve => tunnel::count_hop(frame),
        Tunnel::Vlan => {
            let tags = tag_stack::write(&Header { hops_left: header.hops_left - 1, ..*header });
            let connection = tag_stack::state(frame);
            // The first tag holds no part of the count.
            frame[OFFSET..][4..tags.len()].copy_from_slice(&tags[4..]);
            tag_stack::set_state(frame, connection);
        }
    }
}

/// Leaves the packet as it was before [`wrap`], and returns what that was given.
#[inline(always)]
pub fn unwrap(form: Tunnel, packet: &mut Packet) -> Option<(Header, Option<Extras>)> {
    let (frame, mut extras) = (packet.data(), None);
    if form == Tunnel::Geneve {
        let (header, payload) = Header::parse(frame).ok()?;
        if tunnel::has_extras(frame) {
            extras =
                Some(Extras::parse(&frame[tunnel::OVERHEAD..][..payload], extras::OPTION_HEADER)?);
        }
        packet.truncate(tunnel::OVERHEAD + payload);
        packet.strip(tunnel::OVERHEAD + extras.map_or(0, |_| extras::SIZE));
        return Some((header, extras));
    }
    let header = tag_stack::parse(frame).ok()?;
    if tag_stack::has_extras(frame) {
        extras = Some(Extras::parse(&frame[OFFSET + tag_stack::OVERHEAD..], extras::SHIM_HEADER)?);
    }
    let added = tag_stack::OVERHEAD + extras.map_or(0, |_| extras::SIZE);
    packet.data_mut().copy_within(..OFFSET, added);
    packet.strip(added + if header.tag.kind == Kind::Cache { OFFSET } else { 0 });
    Some((header, extras))
}
