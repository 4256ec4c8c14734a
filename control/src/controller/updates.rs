//! Runs an [`Updater`] beside the controller's other work.
//!
//! The change waits aside until the third epoch, so calling it off costs nothing. Ranges stay where
//! they are meanwhile, but for the repair after an authority is lost.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rules::SwitchId;
use text::Diagnostic;

use super::desired::Controller;
use super::layout::{Layout, Urgency};
use super::pending::Waiting;
use super::prepared::{Change, Prepared};
use super::transition::Transition;
use crate::Network;
use crate::network::Attachment;
use crate::update::{
    Abort, Difference, Diversion, Mode, Order, Report, Scope, Stage, Switches, Updater,
};

impl Switches for Controller {
    fn is_down(&self, switch: SwitchId) -> bool {
        self.is_down(switch)
    }

    fn is_current(&self, switch: SwitchId) -> bool {
        self.is_current(switch)
    }

    fn is_installed(&self) -> bool {
        self.are_authorities_current() && !self.leads_to_absent()
    }
}

impl Controller {
    /// Makes a change, or begins to. While one is under way, only an urgent one is taken, and ends it.
    pub fn update(&mut self, change: Change, mode: Mode, now: Duration) -> Result<(), Diagnostic> {
        let prepared = self.snapshot().prepare(change, mode)?;
        self.begin(prepared, now)
    }

    /// As [`Controller::update`], for a change that has been prepared. This takes little time.
    pub fn begin(&mut self, mut prepared: Prepared, now: Duration) -> Result<(), Diagnostic> {
        let mode = prepared.mode;
        if self.is_updating() {
            if mode != Mode::Urgent {
                return Err(Diagnostic::new("another update is under way")
                    .note("nothing was applied")
                    .help("wait for it, or overrule it with `--urgent`"));
            }
            (self.updates.waiting, self.updates.change) = (None, None);
            self.updates.updater.abort(Abort::Overruled);
        }
        if !mode.is_consistent() {
            let urgency = if mode == Mode::Urgent { Urgency::Urgent } else { Urgency::Routine };
            self.commit(prepared, urgency, now);
            return Ok(());
        }
        let is_current = !self.has_overtaken(&prepared);
        let difference = (prepared.difference.take().filter(|_| is_current))
            .unwrap_or_else(|| Difference::between(&self.network, &self.network_after(&prepared)));
        let mode = self.feasible_mode(mode, &difference);
        let (difference, settings) = (Some(difference), prepared.network.settings.update);
        self.updates.waiting =
            Some(Waiting { difference, settings, until: now + settings.timeout });
        (self.updates.change, self.updates.mode, self.is_unsaved) = (Some(prepared), mode, true);
        Ok(())
    }

    /// Whether so much has happened since a change's snapshot that [`Controller::begin`] would have
    /// to do its work again.
    pub fn has_overtaken(&self, prepared: &Prepared) -> bool {
        let mut hosts = prepared.network.hosts.iter().zip(self.places_after(prepared));
        !prepared.based_on.ptr_eq(&Arc::downgrade(&self.store.rules))
            || prepared.difference.is_some() && hosts.any(|(then, now)| then.at != now)
    }

    /// Where the hosts of a change now are.
    fn places_after(&self, prepared: &Prepared) -> Vec<Attachment> {
        match &prepared.succession {
            Some(succession) => succession.places(&self.network).collect(),
            None => self.network.hosts.iter().map(|host| host.at).collect(),
        }
    }

    /// The network as a change would now leave it.
    fn network_after(&self, prepared: &Prepared) -> Network {
        let mut next = prepared.network.clone();
        for (index, (host, at)) in
            next.hosts.iter_mut().zip(self.places_after(prepared)).enumerate()
        {
            let fixed = prepared.succession.as_ref().filter(|_| !host.mobile);
            host.at = fixed.map_or(at, |succession| succession.homes[index]);
        }
        next
    }

    /// Takes up an update whose old rules were lost with an earlier controller. Any packet may be
    /// affected, and there is no way back.
    pub(super) fn resume_update(&mut self, mode: Mode) {
        let is_moving = !matches!(self.transition, Transition::None);
        let policy = &self.network.policy;
        let may_stray = mode == Mode::Authority
            && (policy.visits() || policy.is_stateful() || !policy.rewritten_fields().is_empty());
        self.updates.mode = if is_moving || may_stray { Mode::Safe } else { mode };
        let settings = self.network.settings.update;
        self.updates.waiting = Some(Waiting { difference: None, settings, until: Duration::ZERO });
        self.withdraw_old_versions();
    }

    pub(super) fn withdraw_old_versions(&mut self) {
        let layouts = std::iter::once(&mut self.layout).chain(self.transition.layout_mut());
        layouts.for_each(Layout::withdraw_old_versions);
    }

    /// Takes an update's steps.
    pub(super) fn advance_update(&mut self, now: Duration) {
        if self.updates.waiting.is_none() && self.updates.updater.is_idle(self) {
            return;
        }
        let was_unfinished = self.updates.unfinished();
        self.begin_update(now);
        let mut updater = std::mem::take(&mut self.updates.updater);
        if updater.stage() != Some(Stage::Installing) {
            updater.poll(now, self);
        }
        if updater.stage() == Some(Stage::Installing) {
            if let Some(change) = self.updates.change.take() {
                self.commit(change, Urgency::Urgent, now);
            }
            updater.poll(now, self);
        }
        self.updates.updater = updater;
        if self.updates.unfinished() != was_unfinished {
            (self.updates.change, self.is_unsaved) = (None, true);
        }
    }

