//! Running a rule's program on a packet, and answering a rejected one.

use std::net::Ipv4Addr;

use control::Endpoint;
use engine::prelude::*;
use rules::Key;
use rules::action::{Meter, Progress, Stop, Subject, answer};
use switch::{Decision, Kind, Layout, LogRecord, Prepared, RuleLog};

use super::packet_state::{Flags, PacketState, Phase};
use crate::frame::frame_in_packet;

/// The output for copies and answers: the one that leads to `Encap(deliver)`.
const ONWARD: usize = 1;

/// The reasons for which a program or `reject` drops a packet.
pub const REASONS: [Reason; 4] = [
    Reason(rules::action::REJECTED),
    Reason(Stop::TtlExpired.reason()),
    Reason(Stop::OverRate.reason()),
    Reason(Stop::TooManyVias.reason()),
];

/// The switch in which programs run.
#[derive(Clone, Copy)]
pub struct Runner<'a> {
    pub layout: &'a Layout,
    pub log: &'a RuleLog,
    /// How copies and answers are sent to a host.
    pub delivery: Kind,
}

struct Run<'a> {
    runner: Runner<'a>,
    program: &'a Prepared,
    decision: Decision,
    packet: &'a mut Packet,
    cx: &'a mut Context,
}

impl Runner<'_> {
    /// Runs a program from position `from` on, for a rule that then makes `decision`. The packet must have a state.
    #[inline]
    pub fn run(
        self,
        (program, decision): (&Prepared, Decision),
        from: usize,
        packet: &mut Packet,
        cx: &mut Context,
    ) -> Progress {
        program.program.run(from, &mut Run { runner: self, program, decision, packet, cx })
    }

    /// Sends the answer to a rejected packet, if one is due, to this port of its ingress switch.
    #[cold]
    pub fn answer(self, packet: &mut Packet, port: u16, cx: &mut Context) {
        let mut bytes = [0; answer::MAX_BYTES];
        let Some(length) = answer::reject(packet.data(), &mut bytes) else { return };
        let Some(mut answer) = cx.packet(&bytes[..length]) else {
            return cx.count_lost(Reason::NO_BUFFER, 1);
        };
        let rejected = PacketState::known(packet);
        let to =
            Endpoint { address: rejected.ingress(self.layout.address), port: rules::PortId(port) };
        let state = PacketState::begin(&mut answer, Phase::Leaving, Flags::FROM_HOST, 0);
        (state.decision, state.hash) = (Decision::tunnel(Kind::Output, to), rejected.hash);
        cx.send(ONWARD, answer);
    }
}

frame_in_packet!(Run<'_>);

impl Subject<Endpoint> for Run<'_> {
    fn write_metadata(&mut self, value: u64, mask: u64) {
        let state = PacketState::known(self.packet);
        state.set_metadata(state.metadata() & !mask | value);
    }

    fn paint(&mut self, color: u8) {
        self.packet.annotations_mut()[anno::PAINT] = color;
    }

    fn police(&mut self, meter: &Meter) -> bool {
        let policer = self.program.policer(meter);
        policer.is_some_and(|policer| policer.admit(self.packet.len(), self.cx.now().0))
    }

    fn mirror(&mut self, to: &Endpoint) {
        let Some(mut copy) = self.cx.copy(self.packet) else { return };
        let state = PacketState::known(&mut copy);
        state.set_phase(Phase::Leaving);
        (state.decision, state.via_count) = (Decision::tunnel(self.runner.delivery, *to), 0);
        // The copy opens nothing where it is delivered.
        state.connection = 0;
        self.cx.send(ONWARD, copy);
    }

    fn log(&mut self, label: &str) {
        self.runner.log.note(self.program, self.cx.now().0, || {
            let (mut key, (state, data)) =
                (Key::default(), self.packet.known_extension::<PacketState>());
            state.read_key(data, self.runner.layout, &mut key);
            let is_denied = matches!(self.decision.kind(), Kind::Drop | Kind::Reject);
            Some(LogRecord {
                label: self.program.label(label)?.clone(),
                key,
                length: data.len(),
                is_denied,
            })
        });
        // Under virtual time there is no thread to write it.
        if self.cx.clock().is_virtual() {
            self.runner.log.flush();
        }
    }

    fn via(&mut self, switch: &Endpoint) -> bool {
        let state = PacketState::known(self.packet);
        let place = state.vias.get_mut(usize::from(state.via_count));
        let has_room = place.map(|place| *place = Ipv4Addr::octets(&switch.address)).is_some();
        state.via_count += u8::from(has_room);
        has_room
    }
}
