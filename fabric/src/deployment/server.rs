//! The controller's process: one thread that joins the state machine to sockets, a file and the
//! clock. It gives whatever takes long to a [`Task`].

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use control::message::ToSwitch;
use control::network::Attachment;
use control::update::Order;
use control::{Controller, Digest, Network, Repartitioned};
use engine::{Clock, Result};
use rules::SwitchId;
use wire::openflow::Xid;

use super::abilities::PresentNeeds;
use super::candidate::Leadership;
use super::changes::Changes;
use super::links::{RuleCounts, SwitchRecord};
use super::peers::Peer;
use super::requests::Waiting;
use super::shared_state::SharedState;
use super::sockets::Sockets;
use super::state_file::Store;
use super::task::Task;
use super::traffic::Busiest;
use super::wiring::Edition;
use super::{Log, Site, ctl, state_file, updates};
use crate::channel::{Channel, Event, Keys, PeerId, Target};

/// How long a switch may be out of touch before its ranges are given to others. Failover does not
/// wait for that, and a switch that only restarts is back sooner.
const GRACE: Duration = Duration::from_secs(10);
/// How long a peer has to say which switch it is.
pub(super) const INTRODUCTION: Duration = Duration::from_secs(10);
pub(super) const TICK: Duration = Duration::from_millis(50);
/// Peers beyond the network's switches that may be connected at once.
pub(super) const STRANGERS: usize = 64;

/// What the controller has for a switch.
pub(super) enum Outgoing {
    Message(ToSwitch),
    Order(Order),
    Wiring(Edition),
}

/// A running controller.
pub struct Server {
    pub(super) site: Site,
    pub(super) controller: Controller,
    pub(super) wiring: Edition,
    pub(super) channel: Channel,
    pub(super) clock: Clock,
    /// In the order of the network's switches.
    pub(super) records: Vec<SwitchRecord>,
    /// The counts of switches' earlier runs.
    pub(super) retired: RuleCounts,
    pub(super) busiest: Busiest,
    pub(super) needs: PresentNeeds,
    pub(super) waiting: Vec<Waiting>,
    pub(super) changes: Changes,
    pub(super) repartition: Option<Task<Repartitioned>>,
    /// Each message is for one connection of its switch.
    pub(super) store: Store<(SwitchId, PeerId, Outgoing)>,
    /// The fewest copies of any range, if the log has said that those are too few.
    scarcity: Option<usize>,
    /// Where each host's address has been used without leave.
    pub(super) impostors: HashSet<(usize, Attachment)>,
    pub(super) peers: BTreeMap<PeerId, Peer>,
    listener: ctl::RequestListener,
    listening: Target,
    /// Its keys, if the channel has TLS, and the certificate that it last knew them to have.
    pub(super) keys: Option<(Keys, Digest)>,
    pub(super) leadership: Option<Leadership>,
}

impl Server {
    /// Listens, and reads or makes the state file. `network` is what the site's file holds.
    pub fn start(site: Site, network: Network, log: Log) -> Result<Self> {
        super::log::fall_back_on(log);
        let sockets = Sockets::open(&site, &network)?;
        let mut controller = state_file::load(&site, network)?;
        state_file::store(&site.state, controller.state(&site.name()))?;
        Ok(Self::new(site, controller, sockets, None))
    }

    pub(super) fn new(
        site: Site,
        mut controller: Controller,
        Sockets { channel, listener, listening, keys }: Sockets,
        elected: Option<(Leadership, SharedState)>,
    ) -> Self {
        controller.defer_repartitions();
        let (count, (leadership, shared)) = (controller.network().switches.len(), elected.unzip());
        let mut server = Self {
            site,
            wiring: Edition::of(&controller),
            controller,
            channel,
            clock: Clock::real(),
            records: (0..count).map(|_| SwitchRecord::new()).collect(),
            retired: RuleCounts::new(),
            busiest: Busiest::default(),
            needs: PresentNeeds::default(),
            waiting: Vec::new(),
            changes: Changes::default(),
            repartition: None,
            store: Store::new(shared),
            scarcity: None,
            impostors: HashSet::new(),
            peers: BTreeMap::new(),
            listener,
            listening,
            keys: keys.map(|keys| (keys.clone(), keys.fingerprint())),
            leadership,
        };
        server.channel.peers().into_iter().for_each(|peer| server.hear(Event::Up(peer)));
        server
    }

    pub(super) fn into_sockets(self) -> Sockets {
        let Self { channel, listener, listening, keys, .. } = self;
        Sockets { channel, listener, listening, keys: keys.map(|(keys, _)| keys) }
    }

    /// Where switches reach it.
    pub fn address(&self) -> Target {
        self.listening.opposite()
    }

