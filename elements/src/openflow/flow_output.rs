use engine::Peer;
use engine::prelude::*;
use wire::openflow::{Port, PortNumber};

use super::FlowTables;
use super::shared::MAX_PORT;
use super::transit::{Transit, UNMARKED};

const NO_PORT: Reason = Reason("no such port");
const CLOSED: Reason = Reason("port does not forward");
const OWN_PORT: Reason = Reason("output to the input port");

arguments! {
    pub struct Args {
        /// The switch's `FlowTables`.
        positional tables: String,
    }
}

#[derive(Clone)]
pub struct FlowOutput(Peer<FlowTables>);

/// Counts a packet as leaving by a port, if it may.
#[inline(always)]
fn leave(port: u32, length: usize, tables: &FlowTables, ports: u32) -> Next {
    if !(1..=ports).contains(&port) {
        return Next::Drop(NO_PORT);
    }
    let sent = &tables.counters().sent[port as usize];
    if tables.version.port_config(port) & (Port::DOWN | Port::NO_FORWARD) != 0 {
        sent.dropped.add(1);
        return Next::Drop(CLOSED);
    }
    sent.packets.add(1);
    sent.bytes.add(length);
    Next::Output(port as usize)
}

/// Sends copies to all ports but the input and one other, which is left for the packet itself.
fn flood(packet: &Packet, in_port: u32, tables: &FlowTables, ports: u32, cx: &mut Context) -> Next {
    let mut last = Next::Drop(CLOSED);
    for port in (1..=ports).filter(|&port| port != in_port) {
        if let next @ Next::Output(_) = leave(port, packet.len(), tables, ports)
            && let Next::Output(output) = std::mem::replace(&mut last, next)
            && let Some(copy) = cx.copy(packet)
        {
            cx.send(output, copy);
        }
    }
    last
}

impl Element for FlowOutput {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FlowOutput", "Sends each packet to the OpenFlow port that its action chose.")
            .manual(
                "Output N is port N, and output 0 is for the controllers: connect it to `PacketIn`. `FLOOD` and `ALL` \
                 both copy the packet to every port but its input. A packet goes back only by the action `IN_PORT`.",
            )
            .ports("1/1-256", "h/h")
            .drops(&[NO_PORT, CLOSED, OWN_PORT, UNMARKED])
            .deliberate(&[NO_PORT, CLOSED, OWN_PORT, UNMARKED])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.peer(&args.tables).map(Self).map_err(|error| error.at(setup.at("TABLES")))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let ports = MAX_PORT.min(cx.outputs() as u32 - 1);
        FlowTables::with(self.0, cx, |tables, cx| {
            // One by one, so that flooded copies keep their places among the other packets.
            for packet in batch.drain(..) {
                let next = match packet.scratch::<Transit>() {
                    None => Next::Drop(UNMARKED),
                    Some(&Transit { in_port, out_port, .. }) => match PortNumber(out_port) {
                        PortNumber::CONTROLLER => Next::Output(0),
                        PortNumber::IN_PORT if PortNumber(in_port) == PortNumber::CONTROLLER => {
                            Next::Output(0)
                        }
                        PortNumber::IN_PORT => leave(in_port, packet.len(), tables, ports),
                        PortNumber::FLOOD | PortNumber::ALL => {
                            flood(&packet, in_port, tables, ports, cx)
                        }
                        _ if out_port == in_port => Next::Drop(OWN_PORT),
                        _ => leave(out_port, packet.len(), tables, ports),
                    },
                };
                match next {
                    Next::Output(output) => cx.send(output, packet),
                    Next::Drop(reason) | Next::Reject(reason) => cx.drop(packet, reason),
                }
            }
        });
    }
}
