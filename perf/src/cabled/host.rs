//! A machine that runs some of a benchmark's programs, reached through its agent.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use engine::{Diagnostic, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::agent::CLOSING;
use super::protocol::{Answer, Facts, GREETING, Launch, Request, Role, VERSION};
use super::{Eal, PortTest};

/// How often a wait looks for signals.
pub(super) const TICK: Duration = Duration::from_millis(100);
const HEARTBEAT: Duration = Duration::from_millis(500);
/// The most bytes of a file in one request.
const PIECE: usize = 1 << 18;
/// Virtual ports use hugepages if this much is free.
const HUGE_MEGABYTES: u64 = 512;

/// Gives a way to ask whether the process has been told to stop.
pub(super) fn catch_signals() -> Result<impl Fn() -> bool> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, flag.clone())
            .map_err(|error| format!("cannot catch signals: {error}"))?;
    }
    Ok(move || flag.load(Ordering::Relaxed))
}

/// The connection to an agent. Dropping it ends the agent's programs.
pub struct Host {
    name: String,
    child: Child,
    /// `None` once the agent's input is closed.
    requests: Option<Sender<String>>,
    answers: Receiver<String>,
    /// Whether a request has gone unanswered, so that the agent is not worth waiting for.
    is_silent: bool,
    is_interrupted: Box<dyn Fn() -> bool>,
    pub patience: Duration,
    pub facts: Facts,
    /// Whether its DPDK programs are on hugepages.
    pub hugepages: bool,
}

impl Host {
    /// This machine.
    pub fn here(detent: &Path, test: &PortTest) -> Result<Self> {
        let mut command = Command::new(detent);
        command.args(["bench", "agent"]).process_group(0);
        Self::open("this machine".into(), command, None, test.patience)
    }

    /// The machine under test. The user's command gets the one word `sh`, and that gets the rest on
    /// its input, since `ssh` joins its arguments into a line and `env` does not.
    pub fn under_test(detent: &Path, test: &PortTest) -> Result<Self> {
        let [program, arguments @ ..] = &test.remote[..] else { return Self::here(detent, test) };
        let quoted = |path: &Path| format!("'{}'", path.to_string_lossy().replace('\'', r"'\''"));
        let script = match &test.remote_detent {
            Some(path) => format!("exec {} bench agent", quoted(path)),
            None => {
                format!("d={}; [ -x \"$d\" ] || d=detent; exec \"$d\" bench agent", quoted(detent))
            }
        };
        let mut command = Command::new(program);
        command.args(arguments).arg("sh");
        Self::open(format!("`{}`", test.remote.join(" ")), command, Some(script), test.patience)
    }

    fn open(
        name: String,
        mut command: Command,
        script: Option<String>,
        patience: Duration,
    ) -> Result<Self> {
        let is_interrupted = Box::new(catch_signals()?);
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child =
            spawned.map_err(|error| format!("cannot start an agent on {name}: {error}"))?;
        let (mut input, output) =
            child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        let ((requests, outgoing), (incoming, answers)) =
            (mpsc::channel::<String>(), mpsc::channel());
        std::thread::spawn(move || {
            loop {
                let line = match outgoing.recv_timeout(HEARTBEAT) {
                    Err(RecvTimeoutError::Disconnected) => return,
                    line => line.unwrap_or_default() + "\n",
                };
                if input.write_all(line.as_bytes()).is_err() {
                    return;
                }
            }
        });
        std::thread::spawn(move || {
            let mut lines = BufReader::new(output).split(b'\n').map_while(Result::ok);
            lines.try_for_each(|line| incoming.send(String::from_utf8_lossy(&line).into_owned()))
        });
        script.into_iter().for_each(|script| _ = requests.send(script));
        let (requests, facts) = (Some(requests), Facts::default());
        let mut host = Self {
            name,
            child,
            requests,
            answers,
            is_silent: false,
            is_interrupted,
            patience,
            facts,
            hugepages: false,
        };
        host.greet()?;
        Ok(host)
    }

    fn greet(&mut self) -> Result<()> {
        let deadline = Instant::now() + self.patience;
        let version = loop {
            let line = self.next_line(deadline).map_err(|error| match (self.is_interrupted)() {
                true => error,
                false => error.help(
                    "the command must run a shell that reads its input, as `ssh HOST` does, and \
                     `detent` must be installed there or named with --remote-detent",
                ),
            })?;
            if let Some(version) = line.trim().strip_prefix(GREETING) {
                break version.to_owned();
            }
        };
        if version != VERSION {
            return Err(Diagnostic::new(format!(
                "{} has Detent {version}, and this is {VERSION}",
                self.name
            ))
            .help("install the same on both machines"));
        }
        let facts = self.call(&Request::Begin(self.patience))?;
        self.facts = serde_json::from_str(&facts).map_err(|_| self.nonsense(&facts))?;
        self.hugepages = self.facts.huge_megabytes >= HUGE_MEGABYTES;
        Ok(())
    }

    fn nonsense(&self, line: &str) -> Diagnostic {
        Diagnostic::new(format!("expected an answer from {}, found `{line:.80}`", self.name))
            .help("the command must pass bytes unchanged; give `ssh` no `-t`")
    }