    /// Serves until `stop` is set, or another controller leads.
    pub fn run(&mut self, stop: &AtomicBool) -> Result<()> {
        let mut is_busy = true;
        while !stop.load(Ordering::Relaxed) {
            if self.leadership.as_mut().is_some_and(Leadership::has_ended) {
                return Ok(());
            }
            self.channel.wait(if is_busy { Duration::ZERO } else { self.patience() })?;
            while let Some(event) = self.channel.next_event() {
                self.hear(event);
            }
            while let Some(call) = self.listener.next_call() {
                self.take_call(call);
            }
            self.watch();
            self.prepare_changes();
            is_busy = self.speak();
            self.answer_calls();
            self.report_changes();
        }
        self.store.finish(&mut self.controller, &self.site)
    }

    /// An update holds packets, so its deadlines are kept to the millisecond.
    fn patience(&self) -> Duration {
        let deadline = self.controller.is_updating().then(|| self.controller.next_deadline());
        let left = |deadline: Duration| deadline.saturating_sub(self.clock.now().since_epoch());
        deadline.flatten().map_or(TICK, left).clamp(Duration::from_millis(1), TICK)
    }

    pub(super) fn name(&self, switch: SwitchId) -> &str {
        &self.controller.network().switch(switch).name
    }

    /// Gives up on those that have been silent for too long.
    fn watch(&mut self) {
        if let Some((keys, known)) = &mut self.keys
            && std::mem::replace(known, keys.fingerprint()) != *known
        {
            self.controller.renew_secret();
            tracing::info!(target: "controller", "made new keys for cache messages");
        }
        for (&peer, known) in &self.peers {
            if matches!(known, Peer::Stranger(since, _) if since.elapsed() > INTRODUCTION) {
                self.channel.close(peer, "it does not say which DIFANE switch it is");
            }
        }
        for (record, switch) in self.records.iter().zip((1..).map(SwitchId)) {
            if record.link.is_none()
                && record.unlinked_at.elapsed() > GRACE
                && !self.controller.is_down(switch)
            {
                self.controller.switch_down(switch);
                let switch = self.name(switch);
                tracing::warn!(target: "controller", switch, "{switch} is taken to be down");
            }
        }
    }

    /// Says so when the authorities that are up lack the room for all copies.
    fn watch_copies(&mut self) {
        let (fewest, wanted) = self.controller.fewest_copies();
        let scarcity = (fewest < wanted).then_some(fewest);
        match std::mem::replace(&mut self.scarcity, scarcity) == scarcity {
            false if scarcity == Some(0) => tracing::error!(
                target: "controller",
                "the authorities that are up have no room for a range of those that are down; its misses are lost until one is back"
            ),
            false if scarcity.is_some() => tracing::warn!(
                target: "controller",
                "the authorities that are up have room for only {fewest} of the {wanted} copies of some ranges"
            ),
            _ => {}
        }
    }

    /// Stores the state, and only then sends what follows from it. Returns whether more is ready.
    fn speak(&mut self) -> bool {
        // New ranges wait for a change that is being worked out from the present ones.
        if !self.changes.is_preparing()
            && let Some(result) = Task::take(&mut self.repartition)
        {
            self.controller.finish_repartition(result);
        }
        let was_moving = self.controller.is_moving();
        let messages = self.controller.poll(self.clock.now().since_epoch());
        self.follow_wiring();
        if let Some(work) = self.controller.take_repartition() {
            self.repartition = Some(Task::start("cut", self.channel.waker(), || work.compute()));
        }
        if was_moving && !self.controller.is_moving() {
            self.watch_copies();
        }
        let messages = messages.into_iter().map(|(to, message)| (to, Outgoing::Message(message)));
        let orders = self.controller.take_orders().into_iter();
        let orders = orders.map(|(to, order)| (to, Outgoing::Order(order)));
        let addressed = self.due_wirings().into_iter().chain(messages).chain(orders);
        let addressed = addressed.filter_map(|(to, outgoing)| {
            Some((to, self.records[Network::index(to)].link.as_ref()?.peer, outgoing))
        });
        // Learnt hosts are not stored, so their news need not wait for a store that is slow or has failed.
        let (prompt, held): (Vec<_>, Vec<_>) =
            addressed.partition(|it| matches!(it.2, Outgoing::Message(ToSwitch::Hosts(_))));
        let state = (&mut self.controller, &self.site);
        let stored = self.store.pass(held.into_iter(), state, self.channel.waker());
        for (to, peer, outgoing) in stored.into_iter().chain(prompt) {
            let link = self.records[Network::index(to)].link.as_mut();
            match (link.filter(|link| link.peer == peer), outgoing) {
                (Some(link), Outgoing::Message(message)) => link.offer(message, &mut self.channel),
                (Some(_), Outgoing::Order(order)) => {
                    let messages = updates::of_order(&order);
                    messages.iter().for_each(|it| _ = self.channel.send(peer, Xid(0), it));
                }
                (Some(link), Outgoing::Wiring(it)) => link.rewire(&it, to, &mut self.channel),
                (None, _) => {}
            }
        }
        let links = self.records.iter_mut().filter_map(|record| record.link.as_mut());
        links.fold(false, |is_busy, link| link.pump(&mut self.channel) | is_busy)
    }
}
