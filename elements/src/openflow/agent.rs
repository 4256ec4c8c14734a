//! A switch's control plane, joined to its workers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use control::openflow::{Datapath, Peers, Settings, Switch};
use rustc_hash::FxHashMap;
use wire::openflow::PortNumber;

use super::shared::{PortNews, Shared};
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
    pub(super) fn new(settings: Settings, shared: Arc<Shared>) -> Self {
        Self { switch: Switch::new(settings, Writer::new(shared)), claims: FxHashMap::default() }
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
        self.switch.datapath.shared.flows.store(self.switch.flow_count(), Relaxed);
        self.switch.datapath.shared.evicted.store(self.switch.evictions(), Relaxed);
    }

    /// Passes on what the workers have sent, and [ticks](Switch::tick). Returns whether there was work.
    pub fn poll(&mut self, now: Duration, peers: &mut impl Peers) -> bool {
        let shared = self.switch.datapath.shared.clone();
        while let Some(news) = shared.port_news.pop() {
            self.hear(news, now, peers);
        }
        let mut is_busy = self.switch.tick(now, peers);
        for parcel in std::iter::from_fn(|| shared.parcels.pop()).take(ROUND) {
            if !self.switch.punt(parcel.punt, &parcel.data, now, peers) {
                shared.unsent.fetch_add(1, Relaxed);
            }
            // There is a place for every parcel.
            let _ = shared.empty_parcels.push(parcel);
            is_busy = true;
        }
        is_busy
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
