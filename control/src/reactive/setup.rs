//! The answer to a packet-in: flows along the packet's way, and the packet's release.

use std::time::Duration;

use rules::action::MAX_ACTIONS;
use rules::space::VLAN_PRESENT;
use rules::{Field, Key, PortId, SwitchId};
use wire::openflow::{
    Action, BufferId, FlowMod, Instruction, Lifetime, Message, PacketIn, PacketOut, PortNumber,
};

use super::itinerary::{Destination, Itinerary};
use super::microflow;
use super::passage::{Event, Passage};
use super::state::{Controller, MICROFLOW, Outbox};
use crate::Network;
use crate::network::Attachment;
use crate::settings::Prefetch;

/// What a flow at an ingress does.
#[derive(Default)]
struct Flow {
    meter: Option<u32>,
    actions: Vec<Action>,
    /// Where the packet enters the next switch, and with which VLAN ID.
    next: Option<(Attachment, u16)>,
}

fn whole_seconds(time: Duration) -> u16 {
    time.as_secs_f64().ceil().clamp(1.0, u16::MAX.into()) as u16
}

impl Controller {
    pub(super) fn set_up(&mut self, switch: SwitchId, packet: PacketIn, out: &mut impl Outbox) {
        let PacketIn { buffer, length, fields, mut data, cookie, .. } = packet;
        let Some(in_port) = fields.in_port() else { return };
        let is_whole = data.len() >= length.into();
        // The parser checks the packet's lengths.
        data.resize(data.len().max(length.into()), 0);
        let port = u16::try_from(in_port.0).map(PortId).ok();
        let arrival = port.and_then(|port| {
            Some((Attachment { switch, port }, Key::parse(&data, switch, port).ok()?))
        });
        if cookie == MICROFLOW {
            return arrival.into_iter().for_each(|(at, key)| self.log_copy(at, key, &data));
        }
        self.sessions[Network::index(switch)].counts.misses += 1;
        let actions = match arrival {
            Some((at, key)) if self.routes.far_end(at).is_some() => self.pass_on(at, key, out),
            Some((at, key)) => self.admit(at, key, (&data, is_whole), out),
            None => Vec::new(),
        };
        // A flow-mod could release the buffer, but a small table may have lost the rule by then.
        if buffer != BufferId::NONE {
            data.clear();
        } else if actions.is_empty() || !is_whole {
            return;
        }
        out(switch, &Message::PacketOut(PacketOut { buffer, in_port, actions, data }));
    }

    /// Writes the records of a packet whose flow has sent a copy.
    fn log_copy(&mut self, at: Attachment, key: Key, frame: &[u8]) {
        for event in self.pipeline.passage(&self.network, at, key, frame).events {
            if let Event::Log(label, packet) = event {
                self.allowances.log(at.switch, label, packet);
            }
        }
    }

    /// Sends the rules for a packet that has missed past its ingress, and returns its actions there.
    fn pass_on(&mut self, at: Attachment, key: Key, out: &mut impl Outbox) -> Vec<Action> {
        let itinerary = self.routes.tags.itinerary(key.get(Field::Vlan));
        let hop = self.routes.hop(&self.network, at, &itinerary);
        if self.network.settings.cache.capacity > 0 {
            let lifetime = self.lifetime(&key);
            self.prefetch(hop.next, (key, lifetime), out);
            self.send_rule(at, (&key, lifetime), None, hop.actions.clone(), out);
        }
        hop.actions
    }

    /// The same at its ingress, given its frame and whether that is whole.
    fn admit(
        &mut self,
        at: Attachment,
        key: Key,
        (frame, is_whole): (&[u8], bool),
        out: &mut impl Outbox,
    ) -> Vec<Action> {
        let passage = self.pipeline.passage(&self.network, at, key, frame);
        let has_flows = passage.is_uniform && self.network.settings.cache.capacity > 0;
        let Some(flow) = has_flows.then(|| self.flow(at, &passage)).flatten() else {
            return self.carry_out(at, passage, is_whole, out);
        };
        let edited = passage.edited.as_ref().map(|it| Key::parse(it, at.switch, at.port));
        let lifetime = self.lifetime(&key);
        self.prefetch(flow.next, (edited.and_then(Result::ok).unwrap_or(key), lifetime), out);
        let is_logged = passage.events.iter().any(|event| matches!(event, Event::Log(..)));
        let copy = is_logged.then(|| Action::output(PortNumber::CONTROLLER));
        let actions = copy.into_iter().chain(flow.actions.iter().cloned()).collect();
        self.send_rule(at, (&key, lifetime), flow.meter, actions, out);
        if flow.meter.is_some() {
            // Only a flow leads through the switch's meter. If it is gone already, the packet is back.
            return vec![Action::output(PortNumber::TABLE)];
        }
        if is_logged {
            self.log_copy(at, key, frame);
        }
        flow.actions
    }

