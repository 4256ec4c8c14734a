//! The thread that keeps a running switch's ports and neighbours as its controller's wiring has them.
//!
//! A port that cannot be opened is reported and left out, and holds up no other. One on a Linux
//! interface is opened when that appears, and again if it is made anew.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use control::Network;
use control::network::{Device, OwnPort};
use crossbeam_channel::{RecvTimeoutError, Sender, unbounded};
use engine::lang::words::{shift_word, split_arguments};
use engine::{Diagnostic, Remote, Result};
use rules::PortId;
use switch::Watch;

use super::addresses;
use super::ports::{Opened, PortChooser, Ports};
use super::routing::RoutingThread;
use super::survey::Survey;
use crate::deployment::{Edition, SwitchReport};
use crate::switch::set_active;

/// How often interfaces are looked for, and how often one that is there but unfit is tried again.
const LOOK: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(1);
/// So many of these always fit in a message.
const MOST_FAULTS: usize = 64;
const LONGEST_FAULT: usize = 200;

/// What the switch's threads have to tell the controller.
#[derive(Clone, Default)]
pub(crate) struct SharedReport(Arc<Mutex<SwitchReport>>);

impl SharedReport {
    pub fn lock(&self) -> MutexGuard<'_, SwitchReport> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What the thread is told, and does in that order.
pub(crate) enum Instruction {
    Rewire(Edition),
    /// The switch has rules, so it may draw traffic.
    Activate,
}

pub(super) struct Rewirer {
    pub name: String,
    /// The settings, switches and links.
    pub network: Network,
    pub chooser: PortChooser,
    pub wanted: Vec<OwnPort>,
    pub open: Ports,
    pub router: Remote,
    pub watch: Watch,
    pub routing: RoutingThread,
    pub survey: Survey,
    pub report: SharedReport,
}

/// Why a port is not open, its interface's index at that time, and the time.
type Faults = BTreeMap<PortId, (String, Option<u32>, Instant)>;

/// An element's arguments, with these in place of those with the same keywords.
fn with_keywords(config: &str, keywords: &[(&str, &str)]) -> String {
    let is_kept =
        |it: &String| !it.is_empty() && keywords.iter().all(|own| own.0 != shift_word(it).0);
    let kept = split_arguments(config).into_iter().filter(is_kept);
    let given = keywords.iter().map(|(keyword, value)| format!("{keyword} \"{value}\""));
    Vec::from_iter(given.chain(kept)).join(", ")
}

impl Rewirer {
    /// The thread ends with the sender.
    pub fn start(mut self) -> Result<Sender<Instruction>> {
        let (sender, instructions) = unbounded();
        let run = move || {
            dpdk::Eal::get().into_iter().for_each(dpdk::Eal::leave_workers);
            let mut faults = Faults::new();
            loop {
                let _ = self.survey.poll(&self.open, &self.report);
                match instructions.recv_timeout(LOOK) {
                    Ok(Instruction::Rewire(edition)) => self.rewire(&edition, &mut faults),
                    Ok(Instruction::Activate) => self.activate(),
                    Err(RecvTimeoutError::Timeout) => self.mend(&mut faults),
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        };
        let thread = std::thread::Builder::new().name("rewiring".into()).spawn(run);
        thread.map_err(|error| format!("cannot start the rewiring thread: {error}"))?;
        Ok(sender)
    }

    fn activate(&self) {
        match self.router.call(|router| set_active(router, true)) {
            Ok(()) => tracing::info!(target: "switch", "the switch has its rules"),
            Err(error) => tracing::error!(target: "switch", "{}", error.message()),
        }
    }

    fn rewire(&mut self, Edition { wiring, digest }: &Edition, faults: &mut Faults) {
        let Some(id) = wiring.find(&self.name) else { return };
        wiring.lay_out(&mut self.network);
        self.wanted = wiring.ports_of(id);
        self.chooser.follow(&self.wanted);
        self.watch.rewire(&self.network, id, fastrand::u64(..));
        faults.clear();
        self.follow_ports();
        self.mend(faults);
        self.report.lock().wiring = Some(*digest);
    }

    /// Has the links' addresses and the routes follow the ports that are open.
    fn follow_ports(&self) {
        let watch = self.watch.clone();
        let done =
            self.router.call(move |router| addresses::adopt(router, &watch)).and_then(|()| {
                let id = self.network.find_switch(&self.name)?;
                self.routing.rewire(&self.network, id, &self.open, &self.watch.neighbours())
            });
        if let (Err(error), false) = (done, self.router.is_closed()) {
            tracing::error!(target: "switch", "{}", error.message());
        }
    }

    /// Gives the running graph, and any later one, these ports.
    fn install(&mut self, ports: Ports) -> Result<()> {
        let [hosts, fabric, taps] = ports.lists();
        let revise = |class: &str, config: &str| match class {
            "SwitchPorts" => Some(with_keywords(config, &[("HOSTS", &hosts), ("FABRIC", &fabric)])),
            "KernelPorts" if self.chooser.has_taps() => Some(format!("\"{taps}\"")),
            _ => None,
        };
        let definitions = [("HOSTS", &*hosts), ("FABRIC", &*fabric), ("TAPS", &*taps)];
        self.router.change_ports(&definitions, revise)?;
        self.open = ports;
        self.follow_ports();
        Ok(())
    }

    /// Closes the ports that are gone or have changed, and opens those that it can.
    fn mend(&mut self, faults: &mut Faults) {
        let is_current = |open: &Opened| {
            let same = |it: &&OwnPort| (it.number, it.is_link) == (open.number, open.is_link);
            let device = self.wanted.iter().find(same).and_then(|it| self.chooser.device(it));
            device.as_ref() == Some(&open.device) && open.index == Opened::index_of(&open.device)
        };
        let (staying, gone): (Vec<_>, Vec<_>) = self.open.0.iter().cloned().partition(is_current);
        if !gone.is_empty() && self.install(Ports(staying)).is_ok() {
            for Opened { number, device, .. } in gone {
                tracing::info!(target: "switch", port = number.0, "closed port {number}, on {device}");
            }
        }
        let is_closed = |it: &&OwnPort| self.open.0.iter().all(|open| open.number != it.number);
        for port in Vec::from_iter(self.wanted.iter().filter(is_closed).cloned()) {
            let device = self.chooser.device(&port);
            let index = device.as_ref().and_then(Opened::index_of);
            let is_due = |(_, then, time): &(String, Option<u32>, Instant)| {
                let may_mend = matches!(device, Some(Device::Interface(_)));
                *then != index || may_mend && index.is_some() && time.elapsed() > RETRY
            };
            if faults.get(&port.number).is_none_or(is_due) {
                let result = self.add(&port);
                let known = faults.remove(&port.number).map(|(why, ..)| why);
                let Err(error) = result else { continue };
                let why = format!("{:.LONGEST_FAULT$}", error.message());
                if known.as_ref() != Some(&why) {
                    let advice =
                        String::from_iter(error.fixes().iter().map(|it| format!("; {it}")));
                    tracing::warn!(target: "switch", port = port.number.0, "cannot open port {}: {why}{advice}", port.number);
                }
                faults.insert(port.number, (why, index, Instant::now()));
            }
        }
        let shown = faults.iter().take(MOST_FAULTS).map(|(port, (why, ..))| (port.0, why.clone()));
        self.report.lock().faults = shown.collect();
    }

    fn add(&mut self, port: &OwnPort) -> Result<(), Diagnostic> {
        let mut ports = self.open.clone();
        let opened = self.chooser.choose(port, &self.network, &ports)?;
        let (number, to, device) = (port.number, &port.to, opened.device.clone());
        ports.0.push(opened);
        self.install(ports)?;
        tracing::info!(target: "switch", port = number.0, "opened port {number} to {to}, on {device}");
        Ok(())
    }
}
