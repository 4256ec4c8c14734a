//! IEEE 802.1D's spanning tree, which opens and shuts the ports of an `EtherSwitch`.

mod bpdu;

use std::time::Duration;

use engine::Peer;
use engine::prelude::*;
use wire::EtherAddr;

use super::ether_switch::EtherSwitch;
use crate::steer::suppressor::Suppressor;
use bpdu::{Bpdu, Configuration, Offer};

const NOT_BPDU: Reason = Reason("not a spanning tree message");
const PRIORITY: u16 = 0x8000;
const SECOND: u16 = 256;
const MAX_PORTS: usize = 4095;

arguments! {
    pub struct Args {
        /// The bridge's address.
        positional addr: EtherAddr,
        /// The `Suppressor` in front of the switch.
        positional input_suppressor: String,
        /// The `Suppressor` behind it.
        positional output_suppressor: String,
        /// The `EtherSwitch`.
        positional switch: String,
    }
}

#[derive(Clone, Copy, Default)]
struct Port {
    /// The best that another bridge on the link has said, and when.
    heard: Option<(Configuration, Time)>,
    /// Since when it has been part of the tree.
    joined: Option<Time>,
    is_forwarding: bool,
    owes_acknowledgment: bool,
}

pub struct EtherSpanTree {
    address: EtherAddr,
    suppressors: [Peer<Suppressor>; 2],
    switch: Peer<EtherSwitch<false>>,
    switch_name: String,
    ports: Vec<Port>,
    /// Whether the root has yet to hear of a change.
    owes_notice: bool,
    /// Until when this bridge, as the root, says that the topology is changing.
    changing_until: Time,
    /// The switch's own timeout, while it has a shorter one.
    usual_timeout: Option<Duration>,
}

fn duration(time: u16) -> Duration {
    Duration::from_secs(time.into()) / u32::from(SECOND)
}

impl EtherSpanTree {
    fn id(&self) -> u64 {
        self.address.0.iter().fold(u64::from(PRIORITY), |id, &byte| id << 8 | u64::from(byte))
    }

    /// The port towards the root, unless this is the root, and what this bridge tells others.
    fn view(&self, now: Time) -> (Option<usize>, Configuration) {
        let bridge = self.id();
        let heard =
            self.ports.iter().zip(0..).filter_map(|(port, number)| Some((port.heard?, number)));
        let usable =
            heard.filter(|((it, _), _)| it.offer.root < bridge && it.offer.bridge != bridge);
        let Some(((best, at), number)) = usable.min_by_key(|((it, _), _)| it.offer) else {
            let own = Configuration {
                offer: Offer { root: bridge, cost: 0, bridge, port: 0 },
                age: 0,
                max_age: 20 * SECOND,
                hello: 2 * SECOND,
                forward_delay: 15 * SECOND,
                is_changing: now < self.changing_until,
                acknowledges: false,
            };
            return (None, own);
        };
        let offer = Offer { cost: best.offer.cost.saturating_add(1), bridge, ..best.offer };
        let held = ((now - at).as_secs_f64() * f64::from(SECOND)) as u16;
        (
            Some(number),
            Configuration {
                offer,
                age: best.age.saturating_add(held).saturating_add(SECOND / 16),
                ..best
            },
        )
    }

    /// What this bridge offers on a port, if no other on the link offers better.
    fn offer_on(&self, number: usize, own: &Configuration) -> Option<Offer> {
        let offer = Offer { port: PRIORITY + 1 + number as u16, ..own.offer };
        self.ports[number].heard.is_none_or(|(other, _)| offer < other.offer).then_some(offer)
    }

    fn note_change(&mut self, now: Time) {
        match self.view(now) {
            (None, own) => {
                self.changing_until = now + duration(own.max_age) + duration(own.forward_delay)
            }
            _ => self.owes_notice = true,
        }
    }

    /// Opens the ports that have been in the tree for long enough, and shuts those that are not in it.
    fn settle(&mut self, cx: &mut Context) {
        let now = cx.now();
        for port in &mut self.ports {
            port.heard.take_if(|(it, at)| now - *at >= duration(it.max_age.saturating_sub(it.age)));
        }
        let (root_port, own) = self.view(now);
        for number in 0..self.ports.len() {
            let is_in_tree = root_port == Some(number) || self.offer_on(number, &own).is_some();
            let port = &mut self.ports[number];
            port.joined = is_in_tree.then(|| port.joined.unwrap_or(now));
            let is_forwarding =
                port.joined.is_some_and(|at| now - at >= 2 * duration(own.forward_delay));
            if std::mem::replace(&mut port.is_forwarding, is_forwarding) != is_forwarding {
                self.note_change(now);
            }
            for suppressor in self.suppressors {
                cx.with(suppressor, |suppressor, _| suppressor.set_active(number, is_forwarding));
            }
        }
    }

