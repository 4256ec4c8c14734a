//! Today's `detent`, run in a copy of the frozen files.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use control::Digest;
use tempfile::TempDir;

use crate::record::frozen;

pub struct Folder(TempDir);

/// A process that ends with this.
pub struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Folder {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        // Git does not keep the modes that keys and state were written with.
        let copy = Command::new("sh")
            .args(["-c", "umask 077 && cp -R \"$0\"/* \"$1\""])
            .args([&frozen("files"), folder.path()])
            .status();
        assert!(copy.unwrap().success());
        Self(folder)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_detent"));
        command.args(shlex::split(line).unwrap()).current_dir(&self.0).stdin(Stdio::null());
        command.env("DETENT_RUN_DIR", self.path("run")).env_remove("DETENT_SOCKET");
        command
    }

    /// The standard output of a command, or else its diagnostics.
    pub fn attempt(&self, line: &str) -> Result<String, String> {
        let output = self.command(line).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        self.attempt(line).unwrap_or_else(|error| panic!("detent {line}\n{error}"))
    }

    /// Starts a command, which adds its diagnostics to the file `log`.
    pub fn spawn(&self, line: &str) -> Running {
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        Running(self.command(line).stdout(Stdio::null()).stderr(log).spawn().unwrap())
    }

    /// Polls until `attempt` gives something. The limit only turns a hang into a failure.
    #[track_caller]
    pub fn eventually<T>(&self, mut attempt: impl FnMut() -> Option<T>) -> T {
        let limit = Instant::now() + Duration::from_secs(60);
        while Instant::now() < limit {
            match attempt() {
                Some(value) => return value,
                None => std::thread::sleep(Duration::from_millis(30)),
            }
        }
        panic!("waited in vain:\n{}", self.read("log"))
    }

    /// The number of whole frames in a capture, and a digest of them.
    pub fn frames(&self, name: &str) -> (usize, Digest) {
        let capture = fs::read(self.path(name)).unwrap_or_default();
        let (mut rest, mut frames) = (capture.get(24..).unwrap_or_default(), Vec::new());
        while let Some((header, body)) = rest.split_first_chunk::<16>()
            && let length = u32::from_le_bytes(header.as_chunks().0[2])
            && let Some((frame, after)) = body.split_at_checked(length as usize)
        {
            frames.push(frame);
            rest = after;
        }
        (frames.len(), Digest::of(&frames.concat()))
    }
}
