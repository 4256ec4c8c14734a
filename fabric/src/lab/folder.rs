//! Where a lab keeps its description, sockets and logs, and a note of each process that it starts.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use engine::{Diagnostic, Result};

use super::Status;
use super::process::Process;

/// Not the environment's choice, so that `down` finds a lab whoever runs it.
const RUN_FOLDER: &str = "/run/detent";
const DESCRIPTION: &str = "lab.json";
const NOTE: &str = "process";
/// The lines of its log that are shown for a process that has ended.
const LAST_LINES: usize = 20;
/// What begins FRR's dump of a crash. Its end lists only threads and memory.
const CRASH_MARKS: [&str; 2] = ["Received signal", "assertion ("];

/// The end of a log, or the start of the crash that ended it.
fn last_words(log: &str) -> String {
    let lines = Vec::from_iter(log.lines());
    let crash = lines.iter().position(|line| CRASH_MARKS.iter().any(|mark| line.contains(mark)));
    let first = crash.unwrap_or(lines.len().saturating_sub(LAST_LINES));
    lines[first..lines.len().min(first + LAST_LINES)].join("\n")
}

pub(super) struct Folder {
    id: String,
    path: PathBuf,
}

impl Folder {
    /// The ID is the FNV-1a hash of the file's path, which no later build will change.
    pub fn of(network_file: &Path) -> Self {
        let step = |hash: u32, &byte: &u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        let hash = network_file.as_os_str().as_encoded_bytes().iter().fold(0x811c_9dc5, step);
        Self {
            path: Path::new(RUN_FOLDER).join(format!("lab-{hash:08x}")),
            id: format!("{hash:08x}"),
        }
    }

    /// Those of all labs that this user may see.
    pub fn all() -> impl Iterator<Item = Self> {
        fs::read_dir(RUN_FOLDER).into_iter().flatten().flatten().filter_map(|entry| {
            let id = entry.file_name().to_str()?.strip_prefix("lab-")?.into();
            Some(Self { id, path: entry.path() })
        })
    }

    /// How the names of the lab's namespaces start.
    pub fn prefix(&self) -> String {
        format!("detent-{}-", self.id)
    }

    pub fn file(&self, name: &str, extension: &str) -> PathBuf {
        self.path.join(format!("{name}.{extension}"))
    }

    pub fn failed(&self, error: io::Error) -> Diagnostic {
        Diagnostic::new(format!("cannot use {}: {error}", self.path.display()))
    }

    /// Makes the folder, and waits until no other command is changing the lab.
    pub fn lock(&self) -> Result<File> {
        let attempt = || {
            fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.path)?;
            let folder = File::open(&self.path)?;
            folder.lock()?;
            Ok((folder.metadata()?.ino() == fs::metadata(&self.path)?.ino()).then_some(folder))
        };
        // The command that held the lock may have removed the folder.
        for _ in 0..100 {
            match attempt() {
                Ok(Some(folder)) => return Ok(folder),
                Err::<_, io::Error>(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(self.failed(error));
                }
                _ => {}
            }
        }
        Err(self.failed(io::ErrorKind::NotFound.into()))
    }

    /// The description, which is there once the lab has come up.
    pub fn load(&self) -> Option<Status> {
        serde_json::from_slice(&fs::read(self.path.join(DESCRIPTION)).ok()?).ok()
    }

    pub fn save(&self, status: &Status) -> Result<()> {
        let json = serde_json::to_vec(status).map_err(|error| self.failed(error.into()))?;
        fs::write(self.path.join(DESCRIPTION), json).map_err(|error| self.failed(error))
    }

    /// Notes that the lab has started this process, as `job`.
    pub fn note(&self, job: &str, pid: u32) -> Result<()> {
        let process = Process::with_pid(pid).ok_or(format!("cannot find {job} in /proc"))?;
        fs::write(self.file(job, NOTE), process.to_string()).map_err(|error| self.failed(error))
    }

    /// Forgets a job that has ended for good. Only its log stays.
    pub fn forget(&self, job: &str) {
        [NOTE, "state"].into_iter().for_each(|it| drop(fs::remove_file(self.file(job, it))));
    }

    fn noted(&self, job: &str) -> Option<Process> {
        Process::parse(&fs::read_to_string(self.file(job, NOTE)).ok()?)
    }

    pub fn running(&self, job: &str) -> Option<Process> {
        self.noted(job).filter(Process::is_running)
    }

    /// Fails, with its last words, if the job was started and has ended.
    pub fn check_running(&self, job: &str) -> Result<()> {
        if self.noted(job).is_none_or(|process| process.is_running()) {
            return Ok(());
        }
        let log = fs::read(self.file(job, "log")).unwrap_or_default();
        let last = last_words(&String::from_utf8_lossy(&log));
        Err(Diagnostic::new(format!("{} has ended", job.replacen('-', " ", 1)))
            .note(format!("its log says:\n{last}")))
    }

    fn entries(&self) -> impl Iterator<Item = PathBuf> {
        fs::read_dir(&self.path).into_iter().flatten().flatten().map(|entry| entry.path())
    }

    /// Every process that was noted, ended or not.
    pub fn processes(&self) -> impl Iterator<Item = Process> {
        let notes = self.entries().filter(|path| path.extension().is_some_and(|it| it == NOTE));
        notes.filter_map(|path| Process::parse(&fs::read_to_string(path).ok()?))
    }

    /// Removes all in the folder, and says whether there was anything.
    pub fn empty(&self) -> Result<bool> {
        let entries: Vec<PathBuf> = self.entries().collect();
        for path in &entries {
            let removed =
                if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
            removed.map_err(|error| self.failed(error))?;
        }
        Ok(!entries.is_empty())
    }

    pub fn remove(&self) -> Result<()> {
        fs::remove_dir_all(&self.path).map_err(|error| self.failed(error))
    }
}
