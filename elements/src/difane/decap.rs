use control::Endpoint;
use engine::prelude::*;
use rules::PortId;
use switch::{Decision, Kind as Ending, Places};
use tables::Reader;
use wire::traffic_class;
use wire::tunnel::Kind;

use super::packet_state::{Flags, PacketState, Phase, QUESTION};
use super::reason::MESSAGE_LOST;
use super::remark::{Remark, remark_on_state};
use super::tcam::TcamPeer;
use super::tunnel::{self, FROM_HOST, NOT_A_TUNNEL};

const STRANGER: Reason = Reason("tunnel from an unknown switch");
const CONGESTED: Reason = Reason("congestion mark on a packet without ECN");

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Decap {
    tcam: TcamPeer,
    places: Reader<Places>,
    counts: [u64; 3],
}

impl Element for Decap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Decap", "Ends a tunnel from another switch.")
            .manual(
                "A redirected packet leaves by output 0, for `ModuleIdStage`; a delivered one by output 1, for `Egress`; and a \
                 cache message by output 2, for the `TCAM`. Output 3 is for input 2 of `ConnState`. Feed it only from fabric ports. It drops what `SwitchPorts` took from \
                 a host port, and in a network, tunnels whose source is no switch of it.\n\n\
                 An IP packet inherits its tunnel's ECN mark by RFC 6040, and keeps its own DSCP. One that does not use \
                 ECN is dropped if the tunnel is marked as congested.",
            )
            .ports("1/1-4", "h/h")
            .drops(&[NOT_A_TUNNEL, FROM_HOST, STRANGER, CONGESTED, MESSAGE_LOST]).deliberate(&[NOT_A_TUNNEL, FROM_HOST, STRANGER])
            .sum("redirected", "Redirected packets.", |this| this.counts[0])
            .sum("delivered", "Delivered packets.", |this| this.counts[1])
            .sum("messages", "Cache messages.", |this| this.counts[2])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            places: Reader::default(),
            counts: [0; 3],
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        remark_on_state(packet, cx, |state| Remark::Unwrapped {
            ingress: state.ingress.into(),
            resumes: (state.is(Phase::Arrived)).then_some(state.module),
        });
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.places = self.tcam.agent(cx)?.places();
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let (places, mut known) = (self.places.latest(), None);
        cx.route(batch, |packet, cx| {
            if packet
                .extension::<PacketState>()
                .is_some_and(|state| state.is_before(Phase::Wrapped))
            {
                return Next::Drop(FROM_HOST);
            }
            let class = tunnel::class(places.tunnel, packet.data());
            let connection = tunnel::connection(places.tunnel, packet.data());
            let Some((header, extras)) = tunnel::unwrap(places.tunnel, packet) else {
                return Next::Drop(NOT_A_TUNNEL);
            };
            if known != Some(header.source) {
                if !places.switches.is_empty() && !places.switches.contains_key(&header.source) {
                    return Next::Drop(STRANGER);
                }
                known = Some(header.source);
            }
            if header.tag.kind != Kind::Cache
                && traffic_class::inherit_mark(packet.data_mut(), class).is_err()
            {
                return Next::Drop(CONGESTED);
            }
            let (output, phase, flags) = match header.tag.kind {
                Kind::Redirect => (0, Phase::Arrived, Flags::RESUMES),
                Kind::Deliver => (1, Phase::Leaving, Flags::NONE),
                Kind::Cache => (2, Phase::Arrived, Flags::MESSAGE),
            };
            let state = PacketState::begin(packet, phase, flags, header.tag.port);
            let to = Endpoint { address: header.destination, port: PortId(header.tag.port) };
            state.decision = Decision::tunnel(Ending::Deliver, to);
            (state.ingress, state.hash) = (header.source.octets(), header.hash);
            (state.module, state.hops_left) = (header.tag.module, header.hops_left);
            state.connection = connection;
            if connection >= QUESTION {
                return if cx.outputs() > 3 { Next::Output(3) } else { Next::Drop(MESSAGE_LOST) };
            }
            if let Some(extras) = extras {
                tunnel::attach(packet, &extras);
            }
            self.counts[output] += 1;
            Next::Output(output)
        });
    }
}
