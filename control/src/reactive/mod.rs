//! The baseline that DIFANE is measured against: a controller that sets up every flow itself.
//!
//! Its switches are plain OpenFlow 1.3 ones. A packet that misses is buffered and sent here. The
//! `judge` gives it the policy's fate, the switch gets a `microflow` rule, and the packet is
//! released. With [`Prefetch::Path`], so do the later switches on its `routes`.
//!
//! Only an ingress consults the policy, since rules may match where a packet came in. Between
//! switches a packet therefore carries a VLAN tag that names its receiver. A miss further on needs
//! nothing but that tag, so the controller remembers no flow, and switches may evict as they like.

mod judge;
mod microflow;
mod routes;

use std::time::Duration;

use rules::space::VLAN_PRESENT;
use rules::{Field, Key, PortId, SwitchId};
use text::Diagnostic;
use wire::openflow::multipart::{Part, Reply, Request};
use wire::openflow::{
    ALL_TABLES, Action, BufferId, FlowMod, Instruction, Lifetime, Match, Message, PacketIn,
    PacketOut, Port, PortNumber,
};

use self::judge::{Destination, Judge};
use self::routes::Routes;
use crate::Network;
use crate::network::Attachment;
pub use crate::settings::{Mode, Prefetch};

/// The cookie of every microflow rule.
const MICROFLOW: u64 = 1;
/// The most bytes that can be asked of a buffered packet. Headers may lie anywhere in it.
const WHOLE_BUT_BUFFERED: u16 = 0xffe5;

/// What the controller has done for one switch since it connected.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    /// Packets that the switch has sent.
    pub misses: u64,
    /// Microflow rules that it was sent, for those or ahead of a packet.
    pub installed: u64,
}

#[derive(Clone, Copy, Default)]
struct Seat {
    counts: Counts,
    /// Barriers that it has yet to answer.
    unconfirmed: u32,
    /// Whether it has had a microflow rule since they were last deleted.
    has_rules: bool,
}

/// Takes the messages for the switches, each of which must get its own in order.
pub trait Outbox: FnMut(SwitchId, &Message) {}

impl<F: FnMut(SwitchId, &Message)> Outbox for F {}

/// The reactive controller. Hellos, echoes and features are the channel's business.
pub struct Controller {
    network: Network,
    judge: Judge,
    routes: Routes,
    prefetch: Prefetch,
    /// In the order of the network's switches.
    seats: Vec<Seat>,
    /// The way of the present packet: where it enters each switch.
    path: Vec<Attachment>,
    /// The last microflow's match, for its memory.
    fields: Match,
}

/// Deletes the flows that have all these bits in their cookies.
fn deletion(cookie: u64) -> Message {
    let all = FlowMod::add(ALL_TABLES, 0, Match::default(), Vec::new());
    Message::FlowMod(FlowMod { command: FlowMod::DELETE, cookie, cookie_mask: cookie, ..all })
}

fn whole_seconds(time: Duration) -> u16 {
    time.as_secs_f64().ceil().clamp(1.0, u16::MAX.into()) as u16
}

impl Controller {
    /// A controller to which no switch has connected yet.
    pub fn new(network: Network) -> Result<Self, Diagnostic> {
        network.check_static()?;
        if network.hosts.len() > Destination::MAX_HOSTS {
            let most = Destination::MAX_HOSTS;
            return Err(Diagnostic::new(format!("a reactive network has at most {most} hosts"))
                .help("put addresses behind one host's `routes`, or use DIFANE"));
        }
        Ok(Self {
            judge: Judge::new(&network),
            routes: Routes::new(&network),
            prefetch: network.settings.controller.prefetch,
            seats: vec![Seat::default(); network.switches.len()],
            path: Vec::new(),
            fields: Match::default(),
            network,
        })
    }

    /// Its network.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// What it has done for a switch.
    pub fn counts(&self, switch: SwitchId) -> Counts {
        self.seats[Network::index(switch)].counts
    }

    /// Whether a switch is connected, and has confirmed that it holds no outdated rule.
    pub fn is_current(&self, switch: SwitchId) -> bool {
        self.routes.is_up(switch) && self.seats[Network::index(switch)].unconfirmed == 0
    }

    /// A switch has connected. It loses all its flows, and is to send every miss.
    pub fn connect(&mut self, switch: SwitchId, out: &mut impl Outbox) {
        self.seats[Network::index(switch)] = Seat { unconfirmed: 1, ..Seat::default() };
        let ask = vec![Action::Output(PortNumber::CONTROLLER, WHOLE_BUT_BUFFERED)];
        let miss = FlowMod::add(0, 0, Match::default(), vec![Instruction::ApplyActions(ask)]);
        let ports = Message::MultipartRequest(Part::last(Request::Ports));
        for message in [deletion(0), Message::FlowMod(miss), ports, Message::BarrierRequest] {
            out(switch, &message);
        }
        self.routes.set_switch(switch, true);
        self.forget_flows(out);
    }

    /// A switch has gone. Flows are set up anew, around it.
    pub fn disconnect(&mut self, switch: SwitchId, out: &mut impl Outbox) {
        self.seats[Network::index(switch)] = Seat::default();
        self.routes.set_switch(switch, false);
        self.forget_flows(out);
    }

