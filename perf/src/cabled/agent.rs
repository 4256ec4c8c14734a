//! Runs a benchmark's programs on one machine, as its standard input says.
//!
//! It ends them and removes its folder when that input ends or falls silent, or at a signal. If it is
//! killed outright, the kernel kills them: each is started through [`tethered`].

use std::collections::BTreeMap;
use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use elements::config::control_socket::Client;
use engine::{Diagnostic, Result};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::host::{TICK, catch_signals};
use super::protocol::{Answer, Facts, GREETING, Launch, Request, Role, VERSION};
use crate::Machine;
use crate::harness::{Process, allowed_cores, free_huge_megabytes};
use crate::peers::controllers::free_address;
use crate::testbed::pin;

/// How long a program may take to close its ports.
pub(super) const CLOSING: Duration = Duration::from_secs(10);
/// The longest temporary folder that leaves room for a socket's name.
const LONGEST_FOLDER: usize = 48;

struct Program {
    process: Process,
    has_ports: bool,
    client: Option<Client>,
}

struct Agent {
    programs: BTreeMap<Role, Program>,
    folder: TempDir,
    cores: Vec<usize>,
    patience: Duration,
}

/// Its path stands in sockets' addresses, DPDK's arguments and graphs, so it is short and plain.
fn make_folder() -> Result<TempDir> {
    let usual = std::env::temp_dir();
    let is_plain = |sign: char| sign.is_ascii_alphanumeric() || "/_-.".contains(sign);
    let fits = |path: &str| path.len() <= LONGEST_FOLDER && path.chars().all(is_plain);
    let is_fit = usual.is_absolute() && usual.to_str().is_some_and(fits);
    let parent = if is_fit { &usual } else { Path::new("/tmp") };
    TempDir::with_prefix_in("detent-", parent)
        .map_err(|error| format!("cannot make a folder in {}: {error}", parent.display()).into())
}

fn is_first_thread(core: usize) -> bool {
    let path = format!("/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list");
    let siblings = std::fs::read_to_string(path).unwrap_or_default();
    let first = siblings.trim().split([',', '-']).next().and_then(|first| first.parse().ok());
    first.is_none_or(|first: usize| first == core)
}

impl Agent {
    fn facts(&self) -> Facts {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id");
        Facts {
            folder: self.folder.path().into(),
            boot: boot.unwrap_or_default(),
            cpu: Machine::this(false).cpu,
            cores: self.cores.clone(),
            whole_cores: self.cores.iter().copied().filter(|&it| is_first_thread(it)).collect(),
            huge_megabytes: free_huge_megabytes().unwrap_or(0),
            is_debug_build: cfg!(debug_assertions),
        }
    }

    fn start(&mut self, launch: Launch) -> Result<()> {
        let detent = std::env::current_exe()
            .map_err(|error| format!("cannot find this program's file: {error}"))?;
        let mut command = Command::new(&detent);
        command
            .args(["bench", "tethered", "--"])
            .arg(launch.program.map_or(detent, Into::into))
            .args(launch.arguments)
            .env("DETENT_RUN_DIR", self.folder.path().join("run"))
            // Ctrl-C is for the agent, which stops them in order.
            .process_group(0);
        let _ = std::fs::remove_file(self.folder.path().join(launch.role.socket()));
        pin(0, if launch.cores.is_empty() { &self.cores } else { &launch.cores });
        let process = Process::start(launch.role.name(), command, 1.0);
        pin(0, &self.cores);
        let program = Program { process: process?, has_ports: launch.has_ports, client: None };
        self.programs.insert(launch.role, program);
        Ok(())
    }

    /// Fails if a program has ended, which is then forgotten.
    fn check(&mut self) -> Result<()> {
        let mut programs = self.programs.iter_mut();
        let ended = programs.find_map(|(&role, it)| Some((role, it.process.check().err()?)));
        let Some((role, error)) = ended else { return Ok(()) };
        self.programs.remove(&role);
        Err(error)
    }

