use control::Endpoint;
use engine::Peer;
use engine::prelude::*;
use rules::PortId;
use wire::tunnel::Kind;

use super::journey::{Journey, Step, flag, state};
use super::remark::{Remark, remark_on_journey};
use super::tcam::Tcam;
use super::tunnel::{self, FROM_HOST, NOT_A_TUNNEL};

const STRANGER: Reason = Reason("tunnel from an unknown switch");

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct Decap {
    tcam: Peer<Tcam>,
    counts: [u64; 3],
}

impl Element for Decap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Decap", "Ends a tunnel from another switch.")
            .manual(
                "A redirected packet leaves by output 0, for `ModuleIdStage`; a delivered one by output 1, for `Egress`; and a \
                 cache message by output 2, for the `TCAM`. Feed it only from fabric ports. It drops what `SwitchPorts` took from \
                 a host port, and in a network, tunnels whose source is no switch of it.",
            )
            .ports("1/1-3", "h/h")
            .drops(&[NOT_A_TUNNEL, FROM_HOST, STRANGER]).deliberate(&[NOT_A_TUNNEL, FROM_HOST, STRANGER])
            .sum("redirected", "Redirected packets.", |this| this.counts[0])
            .sum("delivered", "Delivered packets.", |this| this.counts[1])
            .sum("messages", "Cache messages.", |this| this.counts[2])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { tcam: Tcam::find(args.tcam, setup)?, counts: [0; 3] })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        remark_on_journey(packet, cx, |journey| Remark::Unwrapped {
            ingress: journey.ingress.into(),
            resumes: (journey.state == state::ARRIVED).then_some(journey.module),
        });
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        Tcam::with(self.tcam, cx, |tcam, cx| {
            let config = &tcam.surroundings().config;
            cx.route(batch, |packet, _| {
                if packet.scratch::<Journey>().is_some_and(|journey| journey.state < state::WRAPPED)
                {
                    return Next::Drop(FROM_HOST);
                }
                let Some(header) = tunnel::unwrap(config.tunnel, packet) else {
                    return Next::Drop(NOT_A_TUNNEL);
                };
                if !config.switches.is_empty() && !config.switches.contains_key(&header.source) {
                    return Next::Drop(STRANGER);
                }
                let (output, state, flags) = match header.tag.kind {
                    Kind::Redirect => (0, state::ARRIVED, 0),
                    Kind::Deliver => (1, state::LEAVING, 0),
                    Kind::Cache => (2, state::ARRIVED, flag::MESSAGE),
                };
                let (journey, _) = packet.scratch_mut::<Journey>();
                journey.begin(state, flags, header.tag.port);
                journey.step = Step::tunnel(
                    Step::DELIVER,
                    Endpoint { address: header.destination, port: PortId(header.tag.port) },
                );
                (journey.ingress, journey.hash) = (header.source.octets(), header.hash.into());
                (journey.module, journey.hops_left) = (header.tag.module, header.hops_left);
                self.counts[output] += 1;
                Next::Output(output)
            });
        });
    }
}
