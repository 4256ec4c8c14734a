//! Named network namespaces, through iproute2.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::Path;
use std::process::Command;

use engine::{Diagnostic, Result};
use nix::sched::{CloneFlags, setns};

const FOLDER: &str = "/var/run/netns";
/// The interface group of a lab's veths, by which they are deleted together.
pub(super) const VETH_GROUP: u32 = 6081;

/// A network namespace, by the name that `ip netns` knows.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Namespace(pub(super) String);

pub(super) fn no_ip(error: &io::Error) -> Diagnostic {
    Diagnostic::new(format!("cannot run `ip`: {error}")).help("install the package iproute2")
}

/// Runs lines of `ip` commands, and gives what they print.
pub(super) fn ip(options: &[&str], lines: &str) -> Result<String> {
    // From a file, `ip` need not wait for us. One that loses us in a crash ends within moments.
    let script = tempfile::tempfile().and_then(|mut file| {
        file.write_all(lines.as_bytes())?;
        file.rewind().map(|()| file)
    });
    let script = script.map_err(|error| format!("cannot write a temporary file: {error}"))?;
    let output = Command::new("ip").args(options).args(["-batch", "-"]).stdin(script).output();
    let output = output.map_err(|error| no_ip(&error))?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    let (reason, number) = complaint.rsplit_once("Command failed -:").unwrap_or((&complaint, ""));
    let line =
        number.trim().parse().ok().and_then(|number: usize| lines.lines().take(number).last());
    let line = line.or(lines.lines().next()).unwrap_or_default();
    Err(Diagnostic::new(format!("`ip {line}` failed: {}", reason.trim()))
        .help("a lab needs CAP_SYS_ADMIN and CAP_NET_ADMIN, and a kernel with veths"))
}

impl Namespace {
    /// The arguments of `ip` before a command that is to run here.
    pub(super) fn prefix(&self) -> [&str; 3] {
        ["netns", "exec", &self.0]
    }

    /// Runs lines of `ip` commands here.
    pub(super) fn ip(&self, lines: &str) -> Result<String> {
        ip(&["-netns", &self.0], lines)
    }

    /// Runs `work` on a thread in this namespace. Sockets that it opens stay here.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> Result<T> {
        let inside = || {
            setns(File::open(Path::new(FOLDER).join(&self.0))?, CloneFlags::CLONE_NEWNET)?;
            work()
        };
        let result = std::thread::scope(|scope| scope.spawn(inside).join());
        let result = result.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        result.map_err(|error| format!("in the namespace {self}: {error}").into())
    }

    /// Sets values under /proc/sys/net. Those of a protocol that the kernel lacks are left out.
    pub(super) fn tune(&self, values: &[(&str, &str)]) -> Result<()> {
        let set = |(name, value): &(&str, &str)| {
            let path = Path::new("/proc/sys/net").join(name);
            if path.exists() { fs::write(path, value) } else { Ok(()) }
        };
        self.enter(|| values.iter().try_for_each(set))
    }

    pub(super) fn exists(&self) -> bool {
        Path::new(FOLDER).join(&self.0).exists()
    }

    pub(super) fn remove(&self) -> Result<()> {
        self.exists().then(|| ip(&[], &format!("netns delete {self}\n"))).transpose().map(drop)
    }

    /// Deletes the namespaces whose names start so, and says whether there were any.
    pub(super) fn remove_all(prefix: &str) -> Result<bool> {
        let entries = fs::read_dir(FOLDER).into_iter().flatten().flatten();
        let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
        let all: Vec<Self> = names.filter(|name| name.starts_with(prefix)).map(Self).collect();
        if all.is_empty() {
            return Ok(false);
        }
        for netns in &all {
            // Someone else's process may keep a namespace alive, but then not its links. It is no
            // failure that there are none.
            let _ = netns.ip(&format!("link delete group {VETH_GROUP}\n"));
        }
        let lines: String = all.iter().map(|netns| format!("netns delete {netns}\n")).collect();
        ip(&["-force"], &lines).map(|_| true)
    }
}

impl fmt::Display for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
