//! `detent` on the strict port, which `model/model.h` describes. The tests hold the cables' far ends.

mod annotations;
mod api;
mod frames;
mod graphs;
mod switches;
mod trouble;

use std::fs::File;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use wire::Ipv4;

use crate::DETENT;
use crate::drivers::eal;

const MODELS: [&str; 10] =
    ["ixgbe", "ixgbevf", "i40e", "ice", "iavf", "mlx5", "ena", "virtio", "vmxnet3", "bnxt"];
const PATIENCE: Duration = Duration::from_secs(60);
/// The address that frames from the tests' ends have.
const PEER: [u8; 6] = [2, 0, 0, 0, 0, 0x99];

/// The model, built for `LD_PRELOAD`.
pub fn library() -> &'static Path {
    static BUILT: OnceLock<PathBuf> = OnceLock::new();
    BUILT.get_or_init(|| {
        let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("strict-port.so");
        // Cargo makes the folder only when it compiles a test.
        std::fs::create_dir_all(library.parent().unwrap()).unwrap();
        let script = "cc -shared -fPIC -O1 -DALLOW_EXPERIMENTAL_API $(pkg-config --cflags libdpdk) \
            *.c -o \"$0.$$\" $(pkg-config --libs libdpdk) -ldl && mv \"$0.$$\" \"$0\"";
        let sources = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/ports/strict/model");
        let built = Command::new("sh")
            .args(["-c", script])
            .arg(&library)
            .current_dir(sources)
            .output()
            .unwrap();
        assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
        library
    })
}

fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A UDP datagram in a frame of `length` bytes. `ends` are the source and the destination.
fn udp(to: [u8; 6], ends: [&str; 2], length: usize) -> Vec<u8> {
    let [source, destination] = ends.map(|end| end.parse::<std::net::SocketAddrV4>().unwrap());
    let lengths = [length - 14, length - 34].map(|length| (length as u16).to_be_bytes());
    let mut frame = [
        &to[..],
        &PEER,
        &[8, 0, 0x45, 0],
        &lengths[0],
        &[0, 0, 0, 0, 64, 17, 0, 0],
        &source.ip().octets(),
        &destination.ip().octets(),
        &source.port().to_be_bytes(),
        &destination.port().to_be_bytes(),
        &lengths[1],
        &[0, 0],
    ]
    .concat();
    frame.extend((frame.len()..length).map(|at| (at % 251) as u8));
    Ipv4::new(&mut frame[14..]).unwrap().fill_checksum();
    frame
}

/// The far end of a port's cable.
struct Cable {
    socket: UnixDatagram,
    port: PathBuf,
    /// The port's own address.
    address: [u8; 6],
}

impl Cable {
    /// Sends a frame, or a word.
    fn send(&self, datagram: &[u8]) {
        self.socket.send_to(datagram, &self.port).unwrap();
    }

    fn next_within(&self, patience: Duration) -> Option<Vec<u8>> {
        let mut datagram = vec![0; 1 << 16];
        self.socket.set_read_timeout(Some(patience)).unwrap();
        let length = self.socket.recv(&mut datagram).ok()?;
        Some(datagram[..length].to_vec())
    }

    #[track_caller]
    fn receive(&self) -> Vec<u8> {
        let frame = self.next_within(PATIENCE).expect("a frame");
        if frame == b"up" { self.receive() } else { frame }
    }

    #[track_caller]
    fn await_link(&self) {
        while self.next_within(PATIENCE).expect("a link") != b"up" {}
    }

    /// A frame for the port's own address.
    fn udp(&self, ends: [&str; 2], length: usize) -> Vec<u8> {
        udp(self.address, ends, length)
    }
}

/// One process with strict ports.
struct Machine {
    folder: TempDir,
    models: Vec<&'static str>,
    cables: Vec<Cable>,
    /// Whether ports 0 and 1 are cabled to each other.
    is_looped: bool,
    /// How long links take to come up. Usually far longer than a graph needs for its first frame.
    negotiation: Duration,
    workers: usize,
    process: Option<Child>,
}

