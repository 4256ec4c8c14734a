//! Noticing that a host gets packets and sends none. One that only receives may move without a word.

use control::Endpoint;
use control::campus::{Learnt, Notice};
use crossbeam_channel::Sender;
use engine::prelude::*;
use rules::PortId;

use super::frame::Link;
use crate::difane::packet_state::PacketState;

#[derive(Clone, Default)]
pub struct SilenceWatch {
    pub notices: Option<Sender<Notice>>,
    /// Counts batches, to pick a different packet of each.
    turn: usize,
}

impl SilenceWatch {
    /// Looks at one packet of a batch whose ports have been chosen.
    pub fn sample(&mut self, batch: &Batch, learnt: &Learnt, cx: &mut Context) -> Option<()> {
        self.turn = self.turn.wrapping_add(1);
        let packet = batch.get(self.turn.checked_rem(batch.len())?)?;
        let port = PortId(packet.extension::<PacketState>()?.port);
        let socket = learnt.campus.socket(Endpoint { address: learnt.switch, port })?;
        let destination = || Some(Link::of(packet.data())?.addresses(packet.data())?.1);
        let address = socket.listed().or_else(destination)?;
        let activity = learnt.get(address)?.activity.as_ref();
        let activity = activity.filter(|it| it.is_overdue(cx.now().since_epoch()))?;
        self.notices.as_ref()?.try_send(Notice::Silent(address)).ok()?;
        activity.doubt();
        Some(())
    }
}
