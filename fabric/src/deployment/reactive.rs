//! The reactive controller's process: one thread that joins its state machine to sockets.
//!
//! It blocks only while no switch has anything to say, and answers all that it has read in one write.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use control::Network;
use control::reactive::{Controller, LogRecord, Outbox};
use control::update::Mode;
use elements::difane::read_network;
use engine::{Diagnostic, Result};
use rules::SwitchId;
use wire::openflow::{Message, Xid};

use super::ctl::{Applied, Call, HostStatus, Request, RequestListener, Status, SwitchStatus};
use super::extension::datapath;
use super::server::{INTRODUCTION, STRANGERS, TICK};
use super::{Log, Site};
use crate::channel::{Address, Channel, Event, PeerId, Settings, Side, Target};

/// How long `detent ctl apply` waits for the switches.
const PATIENCE: Duration = Duration::from_secs(30);

/// The channel, and who is on it.
struct Connections {
    channel: Channel,
    /// In the order of the network's switches.
    peers: Vec<Option<PeerId>>,
}

impl Connections {
    fn outbox(&mut self) -> impl Outbox {
        |switch: SwitchId, message: &Message| {
            if let Some(peer) = self.peers[Network::index(switch)] {
                self.channel.send(peer, Xid(0), message);
            }
        }
    }
}

/// A running reactive controller.
pub struct ReactiveServer {
    site: Site,
    controller: Controller,
    lines: Connections,
    /// Each with whether it has refused a message yet.
    switches: BTreeMap<PeerId, (SwitchId, bool)>,
    /// Those that have not said who they are, since when.
    strangers: BTreeMap<PeerId, Instant>,
    /// Calls of `apply` that wait for the switches, since when, the file's warnings, and the
    /// switches that were connected.
    applying: Vec<(Call, Instant, Vec<String>, Vec<SwitchId>)>,
    version: u32,
    listener: RequestListener,
    listening: Target,
}

impl ReactiveServer {
    /// Listens. `network` is what the site's file holds.
    pub fn start(site: Site, network: Network, log: Log) -> Result<Self> {
        super::log::fall_back_on(log);
        let count = network.switches.len();
        let controller = Controller::new(network)?;
        let settings = Settings { max_peers: count + STRANGERS, ..Settings::new(Side::Controller) };
        let mut channel = Channel::new(settings)?;
        Site::claim_run_folder()?;
        Ok(Self {
            listener: RequestListener::open(&site.ctl, channel.waker())?,
            listening: channel.open(&site.target.opposite(), &site.security(None)?)?,
            site,
            controller,
            lines: Connections { channel, peers: vec![None; count] },
            switches: BTreeMap::new(),
            strangers: BTreeMap::new(),
            applying: Vec::new(),
            version: 1,
        })
    }

    /// Where switches reach it.
    pub fn address(&self) -> Target {
        self.listening.opposite()
    }

    /// Serves until `stop` is set.
    pub fn run(&mut self, stop: &AtomicBool) -> Result<()> {
        let start = Instant::now();
        while !stop.load(Ordering::Relaxed) {
            self.lines.channel.wait(TICK)?;
            self.controller.set_time(start.elapsed());
            let had_tags = !self.controller.is_out_of_tags();
            while let Some(event) = self.lines.channel.next_event() {
                self.hear(event);
            }
            self.write_records(had_tags);
            while let Some(call) = self.listener.next_call() {
                self.take_call(call);
            }
            self.confirm();
            for (&peer, _) in self.strangers.iter().filter(|it| it.1.elapsed() > INTRODUCTION) {
                self.lines.channel.close(peer, "it gives no datapath ID");
            }
        }
        Ok(())
    }

    fn write_records(&mut self, had_tags: bool) {
        for LogRecord { switch, label, packet, suppressed } in self.controller.take_records() {
            let (switch, rule) = (self.name(switch), &*label);
            tracing::info!(target: "rule", switch, rule, suppressed, "{rule}: {packet}");
        }
        if had_tags && self.controller.is_out_of_tags() {
            tracing::error!(target: "controller", "no VLAN ID is left for another combination of vias, paint and receiver; such packets are dropped until the next `apply`");
        }
    }

    fn name(&self, switch: SwitchId) -> &str {
        &self.controller.network().switch(switch).name
    }

    fn hear(&mut self, event: Event) {
        match event {
            Event::Message(peer, _, message) => match (self.switches.get_mut(&peer), message) {
                (Some((switch, has_refused)), Message::Error(code, _)) => {
                    if let (switch, false) = (*switch, std::mem::replace(has_refused, true)) {
                        let name = self.name(switch);
                        tracing::warn!(target: "controller", switch = name, "{name} reports: {code}; more is not logged");
                    }
                }
                (Some(&mut (switch, _)), message) => {
                    self.controller.receive(switch, message, &mut self.lines.outbox());
                }
                (None, Message::FeaturesReply(features)) => self.admit(peer, features.datapath),
                (None, _) => {}
            },
            Event::Up(peer) => {
                self.strangers.insert(peer, Instant::now());
                self.lines.channel.send(peer, Xid(0), &Message::FeaturesRequest);
            }
            Event::Down(peer, why) => {
                self.strangers.remove(&peer);
                let Some((switch, _)) = self.switches.remove(&peer) else {
                    return tracing::warn!(target: "controller", "dropped {why}");
                };
                self.lines.peers[Network::index(switch)] = None;
                self.controller.disconnect(switch, &mut self.lines.outbox());
                let switch = self.name(switch);
                tracing::warn!(target: "controller", switch, "lost {switch}, {why}");
            }
            Event::Failed(why) => tracing::warn!(target: "controller", "refused {why}"),
        }
    }

