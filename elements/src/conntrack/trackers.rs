//! What both elements have: a tracker for each version of IP, with its arguments and handlers, and the loop over a batch.

use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use engine::flows::Family;
use engine::prelude::*;

use super::connection::{Lifetimes, Timeouts};
use super::fragments::Way;
use super::row::Row;
use super::tracker::{Framing, Tracker};

/// Declares `Args`: the arguments given here, and the timeouts.
macro_rules! tracker_arguments {
    ($($own:tt)*) => {
        engine::arguments! {
            pub struct Args {
                $($own)*
                /// How long an established TCP connection lasts when idle.
                keyword tcp_timeout: std::time::Duration = "24h",
                /// The same before its handshake is complete.
                keyword tcp_opening_timeout: std::time::Duration = "1min",
                /// The same after a FIN.
                keyword tcp_closing_timeout: std::time::Duration = "2min",
                /// The same after a reset.
                keyword tcp_reset_timeout: std::time::Duration = "10s",
                /// How long UDP, and any other protocol, lasts when idle and unanswered.
                keyword udp_timeout: std::time::Duration = "30s",
                /// The same once it has been answered.
                keyword udp_answered_timeout: std::time::Duration = "2min",
                /// How long a ping's answers are awaited.
                keyword icmp_timeout: std::time::Duration = "30s",
            }
        }

        impl Args {
            fn timeouts(&self) -> $crate::conntrack::connection::Timeouts {
                $crate::conntrack::connection::Timeouts {
                    opening: self.tcp_opening_timeout,
                    established: self.tcp_timeout,
                    closing: self.tcp_closing_timeout,
                    reset: self.tcp_reset_timeout,
                    unanswered: self.udp_timeout,
                    answered: self.udp_answered_timeout,
                    ping: self.icmp_timeout,
                }
            }
        }
    };
}
pub(super) use tracker_arguments;

/// What an element does with its trackers.
pub trait Purpose: Framing {
    /// The input that a way stands for, which is also the output of the packets that pass.
    fn input(&self, way: Way) -> usize;

    /// The short way for the `nth` packet that was [prefetched](Tracker::prefetch). With `None`, nothing has changed.
    fn pass<A: Family<W>, const W: usize>(
        &self,
        packet: (&mut Packet, usize),
        input: usize,
        tracker: &mut Tracker<A, W>,
        now: (Time, &Context),
    ) -> Option<()>;

    /// The same for a run of them from the `first` on, if that is faster. Returns where it ends.
    fn pass_run<A: Family<W>, const W: usize>(
        (_, first): (&mut [Packet], usize),
        _input: usize,
        _: &mut Tracker<A, W>,
        _: Time,
    ) -> usize {
        first
    }

    /// The general way.
    fn take<A: Family<W>, const W: usize>(
        &mut self,
        packet: Packet,
        way: Way,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
    );
}

pub struct Trackers {
    pub v4: Tracker<Ipv4Addr, 2>,
    pub v6: Tracker<Ipv6Addr, 5>,
}

/// Passes as many leading packets as simply go on with connections of one version of IP, which is usually all.
#[inline(never)]
fn pass_leading<P: Purpose, A: Family<W>, const W: usize>(
    (purpose, tracker): (&P, &mut Tracker<A, W>),
    input: usize,
    batch: &mut [Packet],
    cx: &mut Context,
) -> usize {
    let (mut passed, now) = (0, cx.now());
    for packets in batch.chunks_mut(BURST) {
        tracker.prefetch::<P>(packets);
        let mut nth = P::pass_run((packets, 0), input, tracker, now);
        while let Some(packet) = packets.get_mut(nth).filter(|_| nth < BURST) {
            if purpose.pass((packet, nth), input, tracker, (now, cx)).is_none() {
                return passed + nth;
            }
            nth = P::pass_run((packets, nth + 1), input, tracker, now);
        }
        passed += packets.len();
    }
    passed
}

impl Trackers {
    pub fn new(capacity: usize, timeouts: Timeouts, setup: &mut Setup) -> Result<Self> {
        let lifetimes = Lifetimes::new(timeouts);
        Ok(Self {
            v4: Tracker::new(capacity, lifetimes, setup)
                .map_err(|error| error.at(setup.at("CAPACITY")))?,
            v6: Tracker::new(capacity, lifetimes, setup)?,
        })
    }

