//! What the controller does for `detent ctl`.

use std::time::{Duration, Instant};

use control::{Network, Urgency};
use engine::Result;
use rules::{RuleId, SwitchId};
use wire::openflow::Xid;

use super::Server;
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
}

impl Server {
    pub(super) fn take_call(&mut self, call: Call) {
        let mut warnings = Vec::new();
        match call.request {
            Request::Status => return call.answer(Ok(self.status())),
            Request::Apply { urgent } => match self.apply(urgent) {
                Ok(found) => warnings = found,
                Err(error) => return call.answer::<()>(Err(error)),
            },
            Request::Dynamic => return call.answer(Ok(self.dynamic_status())),
            Request::Overrule { ref switch, ref overruling } => {
                if let Err(error) = self.overrule(switch, overruling) {
                    return call.answer::<()>(Err(error));
                }
            }
            Request::Authorship { lineage, module, counter } => {
                return call.answer(self.authorship(lineage, module, counter));
            }
            Request::Panorama => self.ask_for_caches(),
            Request::Counters => {
                let links = self.seats.iter_mut().filter_map(|seat| seat.link.as_mut());
                for link in links.filter(|link| link.reading.is_none()) {
                    link.reading = Some(Default::default());
                    self.channel.send(link.peer, Xid(0), &Extension::CountersRequest.into());
                }
            }
        }
        self.waiting.push(Waiting { call, since: Instant::now(), warnings });
    }

    fn apply(&mut self, urgent: bool) -> Result<Vec<String>> {
        let network = self.reread()?;
        let warnings = network.warnings.iter().map(ToString::to_string).collect();
        let urgency = if urgent { Urgency::Urgent } else { Urgency::Routine };
        self.controller.apply(network, urgency, self.clock.now().since_epoch())?;
        self.impostors.clear();
        (self.log)(format_args!("applied the file as version {}", self.controller.version().0));
        Ok(warnings)
    }

    /// The switches that are not `done`; `None` while it is worth waiting for one of them.
    fn laggards(
        &self,
        since: Instant,
        done: impl Fn(SwitchId, Option<&Link>) -> bool,
    ) -> Option<Vec<String>> {
        let mut names = Vec::new();
        for (switch, seat) in self.controller.network().switches.iter().zip(&self.seats) {
            if !done(switch.id, seat.link.as_ref()) {
                if seat.link.is_some() && since.elapsed() < PATIENCE {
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
            if waiting.call.request == Request::Panorama {
                if let Some(panorama) = self.panorama(waiting.since) {
                    waiting.call.answer(Ok(panorama));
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
            } else if let Some(unreached) = self.laggards(waiting.since, is_current) {
                let (version, warnings) = (self.controller.version().0, waiting.warnings);
                waiting.call.answer(Ok(Applied { version, unreached, warnings }));
                continue;
            }
            self.waiting.push(waiting);
        }
    }

    fn counts(&self) -> Vec<RuleCount> {
        let mut totals = self.retired.clone();
        for (&counter, &counts) in self.seats.iter().flat_map(|seat| &seat.counts) {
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
            let link = self.seats[Network::index(switch.id)].link.as_ref();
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
            repartitions: controller.repartitions(),
            switches: switches.collect(),
            hosts: hosts.collect(),
        }
    }
}
