use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use engine::flows::Family;
use engine::prelude::*;
use engine::value::{Anno, Raw};

use super::connection::{Lifetimes, Timeouts};
use super::fragments::{Fragments, Way};
use super::row::Row;
use super::tracker::{Keys, Standing, Stop, Tracker, Verdict};
use super::{MALFORMED, NOT_OPENED, ORPHAN, OUT_OF_WINDOW, UNKNOWN, WRONG_STATE};
use crate::ip::Predicate;

const MANUAL: &str = "\
A stateful firewall for IPv4 and IPv6. Each input has a rule for what may open a connection from there: `all`, \
`none`, or a pattern of `IPClassifier`. One that tests only the protocol and its header, such as a port, holds for IPv6 too, and any \
other only for IPv4. A packet that opens a connection, belongs to \
one, or is an ICMP error about one leaves by the output of its input's number. The others leave by one more \
output, or are dropped. `ConnTracker(all, dst tcp port 22)` lets the inside, at input 0, open anything, and the \
outside only SSH.

Only a SYN opens TCP. A segment must then suit the connection's state and lie in its windows, and after a reset \
only a new SYN passes. Pings are tracked by their identifier, and other protocols by their addresses and any ports. \
ICMP that is neither a ping nor an error, such as neighbour discovery, is judged by the rule each time.

Later fragments share the fate of their first, and wait up to 3 s for it. The network header must be marked, and \
checksums are not checked. Connections last through a reload, whatever the new rules say, until `clear` is written.";

arguments! {
    pub struct Args {
        /// One for each input.
        rest rules: Vec<Raw>,
        /// The most connections of each IP version, up to 16,777,216. Beyond it a new one takes the place of one that is
        /// unanswered, half open or over; if there is none, it is refused.
        keyword capacity: usize = "1048576",
        /// How long an established TCP connection lasts when idle.
        keyword tcp_timeout: Duration = "24h",
        /// The same before its handshake is complete.
        keyword tcp_opening_timeout: Duration = "1min",
        /// The same after a FIN.
        keyword tcp_closing_timeout: Duration = "2min",
        /// The same after a reset.
        keyword tcp_reset_timeout: Duration = "10s",
        /// How long UDP, and any other protocol, lasts when idle and unanswered.
        keyword udp_timeout: Duration = "30s",
        /// The same once it has been answered.
        keyword udp_answered_timeout: Duration = "2min",
        /// How long a ping's answers are awaited.
        keyword icmp_timeout: Duration = "30s",
        /// A one-byte annotation for packets that pass: 1 new, 2 established, 3 an error about a connection, 4 untracked.
        keyword anno: Option<Anno>,
    }
}

enum Rule {
    All,
    None,
    Pattern(Predicate),
}

/// What does not depend on the version of IP.
struct Gate {
    rules: Arc<[Rule]>,
    anno: Option<usize>,
    fragments: Fragments,
}

pub struct ConnTracker {
    v4: Tracker<Ipv4Addr, 2>,
    v6: Tracker<Ipv6Addr, 5>,
    keys: Box<(Keys<2>, Keys<5>)>,
    gate: Gate,
}

fn is_ipv6(packet: &Packet) -> bool {
    packet.network().first().is_some_and(|first| first >> 4 == 6)
}

impl Gate {
    #[inline(always)]
    fn mark(&self, packet: &mut Packet, standing: Standing) {
        if let Some(offset) = self.anno {
            packet.set_anno(offset, standing as u8);
        }
    }

    /// Sends a packet on. `onward` is the way by which another worker would get it.
    fn send(&self, mut packet: Packet, verdict: Verdict, onward: Way, cx: &mut Context) {
        let inputs = self.rules.len();
        match verdict {
            Ok(standing) => {
                self.mark(&mut packet, standing);
                cx.send(onward % inputs, packet);
            }
            Err(Stop::Elsewhere(worker)) => cx.hand_over(worker, onward, packet),
            Err(Stop::Refused(_)) if cx.outputs() > inputs => cx.send(inputs, packet),
            Err(Stop::Refused(reason)) => cx.drop(packet, reason),
        }
    }