    pub fn replicate(&self) -> Self {
        Self { v4: self.v4.replicate(), v6: self.v6.replicate() }
    }

    pub fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.v4.table.inherit(&mut old.v4.table, cx);
        self.v6.table.inherit(&mut old.v6.table, cx);
    }

    pub fn expire(&mut self, cx: &mut Context) {
        self.v4.table.expire(cx);
        self.v6.table.expire(cx);
    }

    /// Leaves in the batch only packets for output 0.
    #[inline(always)]
    pub fn process<P: Purpose>(
        &mut self,
        purpose: &mut P,
        way: Way,
        batch: &mut Batch,
        cx: &mut Context,
    ) {
        let input = purpose.input(way);
        let passed = match batch.first().is_some_and(P::is_ipv6) {
            true => pass_leading((purpose, &mut self.v6), input, batch, cx),
            false => pass_leading((purpose, &mut self.v4), input, batch, cx),
        };
        if passed < batch.len() {
            let (mut others, mut some) = (cx.batch(), cx.batch());
            others.extend(batch.drain(passed..));
            cx.send_all(input, batch);
            while !others.is_empty() {
                some.extend(others.drain(..others.len().min(BURST)));
                self.take_mixed(purpose, way, &mut some, cx);
            }
            [others, some].into_iter().for_each(|spare| cx.recycle(spare));
        } else if input != 0 {
            cx.send_all(input, batch);
        }
        cx.wake_at(self.v4.table.next_expiry().min(self.v6.table.next_expiry()));
    }

    /// Takes up to [`BURST`] packets of any kind, in order.
    #[inline(never)]
    fn take_mixed<P: Purpose>(
        &mut self,
        purpose: &mut P,
        way: Way,
        packets: &mut Batch,
        cx: &mut Context,
    ) {
        let (Self { v4, v6 }, input, now) = (self, purpose.input(way), cx.now());
        v4.prefetch::<P>(packets);
        if packets.iter().any(P::is_ipv6) {
            v6.prefetch::<P>(packets);
        }
        for (nth, mut packet) in packets.drain(..).enumerate() {
            let is_ipv6 = P::is_ipv6(&packet);
            let passed = match is_ipv6 {
                true => purpose.pass((&mut packet, nth), input, v6, (now, cx)),
                false => purpose.pass((&mut packet, nth), input, v4, (now, cx)),
            };
            match passed {
                Some(()) => cx.send(input, packet),
                None if is_ipv6 => purpose.take(packet, way, v6, cx),
                None => purpose.take(packet, way, v4, cx),
            }
        }
    }
}

/// An element that holds trackers.
pub trait HasTrackers: Element + Sized {
    fn trackers(&self) -> &Trackers;
    fn trackers_mut(&mut self) -> &mut Trackers;
}

fn listing(workers: Vec<(Time, Vec<Row>)>) -> String {
    let mut text = String::new();
    for (now, rows) in workers {
        for row in rows {
            _ = writeln!(text, "{row} {:.0}", (row.expires - now).as_secs_f64());
        }
    }
    text
}

pub fn with_handlers<E: HasTrackers>(class: Declaration<E>) -> Declaration<E> {
    class
        .sum("count", "Connections.", |this| {
            let Trackers { v4, v6 } = this.trackers();
            (v4.table.len() + v6.table.len()) as u64
        })
        .sum("refused", "New connections that found no room.", |this| {
            let Trackers { v4, v6 } = this.trackers();
            v4.table.refused() + v6.table.refused()
        })
        .gathered_in(
            "table",
            "A line for each connection: its protocol, opener, other end, state and seconds left.",
            |this, _, cx| {
                let Trackers { v4, v6 } = this.trackers();
                Ok((cx.now(), v4.rows().chain(v6.rows()).collect()))
            },
            listing,
        )
        .action("clear", "Forgets every connection.", |this, _| {
            let Trackers { v4, v6 } = this.trackers_mut();
            v4.table.retain(|_| false);
            v6.table.retain(|_| false);
        })
}
