//! Safe updates in the in-process network.
//!
//! Their messages suffer the channel's delays, but are neither lost nor reordered while both ends
//! are up: they stand for a TCP connection.

use std::collections::{BTreeMap, VecDeque};

use control::message::{ToController, ToSwitch};
use control::update::{Mode, Order, Report, Summary};
use control::{Change, Network};
use elements::difane::reason;
use engine::{Result, Time};
use rules::{Policy, SwitchId};
use wire::openflow::{Message, Xid};

use super::{Fabric, Item, MAX_IN_FLIGHT};
use crate::deployment::extension::Extension;
use crate::deployment::{transfer, updates};

const SWITCH_DOWN: &str = "switch down";
const CONTROLLER_DOWN: &str = "controller down";

/// What has crossed the controller's channel, as the OpenFlow messages of a real one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ChannelLoad {
    /// Messages, in both directions.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
}

#[derive(Default)]
pub(super) struct Updates {
    /// Changes that wait for the update under way.
    queued: VecDeque<(Policy, Mode)>,
    was_running: bool,
    finished: Vec<Summary>,
    /// When the last message to a switch arrives, and the last from it.
    streams: BTreeMap<SwitchId, [Time; 2]>,
    load: Option<ChannelLoad>,
}

fn is_packet(item: &Item) -> bool {
    matches!(item, Item::Order(_, Order::Release(_)) | Item::Report(_, Report::Diverted(_)))
}

impl Fabric {
    /// Begins a change of the user's modules. Unless it is urgent, it waits for those before it.
    pub(super) fn change_policy(&mut self, policy: Policy, mode: Mode) -> Result<()> {
        if mode == Mode::Urgent {
            self.updates.queued.clear();
        } else if self.updates.was_running {
            self.updates.queued.push_back((policy, mode));
            return Ok(());
        }
        self.updates.was_running |= mode.is_consistent();
        self.controller_has_news = true;
        self.controller.update(Change::Policy(policy), mode, self.now().since_epoch())
    }

    /// Sends the controller's orders, and begins the next change if an update has ended.
    pub(super) fn send_orders(&mut self) {
        for (switch, order) in self.controller.take_orders() {
            self.stream(switch, 0, Item::Order(switch, order));
        }
        if self.updates.was_running && !self.controller.is_updating() {
            self.updates.was_running = false;
            self.updates.finished.push(self.controller.updater().summary());
        }
        self.updates.was_running = self.controller.is_updating();
        while !self.updates.was_running {
            let Some((policy, mode)) = self.updates.queued.pop_front() else { break };
            self.change_policy(policy, mode).expect("no other update is under way");
        }
    }

    pub(super) fn send_reports(&mut self, switch: SwitchId) {
        if self.control_channel.is_stopped() {
            return;
        }
        let gate = &self.switches[Network::index(switch)].gate;
        for report in gate.with(|gate| gate.take_reports(usize::MAX)) {
            self.stream(switch, 1, Item::Report(switch, report));
        }
    }

    fn stream(&mut self, switch: SwitchId, direction: usize, item: Item) {
        let arrival = self.now() + self.options.costs.latency + self.event_queue.delay();
        let last = &mut self.updates.streams.entry(switch).or_insert([Time::ZERO; 2])[direction];
        *last = arrival.max(*last);
        self.event_queue.post(*last, item);
    }

    /// Has a switch tell a controller whether its gate is closed.
    pub(super) fn reconnect_gate(&mut self, switch: SwitchId) {
        self.switches[Network::index(switch)].gate.with(|gate| gate.reconnect());
        self.send_reports(switch);
    }

    pub(super) fn deliver_order(&mut self, switch: SwitchId, order: Order) {
        let is_packet = matches!(order, Order::Release(_));
        if let Some(why) = self.break_in_channel(switch) {
            return self.count_drops(why, is_packet.into());
        }
        self.switches[Network::index(switch)].gate.obey(order);
        self.wake(Network::index(switch));
        self.in_flight += usize::from(is_packet);
        if self.in_flight >= MAX_IN_FLIGHT {
            while self.step().is_some() {}
            self.in_flight = 0;
        }
    }

