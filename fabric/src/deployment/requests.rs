//! What the controller does for `detent ctl`.

use std::time::{Duration, Instant};

use control::update::{Abort, Mode, Stage};
use control::{Change, Network, Preview};
use engine::Result;
use rules::{RuleId, SwitchId};
use wire::openflow::Xid;

use super::Server;
use super::ctl::UpdateCost;
use super::ctl::{Applied, Call, Counters, HostStatus, Request, RuleCount, Status, SwitchStatus};
use super::extension::Extension;
use super::links::Link;

/// How long an answer waits for the switches.
const PATIENCE: Duration = Duration::from_secs(30);

/// A call whose answer waits for the switches.
pub(super) struct Waiting {
    call: Call,
    since: Instant,
    warnings: Vec<String>,
    mode: Mode,
}

impl Server {
    pub(super) fn take_call(&mut self, call: Call) {
        let (mut warnings, mut mode) = (Vec::new(), Mode::default());
        match call.request {
            Request::Status => return call.answer(Ok(self.status())),
            Request::Preview { update } => return call.answer(self.preview(update)),
            Request::Apply { update } => match self.apply(update) {
                Ok(found) => (warnings, mode) = found,
                Err(error) => return call.answer::<()>(Err(error)),
            },
            Request::Dynamic => return call.answer(Ok(self.dynamic_status())),
            Request::Overrule { ref switch, ref overruling } => {
                if let Err(error) = self.overrule(switch, overruling) {
                    return call.answer::<()>(Err(error));
                }
            }
            Request::RuleOrigin { lineage, module, counter } => {
                return call.answer(self.rule_origin(lineage, module, counter));
            }
            Request::NetworkStatus => self.ask_for_caches(),
            Request::Counters => {
                let links = self.records.iter_mut().filter_map(|record| record.link.as_mut());
                for link in links.filter(|link| link.reading.is_none()) {
                    link.reading = Some(Default::default());
                    self.channel.send(link.peer, Xid(0), &Extension::CountersRequest.into());
                }
            }
        }
        self.waiting.push(Waiting { call, since: Instant::now(), warnings, mode });
    }

    fn preview(&self, mode: Option<Mode>) -> Result<Preview> {
        let network = self.reread()?;
        let mode = mode.unwrap_or(network.settings.update.mode);
        self.controller.preview(&Change::Network(network.into()), mode)
    }

    fn apply(&mut self, mode: Option<Mode>) -> Result<(Vec<String>, Mode)> {
        let network = self.reread()?;
        let warnings = network.warnings.iter().map(ToString::to_string).collect();
        let mode = mode.unwrap_or(network.settings.update.mode);
        // Packets would be held for as long as the controller still hopes for that switch.
        let mut switches = self.records.iter().zip((1..).map(SwitchId));
        let silent =
            switches.find(|(record, id)| record.link.is_none() && !self.controller.is_down(*id));
        if let Some((_, switch)) = silent.filter(|_| mode.is_consistent()) {
            return Err(self.controller.explain(Abort::Silent(switch)));
        }
        let change = Change::Network(network.into());
        self.controller.update(change, mode, self.clock.now().since_epoch())?;
        self.impostors.clear();
        if mode.is_consistent() {
            tracing::info!(target: "controller", %mode, "began an update from the file, in the mode `{mode}`");
        } else {
            let version = self.controller.version().0;
            tracing::info!(target: "controller", version, "applied the file as version {version}");
        }
        Ok((warnings, mode))
    }

    /// What the update that has just ended took, unless it was called off.
    fn cost(&self) -> Result<UpdateCost> {
        let summary = self.controller.updater().summary();
        if let Some(error) = summary.abort.map(|abort| self.controller.explain(abort)) {
            tracing::error!(target: "controller", "{}", error.message());
            return Err(error);
        }
        let version = self.controller.version().0;
        tracing::info!(target: "controller", version, "applied the file as version {version}");
        Ok(UpdateCost {
            diverting: summary.diverting,
            diverted: summary.diverted,
            peak_held: summary.peak,
            dropped: summary.dropped,
            seconds: summary.duration.as_secs_f64(),
        })
    }

