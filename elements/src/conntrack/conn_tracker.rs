use std::sync::Arc;

use engine::flows::{Datagram, Family};
use engine::prelude::*;
use engine::value::{Anno, Raw};
use wire::ipv4::{TCP, UDP};

use super::fragments::{Fragments, Way};
use super::tracker::{Framing, Standing, Stop, Tracker, Usual, Verdict};
use super::trackers::{HasTrackers, Purpose, Trackers, tracker_arguments, with_handlers};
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

tracker_arguments! {
    /// One for each input.
    rest rules: Vec<Raw>,
    /// The most connections of each IP version, up to 16,777,216. Beyond it a new one takes the place of one that is
    /// unanswered, half open or over; if there is none, it is refused.
    keyword capacity: usize = "1048576",
    /// A one-byte annotation for packets that pass: 1 new, 2 established, 3 an error about a connection, 4 untracked.
    keyword anno: Option<Anno>,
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
    trackers: Trackers,
    gate: Gate,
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
}

impl Framing for Gate {
    #[inline(always)]
    fn is_ipv6(packet: &Packet) -> bool {
        packet.network().first().is_some_and(|first| first >> 4 == 6)
    }

    #[inline(always)]
    fn read<A: Family<W>, const W: usize>(packet: &Packet) -> Option<Usual<W>> {
        let is_usual = |ip: &Datagram<A>| ip.fragment.is_none() & matches!(ip.protocol, TCP | UDP);
        let ip = A::read(packet.network()).filter(is_usual)?;
        let (key, end) = ip.conversation(ip.ports()?);
        Some(Usual { key, end: end as u8, acknowledged: 0 })
    }
}

impl Purpose for Gate {
    #[inline(always)]
    fn input(&self, way: Way) -> usize {
        way % self.rules.len()
    }

    #[inline(always)]
    fn pass<A: Family<W>, const W: usize>(
        &self,
        (packet, nth): (&mut Packet, usize),
        input: usize,
        tracker: &mut Tracker<A, W>,
        (now, _): (Time, &Context),
    ) -> Option<()> {
        tracker.continues(packet, nth, input, now).map(|standing| self.mark(packet, standing))
    }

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
            Rule::Pattern(pattern) if Self::is_ipv6(&packet) => A::read(packet.network())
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

impl HasTrackers for ConnTracker {
    fn trackers(&self) -> &Trackers {
        &self.trackers
    }

    fn trackers_mut(&mut self) -> &mut Trackers {
        &mut self.trackers
    }
}

impl Element for ConnTracker {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new(
            "ConnTracker",
            "Passes only packets of connections that were allowed to open.",
        )
        .read_only()
        .manual(MANUAL)
        .ports("1-/1-", "h/h")
        .drops(&[NOT_OPENED, UNKNOWN, WRONG_STATE, OUT_OF_WINDOW, MALFORMED, ORPHAN])
        .all_deliberate();
        with_handlers(class)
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
        Ok(Self {
            trackers: Trackers::new(args.capacity, args.timeouts(), setup)?,
            gate: Gate { rules, anno, fragments: Fragments::new(setup)? },
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        let Gate { rules, anno, fragments } = &self.gate;
        Some(Self {
            trackers: self.trackers.replicate(),
            gate: Gate { rules: rules.clone(), anno: *anno, fragments: fragments.replicate() },
        })
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.trackers.inherit(&mut old.trackers, cx);
        self.gate.fragments.inherit(&mut old.gate.fragments, cx);
    }

    fn process(&mut self, way: Way, batch: &mut Batch, cx: &mut Context) {
        self.trackers.process(&mut self.gate, way, batch, cx);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.trackers.expire(cx);
        self.gate.fragments.expire(cx);
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        let (Trackers { v4, v6 }, now) = (&self.trackers, cx.now());
        let row =
            if Gate::is_ipv6(packet) { v6.row_of(packet, now) } else { v4.row_of(packet, now) };
        if let Some(row) = row {
            cx.remark(packet, move || format!("connection {row}").into());
        }
    }

    fn held(&self) -> usize {
        self.gate.fragments.held()
    }
}
