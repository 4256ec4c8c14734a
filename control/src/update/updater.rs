//! The controller's side of an update: the epochs, and the packets that it holds.
//!
//! The paper removes each switch's intermediate rules with its new ones, and sends released packets
//! round again until they get through. Here the third epoch has two halves: the new rules go in
//! behind the gates, and then the gates open. A packet is therefore diverted once, and keeps its
//! place in its flow.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use rules::SwitchId;

use super::protocol::{Diversion, Held, Order, Report};
use crate::settings::update::Settings;

/// How long an order waits for its answer before it is repeated.
const RESEND: Duration = Duration::from_millis(500);

/// What an [`Updater`] must know of the switches' other rules.
pub trait Switches {
    /// Whether a switch is taken to be down.
    fn is_down(&self, switch: SwitchId) -> bool;

    /// Whether a switch has confirmed the rules that it should now have.
    fn is_current(&self, switch: SwitchId) -> bool;

    /// Whether a packet from a current switch can meet only current rules further on.
    fn is_installed(&self) -> bool;
}

/// How far an update has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Stage {
    /// Epoch 2: the switches are taking their intermediate rules.
    Diverting,
    /// Epoch 2: all have them. Packets that entered earlier have until this time to leave.
    Flushing(Duration),
    /// Epoch 3: the switches are taking the new rules.
    Installing,
    /// Epoch 3: the held packets go back, and the intermediate rules go.
    Releasing,
    /// Epoch 3: all are gone. Epoch 4 begins at this time.
    Settling(Duration),
}

/// Why an update was called off. No switch had been sent a new rule.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Abort {
    /// This switch did not answer, and may still be forwarding.
    Silent(SwitchId),
    /// This switch cannot divert.
    Unable(SwitchId),
    /// Ranges were still moving between authorities.
    Unsettled,
    /// An urgent change took its place.
    Overruled,
}

/// What happened in an update.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Summary {
    /// The switches that had packets to divert.
    pub diverting: usize,
    /// The packets that the controller was sent.
    pub diverted: u64,
    /// The most that it held at once.
    pub peak: usize,
    /// Those that found its buffer full.
    pub dropped: u64,
    /// From its first message to its fourth epoch.
    pub duration: Duration,
    /// Why it was called off, if it was.
    pub abort: Option<Abort>,
}

/// A switch whose gate is not known to be open.
#[derive(Clone, Hash)]
struct Post {
    /// The latest order; `None` for a gate that an earlier controller closed.
    order: Option<Order>,
    /// When to send it; `None` once it is answered.
    due: Option<Duration>,
    held: VecDeque<Held>,
}

impl Post {
    fn is_closed(&self) -> bool {
        matches!(self.order, None | Some(Order::Close(..)))
    }

    fn is_closing(&self) -> bool {
        self.is_closed() && self.due.is_some()
    }

    fn awaits(&self, number: u64) -> bool {
        let Some(Order::Close(own, _) | Order::Drain(own) | Order::Open(own)) = self.order else {
            return false;
        };
        own == number && self.due.is_some()
    }

    fn diverts(&self) -> bool {
        matches!(&self.order, Some(Order::Close(_, diversion)) if !diversion.scope.is_empty())
    }
}

/// Runs one update at a time.
#[derive(Clone, Default, Hash)]
pub struct Updater {
    stage: Option<Stage>,
    settings: Settings,
    start: Duration,
    /// Whether the old rules are still known, so that the update can be called off.
    can_abort: bool,
    posts: BTreeMap<SwitchId, Post>,
    /// Counts the updates, to number their orders.
    number: u64,
    held: usize,
    held_bytes: usize,
    orders: Vec<(SwitchId, Order)>,
    summary: Summary,
    dropped: u64,
}

