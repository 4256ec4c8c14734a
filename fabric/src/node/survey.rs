//! What a switch finds out about itself twice a second, for its controller.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use control::campus::{Activity, Learnt};
use control::network::Device;
use elements::difane::SwitchPorts;
use engine::{Remote, Result};
use rules::PortId;
use switch::Agent;

use super::SharedReport;
use super::ports::{Opened, Ports};
use crate::switch::{Abilities, element_of_class};

const INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Survey {
    router: Remote,
    agent: Agent,
    last: Instant,
    /// That of each port's listed host, as it was last learnt.
    activities: BTreeMap<PortId, Arc<Activity>>,
}

impl Survey {
    pub fn new(router: Remote, agent: Agent) -> Self {
        Self { router, agent, last: Instant::now(), activities: BTreeMap::new() }
    }

    /// Brings the report up to date, if that is due. It fails only once the router has stopped.
    pub fn poll(&mut self, open: &Ports, report: &SharedReport) -> Result<()> {
        if self.last.elapsed() < INTERVAL {
            return Ok(());
        }
        self.last = Instant::now();
        let plan = self.router.call(|router| Ok(router.context().plan().clone()))?;
        report.lock().abilities = Abilities::of(&plan);
        let unplugged = self.unplugged(open, &element_of_class("SwitchPorts", &plan)?)?;
        let silent = self.silent(&self.agent.learnt());
        let report = &mut *report.lock();
        (report.unplugged, report.silent) = (unplugged, silent);
        Ok(())
    }

    /// The hosts' ports that have no carrier. `element` is the graph's `SwitchPorts`.
    fn unplugged(&self, open: &Ports, element: &str) -> Result<Vec<u16>> {
        let devices =
            self.router.with_element(element, |it: &mut SwitchPorts, cx| it.devices(cx))?;
        let is_unplugged = |port: &&Opened| match &port.device {
            _ if port.is_link => false,
            Device::Interface(name) => {
                dpdk::Interface::new(name).is_some_and(|it| it.has_carrier().is_ok_and(|has| !has))
            }
            Device::Dpdk(_) => {
                devices.iter().any(|(own, it)| *own == port.number && it.is_nic() && !it.link_up())
            }
        };
        Ok(open.0.iter().filter(is_unplugged).map(|it| it.number.0).collect())
    }

    /// The ports whose listed hosts were given up for not answering, and not merely for being idle.
    fn silent(&mut self, learnt: &Learnt) -> Vec<u16> {
        let (mut earlier, mut silent) = (std::mem::take(&mut self.activities), Vec::new());
        for socket in learnt.campus.sockets().iter().filter(|it| it.at.address == learnt.switch) {
            let (port, Some(address)) = (socket.at.port, socket.listed()) else { continue };
            let activity = match learnt.get(address) {
                Some(entry) => entry.activity.clone(),
                None => earlier
                    .remove(&port)
                    .filter(|it| it.is_doubted())
                    .inspect(|_| silent.push(port.0)),
            };
            self.activities.extend(activity.map(|it| (port, it)));
        }
        silent
    }
}
