use std::net::Ipv4Addr;

use control::Endpoint;
use engine::Peer;
use engine::prelude::*;
use rules::{Field, Key, PortId, SwitchId};
use wire::tunnel::Tag;

use super::journey::{Journey, Step, state};
use super::reason::NO_HOST;
use super::tcam::{Surroundings, Tcam};

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Egress {
    tcam: Peer<Tcam>,
    chased: u64,
}

/// The port for a frame that was sent to the switch as a whole.
fn choose_port(around: &Surroundings, frame: &[u8]) -> Option<PortId> {
    if let [(_, only)] = around.config.hosts[..] {
        return Some(only);
    }
    let destination = Ipv4Addr::from_bits(
        Key::parse(frame, SwitchId(0), PortId(0)).ok()?.get(Field::NwDst) as u32,
    );
    around.host_ports.get(&destination).copied().filter(|_| !destination.is_unspecified())
}

impl Element for Egress {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Egress", "Picks the host port of a delivered packet.")
            .manual(
                "Takes output 1 of `Decap`; output 0 leads to input 0 of `SwitchPorts`. A packet that was forwarded to the switch \
                 as a whole goes to its only host, or else to the one with its IPv4 destination. A packet for a host that has \
                 moved leaves by output 1, for `Encap(deliver)` to the host's new switch. A copy from `Flood` is for every host \
                 but its sender.",
            )
            .ports("1/1-2", "h/h")
            .drops(&[NO_HOST]).deliberate(&[NO_HOST])
            .sum("chased", "Packets sent after a host that has moved.", |this| this.chased)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { tcam: Tcam::find(args.tcam, setup)?, chased: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        Tcam::with(self.tcam, cx, |tcam, cx| {
            let around = tcam.surroundings();
            cx.route(batch, |packet, _| {
                let Some(journey) = Journey::in_state(packet, state::LEAVING) else {
                    return Next::Drop(NO_HOST);
                };
                if journey.module == Tag::TO_ALL {
                    // `SwitchPorts` leaves out the step's port, and no port has the number 0.
                    if journey.ingress != around.config.address.octets() {
                        journey.step.port = 0;
                    }
                    journey.port = Endpoint::ANY_PORT.0;
                    return Next::Output(0);
                }
                let named = PortId(journey.step.port);
                let port = if named == Endpoint::ANY_PORT {
                    choose_port(around, packet.data())
                } else {
                    Some(named)
                };
                let Some(port) = port else { return Next::Drop(NO_HOST) };
                let (journey, _) = packet.scratch_mut::<Journey>();
                journey.port = port.0;
                let departure =
                    around.departures.get(&port).filter(|_| journey.module != Tag::TO_PORT);
                let Some(departure) = departure else { return Next::Output(0) };
                journey.step = Step::tunnel(Step::DELIVER, departure.to);
                self.chased += 1;
                Next::Output(1)
            });
        });
    }
}
