use std::net::Ipv4Addr;

use engine::prelude::*;
use wire::{EtherAddr, ipv4, tcp};

use super::benchmark::{Benchmark, Frames, Segment, Settings, flows};
use super::emitter::Quota;
use crate::burst::Burst;

arguments! {
    pub struct Args {
        /// Packets a second; 0 for as many as are taken.
        positional rate: u32,
        /// How many packets to make; negative for no end.
        positional limit: i64,
        /// The frame's length, raised to 60 if it is less.
        positional length: u16,
        /// The source Ethernet address.
        positional srceth: EtherAddr,
        /// The source IP address.
        positional srcip: Ipv4Addr,
        /// The destination Ethernet address.
        positional dsteth: EtherAddr,
        /// The destination IP address.
        positional dstip: Ipv4Addr,
        /// How many flows there are at a time, from 1 to 16,777,216.
        positional flows: u32,
        /// Packets in each flow, raised to 3 if it is less.
        positional flowsize: u32,
        /// Whether to make packets.
        positional active: bool = "true",
        /// Packets in each batch, when pushing.
        keyword burst: Burst = "32",
        /// Whether to stop the driver after LIMIT packets.
        keyword stop: bool = "false",
    }
}

#[derive(Clone, Copy, Default)]
struct Flow {
    /// Source and destination.
    ports: u32,
    sequence: u32,
    acknowledgment: u32,
    sent: u32,
}

pub struct TcpFlows {
    flows: Vec<Flow>,
    size: u32,
}

impl Frames for TcpFlows {
    type Args = Args;

    fn declare() -> Declaration<Benchmark<Self>> {
        Declaration::new("FastTCPFlows", "Makes TCP frames of many flows, for benchmarks.")
            .manual("Each packet belongs to a flow drawn at random. A flow is a SYN, data and a FIN, in one direction, and then gets new ports. Checksums are right, and sequence numbers follow on from each other.")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<(Self, Settings)> {
        let settings = Settings {
            rate: args.rate,
            quota: Quota::new(args.limit, args.active, args.stop, None)?,
            burst: args.burst.get(),
            length: args.length,
            ether: [args.srceth, args.dsteth],
            addresses: [args.srcip, args.dstip],
            protocol: ipv4::TCP,
            has_checksum: true,
        };
        Ok((Self { flows: flows(args.flows, setup)?, size: args.flowsize.max(3) }, settings))
    }

    fn complete(&mut self, segment: &mut Segment, random: &mut fastrand::Rng) {
        let nth = random.usize(..self.flows.len());
        let flow = &mut self.flows[nth];
        let flags = match flow.sent {
            0 => {
                (flow.ports, flow.sequence, flow.acknowledgment) =
                    (random.u32(..), random.u32(..), random.u32(..));
                tcp::SYN
            }
            sent if sent + 1 == self.size => tcp::FIN,
            _ => tcp::PSH | tcp::ACK,
        };
        segment.set(0, flow.ports);
        segment.set(4, flow.sequence);
        segment.set(8, flow.acknowledgment);
        segment.set(12, u32::from_be_bytes([0x50, flags, 0xff, 0xff]));
        let used = segment.len() - tcp::HEADER + usize::from(flags == tcp::SYN);
        flow.sequence = flow.sequence.wrapping_add(used as u32);
        flow.sent = (flow.sent + 1) % self.size;
    }
}