impl Machine {
    fn new(models: &[&'static str], workers: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let cable = |id: usize| {
            let name = format!("port{id}");
            let sum = name.bytes().fold(0u8, |sum, byte| sum.wrapping_mul(31).wrapping_add(byte));
            Cable {
                socket: UnixDatagram::bind(folder.path().join(format!("far{id}"))).unwrap(),
                port: folder.path().join(name),
                address: [2, 0x53, 0x54, 0, sum, id as u8],
            }
        };
        let cables = (0..models.len()).map(cable).collect();
        Self {
            folder,
            models: models.to_vec(),
            cables,
            is_looped: false,
            negotiation: Duration::from_millis(150),
            workers,
            process: None,
        }
    }

    /// Starts `detent run`, and waits for nothing.
    fn spawn(&mut self, arguments: &[&str]) {
        let describe = |(id, model)| {
            let peer = if self.is_looped { format!("port{}", id ^ 1) } else { format!("far{id}") };
            format!("{model},port{id},{peer},{};", self.negotiation.as_millis())
        };
        let ports: String = self.models.iter().enumerate().map(describe).collect();
        let devices = (0..self.models.len()).map(|id| format!("--vdev=net_null{id}"));
        let file = |name: &str| File::create(self.path(name)).unwrap();
        let mut command = Command::new(DETENT);
        command.current_dir(&self.folder).env("LD_PRELOAD", library()).env("STRICT_PORTS", ports);
        command.args(["run", "--dpdk"]).args(eal(self.workers, 512)).args(devices);
        command.args(["--", "-u", "control"]).args(arguments);
        self.process = Some(command.stdout(file("out")).stderr(file("log")).spawn().unwrap());
    }

    /// Starts a graph, and returns once every cable has a carrier.
    fn run(models: &[&'static str], workers: usize, arguments: &[&str]) -> Self {
        let mut machine = Self::new(models, workers);
        machine.spawn(arguments);
        machine.await_links();
        machine
    }

    fn await_links(&mut self) {
        for index in 0..self.cables.len() {
            eventually("a link", || {
                assert_eq!(self.process.as_mut().unwrap().try_wait().unwrap(), None);
                self.cables[index]
                    .next_within(Duration::from_millis(50))
                    .is_some_and(|it| it == b"up")
            });
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    fn ctl(&self, arguments: &[&str]) -> Result<String, String> {
        eventually("the control socket", || self.path("control").exists());
        let mut command = Command::new(DETENT);
        let output = command
            .args(["ctl", "--socket"])
            .arg(self.path("control"))
            .args(arguments)
            .output()
            .unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    #[track_caller]
    fn read(&self, handler: &str) -> String {
        self.ctl(&["read", handler]).unwrap()
    }

    fn await_value(&self, handler: &str, value: &str) {
        eventually(&format!("{handler} to be {value}"), || self.read(handler) == value);
    }

    /// Waits for the process to end by itself, and gives its status. No rule may have been broken.
    fn wait(&mut self) -> Option<i32> {
        let mut status = None;
        eventually("the end", || {
            status = self.process.as_mut().unwrap().try_wait().unwrap();
            status.is_some()
        });
        self.process = None;
        assert!(!self.text("log").contains("violation"));
        status.unwrap().code()
    }

    /// Ends the run, and gives what it printed.
    fn stop(&mut self) -> String {
        eventually("the control socket", || self.path("control").exists());
        kill(Pid::from_raw(self.process.as_ref().unwrap().id() as i32), Signal::SIGTERM).unwrap();
        assert_eq!(self.wait(), Some(0));
        self.text("out")
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = (process.kill(), process.wait());
        }
        if std::thread::panicking() {
            eprintln!("on {:?}:\n{}{}", self.models, self.text("out"), self.text("log"));
        }
    }
}