    /// The switches that are not `done`; `None` while it is worth waiting for one of them.
    fn laggards(
        &self,
        since: Instant,
        done: impl Fn(SwitchId, Option<&Link>) -> bool,
    ) -> Option<Vec<String>> {
        let mut names = Vec::new();
        for (switch, record) in self.controller.network().switches.iter().zip(&self.records) {
            if !done(switch.id, record.link.as_ref()) {
                if record.link.is_some() && since.elapsed() < PATIENCE {
                    return None;
                }
                names.push(switch.name.clone());
            }
        }
        Some(names)
    }

    pub(super) fn answer_calls(&mut self) {
        for waiting in std::mem::take(&mut self.waiting) {
            let is_read = |_, link: Option<&Link>| link.is_some_and(|link| link.reading.is_none());
            let is_current = |switch, _: Option<&Link>| self.controller.is_current(switch);
            if waiting.call.request == Request::NetworkStatus {
                if let Some(network_status) = self.network_status(waiting.since) {
                    waiting.call.answer(Ok(network_status));
                    continue;
                }
            } else if waiting.call.request == Request::Counters {
                if let Some(unreached) = self.laggards(waiting.since, is_read) {
                    waiting.call.answer(Ok(Counters { rules: self.counts(), unreached }));
                    continue;
                }
            } else if let Some(error) = self.unsaved.clone() {
                let error =
                    error.note("the change will be made as soon as the state can be written");
                waiting.call.answer::<()>(Err(error));
                continue;
            } else if let Some(unreached) = (self.laggards(waiting.since, is_current))
                .filter(|_| !(waiting.mode.is_consistent() && self.controller.is_updating()))
            {
                let (version, warnings) = (self.controller.version().0, waiting.warnings);
                let cost = waiting.mode.is_consistent().then(|| self.cost());
                let update = cost.as_ref().map_or(waiting.mode, |_| self.controller.update_mode());
                let applied = |cost| Applied { version, unreached, warnings, update, cost };
                waiting.call.answer(cost.transpose().map(applied));
                continue;
            }
            self.waiting.push(waiting);
        }
    }

    fn counts(&self) -> Vec<RuleCount> {
        let mut totals = self.retired.clone();
        for (&counter, &counts) in self.records.iter().flat_map(|record| &record.counts) {
            *totals.entry(counter).or_default() += counts;
        }
        let mut rows = Vec::new();
        for module in &self.controller.policy().modules {
            for (rule, index) in module.rules.iter().zip(0..) {
                let counter = self.controller.counter(RuleId { module: module.id, index });
                rows.extend(totals.get(&counter).map(|counts| RuleCount {
                    module: module.name.clone(),
                    line: rule.line,
                    rule: rule.to_string(),
                    packets: counts.packets,
                    bytes: counts.bytes,
                }));
            }
        }
        rows
    }

    pub(super) fn status(&self) -> Status {
        let (controller, network) = (&self.controller, self.controller.network());
        let switches = network.switches.iter().map(|switch| {
            let link = self.records[Network::index(switch.id)].link.as_ref();
            let config = controller.config(switch.id);
            SwitchStatus {
                name: switch.name.clone(),
                authority: switch.authority,
                state: match link {
                    Some(_) if controller.is_current(switch.id) => "current",
                    Some(_) => "updating",
                    None if controller.is_down(switch.id) => "down",
                    None => "unreached",
                }
                .into(),
                generation: controller.generation(switch.id).0,
                ranges: config.ranges.len(),
                rules: config.ranges.iter().map(|range| range.rule_count()).sum(),
                rules_sent: link.map_or(0, |link| link.rules_sent),
            }
        });
        let hosts = network.hosts.iter().enumerate().map(|(index, host)| HostStatus {
            name: host.name.clone(),
            switch: network.switch(host.at.switch).name.clone(),
            port: host.at.port.0,
            seen: controller.has_seen(index),
            impostors: self.impostors.iter().filter(|(whose, _)| *whose == index).count(),
        });
        Status {
            network: self.site.file.display().to_string(),
            address: self.address().to_string(),
            pid: std::process::id(),
            version: controller.version().0,
            rules: controller.policy().rule_count(),
            settled: controller.is_settled(),
            epoch: controller.is_updating().then(|| match controller.updater().stage() {
                None => 1,
                Some(Stage::Diverting | Stage::Flushing(_)) => 2,
                Some(_) => 3,
            }),
            held: controller.updater().held(),
            repartitions: controller.repartitions(),
            switches: switches.collect(),
            hosts: hosts.collect(),
        }
    }
}
