//! The controller's account of its network, and of what is wrong with it.

use std::collections::HashMap;

use control::Network;
use control::network::Switch;
use control::update::Stage;

use super::ctl::{HostStatus, Status, SwitchStatus};
use super::{LinkView, Server};
use crate::channel::{EXPIRY_NOTICE, describe_expiry, seconds_until};

impl Server {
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

    pub(super) fn term(&self) -> Option<i64> {
        self.leadership.as_ref().map(|leadership| leadership.term.number)
    }

    /// The gravest come first.
    fn problems(&self, status: &Status) -> Vec<String> {
        let store = self.check_etcd().err().or(self.store.last_failure().cloned());
        let store = store.map(|error| format!("nothing can be changed: {}", error.message()));
        let mut problems = Vec::from_iter(store);
        let absent = status.switches.iter().filter(|it| !it.is_connected());
        problems.extend(absent.map(|it| format!("{} is not connected to the controller", it.name)));
        problems.extend(status.switches.iter().flat_map(|it| it.unmet_needs.clone()));
        problems.extend(status.links.iter().filter(|link| link.up == Some(false)).map(
            |LinkView { between: [a, b], ports: [p, q], .. }| {
                format!("the link between {a} (port {p}) and {b} (port {q}) is down")
            },
        ));
        // Other hosts are switched off every day.
        let uplinks = status.hosts.iter().filter(|it| it.is_uplink && it.up == Some(false));
        problems.extend(uplinks.map(|HostStatus { name, switch, port, .. }| {
            format!(
                "the uplink {name}, at {switch} (port {port}), has no carrier or does not answer"
            )
        }));
        problems.extend(status.switches.iter().flat_map(|it| it.port_faults.clone()));
        problems.extend(status.switches.iter().filter_map(|it| {
            Some(format!("{} cannot keep its state: {}", it.name, it.state_fault.as_ref()?))
        }));
        let holders = status.switches.iter().map(|it| (it.name.as_str(), it.certificate_expiry));
        let holders = [("the controller", status.certificate_expiry)].into_iter().chain(holders);
        problems.extend(holders.filter_map(|(name, expiry)| {
            let left = expiry.map(seconds_until).filter(|&left| left < EXPIRY_NOTICE)?;
            Some(format!("the certificate of {name} {}", describe_expiry(left)))
        }));
        problems
    }

    fn switch_status(&self, switch: &Switch) -> SwitchStatus {
        let (controller, id) = (&self.controller, switch.id);
        let (link, config) =
            (self.records[Network::index(id)].link.as_ref(), controller.config(id));
        let state = match link {
            Some(_) if controller.is_current(id) && !self.lacks_wiring(id) => "current",
            Some(_) => "updating",
            None if controller.is_down(id) => "down",
            None => "unreached",
        };
        SwitchStatus {
            name: switch.name.clone(),
            number: id.0,
            address: Some(switch.address),
            authority: switch.authority,
            state: state.into(),
            generation: controller.generation(id).0,
            ranges: config.ranges.len(),
            rules: config.ranges.iter().map(|range| range.rule_count()).sum(),
            capacity: switch.capacity.as_ref().map(|capacity| capacity.rules),
            rules_sent: link.map_or(0, |link| link.rules_sent),
            certificate_expiry: link.and_then(|link| self.channel.expiry(link.peer)),
            port_faults: self.port_faults(id).collect(),
            unmet_needs: self.unmet_needs(id),
            state_fault: self.report(id).and_then(|report| report.state_fault.clone()),
            drops: link.and_then(|link| link.cache.as_ref()).map(|it| &it.1).into(),
        }
    }

    fn host_statuses(&self) -> Vec<HostStatus> {
        let (network, mut learnt) = (self.controller.network(), HashMap::<_, usize>::new());
        self.controller.learnt_hosts().for_each(|(_, it)| *learnt.entry(it.at).or_default() += 1);
        let hosts = network.hosts.iter().enumerate().map(|(index, host)| {
            let (switch, port) = (host.at.switch, host.at.port.0);
            let addresses = || learnt.get(&network.endpoint(host.at)).copied().unwrap_or(0);
            let learnt = host.learning.as_ref().map(|_| addresses());
            HostStatus {
                name: host.name.clone(),
                switch: network.switch(switch).name.clone(),
                port,
                seen: self.controller.has_seen(index) || learnt > Some(0),
                impostors: self.impostors.iter().filter(|(whose, _)| *whose == index).count(),
                up: self.is_host_up(host.at),
                is_uplink: host.is_uplink(),
                learnt,
            }
        });
        hosts.collect()
    }

    pub(super) fn status(&self) -> Status {
        let (controller, network) = (&self.controller, self.controller.network());
        let standbys = self.leadership.iter().flat_map(|it| it.standing().standbys);
        let mut status = Status {
            network: self.site.file.display().to_string(),
            address: self.address().to_string(),
            pid: std::process::id(),
            term: self.term(),
            standbys: standbys.map(|it| it.to_string()).collect(),
            problems: Vec::new(),
            certificate_expiry: self.keys.as_ref().and_then(|(keys, _)| keys.expiry()),
            version: controller.version().0,
            rules: controller.policy().rule_count(),
            settled: false,
            degraded: false,
            activity: self.activity(),
            epoch: self.epoch(),
            held: controller.updater().held(),
            repartitions: controller.repartitions(),
            switches: network.present_switches().map(|it| self.switch_status(it)).collect(),
            links: self.link_views().collect(),
            busiest: self.busiest.rules.clone(),
            denies: self.denies(),
            hosts: self.host_statuses(),
        };
        let is_faulty =
            |it: &SwitchStatus| !it.port_faults.is_empty() || !it.unmet_needs.is_empty();
        status.degraded = status.links.iter().any(|link| link.up == Some(false))
            || status.hosts.iter().any(|host| host.is_uplink && host.up == Some(false))
            || status.switches.iter().any(is_faulty);
        status.settled = controller.is_settled()
            && !status.degraded
            && status.activity.is_none()
            && status.switches.iter().all(|it| it.state != "updating");
        Status { problems: self.problems(&status), ..status }
    }
}