    fn ask(
        &mut self,
        role: Role,
        call: impl FnOnce(&mut Client) -> Result<String>,
    ) -> Result<String> {
        let socket = self.folder.path().join(role.socket());
        let program = self.programs.get_mut(&role).ok_or(format!("{} has ended", role.name()))?;
        let answer = match &mut program.client {
            Some(client) => call(client),
            none => Client::connect(&socket.to_string_lossy()).and_then(|it| call(none.insert(it))),
        };
        answer.or_else(|error| {
            // If the program is dying, its last words say more.
            std::thread::sleep(TICK);
            self.check().and(Err(error))
        })
    }

    /// A memif port may crash its program if the peer leaves while it is polled. So all that can
    /// simply be killed are frozen first.
    fn stop(&mut self) {
        let programs = std::mem::take(&mut self.programs);
        for Program { process, has_ports, .. } in programs.values() {
            process.signal(if *has_ports { Signal::SIGTERM } else { Signal::SIGSTOP });
        }
        let (mut programs, deadline) =
            (Vec::from_iter(programs.into_values()), Instant::now() + CLOSING);
        while programs.iter_mut().any(|it| it.has_ports && it.process.check().is_ok())
            && Instant::now() < deadline
        {
            std::thread::sleep(TICK / 10);
        }
        programs.iter().filter(|it| !it.has_ports).for_each(|it| it.process.kill_group());
    }

    fn carry_out(&mut self, request: Request) -> Result<String> {
        if !matches!(request, Request::Stop) {
            self.check()?;
        }
        match request {
            Request::Begin(patience) => {
                self.patience = patience;
                return Ok(serde_json::json!(self.facts()).to_string());
            }
            Request::Append(name, bytes) => {
                let path = self.folder.path().join(name);
                let file = OpenOptions::new().create(true).append(true).open(&path);
                file.and_then(|mut file| file.write_all(&bytes))
                    .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
            }
            Request::FreePort => return Ok(free_address()?.port().to_string()),
            Request::Start(launch) => self.start(launch)?,
            Request::IsListening(role) => {
                return Ok(self.folder.path().join(role.socket()).exists().to_string());
            }
            Request::Read(role, handler) => return self.ask(role, |it| it.read(&handler, "")),
            Request::Write(role, handler, value) => {
                return self.ask(role, |it| it.write(&handler, value.as_bytes()));
            }
            Request::Stop => self.stop(),
        }
        Ok(String::new())
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Serves the benchmark that is at the other end of standard input and output.
pub fn serve() -> Result<()> {
    let is_interrupted = catch_signals()?;
    let (folder, cores, patience) = (make_folder()?, allowed_cores()?, Duration::from_secs(60));
    let mut agent = Agent { programs: BTreeMap::new(), folder, cores, patience };
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || {
        std::io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
    });
    let say = |line: String| writeln!(std::io::stdout(), "{line}").is_ok();
    // A login script may have left its last line open.
    let (mut is_open, mut heard) = (say(format!("\n{GREETING}{VERSION}")), Instant::now());
    while is_open && !is_interrupted() {
        match lines.recv_timeout(TICK) {
            Ok(line) if line.trim().is_empty() => heard = Instant::now(),
            Ok(line) => {
                let request = serde_json::from_str(&line)
                    .map_err(|error| format!("the agent cannot read a request: {error}"))?;
                let answer: Answer = agent.carry_out(request).map_err(Into::into);
                (is_open, heard) = (say(serde_json::json!(answer).to_string()), Instant::now());
            }
            Err(RecvTimeoutError::Timeout) if heard.elapsed() < agent.patience => {}
            Err(RecvTimeoutError::Timeout) => return Err("the tester has fallen silent".into()),
            Err(RecvTimeoutError::Disconnected) => break,
        }
    }
    Ok(())
}

/// Becomes `command`, which the kernel kills when this process's parent ends.
pub fn tethered(command: &[String]) -> Diagnostic {
    let Some((program, arguments)) = command.split_first() else { return "name a program".into() };
    if let Err(error) = nix::sys::prctl::set_pdeathsig(Signal::SIGKILL) {
        return format!("cannot tie {program} to its parent: {error}").into();
    }
    let error = Command::new(program).args(arguments).exec();
    format!("cannot run {program}: {error}").into()
}
