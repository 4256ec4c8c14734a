//! Starting a lab's switches, and waiting until they are ready.

use std::collections::BTreeSet;
use std::ffi::OsString;

use control::Network;
use control::routing::Paths;
use engine::{Diagnostic, Result};
use rules::SwitchId;

use super::process::Process;
use super::wiring::INTERFACE_PREFIX;
use super::{Lab, Settings, Switch, frr, wait_until};
use crate::deployment::ctl;

/// Whether a switch's `underlay.routes` lead to every other switch, each by a shortest path.
/// `distances` has a row for each switch.
fn is_settled(
    network: &Network,
    distances: &[Vec<Option<u64>>],
    id: SwitchId,
    routes: &str,
) -> bool {
    // OSPF cannot tell higher costs apart.
    let is_exact = network.links.iter().all(|link| link.cost <= u16::MAX.into());
    let is_shortest = |line: &str| {
        let mut words = line.split('\t');
        let (address, port) = (words.next()?.parse().ok(), words.next()?.parse::<u16>().ok()?);
        let to = network.switches.iter().position(|switch| Some(switch.address) == address)?;
        let (_, next, cost) = network.links_of(id).find(|(own, ..)| own.0 == port)?;
        let [whole, rest] = [id, next].map(|from| distances[Network::index(from)][to]);
        (!is_exact || whole? == rest? + u64::from(cost)).then_some(())
    };
    routes.lines().filter_map(is_shortest).count() == network.present_switches().count() - 1
}

impl Lab {
    /// Waits until every switch holds its rules and keys.
    pub(super) fn await_rules(&self, switches: &[Switch]) -> Result<()> {
        let client = ctl::Client::of(&self.path)?;
        wait_until(
            || {
                switches.iter().try_for_each(|it| self.folder.check_running(&it.job()))?;
                Ok(client.status()?.switches.iter().all(|it| it.state == "current"))
            },
            || Diagnostic::new("some switch still lacks its rules"),
        )
    }

    pub(super) fn start_switch(&self, switch: &Switch, settings: &Settings) -> Result<()> {
        let mut words: Vec<OsString> = vec![settings.program.clone().into(), "switch".into()];
        words.extend([self.path.clone().into(), switch.name.clone().into()]);
        words.extend(settings.controllers().map(|job| self.channel("--controller=unix:", &job)));
        words.extend(settings.keys.iter().flat_map(|folder| ["--keys".into(), folder.into()]));
        words.extend(["--socket".into(), switch.socket.clone().into()]);
        words.extend(settings.graph.iter().flat_map(|file| ["--graph".into(), file.into()]));
        words.extend(settings.allow_reconfigure.then(|| "--allow-reconfigure".into()));
        words.extend(settings.workers.map(|count| format!("--workers={count}").into()));
        words.extend(["--state".into(), self.folder.file(&switch.job(), "state").into()]);
        words.push(format!("--interface-prefix={INTERFACE_PREFIX}").into());
        let cache = settings.cache.map(|size| format!("--cache={size}"));
        let options = cache.into_iter().chain([format!("--routing={}", settings.routing)]);
        words.extend(options.chain([format!("--mode={}", settings.mode)]).map(OsString::from));
        words.extend(settings.log_options.iter().map(OsString::from));
        Process::start(&self.folder, &switch.job(), Some(&switch.netns), &words)
    }

    /// Waits until a switch has opened its ports, and serves its control socket.
    pub(super) fn await_answer(&self, switch: &Switch) -> Result<()> {
        let name = &switch.name;
        wait_until(
            || self.folder.check_running(&switch.job()).map(|()| switch.count_routes().is_some()),
            || Diagnostic::new(format!("`{name}` does not answer on its control socket")),
        )
    }

    /// Waits until the routes are those of the whole network, so that its backups are there too.
    /// Fails at once if a process ends.
    pub(super) fn await_routes(&self, network: &Network, switches: &[Switch]) -> Result<()> {
        let paths = Paths::new(network, &BTreeSet::new());
        let distances: Vec<_> = network.switches.iter().map(|it| paths.distances(it.id)).collect();
        let jobs = switches.iter().flat_map(|it| frr::jobs(it).into_iter().chain([it.job()]));
        let jobs: Vec<String> = jobs.collect();
        for (switch, entry) in switches.iter().zip(network.present_switches()) {
            let is_done = || {
                jobs.iter().try_for_each(|job| self.folder.check_running(job))?;
                let routes = switch.routes();
                Ok(routes.is_ok_and(|routes| is_settled(network, &distances, entry.id, &routes)))
            };
            let name = &switch.name;
            wait_until(is_done, || Diagnostic::new(format!("`{name}` still lacks some routes")))?;
        }
        Ok(())
    }
}
