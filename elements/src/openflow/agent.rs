//! A switch's control plane, joined to its workers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use control::openflow::{Datapath, Peers, Switch};
use rustc_hash::FxHashMap;
use wire::openflow::PortNumber;

use super::shared::{Configuration, PortNews, Queues, Shared};
use super::writer::Writer;

/// The most packets for controllers between two rounds of their messages.
const ROUND: usize = 512;

/// The state machine of a switch, for one thread that is not a worker to drive: give the
/// [switch](Agent::switch) its messages, and [poll](Agent::poll) in between.
pub struct Agent {
    switch: Switch<Writer>,
    /// How many elements speak for each port.
    claims: FxHashMap<PortNumber, usize>,
}

impl Agent {
    pub(super) fn new(configuration: &Configuration, workers: usize) -> Self {
        let mut switch =
            Switch::new(configuration.settings, Writer::new(workers, configuration.queue));
        switch.evict_by(configuration.replacement.clone());
        Self { switch, claims: FxHashMap::default() }
    }

    pub(super) fn shared(&self) -> Arc<Shared> {
        self.switch.datapath.shared.clone()
    }

    /// The state machine.
    pub fn switch(&mut self) -> &mut Switch<impl Datapath + use<>> {
        &mut self.switch
    }

    /// A barrier waits for the workers. Whoever stops them sets this flag, which ends all waiting.
    pub fn closing(&self) -> Arc<AtomicBool> {
        self.switch.datapath.closing.clone()
    }

    /// Lets the messages so far take effect.
    pub fn publish(&mut self) {
        self.switch.datapath.publish();
        let (switch, summary) = (&self.switch, &self.switch.datapath.shared.summary);
        summary.flows.store(switch.flow_count(), Relaxed);
        summary.groups.store(switch.group_count(), Relaxed);
        summary.meters.store(switch.meter_count(), Relaxed);
        summary.tables_in_use.store(switch.tables_in_use().into(), Relaxed);
        summary.added.store(switch.added(), Relaxed);
        summary.evicted.store(switch.evictions(), Relaxed);
    }

    /// Passes on what the workers have sent, and [ticks](Switch::tick). Returns whether there was work.
    pub fn poll(&mut self, now: Duration, peers: &mut impl Peers) -> bool {
        let shared = self.shared();
        while let Some(news) = shared.port_news.pop() {
            self.hear(news, now, peers);
        }
        if let Some(configuration) = shared.configuration.pop() {
            self.adopt(configuration, now, peers);
        }
        let queues = self.switch.datapath.queues().clone();
        self.switch.tick(now, peers) | self.pass_on(&queues, now, peers)
    }

    /// Gives the controllers a round of packets. Returns whether there were any.
    fn pass_on(&mut self, queues: &Queues, now: Duration, peers: &mut impl Peers) -> bool {
        let mut is_busy = false;
        for punted in std::iter::from_fn(|| queues.punted.pop()).take(ROUND) {
            if !self.switch.punt(punted.punt, &punted.data, now, peers) {
                self.switch.datapath.shared.summary.unsent.fetch_add(1, Relaxed);
            }
            // There is a place for every one.
            let _ = queues.spare.push(punted);
            is_busy = true;
        }
        is_busy
    }

    fn adopt(&mut self, configuration: Configuration, now: Duration, peers: &mut impl Peers) {
        self.switch.configure(configuration.settings);
        self.switch.evict_by(configuration.replacement);
        if configuration.queue != self.switch.datapath.queues().orders.capacity() {
            let old = self.switch.datapath.replace_queues(Queues::new(configuration.queue));
            while self.pass_on(&old, now, peers) {}
        }
    }

    fn hear(&mut self, news: PortNews, now: Duration, peers: &mut impl Peers) {
        match news {
            PortNews::Came(port) => {
                *self.claims.entry(port.number).or_default() += 1;
                self.switch.set_port(port, now, peers);
            }
            PortNews::Changed(port) => self.switch.set_port(port, now, peers),
            PortNews::Left(number) => {
                let claims = self.claims.entry(number).or_default();
                *claims = claims.saturating_sub(1);
                if *claims == 0 {
                    self.switch.remove_port(number, peers);
                }
            }
        }
    }
}
