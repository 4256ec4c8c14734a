use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::UdpPort;
use wire::{EtherAddr, ipv4};

use super::benchmark::{Benchmark, Frames, Segment, Settings};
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
        /// The source port.
        positional sport: UdpPort,
        /// The destination Ethernet address.
        positional dsteth: EtherAddr,
        /// The destination IP address.
        positional dstip: Ipv4Addr,
        /// The destination port.
        positional dport: UdpPort,
        /// Whether to set the UDP checksum.
        positional checksum: bool = "true",
        /// Packets after which both ports go up by one; 0 for never.
        positional interval: u32 = "0",
        /// Whether to make packets.
        positional active: bool = "true",
        /// Packets in each batch, when pushing.
        keyword burst: Burst = "32",
        /// Whether to stop the driver after LIMIT packets.
        keyword stop: bool = "false",
    }
}

pub struct UdpSource {
    ports: [u16; 2],
    interval: u64,
    count: u64,
}

impl Frames for UdpSource {
    type Args = Args;

    fn declare() -> Declaration<Benchmark<Self>> {
        Declaration::new("FastUDPSource", "Makes UDP frames of one flow, for benchmarks.").manual(
            "The payload is zeros. Each packet has its own buffer, and has its IP header marked.",
        )
    }

    fn new(args: Args, _: &mut Setup) -> Result<(Self, Settings)> {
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
        Ok((
            Self { ports: [args.sport.0, args.dport.0], interval: args.interval.into(), count: 0 },
            settings,
        ))
    }

    fn complete(&mut self, segment: &mut Segment, _: &mut fastrand::Rng) {
        let step = self.count.checked_div(self.interval).unwrap_or(0) as u16;
        let [from, to] = self.ports.map(|port| u32::from(port.wrapping_add(step)));
        segment.set(0, from << 16 | to);
        self.count += 1;
    }
}
