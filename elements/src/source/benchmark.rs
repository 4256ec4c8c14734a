//! What the sources of ready-made frames share: the rate, the limit, and their handlers.

use std::net::Ipv4Addr;

use engine::Arguments;
use engine::prelude::*;
use wire::checksum::{self, Sum};
use wire::{EtherAddr, Ipv4, ethernet, ipv4, udp};

use super::emitter::Quota;
use crate::token_bucket::TokenBucket;

const TRANSPORT: usize = ethernet::HEADER + ipv4::HEADER;
const SHORTEST: u16 = 60;
const MAX_FLOWS: u32 = 1 << 24;

/// The frames of one class.
pub trait Frames: Send + Sized + 'static {
    type Args: Arguments;

    fn declare() -> Declaration<Benchmark<Self>>;

    fn new(args: Self::Args, setup: &mut Setup) -> Result<(Self, Settings)>;

    /// Completes the transport header of a copy of the template.
    fn complete(&mut self, segment: &mut Segment, random: &mut fastrand::Rng);
}

pub struct Settings {
    pub rate: u32,
    pub quota: Quota,
    pub burst: usize,
    pub length: u16,
    /// Source and destination.
    pub ether: [EtherAddr; 2],
    pub addresses: [Ipv4Addr; 2],
    /// UDP or TCP.
    pub protocol: u8,
    pub has_checksum: bool,
}

/// A transport header whose checksum stays right.
pub struct Segment<'a> {
    bytes: &'a mut [u8],
    checksum: u16,
}

impl Segment<'_> {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Sets four bytes that were zero.
    #[inline]
    pub fn set(&mut self, at: usize, value: u32) {
        self.bytes[at..at + 4].copy_from_slice(&value.to_be_bytes());
        self.checksum = checksum::update32(self.checksum, 0, value);
    }
}

/// Checks the argument FLOWS, and makes that many.
pub fn flows<Flow: Clone + Default>(count: u32, setup: &mut Setup) -> Result<Vec<Flow>> {
    if !(1..=MAX_FLOWS).contains(&count) {
        let error = setup.at("FLOWS").error(format!("there cannot be {count} flows"));
        return Err(error.help(format!("write a number from 1 to {MAX_FLOWS}")));
    }
    setup.reserve_memory(count as usize * size_of::<Flow>())?;
    Ok(vec![Flow::default(); count as usize])
}

pub struct Benchmark<F> {
    frames: F,
    settings: Settings,
    bucket: TokenBucket,
    /// A whole frame whose transport header is zeros, but for UDP's length; and the checksum of that.
    template: (Vec<u8>, u16),
    /// When the first and the latest packets were made.
    span: Option<(Time, Time)>,
}

impl Settings {
    fn template(&self) -> (Vec<u8>, u16) {
        let Self { ether, addresses: [source, destination], protocol, .. } = *self;
        let length = self.length.max(SHORTEST);
        let mut frame = ethernet::header(ether[1], ether[0], ethernet::IPV4).to_vec();
        frame.push(0x45);
        frame.resize(length.into(), 0);
        if let Ok(mut ip) = Ipv4::new(&mut frame[ethernet::HEADER..]) {
            ip.set_total_len(length - ethernet::HEADER as u16);
            ip.set_ttl(250);
            ip.set_protocol(protocol);
            ip.set_source(source);
            ip.set_destination(destination);
            ip.fill_checksum();
        }
        let (segment, length) = (&mut frame[TRANSPORT..], length - TRANSPORT as u16);
        if protocol == ipv4::UDP {
            segment[4..6].copy_from_slice(&length.to_be_bytes());
        }
        let sum = Sum::pseudo_v4(source, destination, protocol, length).bytes(segment).finish();
        (frame, sum)
    }
}

impl<F: Frames> Benchmark<F> {
    fn make(&mut self, cx: &mut Context) -> Option<Packet> {
        let mut packet = cx.packet(&self.template.0)?;
        packet.mark_network(ethernet::HEADER, ipv4::HEADER);
        packet.set_dst_ip(self.settings.addresses[1]);
        let mut segment =
            Segment { bytes: &mut packet.data_mut()[TRANSPORT..], checksum: self.template.1 };
        self.frames.complete(&mut segment, cx.random());
        if self.settings.has_checksum {
            let (at, sum) = match self.settings.protocol {
                ipv4::UDP => (6, udp::sent_checksum(segment.checksum)),
                _ => (16, segment.checksum),
            };
            segment.bytes[at..at + 2].copy_from_slice(&sum.to_be_bytes());
        }
        Some(packet)
    }

    fn achieved_rate(&self) -> u64 {
        let seconds = self.span.map_or(0.0, |(first, last)| (last - first).as_secs_f64());
        if seconds > 0.0 { (self.settings.quota.count as f64 / seconds) as u64 } else { 0 }
    }

    fn change(&mut self, change: impl FnOnce(&mut Settings)) -> Result<()> {
        change(&mut self.settings);
        self.template = self.settings.template();
        Ok(())
    }
}

impl<F: Frames> Element for Benchmark<F> {
    type Args = F::Args;

    fn declare() -> Declaration<Self> {
        F::declare()
            .ports("0/1", "a/a")
            .read("count", "Packets made.", |this| this.settings.quota.count)
            .read("rate", "Reads the packets a second achieved; writes RATE.", Self::achieved_rate)
            .write("rate", "", |this, rate: u32, _| {
                this.bucket = TokenBucket::pacing(rate.into());
                Ok(())
            })
            .field("limit", "The LIMIT argument.", |this| &mut this.settings.quota.limit)
            .field("active", "The ACTIVE argument.", |this| &mut this.settings.quota.active)
            .read("stop", "The STOP argument.", |this| this.settings.quota.stops())
            .write("stop", "", |this, stops, _| this.change(|it| it.quota.set_stops(stops)))
            .read("length", "The LENGTH argument.", |this| this.template.0.len())
            .write("length", "", |this, length, _| this.change(|it| it.length = length))
            .write("srceth", "Sets SRCETH.", |this, address, _| {
                this.change(|it| it.ether[0] = address)
            })
            .write("dsteth", "Sets DSTETH.", |this, address, _| {
                this.change(|it| it.ether[1] = address)
            })
            .action(
                "reset",
                "Sets the count to zero, so that LIMIT more packets follow.",
                |this, _| {
                    this.settings.quota.reset();
                    this.span = None;
                },
            )
    }

    fn new(args: F::Args, setup: &mut Setup) -> Result<Self> {
        if !setup.output_is_pull(0) {
            setup.task();
        }
        let (frames, settings) = F::new(args, setup)?;
        let (bucket, template) = (TokenBucket::pacing(settings.rate.into()), settings.template());
        Ok(Self { frames, settings, bucket, template, span: None })
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        let mut count = self.settings.quota.left(cx).min(most);
        if count > 0 && self.bucket.rate() > 0 {
            count = count.min(self.bucket.tokens_or_wake(cx));
        }
        batch.extend((0..count).map_while(|_| self.make(cx)));
        if !batch.is_empty() {
            self.bucket.spend(batch.len());
            self.settings.quota.count += batch.len() as u64;
            self.span = Some((self.span.map_or(cx.now(), |(first, _)| first), cx.now()));
        }
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.pull(0, self.settings.burst, batch, cx);
        !batch.is_empty()
    }
}
