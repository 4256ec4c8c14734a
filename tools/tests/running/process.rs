//! Running the binary, in a folder of its own.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use elements::config::control_socket::Client;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

pub fn detent() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_detent"));
    command.env_remove("DETENT_LOG").env_remove("DETENT_LOG_FORMAT");
    command.env_remove("DETENT_SOCKET").stdin(Stdio::null());
    command
}

/// The exit status, standard output and standard error.
pub fn outcome(command: &mut Command) -> (i32, String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

/// Polls until `attempt` gives something. The limit only turns a hang into a failure.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(start.elapsed() < Duration::from_secs(60), "waited in vain");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A router that runs `graph.click` and listens on `ctl`. Dropping it kills it.
pub struct Running {
    child: Child,
    folder: TempDir,
}

fn spawn(folder: &TempDir, flags: &[&str]) -> Child {
    let [out, log] = ["out", "log"].map(|name| File::create(folder.path().join(name)).unwrap());
    let mut command = detent();
    command.current_dir(folder).args(["run", "graph.click", "-u", "ctl"]).args(flags);
    command.stdout(out).stderr(log).spawn().unwrap()
}

impl Running {
    pub fn new(graph: &str, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("graph.click"), graph).unwrap();
        let mut running = Self { child: spawn(&folder, flags), folder };
        running.await_start();
        running
    }

    fn await_start(&mut self) {
        let mut client = eventually(|| {
            assert!(self.child.try_wait().unwrap().is_none(), "{}", self.file("log"));
            Client::connect(self.path("ctl").to_str().unwrap()).ok()
        });
        client.read("version", "").unwrap();
    }

    /// Kills the router, which leaves its socket's file, and starts another.
    pub fn crash_and_restart(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
        assert!(self.path("ctl").exists());
        self.child = spawn(&self.folder, &[]);
        self.await_start();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn file(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn edit(&self, graph: &str) {
        std::fs::write(self.path("graph.click"), graph).unwrap();
    }

    pub fn client(&self) -> Client {
        Client::connect(self.path("ctl").to_str().unwrap()).unwrap()
    }

    pub fn ctl(&self, arguments: &[&str]) -> (i32, String, String) {
        outcome(
            detent()
                .current_dir(&self.folder)
                .env("DETENT_SOCKET", "ctl")
                .arg("ctl")
                .args(arguments),
        )
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Waits for the router to end, and gives its exit status.
    pub fn status(&mut self) -> Option<i32> {
        eventually(|| self.child.try_wait().unwrap()).code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
