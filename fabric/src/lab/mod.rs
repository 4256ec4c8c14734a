//! A network file as network namespaces and veths, with real Linux hosts.
//!
//! All that a lab makes carries its ID, which follows from the file's path: its namespaces, and its
//! `folder` of sockets, logs and notes of `process`es. So [`Lab::down`] needs nothing that a crash
//! could have left unwritten. `wiring` makes the links, `hosts` sets up the hosts, `daemons` starts
//! the switches, `controllers` those and their etcd, and `frr` the routing daemons. `netns` runs things inside
//! namespaces, `swap` moves hosts, `follow` takes an edited file, and `status` describes the whole. `find` finds a switch by name.

mod controllers;
mod daemons;
mod find;
mod folder;
mod follow;
mod frr;
mod hosts;
mod netns;
mod process;
mod status;
mod swap;
mod wiring;

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use control::Network;
use control::reactive::Mode;
use engine::{Diagnostic, Result};

pub use self::find::RunningSwitch;
use self::folder::Folder;
pub use self::frr::check_frr;
pub use self::netns::Namespace;
use self::process::Process;
pub use self::status::{Controller, Host, Port, Settings, Status, Switch};
use crate::deployment::Site;
use crate::node::Routing;

/// How long a lab may take to come up. A large policy on a busy machine needs much of it.
const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(20);

/// The lab of one network file, whether or not it is up.
pub struct Lab {
    path: PathBuf,
    folder: Folder,
}

/// Polls until `is_done`. The error is `failure`'s.
fn wait_until(
    mut is_done: impl FnMut() -> Result<bool>,
    failure: impl Fn() -> Diagnostic,
) -> Result<()> {
    let start = Instant::now();
    while !is_done()? {
        if start.elapsed() > PATIENCE {
            return Err(failure());
        }
        std::thread::sleep(POLL);
    }
    Ok(())
}

impl Lab {
    /// The file need not exist any longer.
    pub fn of(file: &Path) -> Result<Self> {
        if !nix::unistd::geteuid().is_root() {
            return Err(Diagnostic::new("a lab needs root, to make network namespaces")
                .help("use sudo, or try `detent replay`, which needs no privilege"));
        }
        let path = std::path::absolute(file)
            .map_err(|error| format!("cannot find {}: {error}", file.display()))?;
        // The file itself may be a link, and its rule files lie beside the link.
        let resolved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        let path = resolved().unwrap_or(path);
        Ok(Self { folder: Folder::of(&path), path })
    }

    /// Builds the lab of `network`, which was read from its file, and returns once hosts can talk.
    /// A failure leaves nothing behind. The warnings are about the policy.
    pub fn up(&self, network: &Network, settings: Settings) -> Result<(Status, Vec<Diagnostic>)> {
        wiring::check_size(network, &settings)?;
        network.check_capacity()?;
        controllers::check(&settings)?;
        if settings.routing == Routing::Frr {
            check_frr()?;
        }
        let _lock = self.folder.lock()?;
        if self.folder.load().is_some() && self.folder.processes().any(|it| it.is_running()) {
            let file = self.path.display();
            return Err(Diagnostic::new(format!("the lab of {file} is up already")).help(format!(
                "see it with `detent lab status {file}`, or end it with `detent lab down {file}`"
            )));
        }
        self.clear()?;
        let built = self.build(network, settings);
        if built.is_err() {
            // The first error says more than one in cleaning up would.
            let _ = self.clear().and_then(|_| self.folder.remove());
        }
        built
    }

    fn build(&self, network: &Network, settings: Settings) -> Result<(Status, Vec<Diagnostic>)> {
        let mut status = wiring::plan(network, &self.folder, settings);
        wiring::build(network, &status, None)?;
        let warnings = hosts::configure(network, &status.hosts)?;
        self.start_controllers(&status.settings)?;
        status.switches.iter().try_for_each(|it| self.start_switch(it, &status.settings))?;
        if status.settings.routing == Routing::Frr {
            for (switch, entry) in status.switches.iter().zip(&network.switches) {
                // As it starts, zebra reads the links and then their addresses, with no lock. So a
                // switch's taps must be complete by then, which they are once it answers.
                self.await_answer(switch)?;
                frr::start(network, entry.id, switch, &self.folder)?;
            }
        }
        if status.settings.mode == Mode::Difane {
            self.await_routes(network, &status.switches)?;
        }
        self.await_rules(&status.switches)?;
        self.refresh(&mut status);
        self.folder.save(&status)?;
        Ok((status, warnings))
    }