    /// The general way.
    fn take<A: Family<W>, const W: usize>(
        &mut self,
        packet: Packet,
        way: Way,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
    ) {
        let (input, Self { rules, fragments, .. }) = (way % self.rules.len(), &mut *self);
        let may_open = || match &rules[input] {
            Rule::All => true,
            Rule::None => false,
            Rule::Pattern(pattern) if is_ipv6(&packet) => A::read(packet.network())
                .is_some_and(|ip| pattern.holds_over_ipv6(ip.protocol, ip.payload)),
            Rule::Pattern(pattern) => pattern.holds(&packet),
        };
        let Some(ip) = A::read(packet.network()) else {
            return self.send(packet, Err(MALFORMED.into()), way, cx);
        };
        let mut judge = |cx: &mut Context| tracker.judge(&ip, input, &may_open, cx);
        let Some(fragment) = ip.fragment else {
            let verdict = judge(cx);
            return self.send(packet, verdict, way, cx);
        };
        let key = <Fragments>::key(&ip, fragment, way, cx);
        match fragments.fate((&ip, fragment, key), cx, judge) {
            Err(stop) => self.send(packet, Err(stop), way, cx),
            Ok(None) => fragments.wait(key, packet, cx),
            Ok(Some(verdict)) => {
                self.send(packet, verdict, input + self.rules.len(), cx);
                while let Some(later) =
                    (fragment.offset == 0).then(|| self.fragments.release(key)).flatten()
                {
                    self.take(later, way, tracker, cx);
                }
            }
        }
    }
}

impl ConnTracker {
    /// Passes as many leading packets as go on with IPv4 connections, which is usually all.
    #[inline(never)]
    fn pass_leading(&mut self, input: usize, batch: &mut [Packet], now: Time) -> usize {
        let mut passed = 0;
        for packets in batch.chunks_mut(BURST).take_while(|packets| !is_ipv6(&packets[0])) {
            self.v4.prefetch(packets, &mut self.keys.0);
            for (nth, packet) in packets.iter_mut().enumerate() {
                let Some(standing) = self.v4.continues(packet, (&self.keys.0, nth), input, now)
                else {
                    return passed;
                };
                self.gate.mark(packet, standing);
                passed += 1;
            }
        }
        passed
    }

    /// Takes up to [`BURST`] packets of any kind, in order.
    #[inline(never)]
    fn take_mixed(&mut self, way: Way, packets: &mut Batch, cx: &mut Context) {
        let (input, now) = (way % self.gate.rules.len(), cx.now());
        self.v4.prefetch(packets, &mut self.keys.0);
        if packets.iter().any(is_ipv6) {
            self.v6.prefetch(packets, &mut self.keys.1);
        }
        for (nth, packet) in packets.drain(..).enumerate() {
            let is_ipv6 = is_ipv6(&packet);
            let standing = match is_ipv6 {
                true => self.v6.continues(&packet, (&self.keys.1, nth), input, now),
                false => self.v4.continues(&packet, (&self.keys.0, nth), input, now),
            };
            match standing {
                Some(standing) => self.gate.send(packet, Ok(standing), way, cx),
                None if is_ipv6 => self.gate.take(packet, way, &mut self.v6, cx),
                None => self.gate.take(packet, way, &mut self.v4, cx),
            }
        }
    }
}

pub(super) fn listing(workers: Vec<(Time, Vec<Row>)>) -> String {
    let mut text = String::new();
    for (now, rows) in workers {
        for row in rows {
            _ = writeln!(text, "{row} {:.0}", (row.expires - now).as_secs_f64());
        }
    }
    text
}

