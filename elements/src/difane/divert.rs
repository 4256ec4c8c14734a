use control::Endpoint;
use control::update::Admission;
use engine::prelude::*;
use rules::{Key, PortId};
use switch::{Decision, Kind, Places, SharedGate};
use tables::Reader;

use super::packet_state::{Flags, PacketState, Phase};
use super::pass_loop::PassLoop;
use super::reason::UPDATE_BUFFER_FULL;
use super::tcam::TcamPeer;

/// Held packets go on in bursts of this size, beside the switch's other work.
const PACE: usize = BURST / 2;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Divert {
    tcam: TcamPeer,
    gate: SharedGate,
    places: Reader<Places>,
    /// What tells an authority that a packet has yet to meet the elements in front of the lookup.
    before_pass: Flags,
    /// Whether it has both outputs, and so takes the hosts' packets.
    is_keeper: bool,
    diverted: u64,
    redirected: u64,
    released: u64,
}

impl Divert {
    #[cold]
    fn divert(&mut self, batch: &mut Batch, cx: &mut Context) {
        let mut arrivals = std::mem::replace(batch, cx.batch());
        let before = self.redirected;
        self.gate.with(|gate| {
            self.tcam.refresh(cx);
            let places = self.places.latest();
            for mut packet in arrivals.drain(..) {
                let port = PacketState::host_port(&packet).map(PortId);
                let Some(key) =
                    port.and_then(|port| Key::parse(packet.data(), places.id, port).ok())
                else {
                    batch.push(packet);
                    continue;
                };
                let frame = packet.data();
                match gate.admit_at(cx.worker(), &key, frame, places.address, &places.partition) {
                    Admission::Pass => batch.push(packet),
                    Admission::Full => cx.drop(packet, UPDATE_BUFFER_FULL),
                    Admission::Taken => {
                        self.diverted += 1;
                        cx.consume(packet);
                    }
                    Admission::Redirect(authority) => {
                        let (state, _) = PacketState::of(&mut packet);
                        state.take_hash(&key);
                        state.decision =
                            Decision::tunnel(Kind::Redirect, Endpoint::switch(authority));
                        state.flags = state.flags.and(self.before_pass);
                        state.set_phase(Phase::Leaving);
                        self.redirected += 1;
                        cx.send(1, packet);
                    }
                }
            }
        });
        self.tcam.read(cx, |view, _| view.tally.redirected += self.redirected - before);
        cx.recycle(arrivals);
    }

    #[cold]
    fn release(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let released = self.gate.release(cx.worker(), PACE);
        self.tcam.refresh(cx);
        for held in &released {
            let Some(mut packet) = cx.packet(&held.frame) else {
                cx.count_lost(Reason::NO_BUFFER, 1);
                continue;
            };
            PacketState::begin(&mut packet, Phase::Arrived, Flags::FROM_HOST, held.port.0);
            batch.push(packet);
        }
        self.released += released.len() as u64;
        !released.is_empty()
    }
}

impl Element for Divert {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Divert", "Holds a switch's intermediate rules during a safe update.")
            .manual(
                "Put one with two outputs in front of `FlowCache`. During an update it takes the affected packets of the \
                 switch's hosts. They go to the controller, and come back in order through output 0, on their own worker; or they leave by output 1, \
                 for `Encap(redirect)` to their authority. All other packets pass.\n\n\
                 Put one with one output after the fabric's ports. It diverts nothing, but has the worker take up the latest \
                 rules, so that a redirected packet meets none older than its ingress had.\n\n\
                 Between updates it looks at no packet.",
            )
            .ports("1/1-2", "h/h")
            .drops(&[UPDATE_BUFFER_FULL])
            .sum("diverted", "Packets taken to be held.", |this| this.diverted)
            .sum("released", "Held packets that have gone on.", |this| this.released)
            .sum("redirected", "Packets sent to their authority.", |this| this.redirected)
            .read("rules", "How many intermediate rules there are.", |this| this.gate.with(|gate| gate.extra_rules()))
            .read("held", "Packets that wait in this switch.", |this| this.gate.with(|gate| gate.held()))
            .read("overflow", "Packets that the controller gave back and that found no room.", |this| this.gate.with(|gate| gate.overflow()))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let is_keeper = setup.outputs() == 2;
        if is_keeper {
            setup.task_on_each_replica();
        }
        let (tcam, gate) = (TcamPeer::find(args.tcam, setup)?, SharedGate::default());
        let has_prelude = PassLoop::any_has_prelude(setup.plan());
        setup.depends_on(has_prelude);
        let (places, before_pass) = (Reader::default(), Flags::BEFORE_PASS.when(has_prelude));
        Ok(Self {
            tcam,
            gate,
            places,
            before_pass,
            is_keeper,
            diverted: 0,
            redirected: 0,
            released: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.gate, self.places) = (agent.gate(), agent.places());
        if self.is_keeper {
            self.gate.add_keeper(cx.worker());
        }
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.is_keeper && self.gate.is_busy() {
            return self.divert(batch, cx);
        }
        // The gate is read first: it opens only after the new rules are posted.
        self.tcam.refresh(cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.gate.is_busy() && self.release(batch, cx)
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        if self.is_keeper {
            self.gate.remove_keeper(cx.worker());
        }
        Ok(())
    }
}