    /// Has the switch forget addresses soon while they may have moved.
    fn set_timeout(&mut self, own: &Configuration, cx: &mut Context) {
        let timeout = match (own.is_changing, self.usual_timeout) {
            (true, None) => {
                self.usual_timeout = cx.with(self.switch, |switch, _| switch.timeout);
                self.usual_timeout.map(|usual| usual.min(duration(own.forward_delay)))
            }
            (false, Some(_)) => self.usual_timeout.take(),
            _ => None,
        };
        if let Some(timeout) = timeout {
            cx.write_later(&format!("{}.timeout {}", self.switch_name, timeout.as_secs()));
        }
    }

    fn send(&self, output: usize, message: &Bpdu, cx: &mut Context) {
        match cx.packet(&message.frame(self.address)) {
            Some(packet) => cx.send(output, packet),
            None => cx.count_lost(Reason::NO_BUFFER, 1),
        }
    }

    fn hear(&mut self, input: usize, message: Bpdu, now: Time) {
        let (root_port, own) = self.view(now);
        match message {
            Bpdu::Notice if self.offer_on(input, &own).is_some() => {
                self.ports[input].owes_acknowledgment = true;
                self.note_change(now);
            }
            Bpdu::Notice => {}
            Bpdu::Configuration(new) => {
                let sender = |it: &Configuration| (it.offer.bridge, it.offer.port);
                let heard = &mut self.ports[input].heard;
                if heard
                    .is_none_or(|(old, _)| new.offer < old.offer || sender(&new) == sender(&old))
                {
                    *heard = Some((new, now));
                    self.owes_notice &= !(new.acknowledges && root_port == Some(input));
                }
            }
        }
    }
}

impl Element for EtherSpanTree {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("EtherSpanTree", "Keeps a network of switches free of loops, by IEEE 802.1D's spanning tree.")
            .manual("Input and output N are the link of the switch's port N, and get the frames that match `14/4242`. The bridge's priority is 32768, and each link costs 1. A port forwards after 30 s in the tree, or twice the root's forward delay. While the tree changes, the switch's `timeout` is at most that delay. It runs on one worker.")
            .ports("-/=", "h/h")
            .drops(&[NOT_BPDU])
            .all_deliberate()
            .query("msgs", "The root and the cost to reach it, and a line for each port with its state.", |this, _, cx| {
                let Offer { root, cost, .. } = this.view(cx.now()).1.offer;
                let line = |(number, port): (usize, &Port)| match (port.is_forwarding, port.joined) {
                    (true, _) => format!("{number} forwarding\n"),
                    (_, Some(_)) => format!("{number} listening\n"),
                    _ => format!("{number} blocked\n"),
                };
                Ok(format!("root {root:016x} cost {cost}\n{}", String::from_iter(this.ports.iter().enumerate().map(line))))
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if setup.inputs() > MAX_PORTS {
            return Err(format!("a bridge has at most {MAX_PORTS} ports").into());
        }
        Ok(Self {
            address: args.addr,
            suppressors: [
                setup.peer(&args.input_suppressor)?,
                setup.peer(&args.output_suppressor)?,
            ],
            switch: setup.peer(&args.switch)?,
            switch_name: args.switch,
            ports: vec![Port::default(); setup.inputs()],
            owes_notice: false,
            changing_until: Time::ZERO,
            usual_timeout: None,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        cx.wake_at(Time::ZERO);
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.ports.iter_mut().zip(&old.ports).for_each(|(new, old)| *new = *old);
        self.usual_timeout = old.usual_timeout;
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        for packet in batch.drain(..) {
            match Bpdu::parse(packet.data()) {
                Some(message) => {
                    self.hear(input, message, cx.now());
                    cx.consume(packet);
                }
                None => cx.drop(packet, NOT_BPDU),
            }
        }
        self.settle(cx);
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.settle(cx);
        let (root_port, own) = self.view(cx.now());
        self.set_timeout(&own, cx);
        for number in 0..self.ports.len() {
            if root_port == Some(number) {
                if self.owes_notice {
                    self.send(number, &Bpdu::Notice, cx);
                }
            } else if let Some(offer) = self.offer_on(number, &own) {
                let acknowledges = std::mem::take(&mut self.ports[number].owes_acknowledgment);
                self.send(
                    number,
                    &Bpdu::Configuration(Configuration { offer, acknowledges, ..own }),
                    cx,
                );
            }
        }
        cx.wake_after(duration(own.hello.clamp(SECOND, 10 * SECOND)));
    }
}
