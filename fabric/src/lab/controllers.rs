//! A lab's controllers, and the etcd in which several elect a leader.
//!
//! The lab has channels, a state and an etcd of its own, whatever the file says of a deployment's. Its
//! etcd listens on loopback, where any user could connect, so it demands the lab's certificates.

use std::ffi::OsString;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};

use control::Network;
use control::reactive::Mode;
use engine::{Diagnostic, Result};

use super::process::Process;
use super::{Controller, Lab, Settings, Status, wait_until};
use crate::channel::KeyFolder;
use crate::deployment::ctl::{Client, MAX_CONTROLLERS};

/// The names of the jobs, and of their files.
const CONTROLLER: &str = "controller";
const ETCD: &str = "etcd";

impl Settings {
    /// Gives the lab as many controllers as the network file has, and TLS if the file's folder of
    /// keys has all that are needed. `file` must be absolute.
    pub fn follow_file(&mut self, file: &Path, network: &Network) {
        let written = &network.settings.controller;
        if !written.etcd.is_empty() {
            let addresses = written.address.iter().chain(&written.addresses).count();
            self.standbys = addresses.max(2) - 1;
        }
        let names = Vec::from_iter(network.switches.iter().map(|switch| switch.name.as_str()));
        let folder = written.keys.as_ref().map(|keys| file.with_file_name("").join(keys));
        self.keys =
            folder.filter(|it| self.mode == Mode::Difane && KeyFolder::new(it).serves(&names));
    }

    /// The controllers' jobs.
    pub(super) fn controllers(&self) -> impl Iterator<Item = String> + use<> {
        let others = (2..self.standbys + 2).map(|number| format!("{CONTROLLER}-{number}"));
        std::iter::once(CONTROLLER.into()).chain(others)
    }
}

/// Fails unless a lab can run these controllers.
pub(super) fn check(settings: &Settings) -> Result<()> {
    let has_etcd = || Command::new(ETCD).arg("--version").stdout(Stdio::null()).status().is_ok();
    match settings.standbys {
        0 => Ok(()),
        _ if settings.mode == Mode::Reactive => Err("a reactive controller has no standby".into()),
        MAX_CONTROLLERS.. => Err(format!("a lab has at most {MAX_CONTROLLERS} controllers").into()),
        _ if has_etcd() => Ok(()),
        _ => Err(Diagnostic::new("several controllers need etcd, which is not installed")
            .help("install the package etcd-server, whose service need not run")),
    }
}

fn joined(option: &str, path: &Path) -> OsString {
    OsString::from_iter([option.as_ref(), path.as_os_str()])
}

impl Lab {
    /// An option that names a controller's channel.
    pub(super) fn channel(&self, option: &str, job: &str) -> OsString {
        joined(option, &self.folder.file(job, "channel"))
    }