    pub(super) fn deliver_report(&mut self, switch: SwitchId, report: Report) {
        let packets = u64::from(matches!(report, Report::Diverted(_)));
        if let Some(why) = self.break_in_channel(switch) {
            return self.count_drops(why, packets);
        }
        let before = self.controller.updater().dropped();
        self.controller.receive_report(switch, report);
        self.report.diverted += packets;
        let dropped = self.controller.updater().dropped() - before;
        self.count_drops(reason::UPDATE_BUFFER_FULL.0, dropped);
    }

    fn break_in_channel(&self, switch: SwitchId) -> Option<&'static str> {
        let stopped = self.control_channel.is_stopped().then_some(CONTROLLER_DOWN);
        stopped.or(self.down.contains(&switch).then_some(SWITCH_DOWN))
    }

    fn count_drops(&mut self, why: &str, packets: u64) {
        if packets > 0 {
            *self.report.dropped.entry(why.into()).or_default() += packets;
        }
    }

    /// Loses the packets that the controller holds, and all messages on their way.
    pub(super) fn lose_update(&mut self) {
        let lost = std::cell::Cell::new(self.controller.updater().held() as u64);
        self.event_queue.retain(|item| {
            lost.set(lost.get() + u64::from(is_packet(item)));
            !matches!(item, Item::Order(..) | Item::Report(..))
        });
        self.count_drops(CONTROLLER_DOWN, lost.get());
        self.updates.was_running = false;
    }

    /// Counts the packets that will never go on, since the update waits for something that is down.
    pub(super) fn abandon_held(&mut self) {
        let in_gates = self.switches.iter().map(|switch| switch.gate.with(|gate| gate.held()));
        let held = in_gates.sum::<usize>() + self.controller.updater().held();
        let why = if self.control_channel.is_stopped() { CONTROLLER_DOWN } else { SWITCH_DOWN };
        self.count_drops(why, held as u64);
    }

    /// Lets time pass until every update has ended, or waits for something that is down.
    pub fn finish_updates(&mut self) {
        self.settle();
        while self.updates.was_running && !self.control_channel.is_stopped() {
            let deadline =
                self.controller.next_deadline().map_or(Time::NEVER, |it| Time::ZERO + it);
            match deadline.min(self.event_queue.next_time()) {
                next if next > self.now() && next <= super::LATEST => self.advance_to(next),
                _ => return,
            }
        }
    }

    /// The updates that have ended, in order.
    pub fn updates(&self) -> &[Summary] {
        &self.updates.finished
    }

    /// How many rules a switch holds beside its cache: authority, partition and intermediate ones.
    pub fn table_size(&self, switch: SwitchId) -> usize {
        let switch = &self.switches[Network::index(switch)];
        let config = switch.agent.config();
        let authority: usize = config.ranges.iter().map(|range| range.rule_count()).sum();
        authority + config.partition.len() + switch.gate.with(|gate| gate.extra_rules())
    }

    /// The load on the channel since the last call. Counting starts with the first.
    pub fn take_channel_load(&mut self) -> ChannelLoad {
        self.updates.load.replace(ChannelLoad::default()).unwrap_or_default()
    }

    /// Adds an item that is about to arrive to the channel's load.
    pub(super) fn weigh(&mut self, item: &Item) {
        let Some(mut load) = self.updates.load else { return };
        let messages: Box<dyn Iterator<Item = Message>> = match item {
            Item::ToSwitch(switch, ToSwitch::Configure(generation, config)) => {
                let ranges = &self.agent(*switch).config().ranges;
                let held = Vec::from_iter(ranges.iter().map(|range| range.digest()));
                transfer::messages(*generation, config, &held)
            }
            Item::ToController(_, ToController::Configured(_)) => {
                Box::new([Message::BarrierReply].into_iter())
            }
            Item::ToSwitch(_, ToSwitch::Hosts(news))
            | Item::ToController(_, ToController::Hosts(news)) => {
                Box::new([Extension::Hosts(news.clone()).into()].into_iter())
            }
            Item::Order(_, order) => Box::new(updates::of_order(order).into_iter()),
            Item::Report(_, report) => Box::new([updates::of_report(report)].into_iter()),
            _ => return,
        };
        let mut bytes = Vec::new();
        for message in messages {
            bytes.clear();
            load.messages += u64::from(message.encode(Xid(0), &mut bytes).is_ok());
            load.bytes += bytes.len() as u64;
        }
        self.updates.load = Some(load);
    }
}
