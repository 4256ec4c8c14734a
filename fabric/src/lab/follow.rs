//! Making a running lab what its controller's wiring says: namespaces, cables and processes.
//!
//! The controller goes first, so a change that it refuses leaves the lab alone. Switches open their
//! new ports as the interfaces appear. Every step may be taken again after a crash.

use std::path::Path;

use control::Network;
use control::network::Wiring;
use control::reactive::Mode;
use engine::{Diagnostic, Result};
use text::Source;

use super::process::Process;
use super::{Host, Lab, Port, Status, Switch, frr, hosts, wait_until, wiring};
use crate::channel::KeyFolder;
use crate::deployment::ctl::Client;
use crate::node::Routing;

/// What stays of `old` under `plan`, in which the hosts that stay then keep the ports that they have
/// swapped to. A host whose address or home has changed is plugged in anew.
fn carry_over(old: &Status, plan: &mut Status) -> Status {
    let mut next_number = old.hosts.iter().map(|host| host.number + 1).max().unwrap_or(0)..;
    for host in &mut plan.hosts {
        let known = old.hosts.iter().find(|it| it.name == host.name).map(|it| it.number);
        host.number = known.or_else(|| next_number.next()).unwrap_or_default();
    }
    let is_same = |a: &Host, b: &Host| (&a.name, a.ip, &a.home) == (&b.name, b.ip, &b.home);
    let mut kept = old.clone();
    kept.hosts.retain(|host| plan.hosts.iter().any(|it| is_same(it, host)));
    kept.switches.retain(|switch| plan.switches.iter().any(|it| it.name == switch.name));
    for switch in &mut kept.switches {
        let planned =
            plan.switches.iter().filter(|it| it.name == switch.name).flat_map(|it| &it.ports);
        let stays = |port: &Port, new: &Port| match port.far_port {
            Some(_) => port.to == new.to,
            None => kept.hosts.iter().any(|host| host.name == port.to),
        };
        switch.ports.retain(|port| {
            let mut same = planned.clone().filter(|new| new.number == port.number);
            same.any(|new| new.far_port == port.far_port && stays(port, new))
        });
    }
    let is_plugged =
        |name: &str| kept.switches.iter().flat_map(|it| &it.ports).any(|it| it.to == name);
    kept.hosts.retain(|host| is_plugged(&host.name));

    let (mut free, mut displaced) = (Vec::new(), Vec::new());
    for switch in &mut plan.switches {
        for port in switch.ports.iter_mut().filter(|port| port.far_port.is_none()) {
            let is_away = is_plugged(&port.to);
            match kept.port(&switch.name, port.number) {
                Some(taken) if is_away => port.to.clone_from(&taken.to),
                Some(taken) => displaced.push(std::mem::replace(&mut port.to, taken.to.clone())),
                None if is_away => free.push(port),
                None => {}
            }
        }
    }
    free.into_iter().zip(displaced).for_each(|(port, host)| port.to = host);
    kept
}

impl Lab {
    /// The lab of this file, if it is up and can change while it runs.
    pub fn changeable(file: &Path) -> Option<Self> {
        Self::of(file)
            .ok()
            .filter(|lab| lab.folder.load().is_some_and(|it| it.settings.mode == Mode::Difane))
    }

    /// Refuses a file that the lab could not follow. One with a mistake is left for the controller.
    pub fn check_change(&self) -> Result<()> {
        let settings = self.recorded()?.settings;
        let read = Source::read(&self.path).and_then(|it| Network::parse_without_policy(&it));
        let Ok(network) = read else { return Ok(()) };
        wiring::check_size(&network, &settings).map_err(|it| it.note("nothing was applied"))?;
        let names = Vec::from_iter(network.switches.iter().map(|switch| switch.name.as_str()));
        let Some(folder) = &settings.keys else { return Ok(()) };
        let Some(&name) = KeyFolder::new(folder).lacking(&names).first() else { return Ok(()) };
        let fix =
            format!("run `detent keys {} --network {}`", folder.display(), self.path.display());
        Err(Diagnostic::new(format!("`{name}` has no certificate"))
            .note("nothing was applied")
            .help(fix))
    }

    /// The network by the controller's numbers, unless the lab is that already.
    fn changed_network(&self, client: &Client, old: &Status) -> Result<Option<Network>> {
        let (wiring, source) = (client.wiring()?, Source::read(&self.path)?);
        let bare = Network::parse_without_policy(&source)?;
        let plan = wiring::plan(&bare, &self.folder, old.settings.clone());
        if old.wiring == Some(wiring.digest())
            && plan.gateways == old.gateways
            && plan.hosts.iter().map(|it| it.ip).eq(old.hosts.iter().map(|it| it.ip))
        {
            return Ok(None);
        }
        let read = |name: &str| Source::read(self.path.with_file_name("").join(name));
        let network = Network::parse_numbered(&source, &read, &wiring)?;
        if Wiring::of(&network) != wiring {
            return Err(Diagnostic::new(
                "the file has changed again, so the lab has not followed it",
            )
            .help("apply it again"));
        }
        Ok(Some(network))
    }

