use control::Endpoint;
use control::campus::{Campus, Learnt};
use control::network::SubnetId;
use engine::prelude::*;
use rules::action::answer::IcmpError;
use switch::Routes;
use tables::Reader;
use wire::ethernet;

use super::allowance::Allowance;
use super::answers;
use super::forwarding::{Deliveries, deliver, send_to};
use super::frame::Link;
use super::next_hop::{Finder, Heading, Hop};
use super::search::{self, Searches, Waiting};
use crate::difane::reason::{NO_HOST, NO_VLAN, SAME_PORT, SEARCH_FULL, TTL_EXPIRED};
use crate::difane::tcam::TcamPeer;

/// The most ICMP errors a second for one port.
const ERRORS: u64 = 1000;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

pub struct Route {
    tcam: TcamPeer,
    learnt: Reader<Learnt>,
    routes: Reader<Routes>,
    recent: Deliveries,
    searches: Searches,
    /// The epoch in which the waiting packets were last tried.
    tried: u64,
    errors: Allowance,
    taken: u64,
    made: u64,
}

impl Route {
    fn of(tcam: TcamPeer) -> Self {
        Self {
            tcam,
            learnt: Reader::default(),
            routes: Reader::default(),
            recent: Deliveries::default(),
            searches: Searches::default(),
            tried: 0,
            errors: Allowance::new(ERRORS),
            taken: 0,
            made: 0,
        }
    }

    /// Takes up the latest tables, and gives a number that differs whenever they do.
    #[inline(always)]
    fn refresh(&mut self) -> u64 {
        self.learnt.refresh();
        self.routes.refresh();
        self.learnt.epoch() + self.routes.epoch()
    }

    /// Puts a packet, or what answers it, into `out`. One that must wait is given back, with its
    /// heading.
    #[inline(never)]
    fn route(
        &mut self,
        mut packet: Packet,
        out: &mut Batch,
        cx: &mut Context,
    ) -> Option<(Packet, Heading)> {
        let is_group = Link::of(packet.data()).is_some_and(|link| link.to.is_group());
        let Some(heading) = Heading::of(&packet, &self.learnt).filter(|_| !is_group) else {
            if is_group {
                send_to(&mut packet, Endpoint::switch(Endpoint::EVERYONE));
                out.push(packet);
            } else {
                cx.drop(packet, NO_HOST);
            }
            return None;
        };
        let finder = Finder { learnt: &self.learnt, routes: &self.routes };
        let is_spent = heading.link.kind != ethernet::ARP && packet.data()[heading.link.ttl()] <= 1;
        let before = out.len();
        let hop = finder.find(heading, |sought| {
            if !is_spent {
                out.extend(self.searches.ask(&finder.learnt.campus, (sought, heading.from), cx));
            }
            self.searches.is_fresh(sought, cx.now())
        });
        self.made += (out.len() - before) as u64;
        let expired = Err((TTL_EXPIRED, Some(IcmpError::TIME_EXCEEDED)));
        let outcome = match hop {
            Hop::Deliver(it) | Hop::Chosen(it) if is_spent && it.ether.is_some() => expired,
            Hop::Unknown if is_spent => expired,
            Hop::Unknown => return Some((packet, heading)),
            Hop::Deliver(delivery) => {
                self.recent.remember(&heading, &self.learnt.campus, delivery);
                deliver(&mut packet, heading.link, delivery).map_err(|reason| (reason, None))
            }
            Hop::Chosen(delivery) => {
                self.recent.remember_choice(&heading, &self.learnt.campus, delivery);
                deliver(&mut packet, heading.link, delivery).map_err(|reason| (reason, None))
            }
            Hop::Flood => {
                send_to(&mut packet, Endpoint::switch(Endpoint::EVERYONE));
                Ok(())
            }
            Hop::Gateway => answers::echo(&mut packet, heading.link, heading.from)
                .map(|()| (self.taken, self.made) = (self.taken + 1, self.made + 1))
                .ok_or((NO_HOST, Some(IcmpError::NO_PORT))),
            Hop::Drop(reason, error) => Err((reason, error)),
        };
        match outcome {
            Ok(()) => out.push(packet),
            Err((reason, error)) => self.refuse(packet, (reason, error), out, cx),
        }
        None
    }

