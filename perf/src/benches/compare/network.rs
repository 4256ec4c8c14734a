//! What runs on the machine under test: a wire, or a network in either mode.

use engine::{Diagnostic, Result};
use fabric::channel::{Address, Target};
use rules::file::write_flows;

use super::workload::Workload;
use crate::cabled::{Eal, Host, Launch, Memif, PortTest, Role, device_name};
use crate::peers::controllers::OS_KEN_APPLICATION;

/// How many cores give every busy thread of either mode its own.
pub const CORES: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Port to port, to find what the tester and the cables can do.
    Direct,
    Difane,
    Reactive,
}

/// The reactive mode's controller.
pub enum Controller {
    Detent,
    Ovs,
    OsKen,
    /// One that runs already.
    Running(Target),
    /// A command that listens on `{port}`.
    Command(Vec<String>),
}

impl Controller {
    pub fn parse(text: Option<&str>) -> Result<Self> {
        let command = |text: &str| shlex::split(text).filter(|_| text.contains("{port}"));
        let target = |text: &str| {
            let target = text.parse::<Target>().ok();
            target.filter(|it| !it.listens && !matches!(it.address, Address::Tls(_)))
        };
        match text {
            None => Ok(Self::Detent),
            Some("ovs-testcontroller") => Ok(Self::Ovs),
            Some("os-ken") => Ok(Self::OsKen),
            Some(text) => command(text).map(Self::Command).or(target(text).map(Self::Running)).ok_or_else(|| {
                Diagnostic::new(format!("`{text}` is no controller")).help(
                    "write `ovs-testcontroller`, `os-ken`, a target such as `tcp:127.0.0.1:6653`, or a command that listens on `{port}`",
                )
            }),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Detent => "the reactive baseline".into(),
            Self::Ovs => "ovs-testcontroller".into(),
            Self::OsKen => "os-ken".into(),
            Self::Running(target) => format!("the controller at {target}"),
            Self::Command(words) => words[0].rsplit('/').next().unwrap_or_default().into(),
        }
    }
}

/// What the switches have done so far.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// Packets for which the ingress had no rule.
    pub misses: f64,
    /// Those that the authority or the controller sent on.
    pub served: f64,
    /// Rules that the ingress took.
    pub installed: f64,
}

/// The machine under test.
pub struct Network {
    pub host: Host,
    /// The same in every mode.
    pub cores: Vec<usize>,
    pub controller: Controller,
    /// The ingress's ports to the tester.
    ports: Vec<String>,
    /// The two ends of its link to the authority.
    link: Vec<String>,
    eal: Vec<String>,
    /// Whether the tester runs on these cores too.
    is_crowded: bool,
}

/// Under overload BFD's packets are lost with the others, and a link that is given up would end
/// the measurement. `insecure` lets the user name a controller on another machine.
fn network_file(mode: Mode, hosts: usize, cache: usize) -> String {
    let mut text = format!(
        "module = [{{ name = 'policy', rules = 'policy.flows' }}]
[network]\ncache = {cache}\ncopies = 1\nreplacement = 'lru'\nbfd_interval = 0.1\nbfd_multiplier = 255
[controller]\ninsecure = true
[[switch]]\nname = 'ingress'\n"
    );
    for host in 1..=hosts {
        text += &format!("[[host]]\nname = 'h{host}'\nswitch = 'ingress'\nip = '192.0.2.{host}'\n");
    }
    if mode == Mode::Difane {
        text += "[[switch]]\nname = 'authority'\nauthority = true\n[[link]]\nbetween = ['ingress', 'authority']\n";
    }
    text
}

impl Network {
    /// Gives the machine its files, and starts nothing.
    pub fn new(
        mut host: Host,
        test: &PortTest,
        controller: Controller,
        ports: Vec<String>,
        tester_cores: &[usize],
        workload: &Workload,
    ) -> Result<Self> {
        let cores = test.switch.choose_cores(&host.facts, CORES, tester_cores)?;
        host.put("policy.flows", write_flows(&workload.policy).as_bytes())?;
        for (name, mode) in [("difane.toml", Mode::Difane), ("reactive.toml", Mode::Reactive)] {
            host.put(name, network_file(mode, ports.len(), workload.cache()).as_bytes())?;
        }
        let memif = Memif { socket: host.path("link.memif"), number: 2 };
        let link = if test.link.is_empty() {
            vec![memif.client(), memif.server()]
        } else {
            test.link.clone()
        };
        let is_crowded = cores.iter().any(|core| tester_cores.contains(core));
        Ok(Self { host, cores, controller, ports, link, eal: test.switch.eal.clone(), is_crowded })
    }

    /// Whether threads that poll must take turns on a core.
    pub fn shares_cores(&self) -> bool {
        self.is_crowded || self.cores.len() < CORES
    }

    /// The cores of the ingress, or of whichever serves its misses. If there are too few to divide,
    /// all threads have all, and the kernel places them.
    fn cores_of(&self, role: Role) -> Vec<usize> {
        let (ingress, other) = self.cores.split_at(self.cores.len() / 2);
        match role {
            _ if self.shares_cores() => self.cores.clone(),
            Role::Authority | Role::Controller => other.into(),
            _ => ingress.into(),
        }
    }

