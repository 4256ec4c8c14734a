use engine::prelude::*;
use engine::value::{Bandwidth, show};
use std::collections::VecDeque;
use std::time::Duration;

use super::CLEARED;

/// The most packets on the link. Beyond that they wait upstream.
const MOST_IN_FLIGHT: usize = 1 << 20;
/// The most that the pool grows by for one link.
const MOST_RESERVED: usize = 1 << 15;
/// The length of the packets for which the pool grows.
const USUAL_LENGTH: f64 = 512.0;
/// How much unused time is made up for, when the worker was kept from running.
const MOST_LAG: u64 = 20_000_000;

arguments! {
    pub struct Args {
        /// The time from when a packet's last byte enters the link until it leaves.
        positional latency: Duration,
        /// The bandwidth.
        positional bandwidth: Bandwidth,
    }
}

pub struct LinkUnqueue {
    latency: Duration,
    bytes_a_second: u64,
    /// Each with the time at which it leaves.
    in_flight: VecDeque<(Packet, Time)>,
    /// When the last packet will have entered the link.
    free_at: Time,
    /// What it takes beyond that, in nanoseconds times the bandwidth.
    remainder: u128,
    /// Whether no pull has come back empty since that packet.
    is_busy: bool,
}

fn positive(Bandwidth(rate): Bandwidth) -> Result<u64> {
    if rate > 0 {
        return Ok(rate);
    }
    Err(Diagnostic::new("no packet could cross the link").help("write a bandwidth above 0"))
}

impl LinkUnqueue {
    fn enter(&mut self, packet: Packet, now: Time) {
        let earliest = if self.is_busy { Time(now.0.saturating_sub(MOST_LAG)) } else { now };
        let bytes = packet.len() as u128 + u128::from(packet.anno::<u32>(anno::EXTRA_LENGTH));
        let (work, rate) =
            (bytes * 1_000_000_000 + self.remainder, u128::from(self.bytes_a_second));
        self.free_at = self.free_at.max(earliest) + Duration::from_nanos((work / rate) as u64);
        (self.remainder, self.is_busy) = (work % rate, true);
        self.in_flight.push_back((packet, self.free_at.max(now) + self.latency));
    }
}

impl Element for LinkUnqueue {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("LinkUnqueue", "Emulates a link with a latency and a bandwidth.")
            .manual("It pulls only when the link is free, so put a `Queue` in front. The extra length annotation counts, and the timestamp becomes the time of leaving. At most 1,048,576 packets are on the link.")
            .ports("1/1", "l/h")
            .drops(&[CLEARED])
            .read("latency", "The LATENCY argument.", |this| show::interval(this.latency))
            .write("latency", "", |this, latency, _| {
                this.latency = latency;
                Ok(())
            })
            .read("bandwidth", "The BANDWIDTH argument, in bytes a second.", |this| this.bytes_a_second)
            .write("bandwidth", "", |this, rate, _| positive(rate).map(|rate| (this.bytes_a_second, this.remainder) = (rate, 0)))
            .read("size", "Packets on the link.", |this| this.in_flight.len())
            .action("reset", "Drops them.", |this, cx| {
                this.in_flight.drain(..).for_each(|(packet, _)| cx.drop(packet, CLEARED));
                (this.free_at, this.is_busy) = (Time::ZERO, false);
            })
    }

    fn new(Args { latency, bandwidth }: Args, setup: &mut Setup) -> Result<Self> {
        let bytes_a_second =
            positive(bandwidth).map_err(|error| error.at(setup.at("BANDWIDTH")))?;
        let packets = latency.as_secs_f64() * bytes_a_second as f64 / USUAL_LENGTH;
        let expected = (packets as usize).min(MOST_RESERVED) + BURST;
        setup.task();
        setup.reserve_packets(expected);
        setup.reserve_memory(expected * size_of::<(Packet, Time)>())?;
        let in_flight = VecDeque::with_capacity(expected);
        Ok(Self {
            latency,
            bytes_a_second,
            in_flight,
            free_at: Time::ZERO,
            remainder: 0,
            is_busy: false,
        })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.in_flight.append(&mut old.in_flight);
        self.free_at = old.free_at;
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let now = cx.now();
        for _ in 0..BURST.min(MOST_IN_FLIGHT.saturating_sub(self.in_flight.len())) {
            if self.free_at > now {
                cx.wake_at(self.free_at);
                break;
            }
            cx.pull(0, 1, batch);
            let Some(packet) = batch.pop() else {
                self.is_busy = false;
                break;
            };
            self.enter(packet, now);
        }
        let due = self.in_flight.iter().take(BURST).take_while(|(_, due)| *due <= now).count();
        for (mut packet, due) in self.in_flight.drain(..due) {
            packet.set_timestamp(due);
            batch.push(packet);
        }
        if let Some(&(_, due)) = self.in_flight.front() {
            cx.wake_at(due);
        }
        !batch.is_empty()
    }

    fn held(&self) -> usize {
        self.in_flight.len()
    }
}