    fn refuse(
        &mut self,
        packet: Packet,
        (reason, error): (Reason, Option<IcmpError>),
        out: &mut Batch,
        cx: &mut Context,
    ) {
        let campus = &self.learnt.campus;
        let heading =
            Heading::of(&packet, &self.learnt).filter(|it| it.from.port != Campus::OWN_PORT);
        if let Some((error, Heading { link, source, destination, from })) = error.zip(heading)
            && self.errors.take(from, cx.now())
        {
            let subnet =
                campus.arrival(from, link.tci.id()).map_or(SubnetId::OUTSIDE, |it| it.subnet);
            let router = match error {
                IcmpError::NO_PORT => Some(destination),
                _ => campus.gateway_towards(subnet, source),
            };
            let answer = router.and_then(|it| answers::error(packet.data(), error, (it, from), cx));
            self.made += u64::from(answer.is_some());
            out.extend(answer);
        }
        cx.drop(packet, reason);
    }

    /// Tries the waiting packets again, and gives up on the old ones.
    #[cold]
    fn retry(&mut self, cx: &mut Context) {
        self.tried = self.refresh();
        self.recent.renew(self.tried, cx.now());
        let mut out = cx.batch();
        for _ in 0..self.searches.waiting.len() {
            let Some(Waiting { packet, until, .. }) = self.searches.waiting.pop_front() else {
                break;
            };
            if until <= cx.now() {
                self.refuse(packet, (NO_HOST, Some(IcmpError::NO_HOST)), &mut out, cx);
            } else if let Some((packet, heading)) = self.route(packet, &mut out, cx) {
                self.searches.waiting.push_back(Waiting { packet, heading, until });
            }
        }
        cx.send_all(0, &mut out);
        cx.recycle(out);
    }
}

impl Element for Route {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Route", "Sends a packet that has passed the policy to its host, within its subnet or across.")
            .manual(
                "Takes output 1 of `ModuleIdStage` and of `Gateway`, and leads to `Encap(deliver)`. It acts on the packets that the \
                 module of hosts leaves to it, which are none in a network without subnets. Each gets the port of the host that has its \
                 IP destination, and that port's VLAN tag. One that is routed also gets new Ethernet addresses, and loses a hop.\n\n\
                 A packet for a host that has not been heard waits up to 3 s, while that is searched for. The sender is told by ICMP \
                 if there is no route or no host, or the TTL has run out.",
            )
            .ports("1/1", "h/h")
            .drops(&[NO_HOST, NO_VLAN, SAME_PORT, SEARCH_FULL, TTL_EXPIRED])
            .deliberate(&[NO_HOST, NO_VLAN, SAME_PORT, TTL_EXPIRED])
            .sum("taken", "Pings for the gateway of another subnet.", |this| this.taken)
            .sum("made", "Packets of the fabric's own: searches, errors and echo replies.", |this| this.made)
            .sum("waiting", "Packets that wait for a search.", |this| this.held() as u64)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.task_on_each_replica();
        setup.reserve_packets(setup.workers() * search::MAX_WAITING);
        Ok(Self::of(TcamPeer::find(args.tcam, setup)?))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::of(self.tcam))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let agent = self.tcam.agent(cx)?;
        (self.learnt, self.routes) = (agent.learnt(), agent.routes());
        Ok(())
    }

    fn held(&self) -> usize {
        self.searches.waiting.len()
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.learnt.latest().campus.is_empty() {
            return;
        }
        // What has waited goes first, so that no flow is reordered.
        let epoch = self.refresh();
        if epoch != self.tried {
            self.retry(cx);
        }
        self.recent.renew(self.tried, cx.now());
        let first = self.recent.follow_leading(&self.learnt, batch);
        if first == batch.len() {
            return;
        }
        let mut rest = cx.batch();
        rest.extend(batch.drain(first..));
        for mut packet in rest.drain(..) {
            if self.recent.follow(&self.learnt, &mut packet).is_some() {
                batch.push(packet);
            } else if let Some((packet, heading)) = self.route(packet, batch, cx) {
                self.searches.hold(packet, heading, cx);
            }
        }
        cx.recycle(rest);
    }

    fn run_task(&mut self, _: &mut Batch, cx: &mut Context) -> bool {
        let has_news = !self.searches.waiting.is_empty() && self.refresh() != self.tried;
        if has_news {
            self.retry(cx);
        }
        has_news
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.retry(cx);
        if !self.searches.waiting.is_empty() {
            cx.wake_after(search::INTERVAL);
        }
    }
}
