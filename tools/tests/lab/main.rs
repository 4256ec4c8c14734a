//! `detent lab` and `detent switch`, with real Linux hosts. Each test has a lab of its own, whose
//! namespaces have no route out. The labs take turns, so that no test is another's load.

mod campus;
mod changes;
mod clean_up;
mod dynamic_rules;
mod failover;
mod hosts;
mod overload;
mod reactive;
mod reloads;
mod sentences;
mod switch;
mod watching;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use fabric::lab::{Host, Status, Switch};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

const DETENT: &str = env!("CARGO_BIN_EXE_detent");
const DIAMOND: &str = include_str!("../../../graphs/diamond.toml");
const PATIENCE: Duration = Duration::from_secs(60);

/// A network file, whose lab goes down when this is dropped.
struct Scene {
    folder: TempDir,
    _turn: MutexGuard<'static, ()>,
}

/// Polls until the condition holds.
#[track_caller]
fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into()
}

fn signal(switch: &Switch, signal: Signal) {
    kill(Pid::from_raw(switch.pid.unwrap() as i32), signal).unwrap();
}

fn count(switch: &Switch, handler: &str) -> u64 {
    switch.read(handler).unwrap().trim().parse().unwrap()
}

impl Scene {
    /// `None`, once it has said why, without root or one of these commands.
    fn new(network: &str, commands: &str) -> Option<Self> {
        static TURN: Mutex<()> = Mutex::new(());
        let probe = format!("for it in ip ping {commands}; do command -v $it || exit; done");
        let probe = Command::new("unshare").args(["--net", "sh", "-c", &probe]).output();
        if !probe.is_ok_and(|output| output.status.success()) {
            let why = format!("this test needs root, and the commands `ip ping {commands}`");
            assert!(std::env::var_os("CI").is_none(), "{why}");
            eprintln!("skipped: {why}");
            return None;
        }
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let scene = Self { folder: TempDir::new().unwrap(), _turn };
        std::fs::write(scene.path("net.toml"), network).unwrap();
        Some(scene)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `detent lab VERB net.toml WORDS...`
    fn command(&self, verb: &str, words: &str) -> Command {
        let mut command = Command::new(DETENT);
        command.args(["lab", verb, "net.toml"]).args(words.split_whitespace());
        command.current_dir(&self.folder);
        command
    }

    fn run(&self, verb: &str, words: &str) -> Output {
        self.command(verb, words).output().unwrap()
    }

    #[track_caller]
    fn succeed(&self, verb: &str, words: &str) -> String {
        let output = self.run(verb, words);
        assert!(output.status.success(), "lab {verb} {words}:\n{}", text(&output));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn report(&self, verb: &str, words: &str) -> Status {
        serde_json::from_str(&self.succeed(verb, &format!("{words} --json"))).unwrap()
    }

    fn ctl(&self, words: &str) -> Output {
        let mut command = Command::new(DETENT);
        command.arg("ctl").args(words.split(' ')).current_dir(&self.folder).output().unwrap()
    }

    #[track_caller]
    fn ctl_json(&self, words: &str) -> Value {
        let output = self.ctl(&format!("{words} --json"));
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", text(&output)))
    }

    /// One echo request, which may wait long for its answer.
    #[track_caller]
    fn ping(&self, from: &str, words: &str) {
        self.succeed("exec", &format!("{from} ping -c 1 -W 20 {words}"));
    }

    #[track_caller]
    fn await_ping(&self, from: &str, to: &str) {
        let words = format!("{from} ping -c 1 -W 0.3 {to}");
        eventually("a ping is answered", || self.run("exec", &words).status.success());
    }
}

impl Drop for Scene {
    fn drop(&mut self) {
        self.run("down", "");
    }
}

/// Sends a megabyte over TCP, and checks what arrives.
fn copy(from: &Host, to: &Host, port: u16) {
    let listener = to.netns.enter(|| TcpListener::bind((to.ip, port))).unwrap();
    let mut sender =
        from.netns.enter(|| TcpStream::connect_timeout(&(to.ip, port).into(), PATIENCE)).unwrap();
    let (mut receiver, _) = listener.accept().unwrap();
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    sender.set_write_timeout(Some(PATIENCE)).unwrap();
    let (mut sent, mut received) = (vec![0; 1 << 20], Vec::new());
    fastrand::Rng::with_seed(1).fill(&mut sent);
    std::thread::scope(|scope| {
        let sent = &sent;
        scope.spawn(move || sender.write_all(sent).unwrap());
        receiver.read_to_end(&mut received).unwrap();
    });
    assert!(received == sent);
}
