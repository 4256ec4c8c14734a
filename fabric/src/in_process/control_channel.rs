//! What lies between the switches and the controller's state machine: distance, a queue, and
//! perhaps a controller that has stopped.

use std::time::Duration;

use engine::Time;

use super::{Fabric, Item};

/// What a message to or from the controller costs. By default, nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct ControlCosts {
    /// Its time on the way.
    pub latency: Duration,
    /// The controller's time for each that it receives. It takes one at a time.
    pub service: Duration,
}

/// The messages that have reached the controller or a switch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ControlLoad {
    /// Those for the controller.
    pub to_controller: u64,
    /// Those for switches. A whole configuration counts as one.
    pub to_switches: u64,
    /// The time that the former spent at the controller, waiting or being served.
    pub queued: Duration,
}

#[derive(Default)]
pub(super) struct ControlChannel {
    load: ControlLoad,
    busy_until: Time,
    /// While the controller is stopped, the hosts of whose moves it will hear when it is back.
    missed: Option<Vec<usize>>,
}

impl ControlChannel {
    pub fn is_stopped(&self) -> bool {
        self.missed.is_some()
    }
}

impl Fabric {
    /// Gives an item back if it takes effect now. Otherwise it is put off, or lost.
    pub(super) fn admit(&mut self, item: Item) -> Option<Item> {
        let (now, costs, channel) = (self.now(), self.options.costs, &mut self.control_channel);
        let (item, is_due) = match item {
            Item::Due(item) => (*item, true),
            item => (item, false),
        };
        let is_outbound = match (&item, &mut channel.missed) {
            (Item::HostNews(host), Some(missed)) => {
                missed.push(*host);
                return None;
            }
            (Item::ToSwitch(..) | Item::ToController(..) | Item::SwitchNews(_), Some(_)) => {
                return None;
            }
            (Item::ToSwitch(..), _) if !is_due => true,
            (Item::ToController(..) | Item::HostNews(_), _) if !is_due => false,
            _ => return Some(item),
        };
        let mut time = now + costs.latency;
        if is_outbound {
            channel.load.to_switches += 1;
        } else {
            channel.busy_until = channel.busy_until.max(time) + costs.service;
            channel.load.to_controller += 1;
            channel.load.queued += channel.busy_until.since_epoch() - time.since_epoch();
            time = channel.busy_until;
        }
        if time == now {
            return Some(item);
        }
        self.event_queue.post(time, Item::Due(Box::new(item)));
        None
    }

    /// Cuts the controller off from every switch, or has them connect again.
    pub(super) fn set_controller_running(&mut self, is_running: bool) {
        if !is_running {
            self.control_channel.missed.get_or_insert_default();
        } else if let Some(missed) = self.control_channel.missed.take() {
            self.connect();
            (0..self.switches.len()).for_each(|switch| self.wake(switch));
            missed
                .into_iter()
                .for_each(|host| self.event_queue.post(self.now(), Item::HostNews(host)));
        }
    }

    /// Has two hosts trade ports. As in a lab, the controller follows only those that are mobile.
    pub(super) fn swap(&mut self, hosts: [usize; 2]) {
        let (now, places) = (self.now(), [1, 0].map(|other| self.hosts[hosts[other]].0));
        for (host, at) in hosts.into_iter().zip(places) {
            self.hosts[host] = (at, now);
            let switch = &mut self.switches[control::Network::index(at.switch)];
            switch.sockets.entry(at.port).and_modify(|socket| socket.host = host);
            if self.network().hosts[host].mobile {
                self.agent(at.switch).host_arrived(at.port, now.since_epoch());
                self.event_queue.post(now + self.options.news_delay, Item::HostNews(host));
            }
        }
    }

    /// The control messages since the last call.
    pub fn take_control_load(&mut self) -> ControlLoad {
        std::mem::take(&mut self.control_channel.load)
    }
}
