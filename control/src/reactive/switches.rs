//! The switches as they connect, report and leave, and changes of the network.

use std::time::Duration;

use rules::action::{Meter, Operation, RateUnit};
use rules::{PortId, SwitchId};
use text::Diagnostic;
use wire::openflow::multipart::{Part, Reply, Request};
use wire::openflow::{
    ALL_METERS, ALL_TABLES, Action, Band, FlowMod, Instruction, Match, Message, MeterMod, Port,
    PortNumber,
};

use super::allowance::{Allowances, LogRecord};
use super::itinerary::{MAX_HOSTS, Tags};
use super::passage::Pipeline;
use super::routes::Routes;
use super::state::{Controller, Counts, MICROFLOW, Outbox, Session};
use crate::Network;
use crate::network::Attachment;

/// The most bytes that can be asked of a buffered packet. Headers may lie anywhere in it.
const WHOLE_BUT_BUFFERED: u16 = 0xffe5;

/// Deletes the flows that have all these bits in their cookies.
fn deletion(cookie: u64) -> Message {
    let all = FlowMod::add(ALL_TABLES, 0, Match::default(), Vec::new());
    Message::FlowMod(FlowMod { command: FlowMod::DELETE, cookie, cookie_mask: cookie, ..all })
}

/// Gives a switch exactly these meters.
fn send_meters(meters: &[Meter], switch: SwitchId, out: &mut impl Outbox) {
    out(switch, &MeterMod::delete(ALL_METERS).into());
    for meter in meters {
        let unit =
            if meter.unit == RateUnit::Packets { MeterMod::PACKETS } else { MeterMod::KILOBITS };
        let bands = vec![Band::Drop(meter.rate, meter.burst)];
        out(switch, &MeterMod::add(meter.id, unit | MeterMod::BURST, bands).into());
    }
}

/// Refuses what OpenFlow switches cannot do.
fn check_policy(network: &Network) -> Result<(), Diagnostic> {
    network.check_static()?;
    if let Some((module, rule)) = network.policy.stateful_rule() {
        let error = Diagnostic::new("a reactive network cannot track connections")
            .help("allow the replies with `may reach`, or use DIFANE");
        return Err(match network.files.get(&module.id).filter(|_| rule.line > 0) {
            Some(file) => error.at(file.line_span(rule.line as usize)),
            None => error,
        });
    }
    for module in &network.policy.modules {
        let is_visit = |operation: &Operation| matches!(operation, Operation::Visit(_));
        let visits = |rule: &&rules::Rule| rule.action.program().iter().any(is_visit);
        let Some(rule) = module.rules.iter().find(visits) else { continue };
        let error = Diagnostic::new("a reactive network cannot have `visit`")
            .note("an OpenFlow switch cannot take a rule up again when its packet is back")
            .help("send the packet to a host with `forward`, or use DIFANE");
        return Err(match network.files.get(&module.id).filter(|_| rule.line > 0) {
            Some(file) => error.at(file.line_span(rule.line as usize)),
            None => error,
        });
    }
    Ok(())
}

impl Controller {
    /// A controller to which no switch has connected yet.
    pub fn new(network: Network) -> Result<Self, Diagnostic> {
        check_policy(&network)?;
        if network.hosts.len() > MAX_HOSTS {
            return Err(Diagnostic::new(format!(
                "a reactive network has at most {MAX_HOSTS} hosts"
            ))
            .help("put addresses behind one host's `routes`, or use DIFANE"));
        }
        Ok(Self {
            pipeline: Pipeline::new(&network),
            meters: network.policy.meters(),
            allowances: Allowances::default(),
            routes: Routes::new(&network),
            prefetch: network.settings.controller.prefetch,
            sessions: vec![Session::default(); network.switches.len()],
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
        self.sessions[Network::index(switch)].counts
    }

    /// Whether a switch is connected, and has confirmed that it holds no outdated rule.
    pub fn is_current(&self, switch: SwitchId) -> bool {
        self.routes.is_up(switch) && self.sessions[Network::index(switch)].unconfirmed == 0
    }

    /// A switch has connected. It loses all its flows, and is to send every miss.
    pub fn connect(&mut self, switch: SwitchId, out: &mut impl Outbox) {
        self.sessions[Network::index(switch)] = Session { unconfirmed: 1, ..Session::default() };
        let ask = vec![Action::Output(PortNumber::CONTROLLER, WHOLE_BUT_BUFFERED)];
        let miss = FlowMod::add(0, 0, Match::default(), vec![Instruction::ApplyActions(ask)]);
        let ports = Message::MultipartRequest(Part::last(Request::Ports));
        out(switch, &deletion(0));
        if !self.meters.is_empty() {
            send_meters(&self.meters, switch, out);
        }
        for message in [Message::FlowMod(miss), ports, Message::BarrierRequest] {
            out(switch, &message);
        }
        self.routes.set_switch(switch, true);
        self.forget_flows(out);
    }

    /// A switch has gone. Flows are set up anew, around it.
    pub fn disconnect(&mut self, switch: SwitchId, out: &mut impl Outbox) {
        self.sessions[Network::index(switch)] = Session::default();
        self.routes.set_switch(switch, false);
        self.forget_flows(out);
    }

    /// Takes the network as its file now has it. A change of the wiring is refused, and then
    /// nothing changes.
    pub fn apply(&mut self, network: Network, out: &mut impl Outbox) -> Result<(), Diagnostic> {
        check_policy(&network)?;
        let homes = Vec::from_iter(self.network.hosts.iter().map(|host| host.at));
        crate::network::check_wiring(&self.network, &homes, &network)?;
        let meters = network.policy.meters();
        if meters != self.meters {
            let up = network.switches.iter().filter(|switch| self.routes.is_up(switch.id));
            up.for_each(|switch| send_meters(&meters, switch.id, out));
        }
        if self.routes.tags.ran_out {
            self.routes.tags = Tags::new(network.hosts.len());
        }
        self.allowances.keep_only(&meters);
        (self.pipeline, self.meters, self.network) = (Pipeline::new(&network), meters, network);
        self.forget_flows(out);
        Ok(())
    }

    /// Tells it the time, from any start, by which it polices and limits its log.
    pub fn set_time(&mut self, now: Duration) {
        self.allowances.now = now;
    }

    /// What `log` actions have written since the last call.
    pub fn take_records(&mut self) -> Vec<LogRecord> {
        std::mem::take(&mut self.allowances.records)
    }

    /// Whether a packet was dropped because no VLAN ID was left for its vias or its paint. The next
    /// [`Controller::apply`] frees them.
    pub fn is_out_of_tags(&self) -> bool {
        self.routes.tags.ran_out
    }

    fn forget_flows(&mut self, out: &mut impl Outbox) {
        for (session, switch) in self.sessions.iter_mut().zip(&self.network.switches) {
            if std::mem::take(&mut session.has_rules) {
                session.unconfirmed += 1;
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
                let session = &mut self.sessions[Network::index(switch)];
                session.unconfirmed = session.unconfirmed.saturating_sub(1);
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
}