    /// The switch that has a datapath ID. In a network of one, any will do.
    fn identify(&self, peer: PeerId, id: u64) -> Result<SwitchId, String> {
        let all = &self.controller.network().switches;
        let found = all.iter().find(|it| {
            all.len() == 1 || [it.id.0.into(), datapath(it.id, it.address)].contains(&id)
        });
        let switch = found.ok_or_else(|| {
            format!("its datapath ID, {id:#x}, is not the number of a switch in the network file")
        })?;
        let is_tls = matches!(self.listening.address, Address::Tls(_));
        if is_tls && !self.lines.channel.is_certified_for(peer, &switch.name) {
            return Err(format!("its certificate is not for `{}`", switch.name));
        }
        Ok(switch.id)
    }

    fn admit(&mut self, peer: PeerId, id: u64) {
        let switch = match self.identify(peer, id) {
            Ok(switch) => switch,
            Err(why) => return self.lines.channel.close(peer, &why),
        };
        if let Some(old) = self.lines.peers[Network::index(switch)].replace(peer) {
            self.switches.remove(&old);
            self.lines.channel.close(old, "its switch has connected again");
        }
        self.strangers.remove(&peer);
        self.switches.insert(peer, (switch, false));
        self.controller.connect(switch, &mut self.lines.outbox());
        let switch = self.name(switch);
        tracing::info!(target: "controller", switch, "{switch} has connected");
    }

    fn take_call(&mut self, call: Call) {
        match call.request {
            Request::Status => call.answer(Ok(self.status())),
            Request::Apply { update } => match self.apply(update) {
                Ok(warnings) => {
                    let connected = self.switches.values().map(|it| it.0).collect();
                    self.applying.push((call, Instant::now(), warnings, connected))
                }
                Err(error) => call.answer::<()>(Err(error)),
            },
            _ => {
                let error =
                    Diagnostic::new("a reactive controller takes only `status` and `apply`");
                call.answer::<()>(Err(error.help("each switch counts its own flows' packets")));
            }
        }
    }

    fn apply(&mut self, mode: Option<Mode>) -> Result<Vec<String>> {
        let network = read_network(&self.site.file)?;
        if mode.unwrap_or(network.settings.update.mode).is_consistent() {
            let error = Diagnostic::new("a reactive controller makes no safe updates");
            return Err(error.note("nothing was applied").help("use `--update urgent`"));
        }
        let warnings = network.warnings.iter().map(ToString::to_string).collect();
        self.controller.apply(network, &mut self.lines.outbox())?;
        self.version += 1;
        let version = self.version;
        tracing::info!(target: "controller", version, "applied the file as version {version}");
        Ok(warnings)
    }

    /// Answers each `apply` for which no connected switch is worth waiting any longer.
    fn confirm(&mut self) {
        for (call, since, warnings, connected) in std::mem::take(&mut self.applying) {
            let is_behind = |switch: SwitchId| !self.controller.is_current(switch);
            if since.elapsed() < PATIENCE && self.switches.values().any(|it| is_behind(it.0)) {
                self.applying.push((call, since, warnings, connected));
                continue;
            }
            let behind = self.controller.network().switches.iter().filter(|it| is_behind(it.id));
            let failed = behind.clone().filter(|switch| connected.contains(&switch.id));
            let failed = failed.map(|switch| switch.name.clone()).collect();
            let unreached = behind.map(|switch| switch.name.clone()).collect();
            let (version, update) = (self.version, Mode::Urgent);
            call.answer(Ok(Applied {
                version,
                unreached,
                failed,
                warnings,
                port_faults: Vec::new(),
                update,
                cost: None,
            }));
        }
    }

    fn status(&self) -> Status {
        let (controller, network) = (&self.controller, self.controller.network());
        let describe = |(switch, peer): (&control::network::Switch, &Option<PeerId>)| {
            let state = match peer {
                Some(_) if controller.is_current(switch.id) => "current",
                Some(_) => "updating",
                None => "unreached",
            };
            SwitchStatus {
                name: switch.name.clone(),
                state: state.into(),
                generation: self.version.into(),
                rules_sent: controller.counts(switch.id).installed,
                ..SwitchStatus::default()
            }
        };
        let hosts = network.hosts.iter().map(|host| HostStatus {
            name: host.name.clone(),
            switch: self.name(host.at.switch).into(),
            port: host.at.port.0,
            ..HostStatus::default()
        });
        Status {
            network: self.site.file.display().to_string(),
            address: self.address().to_string(),
            pid: std::process::id(),
            version: self.version,
            rules: network.full_policy().rule_count(),
            settled: self.switches.values().all(|it| controller.is_current(it.0)),
            switches: network.switches.iter().zip(&self.lines.peers).map(describe).collect(),
            hosts: hosts.collect(),
            ..Status::default()
        }
    }
}