    /// Where etcd listens for clients, and for peers, of which it has none.
    fn etcd_addresses(&self) -> Result<[SocketAddr; 2]> {
        let path = self.folder.file(ETCD, "json");
        let read = || {
            if !path.exists() {
                let [a, b] = [(); 2].map(|()| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
                let (a, b) = (a?, b?);
                fs::write(&path, serde_json::to_vec(&[a.local_addr()?, b.local_addr()?])?)?;
            }
            Ok(serde_json::from_slice(&fs::read(&path)?)?)
        };
        read().map_err(|error| self.folder.failed(error))
    }

    fn start_etcd(&self) -> Result<()> {
        let (keys, [clients, peers]) = (self.folder.file(ETCD, "keys"), self.etcd_addresses()?);
        if !keys.exists() {
            KeyFolder::new(&keys).make_for_etcd()?;
        }
        let options = format!(
            "{ETCD} --listen-client-urls=https://{clients} --advertise-client-urls=https://{clients} \
             --listen-peer-urls=https://{peers} --initial-advertise-peer-urls=https://{peers} \
             --initial-cluster=default=https://{peers} --client-cert-auth --peer-client-cert-auth \
             --auto-compaction-mode=periodic --auto-compaction-retention=1m"
        );
        let mut words = Vec::from_iter(options.split(' ').map(OsString::from));
        words.push(joined("--data-dir=", &self.folder.file(ETCD, "data")));
        for side in ["", "peer-"] {
            let files = [("trusted-ca", "ca.pem"), ("cert", "server.pem"), ("key", "server.key")];
            words.extend(
                files.map(|(it, file)| joined(&format!("--{side}{it}-file="), &keys.join(file))),
            );
        }
        Process::start(&self.folder, ETCD, None, &words)?;
        wait_until(
            || self.folder.check_running(ETCD).map(|()| TcpStream::connect(clients).is_ok()),
            || Diagnostic::new("etcd does not listen"),
        )
    }

    /// Returns once it answers.
    fn start_controller(&self, job: &str, settings: &Settings) -> Result<()> {
        let mut words: Vec<OsString> = vec![settings.program.clone().into(), CONTROLLER.into()];
        words.extend([self.path.clone().into(), self.channel("--listen=punix:", job)]);
        words.push(joined("--state=", &self.folder.file(CONTROLLER, "state")));
        words.push(format!("--mode={}", settings.mode).into());
        words.extend(settings.keys.iter().map(|folder| joined("--keys=", folder)));
        if settings.standbys > 0 {
            words.push(format!("--etcd=https://{}", self.etcd_addresses()?[0]).into());
            words.push(joined("--etcd-keys=", &self.folder.file(ETCD, "keys")));
        }
        // The last is the least likely to be killed. Its page shows what the leader says.
        let http = settings.http.filter(|_| settings.controllers().last().as_deref() == Some(job));
        words.extend(http.map(|address| format!("--http={address}").into()));
        words.extend(settings.log_options.iter().map(OsString::from));
        Process::start(&self.folder, job, None, &words)?;
        let (client, pid) = (Client::of(&self.path)?, self.folder.running(job).map(|it| it.pid));
        let answers = || match settings.standbys {
            0 => client.status().is_ok_and(|it| Some(it.pid) == pid),
            _ => pid.is_some_and(|pid| client.is_served_by(pid)),
        };
        wait_until(
            || self.folder.check_running(job).map(|()| answers()),
            || Diagnostic::new("the controller does not answer"),
        )
    }

    /// The first of them leads.
    pub(super) fn start_controllers(&self, settings: &Settings) -> Result<()> {
        (settings.standbys > 0).then(|| self.start_etcd()).transpose()?;
        let client = Client::of(&self.path)?;
        settings.controllers().try_for_each(|job| {
            self.start_controller(&job, settings)?;
            wait_until(
                || {
                    self.folder.check_running(ETCD)?;
                    self.folder.check_running(&job).map(|()| client.status().is_ok())
                },
                || Diagnostic::new("no controller is elected"),
            )
        })
    }

    /// Says whether `name` is that of a controller, or of etcd.
    pub(super) fn restart_controller(&self, name: &str, status: &Status) -> Result<bool> {
        let settings = &status.settings;
        let is_etcd = name == ETCD && settings.standbys > 0;
        if !is_etcd && settings.controllers().all(|job| job != name) {
            return Ok(false);
        }
        Process::end_all(self.folder.running(name).into_iter().collect())?;
        if is_etcd { self.start_etcd() } else { self.start_controller(name, settings) }
            .map(|()| true)
    }

    pub(super) fn refresh_controllers(&self, status: &mut Status) {
        let describe = |name: String| Controller {
            pid: self.folder.running(&name).map(|process| process.pid),
            log: self.folder.file(&name, "log"),
            name,
        };
        status.controllers = status.settings.controllers().map(describe).collect();
        status.etcd = (status.settings.standbys > 0).then(|| describe(ETCD.into()));
        let leader = status.etcd.as_ref().and_then(|_| Client::of(&self.path).ok()?.status().ok());
        let leads = |it: &&Controller| leader.as_ref().is_some_and(|own| Some(own.pid) == it.pid);
        status.controller =
            status.controllers.iter().find(leads).unwrap_or(&status.controllers[0]).clone();
    }
}
