use std::net::Ipv4Addr;

use control::{Endpoint, Tunnel};
use engine::prelude::*;
use switch::{Places, Routes, SharedGate};
use tables::Reader;
use wire::Ethernet;
use wire::tunnel::{Kind, ether_address};

use super::packet_state::{Flags, PacketState, Phase};
use super::port_addresses::{ByNumber, PortAddresses};
use super::reason::{MESSAGE_LOST, NO_ROUTE};
use super::tcam::TcamPeer;
use super::tunnel::{self, FROM_HOST, NOT_A_TUNNEL};

const EXPIRED: Reason = Reason("too many hops");

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Underlay {
    tcam: TcamPeer,
    places: Reader<Places>,
    routes: Reader<Routes>,
    gate: SharedGate,
    sources: Reader<ByNumber>,
    transit: u64,
    rescued: u64,
    /// Routes that were lately used.
    recent: [Option<Hop>; RECENT],
}

/// A route, ready to be written into a Geneve packet.
#[derive(Clone, Copy)]
struct Hop {
    destination: [u8; 4],
    port: u16,
    addresses: [[u8; 6]; 2],
}

const RECENT: usize = 256;

#[inline(always)]
fn place(destination: [u8; 4]) -> usize {
    usize::from(destination[3] ^ destination[2].rotate_left(7))
}

impl Underlay {
    /// Routes a batch of this switch's own tunnels to recent destinations. At any other packet it
    /// gives up, having done nothing that routing the whole batch does not do again.
    #[inline(always)]
    fn forward_recent(&self, batch: &mut Batch) -> bool {
        batch.iter_mut().all(|packet| {
            let Some(state) = PacketState::in_phase(packet, Phase::Wrapped) else { return false };
            let destination = state.decision.address();
            let Some(hop) = self.recent[place(destination)]
                .as_ref()
                .filter(|hop| hop.destination == destination)
            else {
                return false;
            };
            state.port = hop.port;
            packet
                .data_mut()
                .get_mut(..12)
                .map(|front| front.copy_from_slice(hop.addresses.as_flattened()))
                .is_some()
        })
    }
}

fn listing(routes: &Routes) -> String {
    let mut routes = Vec::from_iter(routes.values());
    routes.sort_by_key(|route| route.destination);
    routes.iter().map(|it| format!("{}\t{}\t{}\n", it.destination, it.port, it.via)).collect()
}

#[cold]
fn aside(output: usize, otherwise: Reason, cx: &Context) -> Next {
    if output < cx.outputs() { Next::Output(output) } else { Next::Drop(otherwise) }
}

impl Element for Underlay {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Underlay", "Forwards tunnels between switches, along shortest paths.")
            .manual(
                "Takes packets from `Encap` and from the fabric. Output 0 leads to input 1 of `SwitchPorts`. Output 1 is for \
                 `Decap`: tunnels that end here, and redirected packets whose authority can no longer be reached, which this \
                 switch's own partition rules then send to a backup. Output 2 is for `Flood`. Output 3 is for `LinkWatch`: \
                 frames from the fabric that are no tunnels. Without these two outputs, such packets are dropped.",
            )
            .ports("1/2-4", "h/h")
            .drops(&[NO_ROUTE, EXPIRED, MESSAGE_LOST, NOT_A_TUNNEL, FROM_HOST]).deliberate(&[NOT_A_TUNNEL, FROM_HOST])
            .deferred("routes", "A line for each switch that can be reached: its address, the port, the next hop.", |this| {
                let mut routes = this.routes.clone();
                Box::new(move || listing(routes.latest()))
            })
            .sum("transit", "Other switches' tunnels that were passed on.", |this| this.transit)
            .sum("rescued", "Redirected packets taken out of a tunnel to a failed authority.", |this| this.rescued)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            places: Reader::default(),
            routes: Reader::default(),
            gate: SharedGate::default(),
            sources: Reader::default(),
            transit: 0,
            rescued: 0,
            recent: [None; RECENT],
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.places, self.routes, self.gate) = (agent.places(), agent.routes(), agent.gate());
        self.sources = PortAddresses::of(cx).reader();
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.places.refresh() | self.routes.refresh() {
            self.recent = [None; RECENT];
        }
        let (own, form) = (self.places.address, self.places.tunnel);
        if self.forward_recent(batch) {
            return;
        }
        let sources = self.sources.latest();
        cx.route(batch, |packet, cx| {
            let phase = packet.extension::<PacketState>().map(PacketState::phase);
            if phase.is_some_and(|phase| phase < Phase::Wrapped) {
                return Next::Drop(FROM_HOST);
            }
            if phase.is_none() {
                PacketState::begin(packet, Phase::InTransit, Flags::NONE, 0);
            }
            let (state, frame) = packet.extension_mut::<PacketState>();
            let is_own = state.is(Phase::Wrapped);
            // A tunnel that was made here need not be read back.
            let (destination, kind): (Ipv4Addr, _) = if is_own {
                (
                    state.decision.address().into(),
                    if state.flags.has(Flags::MESSAGE) { Kind::Cache } else { Kind::Deliver },
                )
            } else {
                let Some(header) = tunnel::peek(form, frame) else {
                    return aside(3, NOT_A_TUNNEL, cx);
                };
                if header.hops_left == 0 {
                    return Next::Drop(if header.tag.kind == Kind::Cache {
                        MESSAGE_LOST
                    } else {
                        EXPIRED
                    });
                }
                tunnel::count_hop(form, frame, &header);
                (header.destination, header.tag.kind)
            };
            if destination == own {
                return Next::Output(1);
            }
            let Some(route) = self.routes.get(&destination) else {
                if kind == Kind::Redirect && self.gate.binds_authorities() {
                    return Next::Drop(NO_ROUTE);
                }
                self.rescued += u64::from(kind == Kind::Redirect);
                return match kind {
                    Kind::Redirect => Next::Output(1),
                    Kind::Deliver if destination == Endpoint::EVERYONE && is_own => {
                        aside(2, NO_ROUTE, cx)
                    }
                    Kind::Deliver => Next::Drop(NO_ROUTE),
                    Kind::Cache => Next::Drop(MESSAGE_LOST),
                };
            };
            self.transit += u64::from(!is_own);
            state.port = route.port.0;
            if let (Tunnel::Geneve, Ok(mut outer)) = (form, Ethernet::new(frame)) {
                let real = sources.get(usize::from(route.port.0)).copied().flatten();
                let source = real.unwrap_or(ether_address(own));
                outer.set_destination(route.next_hop);
                outer.set_source(source);
                let addresses = [route.next_hop.0, source.0];
                self.recent[place(destination.octets())] =
                    Some(Hop { destination: destination.octets(), port: route.port.0, addresses });
            }
            Next::Output(0)
        });
    }
}