    pub(super) fn may_move_ranges(&self) -> bool {
        match self.updates.updater.stage() {
            None => true,
            Some(Stage::Installing) => self.leads_to_absent() && self.are_authorities_current(),
            Some(_) => false,
        }
    }

    fn begin_update(&mut self, now: Duration) {
        let is_ready = self.has_nothing_to_move()
            && !self.leads_to_absent()
            && self.updates.updater.is_idle(self);
        let Some(Waiting { difference, settings, .. }) =
            self.updates.waiting.take_if(|waiting| is_ready || waiting.until <= now)
        else {
            return;
        };
        if !is_ready && difference.is_some() {
            let holders = self.layout.0.iter().flat_map(|share| &share.copies);
            let lagging = self.switch_ids().find(|&it| !self.is_down(it) && !self.is_current(it));
            let silent = lagging.or(holders.copied().find(|&it| self.is_down(it)));
            return self.updates.updater.abort(silent.map_or(Abort::Unsettled, Abort::Silent));
        }
        // Ranges may have moved since the update was asked for.
        let wanted = self.updates.mode;
        let mode = difference.as_ref().map_or(wanted, |it| self.feasible_mode(wanted, it));
        self.updates.mode = mode;
        let scopes: Vec<Scope> =
            self.switch_ids().map(|switch| self.scope(switch, difference.as_ref(), mode)).collect();
        // A switch that diverts nothing must still leave other switches' tunnels alone.
        let to_authority = mode == Mode::Authority && scopes.iter().any(|scope| !scope.is_empty());
        let diversions: Vec<_> = (self.switch_ids().zip(scopes))
            .filter(|(_, scope)| to_authority || !scope.is_empty())
            .map(|(switch, scope)| {
                (switch, Diversion { scope, to_authority, buffer: settings.buffer })
            })
            .collect();
        let absent = diversions.iter().find(|(it, own)| self.is_down(*it) && !own.scope.is_empty());
        match absent.filter(|_| difference.is_some()) {
            Some(&(switch, _)) => self.updates.updater.abort(Abort::Silent(switch)),
            None => self.updates.updater.begin(diversions, settings, difference.is_some(), now),
        }
    }

    pub(super) fn switch_ids(&self) -> impl Iterator<Item = SwitchId> + use<> {
        Vec::from_iter(self.network.present_switches().map(|switch| switch.id)).into_iter()
    }

    fn are_authorities_current(&self) -> bool {
        let holders = self.switch_ids().filter(|&it| !self.config(it).ranges.is_empty());
        holders.filter(|&it| !self.is_down(it)).all(|it| self.is_current(it))
    }

    /// Whether a partition rule names a switch that is down. If that is only out of the controller's
    /// reach, it still draws packets, and may have the old rules.
    fn leads_to_absent(&self) -> bool {
        self.layout.0.iter().flat_map(|share| &share.copies).any(|&it| self.is_down(it))
    }

    /// The switches that are sent no configuration for now.
    pub(super) fn unaddressed(&self) -> BTreeSet<SwitchId> {
        let mut switches = self.down.clone();
        if !self.updates.updater.is_idle(self) {
            switches.extend(self.switch_ids().filter(|&it| self.updates.updater.withholds(it)));
        }
        switches
    }

    pub(super) fn update_deadline(&self) -> Option<Duration> {
        let waiting = self.updates.waiting.as_ref().map(|waiting| waiting.until);
        self.updates.updater.next_deadline(self).into_iter().chain(waiting).min()
    }

    /// Whether an update has yet to reach its fourth epoch.
    pub fn is_updating(&self) -> bool {
        self.updates.is_running()
    }

    /// The mode in which [that update](Controller::updater) is made, which is `safe` where
    /// `authority` could not give the guarantee.
    pub fn update_mode(&self) -> Mode {
        self.updates.mode
    }

    /// The update under way, or else the last one that gave the guarantee.
    pub fn updater(&self) -> &Updater {
        &self.updates.updater
    }

    /// Takes a message from a switch's [`Gate`](crate::update::Gate).
    pub fn receive_report(&mut self, from: SwitchId, report: Report) {
        self.updates.updater.receive(from, report);
    }

    /// The messages for the gates that [`Controller::poll`] has made, in order.
    pub fn take_orders(&mut self) -> Vec<(SwitchId, Order)> {
        self.updates.updater.take_orders()
    }

    /// Says why an update was called off.
    pub fn explain(&self, abort: Abort) -> Diagnostic {
        let name = |switch| &self.network.switch(switch).name;
        let (why, help) = match abort {
            Abort::Silent(switch) => (
                format!("`{}` does not answer", name(switch)),
                "bring it back, or do without the guarantee: `--update urgent`",
            ),
            Abort::Unable(switch) => (
                format!("the graph of `{}` cannot divert packets", name(switch)),
                "give it the `Divert` elements of graphs/difane.click",
            ),
            Abort::Unsettled => {
                ("ranges are still moving".into(), "try again, or raise `update_timeout`")
            }
            Abort::Overruled => {
                return Diagnostic::new("an urgent change has overruled the update");
            }
        };
        let error = Diagnostic::new(format!("the update was called off: {why}"));
        error.note("the old rules are still in force everywhere").help(help)
    }
}
