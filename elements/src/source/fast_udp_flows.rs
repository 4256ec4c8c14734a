use engine::prelude::*;
use std::net::Ipv4Addr;
use wire::checksum::{self, Sum};
use wire::udp::sent_checksum;
use wire::{EtherAddr, Ipv4, Udp, ethernet, ipv4};

use super::emitter::Quota;
use crate::burst::Burst;
use crate::token_bucket::TokenBucket;

const UDP_START: usize = ethernet::HEADER + ipv4::HEADER;
const SHORTEST: u16 = 60;
const MAX_FLOWS: u32 = 1 << 24;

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

pub struct FastUdpFlows {
    args: Args,
    quota: Quota,
    bucket: TokenBucket,
    /// A whole frame whose ports are zero.
    template: Vec<u8>,
    flows: Vec<Flow>,
    /// The flow being sent, and how many more packets it gets in a row.
    run: (usize, u32),
    flows_begun: u32,
    /// When the first and the latest packets were made.
    span: Option<(Time, Time)>,
}

fn template(args: &Args) -> Vec<u8> {
    let length = args.length.max(SHORTEST);
    let udp_length = length - UDP_START as u16;
    let mut frame = ethernet::header(args.dsteth, args.srceth, ethernet::IPV4).to_vec();
    frame.push(0x45);
    frame.resize(length.into(), 0);
    if let Ok(mut ip) = Ipv4::new(&mut frame[ethernet::HEADER..]) {
        ip.set_total_len(length - ethernet::HEADER as u16);
        ip.set_ttl(250);
        ip.set_protocol(ipv4::UDP);
        ip.set_source(args.srcip);
        ip.set_destination(args.dstip);
        ip.fill_checksum();
    }
    if let Ok(mut udp) = Udp::new(&mut frame[UDP_START..]) {
        udp.set_length(udp_length);
        let pseudo = Sum::pseudo_v4(args.srcip, args.dstip, ipv4::UDP, udp_length);
        udp.set_checksum(if args.checksum { pseudo.word(udp_length).finish() } else { 0 });
    }
    frame
}

impl FastUdpFlows {
    fn next_ports(&mut self, cx: &mut Context) -> u32 {
        if self.run.1 == 0 {
            self.run = (cx.random().usize(..self.flows.len()), self.args.flowburst.max(1));
        }
        self.run.1 -= 1;
        let flow = &mut self.flows[self.run.0];
        if flow.left == 0 {
            self.flows_begun = self.flows_begun.wrapping_add(1);
            let ports = if self.args.sequential { self.flows_begun } else { cx.random().u32(..) };
            *flow = Flow { ports, left: self.args.flowsize.max(1) };
        }
        flow.left -= u32::from(self.args.flowsize > 0);
        flow.ports
    }

    fn make(&mut self, cx: &mut Context) -> Option<Packet> {
        let mut packet = cx.packet(&self.template)?;
        let ports = self.next_ports(cx);
        packet.mark_network(ethernet::HEADER, ipv4::HEADER);
        packet.set_dst_ip(self.args.dstip);
        if let Ok(mut udp) = Udp::new(packet.transport_mut()) {
            udp.set_source_port((ports >> 16) as u16);
            udp.set_destination_port(ports as u16);
            if self.args.checksum {
                let sum = checksum::update32(udp.checksum(), 0, ports);
                udp.set_checksum(sent_checksum(sum));
            }
        }
        Some(packet)
    }

    fn achieved_rate(&self) -> u64 {
        let seconds = self.span.map_or(0.0, |(first, last)| (last - first).as_secs_f64());
        if seconds > 0.0 { (self.quota.count as f64 / seconds) as u64 } else { 0 }
    }
}

impl Element for FastUdpFlows {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FastUDPFlows", "Makes UDP frames of many flows, for benchmarks.")
            .manual("The flows differ in their ports. Each packet belongs to one drawn at random, has its own buffer, and has its IP header marked.")
            .ports("0/1", "a/a")
            .hints(&["DUPLICATE"])
            .read("count", "Packets made.", |this| this.quota.count)
            .read("rate", "Reads the packets a second achieved; writes RATE.", Self::achieved_rate)
            .write("rate", "", |this, rate: u32, _| {
                this.bucket = TokenBucket::pacing(rate.into());
                Ok(())
            })
            .field("limit", "The LIMIT argument.", |this| &mut this.quota.limit)
            .field("active", "The ACTIVE argument.", |this| &mut this.quota.active)
            .read("length", "The LENGTH argument.", |this| this.template.len())
            .write("length", "", |this, length, _| {
                this.args.length = length;
                this.template = template(&this.args);
                Ok(())
            })
            .action("reset", "Sets the count to zero, so that LIMIT more packets follow.", |this, _| {
                this.quota.reset();
                this.span = None;
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !(1..=MAX_FLOWS).contains(&args.flows) {
            let error = setup.at("FLOWS").error(format!("there cannot be {} flows", args.flows));
            return Err(error.help(format!("write a number from 1 to {MAX_FLOWS}")));
        }
        setup.reserve_memory(args.flows as usize * size_of::<Flow>())?;
        if !setup.output_is_pull(0) {
            setup.task();
        }
        Ok(Self {
            quota: Quota::new(args.limit, args.active, args.stop, None)?,
            bucket: TokenBucket::pacing(args.rate.into()),
            template: template(&args),
            flows: vec![Flow::default(); args.flows as usize],
            run: (0, 0),
            flows_begun: 0,
            span: None,
            args,
        })
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        let mut count = self.quota.left(cx).min(most);
        if count > 0 && self.bucket.rate() > 0 {
            count = count.min(self.bucket.tokens_or_wake(cx));
        }
        batch.extend((0..count).map_while(|_| self.make(cx)));
        if !batch.is_empty() {
            self.bucket.spend(batch.len());
            self.quota.count += batch.len() as u64;
            self.span = Some((self.span.map_or(cx.now(), |(first, _)| first), cx.now()));
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.pull(0, self.args.burst.get(), batch, cx);
        !batch.is_empty()
    }
}
