//! What the controller does for `detent ctl`.

use std::time::{Duration, Instant};

use control::Network;
use control::update::Stage;

use super::ctl::{Call, Counters, HostStatus, Request, Role, Status, SwitchStatus};
use super::{LinkView, Server};
use crate::channel::{EXPIRY_NOTICE, describe_expiry, seconds_until};

/// How long an answer waits for the switches.
const PATIENCE: Duration = Duration::from_secs(30);

/// A call whose answer waits for the switches.
pub(super) struct Waiting {
    call: Call,
    since: Instant,
}

impl Server {
    pub(super) fn take_call(&mut self, call: Call) {
        match call.request {
            Request::Role => {
                return call.answer(Ok(Role::Leading(self.term().unwrap_or_default())));
            }
            Request::Status => self.ask_for_caches(),
            Request::Preview { .. } | Request::Apply { .. } => return self.queue_change(call),
            Request::Hosts => return call.answer(Ok(super::learnt_hosts::of(&self.controller))),
            Request::Wiring => return call.answer(Ok(&*self.wiring.wiring)),
            Request::Dynamic => return call.answer(Ok(self.dynamic_status())),
            Request::Overrule { ref switch, ref overruling } => {
                return match self.check_etcd().and_then(|()| self.overrule(switch, overruling)) {
                    Ok(()) => self.follow_change(call),
                    error => call.answer(error),
                };
            }
            Request::RuleOrigin { lineage, module, counter } => {
                return call.answer(self.rule_origin(lineage, module, counter));
            }
            Request::NetworkStatus => self.ask_for_caches(),
            Request::Counters => self.ask_for_counters(),
        }
        self.waiting.push(Waiting { call, since: Instant::now() });
    }

    /// The switches whose counters have not come; `None` while it is worth waiting for one of them.
    fn unread(&self, since: Instant) -> Option<Vec<String>> {
        let mut names = Vec::new();
        for (switch, record) in self.controller.network().switches.iter().zip(&self.records) {
            match &record.link {
                Some(link) if link.reading.is_none() => {}
                Some(_) if since.elapsed() < PATIENCE => return None,
                _ if switch.is_vacant() => {}
                _ => names.push(switch.name.clone()),
            }
        }
        Some(names)
    }

    pub(super) fn answer_calls(&mut self) {
        self.find_busiest();
        for waiting in std::mem::take(&mut self.waiting) {
            if waiting.call.request == Request::Status {
                if self.has_heard_drops(waiting.since) {
                    waiting.call.answer(Ok(self.status()));
                    continue;
                }
            } else if waiting.call.request == Request::NetworkStatus {
                if let Some(network_status) = self.network_status(waiting.since) {
                    waiting.call.answer(Ok(network_status));
                    continue;
                }
            } else if let Some(unreached) = self.unread(waiting.since) {
                waiting.call.answer(Ok(Counters { rules: self.counts(), unreached }));
                continue;
            }
            self.waiting.push(waiting);
        }
    }

    /// The epoch of the safe update that is under way.
    pub(super) fn epoch(&self) -> Option<u8> {
        self.controller.is_updating().then(|| match self.controller.updater().stage() {
            None => 1,
            Some(Stage::Diverting | Stage::Flushing(_)) => 2,
            Some(_) => 3,
        })
    }

    fn activity(&self) -> Option<String> {
        let cutting = || self.repartition.as_ref().map(|_| "cutting new ranges".into());
        let storing = || self.store.is_busy().then(|| "storing the state".into());
        self.changes.activity().or_else(cutting).or_else(storing)
    }

    fn term(&self) -> Option<i64> {
        self.leadership.as_ref().map(|leadership| leadership.term.number)
    }

    fn problems(&self, status: &Status) -> Vec<String> {
        let store = self.check_etcd().err().or(self.store.last_failure().cloned());
        let store = store.map(|error| format!("nothing can be changed: {}", error.message()));
        let holders = status.switches.iter().map(|it| (it.name.as_str(), it.certificate_expiry));
        let holders = [("the controller", status.certificate_expiry)].into_iter().chain(holders);
        let expiries = holders.filter_map(|(name, expiry)| {
            let left = expiry.map(seconds_until).filter(|&left| left < EXPIRY_NOTICE)?;
            Some(format!("the certificate of {name} {}", describe_expiry(left)))
        });
        let links = status.links.iter().filter(|link| link.up == Some(false)).map(
            |LinkView { between: [a, b], ports: [p, q], .. }| {
                format!("the link between {a} (port {p}) and {b} (port {q}) is down")
            },
        );
        let absent = status.switches.iter().filter(|it| matches!(&*it.state, "down" | "unreached"));
        let absent = absent.map(|it| format!("{} is not connected to the controller", it.name));
        let ports = status.switches.iter().flat_map(|it| it.port_faults.clone());
        store.into_iter().chain(absent).chain(links).chain(ports).chain(expiries).collect()
    }

    pub(super) fn status(&self) -> Status {
        let (controller, network) = (&self.controller, self.controller.network());
        let switches = network.present_switches().map(|switch| {
            let link = self.records[Network::index(switch.id)].link.as_ref();
            let config = controller.config(switch.id);
            SwitchStatus {
                name: switch.name.clone(),
                number: switch.id.0,
                address: Some(switch.address),
                authority: switch.authority,
                state: match link {
                    Some(_)
                        if controller.is_current(switch.id) && !self.lacks_wiring(switch.id) =>
                    {
                        "current"
                    }
                    Some(_) => "updating",
                    None if controller.is_down(switch.id) => "down",
                    None => "unreached",
                }
                .into(),
                generation: controller.generation(switch.id).0,
                ranges: config.ranges.len(),
                rules: config.ranges.iter().map(|range| range.rule_count()).sum(),
                capacity: switch.capacity.as_ref().map(|capacity| capacity.rules),
                rules_sent: link.map_or(0, |link| link.rules_sent),
                certificate_expiry: link.and_then(|link| self.channel.expiry(link.peer)),
                port_faults: self.port_faults(switch.id).collect(),
                drops: link.and_then(|link| link.cache.as_ref()).map(|it| &it.1).into(),
            }
        });
        let hosts = network.hosts.iter().enumerate().map(|(index, host)| HostStatus {
            name: host.name.clone(),
            switch: network.switch(host.at.switch).name.clone(),
            port: host.at.port.0,
            seen: controller.has_seen(index),
            impostors: self.impostors.iter().filter(|(whose, _)| *whose == index).count(),
        });
        let links = Vec::from_iter(self.link_views());
        let is_wired = |it: &control::network::Switch| {
            !self.lacks_wiring(it.id) && self.port_faults(it.id).next().is_none()
        };
        let is_whole = links.iter().all(|link| link.up != Some(false))
            && network.present_switches().all(is_wired);
        let status = Status {
            network: self.site.file.display().to_string(),
            address: self.address().to_string(),
            pid: std::process::id(),
            term: self.term(),
            problems: Vec::new(),
            certificate_expiry: self.keys.as_ref().and_then(|(keys, _)| keys.expiry()),
            version: controller.version().0,
            rules: controller.policy().rule_count(),
            settled: controller.is_settled() && self.activity().is_none() && is_whole,
            activity: self.activity(),
            epoch: self.epoch(),
            held: controller.updater().held(),
            repartitions: controller.repartitions(),
            switches: switches.collect(),
            links,
            busiest: self.busiest.rules.clone(),
            denies: self.denies(),
            hosts: hosts.collect(),
        };
        Status { problems: self.problems(&status), ..status }
    }
}