impl Updater {
    /// Begins the second epoch, or with no diversions the third. An update that cannot be aborted
    /// waits for each switch until that is down.
    pub fn begin(
        &mut self,
        diversions: Vec<(SwitchId, Diversion)>,
        settings: Settings,
        can_abort: bool,
        now: Duration,
    ) {
        (self.settings, self.can_abort, self.start) = (settings, can_abort, now);
        let diverting = diversions.iter().filter(|(_, it)| !it.scope.is_empty()).count();
        self.summary = Summary { diverting, ..Summary::default() };
        self.number += 3;
        self.stage = Some(if diverting == 0 { Stage::Installing } else { Stage::Diverting });
        for (switch, diversion) in diversions {
            let order = Order::Close(self.number, Arc::new(diversion));
            let post = self.post(switch);
            (post.order, post.due) = (Some(order), Some(Duration::ZERO));
        }
    }

    fn post(&mut self, switch: SwitchId) -> &mut Post {
        self.posts.entry(switch).or_insert(Post { order: None, due: None, held: VecDeque::new() })
    }

    /// Calls off an update that has not begun, or opens the gates of one that has.
    pub fn abort(&mut self, why: Abort) {
        if self.stage.is_some() {
            self.stage = Some(Stage::Releasing);
        } else {
            self.summary = Summary::default();
        }
        self.summary.abort = Some(why);
    }

    /// Learns that a switch has connected, and so may have missed or forgotten its order.
    pub fn reconnected(&mut self, switch: SwitchId) {
        if let Some(post) = self.posts.get_mut(&switch).filter(|post| post.order.is_some()) {
            post.due = Some(Duration::ZERO);
        }
    }

    /// Takes a message from a switch.
    pub fn receive(&mut self, from: SwitchId, report: Report) {
        match (report, self.posts.get_mut(&from)) {
            (Report::Done(number), Some(post)) if post.awaits(number) => match post.order {
                Some(Order::Close(..)) => post.due = None,
                Some(Order::Drain(_)) => {
                    (post.order, post.due) = (Some(Order::Open(number + 1)), Some(Duration::ZERO));
                }
                _ => drop(self.posts.remove(&from)),
            },
            (Report::Unable(number), Some(post)) if post.awaits(number) => {
                self.posts.remove(&from);
                if self.can_abort && self.stage == Some(Stage::Diverting) {
                    self.abort(Abort::Unable(from));
                }
            }
            (Report::Done(_) | Report::Unable(_), _) => {}
            (Report::Closed, _) => _ = self.post(from),
            (Report::Diverted(packet), _) => self.hold(from, packet),
        }
    }

    fn hold(&mut self, from: SwitchId, packet: Held) {
        self.summary.diverted += 1;
        if !self.post(from).is_closed() {
            self.orders.push((from, Order::Release(packet)));
        } else if self.held >= self.settings.buffer || self.held_bytes >= Settings::MAX_BYTES {
            self.summary.dropped += 1;
            self.dropped += 1;
        } else {
            (self.held, self.held_bytes) = (self.held + 1, self.held_bytes + packet.frame.len());
            self.summary.peak = self.summary.peak.max(self.held);
            self.post(from).held.push_back(packet);
        }
    }

    /// Moves on as far as answers and time allow. It stops on reaching [`Stage::Installing`], for
    /// the caller to hand out the new rules.
    pub fn poll(&mut self, now: Duration, switches: &impl Switches) {
        while let Some(next) = self.stage.and_then(|stage| self.after(stage, now, switches)) {
            self.stage = next;
            if next == Some(Stage::Installing) {
                break;
            }
        }
        if matches!(self.stage, None | Some(Stage::Releasing | Stage::Settling(_))) {
            self.release(switches);
        }
        for (&switch, post) in self.posts.iter_mut().filter(|it| !switches.is_down(*it.0)) {
            if post.due.is_some_and(|due| due <= now) {
                post.due = Some(now + RESEND);
                self.orders.extend(post.order.clone().map(|order| (switch, order)));
            }
        }
    }

