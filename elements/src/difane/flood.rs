use std::net::Ipv4Addr;

use control::campus::Learnt;
use control::{Endpoint, Tunnel};
use engine::prelude::*;
use rules::access::Verdicts;
use rules::{ConnectionState, Key, PortId};
use switch::{Places, Routes};
use tables::Reader;
use wire::EtherAddr;
use wire::tunnel::{Header, Kind, Tag, Template};

use super::packet_state::{Flags, PacketState, Phase};
use super::reason::{NO_VLAN, RULE};
use super::subnets::Audience;
use super::tcam::TcamPeer;
use super::tunnel::{self, NOT_A_TUNNEL};

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Flood {
    tcam: TcamPeer,
    places: Reader<Places>,
    routes: Reader<Routes>,
    learnt: Reader<Learnt>,
    template: Template,
    verdicts: Verdicts,
    count: u64,
}

/// Takes a packet out of the tunnel that `Encap` made to everyone, and gives what its copies share.
fn open(form: Tunnel, packet: &mut Packet) -> Option<Header> {
    let is_flood =
        |state: &&mut PacketState| state.decision.address() == Endpoint::EVERYONE.octets();
    let port = PacketState::in_phase(packet, Phase::Wrapped).filter(is_flood)?.port;
    let (header, _) = tunnel::unwrap(form, packet)?;
    Some(Header { tag: Tag { module: Tag::TO_ALL, port, ..header.tag }, ..header })
}

/// Has the sentences judge a flood that came in by this switch and port in this state, and gives its key. `None`
/// if it is for every host.
pub(super) fn judge(
    places: &Places,
    frame: &[u8],
    (ingress, port, state): (Ipv4Addr, u16, ConnectionState),
    verdicts: &mut Verdicts,
) -> Option<Key> {
    if places.floods.is_empty() {
        return None;
    }
    let switch = places.switches.get(&ingress).copied().unwrap_or_default();
    // The policy has read the frame. If an element has spoilt it since, only its port still counts.
    let mut key = Key::parse(frame, switch, PortId(port))
        .or_else(|_| Key::parse(&[0; wire::ethernet::HEADER], switch, PortId(port)))
        .ok()?;
    key.add_state(state);
    places.floods.judge(&key, verdicts).then_some(key)
}

impl Element for Flood {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Flood", "Copies a broadcast to every switch.")
            .manual(
                "Takes output 2 of `Underlay`: packets that have passed the policy and are for all hosts. It gives \
                 `Underlay` back one tunnel to each switch that can be reached, this one included. There `SwitchPorts` \
                 sends it to every host but the sender. A copy is never copied again, so cycles cause no storm.\n\n\
                 A flood stays in its subnet, and sentences may keep it from some hosts. A switch whose hosts are all such gets no tunnel, and a flood \
                 that may reach nobody is dropped.",
            )
            .ports("1/1", "h/h")
            .drops(&[NOT_A_TUNNEL, RULE, NO_VLAN]).deliberate(&[NOT_A_TUNNEL, RULE, NO_VLAN])
            .sum("count", "Packets flooded.", |this| this.count)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        // `Underlay` sets the Ethernet addresses.
        let template = Template::new(Kind::Deliver, EtherAddr::default(), EtherAddr::default());
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            places: Reader::default(),
            routes: Reader::default(),
            learnt: Reader::default(),
            template,
            verdicts: Verdicts::default(),
            count: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.places, self.routes, self.learnt) = (agent.places(), agent.routes(), agent.learnt());
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let mut originals = std::mem::replace(batch, cx.batch());
        let places = self.places.latest();
        let (form, campus) = (places.tunnel, &*self.learnt.latest().campus);
        for mut packet in originals.drain(..) {
            let Some(header) = open(form, &mut packet) else {
                cx.drop(packet, NOT_A_TUNNEL);
                continue;
            };
            let connection = PacketState::known(&mut packet).status().connection();
            let origin = (header.source, header.tag.port, connection);
            let (mut judged, mut audience) = (None, None);
            if campus.is_empty() {
                let key = judge(places, packet.data(), origin, &mut self.verdicts);
                judged = key.map(|key| (key, &self.verdicts));
            } else {
                audience =
                    Audience::of((campus, places), packet.data(), origin, &mut self.verdicts);
                if audience.is_none() {
                    cx.drop(packet, NO_VLAN);
                    continue;
                }
            }
            let is_wanted = |address: &&Ipv4Addr| match (&audience, &judged) {
                (Some(audience), _) => audience.at(**address).next().is_some(),
                (_, Some((key, verdicts))) => places.switches.get(address).is_none_or(|&switch| {
                    places.floods.receivers(verdicts, key, switch).next().is_some()
                }),
                _ => true,
            };
            let is_judged = judged.is_some() || audience.as_ref().is_some_and(Audience::is_judged);
            if is_judged && !places.switches.keys().any(|it| is_wanted(&it)) {
                cx.drop(packet, RULE);
                continue;
            }
            let switches = self.routes.latest().keys().chain([&places.address]);
            for &destination in switches.filter(is_wanted) {
                let Some(mut copy) = cx.copy(&packet) else { continue };
                let state = PacketState::begin(&mut copy, Phase::Wrapped, Flags::NONE, 0);
                state.decision = state.decision.with_address(destination.octets());
                state.connection = connection as u8;
                let header = Header { destination, ..header };
                match tunnel::wrap(form, &self.template, &mut copy, &header, None) {
                    Some(()) => batch.push(copy),
                    None => cx.drop(copy, Reason::NO_BUFFER),
                }
            }
            self.count += 1;
            cx.consume(packet);
        }
        cx.recycle(originals);
    }
}