    /// The passage as one flow, if it can be one. A flow has one meter, which comes first.
    fn flow(&mut self, at: Attachment, passage: &Passage) -> Option<Flow> {
        let (mut flow, mut has_shown) = (Flow::default(), false);
        // Edits after this many actions serve only the packet itself.
        let mut needed = 0;
        for event in &passage.events {
            match event {
                Event::Edit(action) => flow.actions.push(action.clone()),
                Event::Police(..) if has_shown => return None,
                Event::Police(meter, _) => flow.meter = Some(meter.id),
                Event::Log(..) => {}
                Event::Send(itinerary, _) => {
                    let hop = self.routes.hop(&self.network, at, itinerary);
                    flow.actions.extend(hop.actions);
                    flow.actions.extend(hop.adds_tag.then_some(Action::PopVlan));
                    needed = flow.actions.len();
                }
            }
            has_shown |= !matches!(event, Event::Edit(_));
        }
        if passage.end.to == Destination::Nobody {
            flow.actions.truncate(needed);
        }
        let hop = self.routes.hop(&self.network, at, &passage.end);
        flow.actions.extend(hop.actions);
        flow.next = hop.next;
        (passage.events.is_empty() || flow.actions.len() < MAX_ACTIONS).then_some(flow)
    }

    /// Does all of a passage here, and returns the actions for the packet that the switch holds.
    fn carry_out(
        &mut self,
        at: Attachment,
        passage: Passage,
        is_whole: bool,
        out: &mut impl Outbox,
    ) -> Vec<Action> {
        let mut send = |this: &mut Self, itinerary: &Itinerary, data: Vec<u8>| {
            let actions = this.routes.hop(&this.network, at, itinerary).actions;
            if is_whole && !actions.is_empty() {
                let (buffer, in_port) = (BufferId::NONE, PortNumber(at.port.0.into()));
                out(at.switch, &Message::PacketOut(PacketOut { buffer, in_port, actions, data }));
            }
        };
        for event in passage.events {
            match event {
                Event::Edit(_) => {}
                Event::Police(meter, length)
                    if self.allowances.police(at.switch, meter, length) => {}
                Event::Police(..) => return Vec::new(),
                Event::Log(label, packet) => self.allowances.log(at.switch, label, packet),
                Event::Send(itinerary, frame) => send(self, &itinerary, frame),
            }
        }
        let Some(frame) = passage.edited else {
            return self.routes.hop(&self.network, at, &passage.end).actions;
        };
        send(self, &passage.end, frame);
        Vec::new()
    }

    /// The timeouts of a packet's rules. Those of a periodic flow outlast its silence, and have no
    /// greatest age, since nothing could renew them.
    fn lifetime(&self, key: &Key) -> Lifetime {
        let settings = &self.network.settings;
        let silence = settings.replacement.schedules_of(key).iter().map(|it| it.silence()).min();
        Lifetime {
            idle: whole_seconds(settings.cache.idle.saturating_add(silence.unwrap_or_default())),
            hard: if silence.is_some() { 0 } else { whole_seconds(settings.cache.max_age) },
        }
    }

    /// Sends rules from `next` on, the farthest first, so that they are ahead of the packet.
    fn prefetch(
        &mut self,
        mut next: Option<(Attachment, u16)>,
        (key, lifetime): (Key, Lifetime),
        out: &mut impl Outbox,
    ) {
        let mut path = Vec::new();
        while let Some((at, id)) = next.filter(|_| self.prefetch == Prefetch::Path) {
            let tag = VLAN_PRESENT | u128::from(id);
            let hop = self.routes.hop(&self.network, at, &self.routes.tags.itinerary(tag));
            path.push((at, tag, hop.actions));
            next = hop.next;
        }
        for (at, tag, actions) in path.into_iter().rev() {
            self.send_rule(at, (&key.with(Field::Vlan, tag), lifetime), None, actions, out);
        }
    }

    fn send_rule(
        &mut self,
        at: Attachment,
        (key, lifetime): (&Key, Lifetime),
        meter: Option<u32>,
        actions: Vec<Action>,
        out: &mut impl Outbox,
    ) {
        let mut fields = std::mem::take(&mut self.fields);
        microflow::describe(at.port, key, &mut fields);
        let instructions =
            meter.map(Instruction::Meter).into_iter().chain([Instruction::ApplyActions(actions)]);
        let message = Message::FlowMod(FlowMod {
            cookie: MICROFLOW,
            lifetime,
            ..FlowMod::add(0, 1, fields, instructions.collect())
        });
        out(at.switch, &message);
        if let Message::FlowMod(change) = message {
            self.fields = change.fields;
        }
        let session = &mut self.sessions[Network::index(at.switch)];
        session.has_rules = true;
        session.counts.installed += 1;
    }
}