    /// What follows `stage`, if its time has come.
    fn after(
        &mut self,
        stage: Stage,
        now: Duration,
        switches: &impl Switches,
    ) -> Option<Option<Stage>> {
        let later = now + self.settings.max_latency;
        let next = match stage {
            Stage::Diverting => {
                let is_late = now >= self.start + self.settings.timeout;
                let mut is_ready = true;
                for (&switch, post) in self.posts.iter().filter(|(_, post)| post.is_closing()) {
                    let is_down = switches.is_down(switch);
                    if self.can_abort && if is_down { post.diverts() } else { is_late } {
                        self.summary.abort = Some(Abort::Silent(switch));
                        return Some(Some(Stage::Releasing));
                    }
                    is_ready &= is_down;
                }
                is_ready.then_some(Stage::Flushing(later))?
            }
            Stage::Flushing(until) => (until <= now).then_some(Stage::Installing)?,
            Stage::Installing => switches.is_installed().then_some(Stage::Releasing)?,
            Stage::Releasing => {
                // One that has not even closed may never answer, and will be opened when it does.
                let is_aborted = self.summary.abort.is_some();
                let is_open = |(&switch, post): (&SwitchId, &Post)| {
                    switches.is_down(switch) || is_aborted && post.is_closing()
                };
                self.posts.iter().all(is_open).then_some(Stage::Settling(later))?
            }
            Stage::Settling(until) => {
                self.summary.duration = now.saturating_sub(self.start);
                return (until <= now).then_some(None);
            }
        };
        Some(Some(next))
    }

    /// Gives each switch that is ready for them its packets back.
    fn release(&mut self, switches: &impl Switches) {
        for (&switch, post) in &mut self.posts {
            let is_ready = !switches.is_down(switch) && switches.is_current(switch);
            if !is_ready || !post.is_closed() || post.is_closing() {
                continue;
            }
            let order = Order::Drain(self.number + 1);
            (post.order, post.due) = (Some(order), Some(Duration::ZERO));
            for packet in post.held.drain(..) {
                (self.held, self.held_bytes) =
                    (self.held - 1, self.held_bytes - packet.frame.len());
                self.orders.push((switch, Order::Release(packet)));
            }
        }
    }

    /// The messages to send, in order.
    pub fn take_orders(&mut self) -> Vec<(SwitchId, Order)> {
        std::mem::take(&mut self.orders)
    }

    /// When [`Updater::poll`] next has work, if nothing is received meanwhile.
    pub fn next_deadline(&self, switches: &impl Switches) -> Option<Duration> {
        let own = match self.stage {
            Some(Stage::Diverting) if self.can_abort => Some(self.start + self.settings.timeout),
            Some(Stage::Flushing(until) | Stage::Settling(until)) => Some(until),
            _ => None,
        };
        let up = self.posts.iter().filter(|it| !switches.is_down(*it.0));
        up.filter_map(|(_, post)| post.due).chain(own).min()
    }

    /// How far the update has come; `None` in the first and fourth epochs.
    pub fn stage(&self) -> Option<Stage> {
        self.stage
    }

    /// Whether no update is under way, and every switch that is up has its gate open.
    pub fn is_idle(&self, switches: &impl Switches) -> bool {
        self.stage.is_none() && self.posts.keys().all(|&switch| switches.is_down(switch))
    }

    /// Whether a switch must be sent no rules for now. One that has restarted closes its gate first.
    pub fn withholds(&self, switch: SwitchId) -> bool {
        matches!(self.stage, Some(Stage::Diverting | Stage::Flushing(_)))
            || self.posts.get(&switch).is_some_and(Post::is_closing)
    }

    /// How many packets it holds.
    pub fn held(&self) -> usize {
        self.held
    }

    /// How many packets have found the buffer full, in all updates.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// The update under way, or else the last.
    pub fn summary(&self) -> Summary {
        self.summary
    }
}