impl Element for ConnTracker {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "ConnTracker",
            "Passes only packets of connections that were allowed to open.",
        )
        .read_only()
        .manual(MANUAL)
        .ports("1-/1-", "h/h")
        .drops(&[NOT_OPENED, UNKNOWN, WRONG_STATE, OUT_OF_WINDOW, MALFORMED, ORPHAN])
        .all_deliberate()
        .sum("count", "Connections.", |this| (this.v4.table.len() + this.v6.table.len()) as u64)
        .sum("refused", "New connections that found no room.", |this| {
            this.v4.table.refused() + this.v6.table.refused()
        })
        .gathered_in(
            "table",
            "A line for each connection: its protocol, opener, other end, state and seconds left.",
            |this, _, cx| Ok((cx.now(), this.v4.rows().chain(this.v6.rows()).collect())),
            listing,
        )
        .action("clear", "Forgets every connection.", |this, _| {
            this.v4.table.retain(|_| false);
            this.v6.table.retain(|_| false);
        })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (given, inputs) = (args.rules.len(), setup.inputs());
        if given != inputs {
            let error = Diagnostic::new(format!(
                "there are {given} rules, but the graph connects {inputs} inputs"
            ));
            return Err(error.help("give each input `all`, `none` or a pattern"));
        } else if setup.outputs() != inputs + 1 {
            setup.expect_outputs(inputs)?;
        }
        let rule = |(nth, Raw(text)): (usize, &Raw)| match text.as_str() {
            "all" | "any" | "true" | "-" => Ok(Rule::All),
            "none" | "false" => Ok(Rule::None),
            _ => Predicate::parse(text, &setup.at_nth("RULES", nth), &setup.scope())
                .map(Rule::Pattern),
        };
        let rules = args.rules.iter().enumerate().map(rule).collect::<Result<_>>()?;
        let anno = args
            .anno
            .map(|anno| anno.offset_for(1))
            .transpose()
            .map_err(|error| error.at(setup.at("ANNO")))?;
        let lifetimes = Lifetimes::new(Timeouts {
            opening: args.tcp_opening_timeout,
            established: args.tcp_timeout,
            closing: args.tcp_closing_timeout,
            reset: args.tcp_reset_timeout,
            unanswered: args.udp_timeout,
            answered: args.udp_answered_timeout,
            ping: args.icmp_timeout,
        });
        Ok(Self {
            v4: Tracker::new(args.capacity, lifetimes, setup)
                .map_err(|error| error.at(setup.at("CAPACITY")))?,
            v6: Tracker::new(args.capacity, lifetimes, setup)?,
            keys: Box::new((Keys::new(), Keys::new())),
            gate: Gate { rules, anno, fragments: Fragments::new(setup)? },
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        let Gate { rules, anno, fragments } = &self.gate;
        Some(Self {
            v4: self.v4.replicate(),
            v6: self.v6.replicate(),
            keys: Box::new((Keys::new(), Keys::new())),
            gate: Gate { rules: rules.clone(), anno: *anno, fragments: fragments.replicate() },
        })
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.v4.table.inherit(&mut old.v4.table, cx);
        self.v6.table.inherit(&mut old.v6.table, cx);
        self.gate.fragments.inherit(&mut old.gate.fragments, cx);
    }

    fn process(&mut self, way: Way, batch: &mut Batch, cx: &mut Context) {
        let input = way % self.gate.rules.len();
        let passed = self.pass_leading(input, batch, cx.now());
        if passed < batch.len() {
            let (mut rest, mut some) = (cx.batch(), cx.batch());
            rest.extend(batch.drain(passed..));
            cx.send_all(input, batch);
            while !rest.is_empty() {
                some.extend(rest.drain(..rest.len().min(BURST)));
                self.take_mixed(way, &mut some, cx);
            }
            cx.recycle(rest);
            cx.recycle(some);
        } else if input != 0 {
            cx.send_all(input, batch);
        }
        cx.wake_at(self.v4.table.next_expiry().min(self.v6.table.next_expiry()));
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.v4.table.expire(cx);
        self.v6.table.expire(cx);
        self.gate.fragments.expire(cx);
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        let now = cx.now();
        let row =
            if is_ipv6(packet) { self.v6.row_of(packet, now) } else { self.v4.row_of(packet, now) };
        if let Some(row) = row {
            cx.remark(packet, move || format!("connection {row}").into());
        }
    }

    fn held(&self) -> usize {
        self.gate.fragments.held()
    }
}