    fn refresh(&self, status: &mut Status) {
        self.refresh_controllers(status);
        for switch in &mut status.switches {
            switch.pid = self.folder.running(&switch.job()).map(|process| process.pid);
            switch.reaches = switch.pid.and_then(|_| switch.count_routes());
        }
        if status.settings.mode == Mode::Reactive {
            let connected = status.switches.iter().filter(|it| it.reaches > Some(0)).count();
            for reaches in status.switches.iter_mut().filter_map(|it| it.reaches.as_mut()) {
                *reaches *= connected.saturating_sub(1);
            }
        }
    }

    fn recorded(&self) -> Result<Status> {
        self.folder.load().ok_or_else(|| {
            let file = self.path.display();
            Diagnostic::new(format!("the lab of {file} is not up"))
                .help(format!("start it with `detent lab up {file}`"))
        })
    }

    /// How the lab is now.
    pub fn status(&self) -> Result<Status> {
        let mut status = self.recorded()?;
        self.refresh(&mut status);
        Ok(status)
    }

    /// Starts a switch, a controller or `etcd` again, ending it first if it still runs. Returns once it
    /// answers; the network takes a switch back as its links come up.
    pub fn restart(&self, name: &str) -> Result<Status> {
        self.recorded()?;
        let _lock = self.folder.lock()?;
        let status = self.recorded()?;
        let names = status.switches.iter().map(|switch| switch.name.as_str());
        if names.clone().all(|other| other != name) && self.restart_controller(name, &status)? {
            return self.status();
        }
        let switch =
            status.switches.iter().find(|switch| switch.name == name).ok_or_else(|| {
                Diagnostic::new(format!("the lab has no switch named `{name}`"))
                    .suggest(name, names)
            })?;
        Process::end_all(self.folder.running(&switch.job()).into_iter().collect())?;
        self.start_switch(switch, &status.settings)?;
        self.await_answer(switch)?;
        self.status()
    }

    /// Replaces this process by a command in the namespace of a host or switch. [`Lab::down`] ends
    /// it, if it lasts that long.
    pub fn exec(&self, name: &str, command: &[OsString]) -> Result<std::convert::Infallible> {
        let status = self.recorded()?;
        let hosts = status.hosts.iter().map(|host| (host.name.as_str(), &host.netns));
        let all = hosts.chain(status.switches.iter().map(|it| (it.name.as_str(), &it.netns)));
        let (_, netns) = all.clone().find(|(known, _)| *known == name).ok_or_else(|| {
            Diagnostic::new(format!("the lab has no host or switch named `{name}`"))
                .suggest(name, all.map(|(known, _)| known))
        })?;
        let pid = std::process::id();
        self.folder.note(&format!("exec-{pid}"), pid)?;
        let error = std::process::Command::new("ip").args(netns.prefix()).args(command).exec();
        Err(netns::no_ip(&error))
    }

    /// Ends the lab's processes and removes all that it made. Says whether there was anything.
    pub fn down(&self) -> Result<bool> {
        let _lock = self.folder.lock()?;
        let was_there = self.clear()?;
        self.folder.remove()?;
        Ok(was_there)
    }

    fn clear(&self) -> Result<bool> {
        let others = |process: &Process| process.pid != std::process::id();
        Process::end_all(self.folder.processes().filter(others).collect())?;
        Site::sweep(&self.path);
        let had_namespaces = Namespace::remove_all(&self.folder.prefix())?;
        Ok(self.folder.empty()? || had_namespaces)
    }
}

/// The former name of [`RunningSwitch`].
#[deprecated = "renamed to `RunningSwitch`"]
pub type Found = RunningSwitch;
