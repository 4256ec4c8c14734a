//! Messages and time in, messages out.

use std::time::Duration;

use rules::SwitchId;

use super::desired::Controller;
use super::transition::Transition;
use crate::Version;
use crate::message::{Hello, ToController, ToSwitch};

impl Controller {
    /// Takes a message from a switch.
    pub fn receive(&mut self, from: SwitchId, message: ToController) {
        match message {
            ToController::Hello(hello) => {
                self.dynamic_rules.forget(from);
                self.hellos.push((from, hello));
            }
            ToController::Hosts(news) => {
                self.learnt.receive(self.network.switch(from).address, news)
            }
            ToController::Changed(report) => self.dynamic_rules.note(from, report),
            ToController::Configured(generation) => {
                self.is_unsaved |= self.sessions.acknowledge(from, generation)
            }
            ToController::Miss(module, key) => {
                let rules =
                    self.layout.range_of(&key).map(|range| range.cache_rules_from(module, &key));
                self.installs.extend(rules.map(|rules| (from, ToSwitch::Install(rules))));
            }
        }
    }

    /// Moves on as far as acknowledgements and time allow, and returns the messages to send.
    pub fn poll(&mut self, now: Duration) -> Vec<(SwitchId, ToSwitch)> {
        self.take_hellos();
        let (before, keep) = (self.locations.trails.len(), self.trail_lifetime());
        self.locations.trails.retain(|_, (_, since)| since.saturating_add(keep) > now);
        if self.locations.trails.len() < before {
            self.publish();
        }
        // Either may be what the other waits for, and a step may only empty the list of replans.
        self.advance_update(now);
        while self.may_move_ranges() && self.advance(now) {
            self.publish();
            self.advance_update(now);
        }
        self.advance_update(now);
        let mut messages = std::mem::take(&mut self.installs);
        let unaddressed = self.unaddressed();
        messages.retain(|(switch, _)| !self.updates.updater.withholds(*switch));
        self.sessions.send_due(now, &unaddressed, &mut messages);
        self.share_hosts(now, &mut messages);
        messages
    }

    /// When [`Controller::poll`] next has work, if nothing is received meanwhile.
    pub fn next_deadline(&self) -> Option<Duration> {
        let drained =
            if let Transition::Draining(_, until) = self.transition { Some(until) } else { None };
        let trails = self
            .locations
            .trails
            .values()
            .map(|(_, since)| since.saturating_add(self.trail_lifetime()));
        // Ranges stand still during an update.
        let drained = drained.filter(|_| self.may_move_ranges());
        let resend = self.sessions.next_resend(&self.unaddressed());
        let resend = resend.into_iter().chain(self.learnt.next_deadline());
        resend.chain(drained).chain(trails).chain(self.update_deadline()).min()
    }

    /// Whether every switch that is up has its configuration, and no range or update is waiting.
    pub fn is_settled(&self) -> bool {
        self.has_nothing_to_move() && !self.is_updating() && self.updates.updater.is_idle(self)
    }

    /// Twice the life of a cache rule, so that one made just before its authority heard of the
    /// move is gone too.
    fn trail_lifetime(&self) -> Duration {
        self.network.settings.cache.max_age.saturating_mul(2)
    }

    /// Takes the hellos that have come.
    fn take_hellos(&mut self) {
        if self.hellos.is_empty() {
            return;
        }
        let hellos = std::mem::take(&mut self.hellos);
        for (switch, hello) in &hellos {
            self.keys.set_boot(*switch, hello.boot);
            self.switch_up(*switch);
            self.updates.updater.reconnected(*switch);
            self.supersede(hello);
        }
        self.publish();
        for (switch, hello) in &hellos {
            self.sessions.take_hello(*switch, hello);
            self.learnt.reopen(self.network.switch(*switch).address);
        }
    }

    /// If a switch holds versions that this controller did not make, since its state file was lost
    /// or is an old copy, gives all rules a version above them, and withdraws the rest.
    fn supersede(&mut self, hello: &Hello) {
        match hello.lineage {
            None => return,
            Some(own) if own == self.keys.lineage => {
                if hello.version <= self.store.version {
                    return;
                }
                // Counters that were numbered in the forgotten part would be numbered again.
                self.keys.replace();
            }
            Some(_) if self.layout.0.iter().all(|share| share.floor > hello.version) => return,
            Some(_) => {}
        }
        self.store.version = Version(self.store.version.max(hello.version).0.saturating_add(1));
        for layout in std::iter::once(&mut self.layout).chain(self.transition.layout_mut()) {
            layout.reissue(&self.store);
        }
    }
}