    fn eal(&self, role: Role, devices: &[String]) -> Eal {
        let (cores, yields) = (self.cores_of(role), self.shares_cores());
        let worker = if yields { cores.clone() } else { cores[..1].into() };
        Eal {
            workers: vec![worker],
            cores,
            yields,
            devices: devices.into(),
            more: self.eal.clone(),
        }
    }

    fn start_switch(
        &mut self,
        role: Role,
        mode: &str,
        devices: &[String],
        controller: &str,
    ) -> Result<()> {
        let file = self.host.path(&format!("{mode}.toml"));
        let name = if role == Role::Authority { "authority" } else { "ingress" };
        let port = |(device, number): (&String, usize)| {
            format!("--port={number}=dpdk:{}", device_name(device))
        };
        let ports = Vec::from_iter(devices.iter().zip(1..).map(port));
        let mut words = vec![&file, name, "--mode", mode, "--controller", controller];
        words.extend(ports.iter().map(String::as_str).chain(["--socket"]));
        self.host.start_dpdk(role, &self.eal(role, devices), "switch", &words)
    }

    /// Starts the controller of a mode, and gives its target. It listens on a Unix socket if it can.
    fn start_controller(&mut self, mode: &str) -> Result<String> {
        let socket = self.host.path(&Role::Controller.socket());
        let (file, listen) = (self.host.path(&format!("{mode}.toml")), format!("punix:{socket}"));
        let controller = if mode == "difane" { &Controller::Detent } else { &self.controller };
        let is_tcp = matches!(controller, Controller::OsKen | Controller::Command(_));
        let port = if is_tcp { self.host.free_port()? } else { String::new() };
        let owned = |words: &[&str]| Vec::from_iter(words.iter().map(|&word| word.to_owned()));
        let (program, arguments) = match controller {
            Controller::Running(target) => return Ok(target.to_string()),
            Controller::Detent => {
                (None, owned(&["controller", &file, "--mode", mode, "--listen", &listen]))
            }
            Controller::Ovs => (
                Some("ovs-testcontroller"),
                owned(&["-O", "OpenFlow13", "--unixctl=none", &listen]),
            ),
            Controller::OsKen => {
                let application = self.host.put("microflows.py", OS_KEN_APPLICATION.as_bytes())?;
                let words = [
                    "--ofp-listen-host",
                    "127.0.0.1",
                    "--ofp-tcp-listen-port",
                    &port,
                    &application,
                ];
                (Some("osken-manager"), owned(&words))
            }
            Controller::Command(words) => (
                Some(&*words[0]),
                words[1..].iter().map(|word| word.replace("{port}", &port)).collect(),
            ),
        };
        let (role, program) = (Role::Controller, program.map(String::from));
        self.host.start(Launch {
            role,
            program,
            arguments,
            cores: self.cores_of(role),
            has_ports: false,
        })?;
        if is_tcp {
            return Ok(format!("tcp:127.0.0.1:{port}"));
        }
        self.host.await_socket(role)?;
        Ok(format!("unix:{socket}"))
    }

    pub fn start(&mut self, mode: Mode) -> Result<()> {
        let (ports, link) = (self.ports.clone(), self.link.clone());
        match mode {
            Mode::Direct => {
                let [from, to] = [0, ports.len() - 1].map(|at| device_name(&ports[at]));
                let graph = format!("FromDPDKDevice({from}) -> ToDPDKDevice({to}, BLOCKING false)");
                self.host.start_dpdk(
                    Role::Wire,
                    &self.eal(Role::Wire, &ports),
                    "run",
                    &["-e", &graph, "-u"],
                )
            }
            Mode::Difane => {
                let controller = self.start_controller("difane")?;
                self.start_switch(Role::Authority, "difane", &link[1..], &controller)?;
                self.start_switch(
                    Role::Ingress,
                    "difane",
                    &[&ports, &link[..1]].concat(),
                    &controller,
                )
            }
            Mode::Reactive => {
                let controller = self.start_controller("reactive")?;
                self.start_switch(Role::Ingress, "reactive", &ports, &controller)
            }
        }
    }

    /// Fails if one of its programs has ended.
    pub fn check(&mut self) -> Result<()> {
        self.host.is_listening(Role::Ingress).map(drop)
    }

    pub fn counts(&mut self, mode: Mode) -> Result<Counts> {
        let mut sum = |role, handlers: &[&str]| -> Result<f64> {
            handlers.iter().map(|handler| self.host.number(role, handler)).sum()
        };
        Ok(match mode {
            Mode::Direct => return self.check().map(|()| Counts::default()),
            Mode::Difane => Counts {
                installed: sum(Role::Ingress, &["tcam.installed"])?,
                misses: sum(Role::Ingress, &["tcam.redirected"])?,
                served: sum(Role::Authority, &["trigger.count", "trigger.shed", "trigger.merged"])?,
            },
            Mode::Reactive => Counts {
                installed: sum(Role::Ingress, &["tables.added"])?,
                misses: sum(Role::Ingress, &["packet_in.count"])?,
                served: sum(Role::Ingress, &["packet_out.count"])?,
            },
        })
    }
}