    /// Removes what is in `old` and not `kept`. The namespaces that `plan` has stay.
    fn remove(&self, old: &Status, kept: &Status, plan: &Status) -> Result<()> {
        let gone =
            old.switches.iter().filter(|it| kept.switches.iter().all(|own| own.name != it.name));
        let jobs = Vec::from_iter(gone.flat_map(|it| frr::jobs(it).into_iter().chain([it.job()])));
        self.end_jobs(&jobs)?;
        for switch in &old.switches {
            for port in
                switch.ports.iter().filter(|it| kept.port(&switch.name, it.number).is_none())
            {
                // It goes with its other end too.
                let _ = switch.netns.ip(&format!("link delete {}\n", port.interface));
            }
        }
        let mut unplanned =
            old.namespaces().filter(|netns| plan.namespaces().all(|it| it != *netns));
        unplanned.try_for_each(|netns| netns.remove())
    }

    fn end_jobs(&self, jobs: &[String]) -> Result<()> {
        Process::end_all(jobs.iter().filter_map(|job| self.folder.running(job)).collect())?;
        jobs.iter().for_each(|job| self.folder.forget(job));
        Ok(())
    }

    /// Has the lab follow the change that its controller has just taken, and returns once the new
    /// parts work. It gives the warnings about the policy, or `None` if there was nothing to do.
    pub fn follow(&self) -> Result<Option<Vec<Diagnostic>>> {
        let _lock = self.folder.lock()?;
        let (old, client) = (self.recorded()?, Client::of(&self.path)?);
        let Some(network) = self.changed_network(&client, &old)? else { return Ok(None) };
        let mut plan = wiring::plan(&network, &self.folder, old.settings.clone());
        let kept = carry_over(&old, &mut plan);
        self.remove(&old, &kept, &plan)?;
        wiring::build(&network, &plan, Some(&kept))?;
        let is_new = |&at: &usize| kept.hosts.iter().all(|it| it.name != plan.hosts[at].name);
        let new_hosts = Vec::from_iter((0..plan.hosts.len()).filter(is_new));
        let warnings = hosts::add(&network, &plan.hosts, &new_hosts)?;
        let is_new = |it: &&Switch| kept.switches.iter().all(|own| own.name != it.name);
        for switch in plan.switches.iter().filter(is_new) {
            self.end_jobs(&Vec::from_iter(frr::jobs(switch).into_iter().chain([switch.job()])))?;
            self.start_switch(switch, &plan.settings)?;
        }
        self.folder.save(&plan)?;

        self.await_ports(&client, &plan)?;
        for switch in plan.switches.iter().filter(|_| plan.settings.routing == Routing::Frr) {
            let id = network.find_switch(&switch.name)?;
            match is_new(&switch) {
                true => frr::start(&network, id, switch, &self.folder)?,
                false => frr::reconfigure(&network, id, &self.folder)?,
            }
        }
        plan.switches
            .iter()
            .filter(is_new)
            .try_for_each(|it| self.folder.check_running(&it.job()))?;
        self.await_links(&client, &network, &plan, &kept).map(|()| Some(warnings))
    }

    fn runs(&self, switch: &str) -> bool {
        self.folder.running(&Switch::job_of(switch)).is_some()
    }

    /// Waits until every switch that runs has its rules and its ports.
    fn await_ports(&self, client: &Client, plan: &Status) -> Result<()> {
        let are_open = || {
            let mut switches =
                client.status()?.switches.into_iter().filter(|it| self.runs(&it.name));
            Ok(switches.all(|it| it.state == "current" && it.port_faults.is_empty()))
        };
        let logs = plan.switches.first().and_then(|it| it.log.parent()).unwrap_or(Path::new(""));
        wait_until(are_open, || {
            Diagnostic::new("some switch still lacks its rules or its ports")
                .help(format!("see `detent ctl status`, and the logs in {}", logs.display()))
        })
    }

    /// Waits for the new links, and for the routes unless the user has broken something.
    fn await_links(
        &self,
        client: &Client,
        network: &Network,
        plan: &Status,
        kept: &Status,
    ) -> Result<()> {
        let mut is_whole = false;
        let are_up = || {
            let links = client.status()?.links;
            let mut down = links.iter().filter(|link| link.up != Some(true)).peekable();
            is_whole = down.peek().is_none();
            Ok(down.all(|link| {
                kept.port(&link.between[0], link.ports[0]).is_some()
                    || !link.between.iter().all(|it| self.runs(it))
            }))
        };
        wait_until(are_up, || Diagnostic::new("a new link does not come up"))?;
        is_whole &= plan.switches.iter().all(|it| self.runs(&it.name));
        if is_whole { self.await_routes(network, &plan.switches) } else { Ok(()) }
    }
}