    fn check_signals(&self) -> Result<()> {
        if (self.is_interrupted)() { Err("the benchmark was interrupted".into()) } else { Ok(()) }
    }

    fn next_line(&mut self, deadline: Instant) -> Result<String> {
        loop {
            let heard = self.answers.recv_timeout(TICK);
            if heard.is_err() {
                self.check_signals()?;
            }
            match heard {
                Ok(line) => return Ok(line),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(
                        format!("the connection to the agent on {} has ended", self.name).into()
                    );
                }
                Err(RecvTimeoutError::Timeout) if Instant::now() > deadline => {
                    self.is_silent = true;
                    let error = format!("{} has not answered for {:?}", self.name, self.patience);
                    return Err(Diagnostic::new(error).help("if it is only slow, raise --wait"));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }

    fn call(&mut self, request: &Request) -> Result<String> {
        let line = serde_json::json!(request).to_string();
        // If the agent has gone, so has its output.
        let _ = self.requests.as_ref().map(|requests| requests.send(line));
        let line = self.next_line(Instant::now() + self.patience)?;
        Ok(serde_json::from_str::<Answer>(&line).map_err(|_| self.nonsense(&line))??)
    }

    /// Sleeps, unless the process is told to stop.
    pub fn pause(&self, time: Duration) -> Result<()> {
        let end = Instant::now() + time;
        loop {
            self.check_signals()?;
            let Some(left) = end.checked_duration_since(Instant::now()) else { return Ok(()) };
            std::thread::sleep(left.min(TICK));
        }
    }

    /// The path of a file in the agent's folder.
    pub fn path(&self, name: &str) -> String {
        self.facts.folder.join(name).display().to_string()
    }

    /// Makes a new file there, and gives its path.
    pub fn put(&mut self, name: &str, bytes: &[u8]) -> Result<String> {
        for piece in bytes.chunks(PIECE) {
            self.call(&Request::Append(name.into(), piece.into()))?;
            self.check_signals()?;
        }
        Ok(self.path(name))
    }

    pub fn free_port(&mut self) -> Result<String> {
        self.call(&Request::FreePort)
    }

    pub fn start(&mut self, launch: Launch) -> Result<()> {
        self.call(&Request::Start(launch)).map(drop)
    }

    /// Whether a program has made its socket. Fails if any program has ended.
    pub fn is_listening(&mut self, role: Role) -> Result<bool> {
        Ok(self.call(&Request::IsListening(role))? == "true")
    }

    pub fn await_socket(&mut self, role: Role) -> Result<()> {
        let deadline = Instant::now() + self.patience;
        while !self.is_listening(role)? {
            if Instant::now() > deadline {
                let error = format!("{} has not started in {:?}", role.name(), self.patience);
                return Err(
                    Diagnostic::new(error).help("if the machine is only slow, raise --wait")
                );
            }
            self.pause(TICK / 5)?;
        }
        Ok(())
    }

    /// Starts `detent COMMAND` on DPDK, and waits for its control socket. `words` end with the option
    /// that names that.
    pub fn start_dpdk(
        &mut self,
        role: Role,
        eal: &Eal,
        command: &str,
        words: &[&str],
    ) -> Result<()> {
        self.hugepages = eal.memory().unwrap_or(self.hugepages);
        let mut arguments = vec![command.to_owned(), "--dpdk".into()];
        arguments.extend(eal.arguments(self.hugepages).into_iter().chain(["--".into()]));
        arguments.extend(eal.yields.then(|| "--yield".into()));
        arguments.extend(words.iter().map(|&word| word.into()).chain([self.path(&role.socket())]));
        let (cores, has_ports) = (eal.cores.clone(), eal.has_users_ports());
        self.start(Launch { role, program: None, arguments, cores, has_ports })?;
        match self.await_socket(role) {
            // Free hugepages may still be out of reach, as in a container.
            Err(error)
                if self.hugepages
                    && eal.memory().is_none()
                    && error.message().starts_with(&format!("{} ended", role.name())) =>
            {
                self.hugepages = false;
                self.start_dpdk(role, eal, command, words)
            }
            Err(error) if eal.has_pci() && self.check_signals().is_ok() => {
                Err(error.help(format!("`detent doctor` on {} says what it lacks", self.name)))
            }
            result => result,
        }
    }

    pub fn read(&mut self, role: Role, handler: &str) -> Result<String> {
        Ok(self.call(&Request::Read(role, handler.into()))?.trim().into())
    }

    pub fn number(&mut self, role: Role, handler: &str) -> Result<f64> {
        let text = self.read(role, handler)?;
        text.parse().map_err(|_| format!("{handler} is `{text}`, not a number").into())
    }

    pub fn write(&mut self, role: Role, handler: &str, value: impl ToString) -> Result<()> {
        self.call(&Request::Write(role, handler.into(), value.to_string())).map(drop)
    }

    /// Ends all its programs.
    pub fn stop(&mut self) -> Result<()> {
        self.call(&Request::Stop).map(drop)
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.requests = None;
        let deadline = Instant::now() + if self.is_silent { TICK * 10 } else { CLOSING * 2 };
        while matches!(self.child.try_wait(), Ok(None)) && Instant::now() < deadline {
            std::thread::sleep(TICK / 10);
        }
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
