use std::net::Ipv4Addr;

use control::Endpoint;
use control::campus::Learnt;
use engine::prelude::*;
use rules::access::{Port, Verdicts};
use rules::{Field, Key, PortId, SwitchId};
use switch::{Decision, Kind as Ending, Places};
use tables::Reader;
use wire::tunnel::Tag;

use super::flood;
use super::packet_state::{PacketState, Phase};
use super::reason::NO_HOST;
use super::subnets::{Audience, DeliveryWatch};
use super::tcam::TcamPeer;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Egress {
    tcam: TcamPeer,
    places: Reader<Places>,
    learnt: Reader<Learnt>,
    watch: DeliveryWatch,
    verdicts: Verdicts,
    chased: u64,
    copies: u64,
    taken: u64,
}

/// The port for a frame that was sent to the switch as a whole.
fn choose_port(places: &Places, frame: &[u8]) -> Option<PortId> {
    if places.only_host.is_some() {
        return places.only_host;
    }
    let destination = Ipv4Addr::from_bits(
        Key::parse(frame, SwitchId(0), PortId(0)).ok()?.get(Field::NwDst) as u32,
    );
    places.host_ports.get(&destination).copied().filter(|_| !destination.is_unspecified())
}

impl Egress {
    /// Addresses the floods of a batch to every host, or replaces them by copies for some.
    #[cold]
    fn spread_floods(&mut self, batch: &mut Batch, cx: &mut Context) {
        let mut originals = std::mem::replace(batch, cx.batch());
        let places = &*self.places;
        for mut packet in originals.drain(..) {
            let (state, frame) = packet.extension_mut::<PacketState>();
            if state.module != Tag::TO_ALL {
                batch.push(packet);
                continue;
            }
            let origin = (state.ingress.into(), state.decision.port(), state.status().connection());
            if !self.learnt.campus.is_empty() {
                let audience =
                    Audience::of((&self.learnt.campus, places), frame, origin, &mut self.verdicts);
                self.copies +=
                    audience.map_or(0, |it| it.copy_for(places.address, &packet, batch, cx));
                cx.consume(packet);
                continue;
            }
            let Some(key) = flood::judge(places, frame, origin, &mut self.verdicts) else {
                // `SwitchPorts` leaves out the step's port, and no port has the number 0.
                if state.ingress != places.address.octets() {
                    state.decision = state.decision.with_port(0);
                }
                state.port = Endpoint::ANY_PORT.0;
                batch.push(packet);
                continue;
            };
            for Port(_, port) in places.floods.receivers(&self.verdicts, &key, places.id) {
                let Some(mut copy) = cx.copy(&packet) else { continue };
                copy.extension_mut::<PacketState>().0.port = port.0;
                self.copies += 1;
                batch.push(copy);
            }
            cx.consume(packet);
        }
        cx.recycle(originals);
    }
}

impl Element for Egress {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Egress", "Picks the host port of a delivered packet.")
            .manual(
                "Takes output 1 of `Decap`; output 0 leads to input 0 of `SwitchPorts`. A packet that was forwarded to the switch \
                 as a whole goes to its only host, or else to the one with its IPv4 destination. A packet for a host that has \
                 moved leaves by output 1, for `Encap(deliver)` to the host's new switch; so does one that only \
                 passes this switch because of `via`. A copy from `Flood` is for every host \
                 but its sender. Where sentences judge floods, or there are subnets, it is copied here, for the hosts that may get it.\n\n\
                 It looks at one packet of each batch, and has a learnt host probed if that gets packets and sends none. \
                 It also takes what other switches report of learnt hosts.",
            )
            .ports("1/1-2", "h/h")
            .drops(&[NO_HOST]).deliberate(&[NO_HOST])
            .sum("chased", "Packets sent after a host that has moved.", |this| this.chased)
            .sum("copies", "Copies of floods made for the hosts that sentences let them reach.", |this| this.copies)
            .sum("taken", "Reports of learnt hosts from other switches.", |this| this.taken)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (tcam, verdicts) = (TcamPeer::find(args.tcam, setup)?, Verdicts::default());
        let (places, learnt, watch) = Default::default();
        Ok(Self { tcam, places, learnt, watch, verdicts, chased: 0, copies: 0, taken: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.places, self.learnt) = (agent.places(), agent.learnt());
        self.watch = DeliveryWatch::new(agent.notices());
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        // The ways in which the packets name their ports, other than by a host.
        let (places, mut ways) = (self.places.latest(), 0);
        cx.route(batch, |packet, _| {
            let Some(state) = PacketState::in_phase(packet, Phase::Leaving) else {
                return Next::Drop(NO_HOST);
            };
            if let Some(last) = state.via_count.checked_sub(1) {
                // This is one of its vias. The last address is its egress, and any others are vias.
                let kind =
                    if state.module == Tag::TO_PORT { Ending::Output } else { Ending::Deliver };
                state.decision =
                    state.decision.with_kind(kind).with_address(state.vias[usize::from(last)]);
                state.via_count = last;
                return Next::Output(1);
            }
            ways |= state.module;
            if state.module == Tag::TO_ALL {
                return Next::Output(0);
            }
            let named = PortId(state.decision.port());
            let port = if named == Endpoint::ANY_PORT {
                choose_port(places, packet.data())
            } else {
                Some(named)
            };
            let Some(port) = port else { return Next::Drop(NO_HOST) };
            let (state, _) = packet.extension_mut::<PacketState>();
            state.port = port.0;
            let departure = places.departures.get(&port).filter(|_| state.module != Tag::TO_PORT);
            let Some(departure) = departure else { return Next::Output(0) };
            state.decision = Decision::tunnel(Ending::Deliver, departure.to);
            self.chased += 1;
            Next::Output(1)
        });
        if !self.learnt.latest().campus.is_empty() {
            if ways != 0 {
                self.taken += self.watch.take_reports(batch, &self.learnt, cx);
            }
            self.watch.sample(batch, &self.learnt, cx);
        }
        if ways & Tag::TO_ALL != 0 {
            self.spread_floods(batch, cx);
        }
    }
}
