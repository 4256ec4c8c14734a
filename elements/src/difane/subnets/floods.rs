//! The ports that get a flood, in a network with subnets.

use std::net::Ipv4Addr;

use control::Endpoint;
use control::campus::{Campus, Member};
use control::network::SubnetId;
use engine::prelude::*;
use rules::access::{Port, Verdicts};
use rules::{ConnectionState, PortId};
use switch::Places;

use super::frame::Link;
use crate::difane::flood::judge;
use crate::difane::packet_state::PacketState;

/// The other ports of the sender's subnet, as far as the sentences let a flood reach them.
pub struct Audience<'a> {
    campus: &'a Campus,
    places: &'a Places,
    link: Link,
    from: Member,
    /// `None` if the flood is for all, whatever the sentences say.
    verdicts: Option<&'a Verdicts>,
}

impl<'a> Audience<'a> {
    /// That of a frame which came in by this switch and port. `None` if it is in no subnet there.
    pub fn of(
        (campus, places): (&'a Campus, &'a Places),
        frame: &[u8],
        (address, port, connection): (Ipv4Addr, u16, ConnectionState),
        verdicts: &'a mut Verdicts,
    ) -> Option<Self> {
        let link = Link::of(frame)?;
        let from = campus.arrival(Endpoint { address, port: PortId(port) }, link.tci.id())?;
        let is_judged =
            judge(places, frame, (address, from.alias.0, connection), verdicts).is_some();
        Some(Self { campus, places, link, from, verdicts: is_judged.then_some(verdicts) })
    }

    pub fn is_judged(&self) -> bool {
        self.verdicts.is_some()
    }

    /// Its ports on one switch.
    pub fn at(&self, switch: Ipv4Addr) -> impl Iterator<Item = &Member> {
        let id = self.places.switches.get(&switch).copied().unwrap_or_default();
        self.campus.members_at(self.from.subnet, switch).iter().filter(move |port| {
            let is_admitted = |verdicts| self.places.floods.admits(verdicts, Port(id, port.alias));
            port.at != self.from.at && self.verdicts.is_none_or(is_admitted)
        })
    }

    /// Adds a copy of the flood to `batch` for each of its ports on this switch, with the tag that the
    /// subnet has there. Returns their number.
    pub fn copy_for(
        &self,
        switch: Ipv4Addr,
        flood: &Packet,
        batch: &mut Batch,
        cx: &mut Context,
    ) -> u64 {
        let mut count = 0;
        for port in self.at(switch) {
            count += 1;
            let Some(mut copy) = cx.copy(flood) else { continue };
            copy.extension_mut::<PacketState>().0.port = port.at.port.0;
            match port.subnet == SubnetId::OUTSIDE || self.link.retag(&mut copy, port.tag).is_ok() {
                true => batch.push(copy),
                false => cx.drop(copy, Reason::NO_BUFFER),
            }
        }
        count
    }
}
