//! Reactive controllers, each a process that listens on the loopback address.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use engine::Result;
use fabric::channel::Target;

use crate::harness::{Harness, Process, find_program};

pub const OS_KEN_APPLICATION: &str = include_str!("microflows.py");
const START_LIMIT: Duration = Duration::from_secs(60);

/// A loopback address on which nothing listens.
pub fn free_address() -> Result<SocketAddr> {
    let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|it| it.local_addr());
    address.map_err(|error| format!("cannot find a free port: {error}").into())
}

/// A controller's program.
pub enum Reactive {
    /// `detent controller --mode reactive`.
    Detent,
    /// Open vSwitch's learning switch, which adds exact flows.
    Ovs(PathBuf),
    /// os-ken, with an application that does the same and consults no policy.
    OsKen(PathBuf),
}

impl Reactive {
    pub fn find_outside() -> [Result<Self, String>; 2] {
        [
            find_program("ovs-testcontroller", "openvswitch-testcontroller").map(Self::Ovs),
            find_program("osken-manager", "python3-os-ken").map(Self::OsKen),
        ]
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Detent => "the reactive baseline",
            Self::Ovs(_) => "ovs-testcontroller",
            Self::OsKen(_) => "os-ken",
        }
    }

    fn command(&self, harness: &Harness, network: &Path, port: u16) -> Result<Command> {
        let mut command = Command::new(match self {
            Self::Detent => &harness.settings.detent,
            Self::Ovs(program) | Self::OsKen(program) => program,
        });
        let listen = format!("ptcp:{port}:127.0.0.1");
        match self {
            Self::Detent => command
                .args(["controller", "--mode", "reactive", "--listen", &listen])
                .arg(network)
                .env("DETENT_RUN_DIR", harness.path("run")),
            Self::Ovs(_) => command.args(["-O", "OpenFlow13", "--unixctl=none", &listen]),
            Self::OsKen(_) => command
                .args(["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port"])
                .arg(port.to_string())
                .arg(harness.write("microflows.py", OS_KEN_APPLICATION)?),
        };
        Ok(command)
    }

    /// Starts it on the caller's cores, and returns once it listens.
    pub fn start(&self, harness: &Harness, network: &Path) -> Result<(Process, Target)> {
        let address = free_address()?;
        let command = self.command(harness, network, address.port())?;
        let (process, started) = (Process::start(self.name(), command, 1.0)?, Instant::now());
        while TcpStream::connect(address).is_err() {
            if started.elapsed() > START_LIMIT {
                return Err(process.failure("does not listen"));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok((process, format!("tcp:{address}").parse()?))
    }
}
