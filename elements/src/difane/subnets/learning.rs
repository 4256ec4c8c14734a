//! The packets of a switch's learner, on their way out and in.

use std::net::Ipv4Addr;
use std::time::Duration;

use control::Endpoint;
use control::campus::{Campus, GATEWAY_ETHER, Learnt, Notice, Outgoing, OwnHost};
use crossbeam_channel::{Sender, bounded};
use engine::prelude::*;
use rules::PortId;
use switch::{Kind, Routes};
use wire::host_report::HostReport;
use wire::tunnel::Tag;

use super::answers;
use super::frame::{self, Link};
use crate::difane::packet_state::PacketState;

/// How often a packet for a host that has left is reported, since all switches hear of that.
const STRAYS: Duration = Duration::from_millis(250);

/// Adds the packets for something that the learner has to say to `made`.
pub fn send(
    outgoing: Outgoing,
    (campus, routes): (&Campus, &Routes),
    made: &mut Batch,
    cx: &mut Context,
) {
    match outgoing {
        Outgoing::Probe(OwnHost { address, ether, place }) => {
            let probe =
                answers::question(campus, (place.subnet, place.tag), address, Some(ether), cx);
            made.extend(probe.map(|it| frame::addressed(it, Kind::Output, place.at)));
        }
        Outgoing::Announcement(OwnHost { address, ether, place }) => {
            let Some(packet) = answers::announcement(address, ether, place.tag, cx) else { return };
            let mut flood =
                frame::addressed(packet, Kind::Deliver, Endpoint::switch(Endpoint::EVERYONE));
            // It is flooded as if from the host, which must not get it.
            PacketState::known(&mut flood).port = place.at.port.0;
            made.push(flood);
        }
        Outgoing::Report(to, report) => {
            let all = routes.keys().copied().take_while(|_| to.is_none());
            for address in all.chain(to.filter(|it| routes.contains_key(it))) {
                let packet = cx.packet(&report.to_frame(GATEWAY_ETHER));
                let to = Endpoint { address, port: Campus::OWN_PORT };
                made.extend(packet.map(|it| frame::addressed(it, Kind::Output, to)));
            }
        }
    }
}

/// Tells the learner what it must know of the packets that are delivered to its switch.
#[derive(Clone)]
pub struct DeliveryWatch {
    notices: Sender<Notice>,
    /// Counts batches, to pick a different packet of each.
    turn: usize,
    /// Until when no stray packet is reported.
    quiet: Time,
}

impl Default for DeliveryWatch {
    fn default() -> Self {
        Self::new(bounded(0).0)
    }
}

impl DeliveryWatch {
    pub fn new(notices: Sender<Notice>) -> Self {
        Self { notices, turn: 0, quiet: Time::ZERO }
    }

    /// Looks at one packet of a batch whose ports have been chosen: for a host that has left its
    /// port, or that gets packets and sends none. One that only receives may move without a word.
    pub fn sample(&mut self, batch: &Batch, learnt: &Learnt, cx: &mut Context) -> Option<()> {
        self.turn = self.turn.wrapping_add(1);
        let packet = batch.get(self.turn.checked_rem(batch.len())?)?;
        let state = packet.extension::<PacketState>().filter(|it| it.module != Tag::TO_ALL)?;
        let at = Endpoint { address: learnt.switch, port: PortId(state.port) };
        let listed = learnt.campus.socket(at)?.listed();
        let address =
            listed.or_else(|| Some(Link::of(packet.data())?.addresses(packet.data())?.1))?;
        match learnt.get(address).and_then(|it| it.activity.as_ref()) {
            Some(activity) if activity.is_overdue(cx.now().since_epoch()) => {
                activity.doubt_if(|| self.notices.try_send(Notice::Silent(address)).is_ok())
            }
            None if listed.is_none() && state.module != Tag::TO_PORT && self.quiet <= cx.now() => {
                learnt.campus.place(address, at)?;
                self.notices.try_send(Notice::Stray(address)).ok()?;
                self.quiet = cx.now() + STRAYS;
            }
            _ => {}
        }
        Some(())
    }

    /// Notes other switches' searches for this one's hosts, and takes their reports out of a batch.
    /// Returns how many it took.
    #[cold]
    pub fn take_reports(&self, batch: &mut Batch, learnt: &Learnt, cx: &mut Context) -> u64 {
        let (mut arrived, mut taken) = (std::mem::replace(batch, cx.batch()), 0);
        for packet in arrived.drain(..) {
            let notice = notice_of(&packet, learnt);
            // If there is no room, the other switch will say it again.
            notice.into_iter().for_each(|it| _ = self.notices.try_send(it));
            if matches!(notice, Some(Notice::Reported(..))) {
                taken += 1;
                cx.consume(packet);
            } else {
                batch.push(packet);
            }
        }
        cx.recycle(arrived);
        taken
    }
}

fn notice_of(packet: &Packet, learnt: &Learnt) -> Option<Notice> {
    let (state, frame) = (packet.extension::<PacketState>()?, packet.data());
    let (from, has_own_port) =
        (Ipv4Addr::from(state.ingress), state.decision.port() == Campus::OWN_PORT.0);
    match (state.module, has_own_port) {
        (Tag::TO_PORT, true) => {
            Some(Notice::Reported(from, HostReport::in_frame(frame, GATEWAY_ETHER).ok()?))
        }
        (Tag::TO_PORT, false) | (Tag::TO_ALL, true) if from != learnt.switch => {
            let address = answers::sought(frame)?;
            learnt.get(address)?.activity.is_some().then_some(Notice::Sought(address, from))
        }
        _ => None,
    }
}
