use std::net::Ipv4Addr;

use engine::prelude::*;
use wire::{EtherAddr, ipv4};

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
        /// Packets after which a flow gets new ports; 0 for never.
        positional flowsize: u32,
        /// Whether to set the UDP checksum.
        positional checksum: bool = "true",
        /// Whether to make packets.
        positional active: bool = "true",
        /// Whether new ports are counted up, instead of drawn at random.
        keyword sequential: bool = "false",
        /// Packets in a row from one flow.
        keyword flowburst: u32 = "1",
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
    /// Packets before the ports change.
    left: u32,
}

pub struct UdpFlows {
    args: Args,
    flows: Vec<Flow>,
    /// The flow being sent, and how many more packets it gets in a row.
    run: (usize, u32),
    flows_begun: u32,
}

impl Frames for UdpFlows {
    type Args = Args;

    fn declare() -> Declaration<Benchmark<Self>> {
        Declaration::new("FastUDPFlows", "Makes UDP frames of many flows, for benchmarks.")
            .manual("The flows differ in their ports. Each packet belongs to one drawn at random, has its own buffer, and has its IP header marked.")
            .hints(&["DUPLICATE"])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<(Self, Settings)> {
        let settings = Settings {
            rate: args.rate,
            quota: Quota::new(args.limit, args.active, args.stop, None)?,
            burst: args.burst.get(),
            length: args.length,
            ether: [args.srceth, args.dsteth],
            addresses: [args.srcip, args.dstip],
            protocol: ipv4::UDP,
            has_checksum: args.checksum,
        };
        Ok((Self { flows: flows(args.flows, setup)?, run: (0, 0), flows_begun: 0, args }, settings))
    }

    fn complete(&mut self, segment: &mut Segment, random: &mut fastrand::Rng) {
        if self.run.1 == 0 {
            self.run = (random.usize(..self.flows.len()), self.args.flowburst.max(1));
        }
        self.run.1 -= 1;
        let flow = &mut self.flows[self.run.0];
        if flow.left == 0 {
            self.flows_begun = self.flows_begun.wrapping_add(1);
            let ports = if self.args.sequential { self.flows_begun } else { random.u32(..) };
            *flow = Flow { ports, left: self.args.flowsize.max(1) };
        }
        flow.left -= u32::from(self.args.flowsize > 0);
        segment.set(0, flow.ports);
    }
}
