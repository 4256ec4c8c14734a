//! `detent controller`, `detent switch` and `detent ctl` together, as a user runs them.

mod abilities;
mod changes;
mod channel;
mod keys;
mod lab;
mod standby;
mod state;
mod switch_state;
mod updates;

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

/// A network whose one switch has no port, and so needs no privilege.
const LONE: &str = "switch = [{ name = 's1' }]\nmodule = [{ name = 'acl', rules = 'acl.flows' }]\n";

/// A folder with `net.toml` and `acl.flows`, which also holds the sockets.
struct Workdir(TempDir);

/// A process that ends with this.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(30));
    }
}

impl Workdir {
    fn new(network: &str, rules: &str) -> Self {
        let dir = Self(TempDir::new().unwrap());
        dir.write("net.toml", network);
        dir.write("acl.flows", rules);
        dir
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_detent"));
        command.args(words.split(' ')).current_dir(self.0.path());
        command.env("DETENT_RUN_DIR", self.path("run"));
        command
    }

    /// Starts `detent`, with its diagnostics in the file `log`.
    fn spawn(&self, words: &str, log: &str) -> Running {
        Running(self.command(words).stderr(File::create(self.path(log)).unwrap()).spawn().unwrap())
    }

    /// The standard output, or else the status and the diagnostics.
    fn run(&self, words: &str) -> Result<String, (i32, String)> {
        let output = self.command(words).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        match output.status.code().unwrap() {
            0 => Ok(text(output.stdout)),
            status => Err((status, text(output.stderr))),
        }
    }

    #[track_caller]
    fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{words} --json")).unwrap()).unwrap()
    }

    #[track_caller]
    fn fails(&self, words: &str, saying: &[&str]) {
        let (status, error) = self.run(words).unwrap_err();
        assert!(status == 1 && saying.iter().all(|words| error.contains(words)), "{error}");
    }

    fn status(&self) -> Value {
        self.json("ctl status net.toml")
    }

    fn controller(&self) -> Running {
        let running = self.spawn("controller net.toml", "controller.log");
        self.awaits("controller.log", "waiting for switches");
        running
    }

    fn switch(&self, options: &str) -> Running {
        self.spawn(format!("switch net.toml s1 -s s1.sock {options}").trim_end(), "s1.log")
    }

    #[track_caller]
    fn awaits(&self, log: &str, words: &str) {
        eventually(&format!("{log} says `{words}`"), || self.read(log).contains(words));
    }

    /// The status, once every switch has its rules and no range is moving.
    #[track_caller]
    fn settled(&self) -> Value {
        let mut status = Value::Null;
        eventually("the network settles", || {
            status = self.status();
            let mut switches = status["switches"].as_array().unwrap().iter();
            status["settled"] == true && switches.all(|switch| switch["state"] == "current")
        });
        status
    }
}