    /// Takes the network as its file now has it. A change of the wiring is refused, and then
    /// nothing changes.
    pub fn apply(&mut self, network: Network, out: &mut impl Outbox) -> Result<(), Diagnostic> {
        network.check_static()?;
        let homes = Vec::from_iter(self.network.hosts.iter().map(|host| host.at));
        crate::network::check_wiring(&self.network, &homes, &network)?;
        (self.judge, self.network) = (Judge::new(&network), network);
        self.forget_flows(out);
        Ok(())
    }

    fn forget_flows(&mut self, out: &mut impl Outbox) {
        for (seat, switch) in self.seats.iter_mut().zip(&self.network.switches) {
            if std::mem::take(&mut seat.has_rules) {
                seat.unconfirmed += 1;
                out(switch.id, &deletion(MICROFLOW));
                out(switch.id, &Message::BarrierRequest);
            }
        }
    }

    /// Serves a message from a switch that is connected.
    pub fn receive(&mut self, switch: SwitchId, message: Message, out: &mut impl Outbox) {
        match message {
            Message::PacketIn(packet) => self.set_up(switch, packet, out),
            Message::BarrierReply => {
                let seat = &mut self.seats[Network::index(switch)];
                seat.unconfirmed = seat.unconfirmed.saturating_sub(1);
            }
            Message::PortStatus(reason, port) => {
                self.note_port(switch, &port, reason != Port::DELETED, out);
            }
            Message::MultipartReply(Part { body: Reply::Ports(ports), .. }) => {
                ports.iter().for_each(|port| self.note_port(switch, port, true, out));
            }
            _ => {}
        }
    }

    fn note_port(&mut self, switch: SwitchId, port: &Port, exists: bool, out: &mut impl Outbox) {
        let Ok(number) = u16::try_from(port.number.0) else { return };
        let is_up = exists && port.state & Port::LINK_DOWN == 0 && port.config & Port::DOWN == 0;
        if self.routes.set_port(Attachment { switch, port: PortId(number) }, is_up) {
            self.forget_flows(out);
        }
    }

    fn set_up(&mut self, switch: SwitchId, packet: PacketIn, out: &mut impl Outbox) {
        let PacketIn { buffer, length, fields, mut data, .. } = packet;
        let Some(in_port) = fields.in_port() else { return };
        self.seats[Network::index(switch)].counts.misses += 1;
        let is_whole = data.len() >= length.into();
        // The parser checks the packet's lengths.
        data.resize(data.len().max(length.into()), 0);
        let port = u16::try_from(in_port.0).map(PortId).ok();
        let arrival = port.and_then(|port| {
            Some((Attachment { switch, port }, Key::parse(&data, switch, port).ok()?))
        });
        let actions = arrival.map_or(Vec::new(), |(at, key)| self.install(at, key, out));
        // A flow-mod could release the buffer, but a small table may have lost the rule by then.
        if buffer != BufferId::NONE {
            data.clear();
        } else if actions.is_empty() || !is_whole {
            return;
        }
        out(switch, &Message::PacketOut(PacketOut { buffer, in_port, actions, data }));
    }

    /// Sends the rules for a packet that has missed, and returns its actions there.
    fn install(&mut self, at: Attachment, key: Key, out: &mut impl Outbox) -> Vec<Action> {
        let (to, is_uniform) = if self.routes.far_end(at).is_some() {
            (Destination::of_tag(key.get(Field::Vlan), self.network.hosts.len()), true)
        } else {
            self.judge.decide(&self.network, at, &key)
        };
        if !is_uniform || self.network.settings.cache.capacity == 0 {
            return self.routes.actions(&self.network, at, to);
        }
        let mut path = std::mem::take(&mut self.path);
        self.routes.trace(&self.network, at, to, &mut path);
        let mut actions = Vec::new();
        for &hop in self.prefetch.targets(&path, 0) {
            let tag = VLAN_PRESENT | u128::from(to.vlan());
            let key = if hop == at { key } else { key.with(Field::Vlan, tag) };
            actions = self.routes.actions(&self.network, hop, to);
            self.send_rule(hop, &key, actions.clone(), out);
        }
        self.path = path;
        actions
    }

    fn send_rule(
        &mut self,
        at: Attachment,
        key: &Key,
        actions: Vec<Action>,
        out: &mut impl Outbox,
    ) {
        let (limits, mut fields) = (&self.network.settings.cache, std::mem::take(&mut self.fields));
        microflow::describe(at.port, key, &mut fields);
        let message = Message::FlowMod(FlowMod {
            cookie: MICROFLOW,
            lifetime: Lifetime {
                idle: whole_seconds(limits.idle),
                hard: whole_seconds(limits.max_age),
            },
            ..FlowMod::add(0, 1, fields, vec![Instruction::ApplyActions(actions)])
        });
        out(at.switch, &message);
        if let Message::FlowMod(change) = message {
            self.fields = change.fields;
        }
        let seat = &mut self.seats[Network::index(at.switch)];
        seat.has_rules = true;
        seat.counts.installed += 1;
    }
}
