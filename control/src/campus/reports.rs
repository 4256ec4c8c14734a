//! What learners tell each other directly, so that hosts are found and followed with no controller.
//!
//! Reports may be lost, and the controller's word overrides them. A switch answers a search for one
//! of its hosts, and passes a claim to the switch that has the address. It tells all others of a
//! host that has gone only if the controller has not acknowledged that, or packets still come for it.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use rules::PortId;
use wire::host_report::{Finding, HostReport};

use super::directory::{Binding, Entry};
use super::learner::{Learner, Outgoing, OwnHost};
use crate::Endpoint;

/// How long a report is believed, since the one that ends it may be lost.
const TRUST: Duration = Duration::from_secs(60);
/// How long the controller is given to acknowledge that a host has gone.
const GRACE: Duration = Duration::from_millis(200);

impl Learner {
    /// Has the change with this number in the journal reported, if the controller does not take it.
    pub(super) fn note_gone(&mut self, address: IpAddr, number: u64, now: Duration) {
        self.gone.push_back((now + GRACE, address, number));
    }

    pub(super) fn report(&mut self, to: Option<Ipv4Addr>, address: IpAddr, finding: Finding) {
        self.send(Outgoing::Report(to, HostReport { address, finding }));
    }

    /// Tells all switches that an address is not here, unless it is.
    pub(super) fn disown(&mut self, address: IpAddr) {
        if self.own_host(address).is_none() {
            self.report(None, address, Finding::Gone);
        }
    }

    pub(super) fn answer_search(&mut self, address: IpAddr, asker: Ipv4Addr) {
        if let Some(OwnHost { ether, place, .. }) = self.own_host(address) {
            self.report(Some(asker), address, Finding::Here(place.at.port.0, ether));
        }
    }

    pub(super) fn take_report(&mut self, from: Ipv4Addr, report: HostReport, now: Duration) {
        let HostReport { address, finding } = report;
        let holder = self.learnt.get(address).map(|entry| entry.binding.at.address);
        match finding {
            _ if from == self.learnt.switch => {}
            Finding::Here(port, ether) => {
                let binding = Binding { at: Endpoint { address: from, port: PortId(port) }, ether };
                if holder.is_none() && self.learnt.campus.place(address, binding.at).is_some() {
                    self.set(address, Some(Entry { binding, activity: None, session: None }));
                    self.believed.push_back((now + TRUST, address));
                }
            }
            Finding::Gone if holder == Some(from) => self.free(address, now),
            Finding::Gone => {}
            Finding::Claimed if self.own_host(address).is_some() => self.doubt(address, now),
            Finding::Claimed => self.report(Some(from), address, Finding::Gone),
        }
    }

    pub(super) fn poll_reports(&mut self, now: Duration) {
        while let Some(&(_, address)) = self.believed.front().filter(|it| it.0 <= now) {
            self.believed.pop_front();
            let entry = self.learnt.get(address);
            if entry.is_some_and(|it| it.activity.is_none() && it.session.is_none()) {
                self.free(address, now);
            }
        }
        while let Some(&(_, address, number)) = self.gone.front().filter(|it| it.0 <= now) {
            self.gone.pop_front();
            let is_acknowledged = self.controller.as_ref().is_some_and(|it| it.has_had(number));
            if !is_acknowledged {
                self.disown(address);
            }
        }
    }
}
