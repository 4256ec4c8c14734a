//! A switch's last wiring and configuration on disk, from which it forwards if it restarts while its
//! controller is away.
//!
//! The first line is JSON. The rest is the configuration as it travels, and ends with its digest.
//! Keys are left out: they are void once the switch has restarted.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use control::SwitchConfig;
use control::message::{Generation, ToSwitch};
use control::network::Wiring;
use crossbeam_channel::{Receiver, Sender, unbounded};
use serde::{Deserialize, Serialize};
use wire::openflow::{HEADER, Header, Message, Xid};

use super::state_file::replace;
use super::transfer::{Assembly, messages};

const FORMAT: &str = "detent-switch-state 1";
const LONGEST_HEADING: u64 = 64 << 20;
/// After a write, the next waits for this many times as long as that took.
const REST: u32 = 4;

#[derive(Serialize, Deserialize)]
struct Heading {
    format: String,
    switch: String,
    /// `None` under a controller that sends none.
    wiring: Option<Wiring>,
}

type Snapshot = (Option<Arc<Wiring>>, Generation, Arc<SwitchConfig>);

/// The file of one switch.
pub(crate) struct SwitchState {
    path: PathBuf,
    switch: String,
    writer: Option<(Sender<Snapshot>, Sender<()>, JoinHandle<()>)>,
}

fn unfit(why: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, why)
}

fn open(path: &Path, switch: &str) -> io::Result<(Heading, BufReader<File>)> {
    if !fs::metadata(path)?.is_file() {
        return Err(unfit("it is no file"));
    }
    let (mut file, mut line) = (BufReader::new(File::open(path)?), Vec::new());
    file.by_ref().take(LONGEST_HEADING).read_until(b'\n', &mut line)?;
    let heading = serde_json::from_slice(&line).ok().filter(|it: &Heading| it.format == FORMAT);
    let heading = heading.ok_or_else(|| unfit("it is no switch's state that this Detent reads"))?;
    let is_own = |wiring: &Wiring| wiring.is_sound() && wiring.find(switch).is_some();
    match heading.switch == switch && heading.wiring.as_ref().is_none_or(is_own) {
        true => Ok((heading, file)),
        false => Err(unfit("it is another switch's")),
    }
}

fn read_config(mut file: impl Read) -> io::Result<ToSwitch> {
    let (mut assembly, mut bytes) = (Assembly::default(), Vec::new());
    loop {
        bytes.resize(HEADER, 0);
        file.read_exact(&mut bytes)?;
        bytes.resize(Header::peek(&bytes).map_or(0, |it| it.length.into()).max(HEADER), 0);
        file.read_exact(&mut bytes[HEADER..])?;
        let taken = Message::decode(&bytes).and_then(|(_, it)| assembly.take(it, Vec::new));
        if let Some(whole) = taken.map_err(|_| unfit("it is damaged"))? {
            return Ok(whole);
        }
    }
}

fn write(path: &Path, switch: &str, (wiring, generation, config): Snapshot) -> io::Result<()> {
    let wiring = wiring.as_deref().cloned();
    let heading = Heading { format: FORMAT.into(), switch: switch.into(), wiring };
    let config = SwitchConfig { keys: Arc::default(), ..SwitchConfig::clone(&config) };
    replace(path, |file| {
        let (mut file, mut bytes) = (BufWriter::new(file), Vec::new());
        writeln!(file, "{}", serde_json::to_string(&heading)?)?;
        for message in messages(generation, &config, &[]) {
            bytes.clear();
            message.encode(Xid(0), &mut bytes).map_err(|_| unfit("a rule is too long"))?;
            file.write_all(&bytes)?;
        }
        file.flush()
    })
}

/// Writes only the latest of those that wait. Once `ending` is disconnected it rests no more.
fn keep_writing(path: &Path, switch: &str, snapshots: &Receiver<Snapshot>, ending: &Receiver<()>) {
    dpdk::Eal::get().into_iter().for_each(dpdk::Eal::leave_workers);
    let mut has_failed = false;
    for first in snapshots {
        let start = Instant::now();
        let result = write(path, switch, snapshots.try_iter().last().unwrap_or(first));
        if let (Err(error), false) = (&result, std::mem::replace(&mut has_failed, result.is_err()))
        {
            // An older policy must not come back.
            let _ = fs::remove_file(path);
            tracing::warn!(target: "switch", "cannot write {}: {error}; after a restart the switch will wait for its controller", path.display());
        }
        let _ = ending.recv_timeout(start.elapsed() * REST);
    }
}

impl SwitchState {
    /// Also gives the wiring that the file has. A file that is of no use is warned of, and one that
    /// is not this switch's state is never written.
    pub fn open(path: &Path, switch: &str) -> (Option<Self>, Option<Wiring>) {
        let new = Self { path: path.into(), switch: switch.into(), writer: None };
        match open(path, switch) {
            Ok((heading, _)) => (Some(new), heading.wiring),
            Err(error) if error.kind() == ErrorKind::NotFound => (Some(new), None),
            Err(error) => {
                tracing::warn!(target: "switch", "cannot use {}: {error}; remove it, or name another with `--state FILE`", path.display());
                (None, None)
            }
        }
    }

    /// What reads the configuration, on any thread; `None` if there is no file.
    pub fn reader(&self) -> Option<impl FnOnce() -> Option<ToSwitch> + use<>> {
        let (path, switch) = (self.path.clone(), self.switch.clone());
        self.path.exists().then_some(move || {
            let read = open(&path, &switch).and_then(|(_, file)| read_config(file));
            let warn = |error: &io::Error| {
                tracing::warn!(target: "switch", "cannot use {}: {error}", path.display());
            };
            read.inspect_err(warn).ok()
        })
    }

    /// Has the file written on another thread.
    pub fn save(&mut self, snapshot: Snapshot) {
        let (path, switch) = (self.path.clone(), self.switch.clone());
        let (snapshots, ..) = self.writer.get_or_insert_with(|| {
            let ((sender, snapshots), (alive, ending)) = (unbounded(), unbounded());
            let run = move || keep_writing(&path, &switch, &snapshots, &ending);
            let thread = std::thread::Builder::new().name("state".into()).spawn(run);
            (sender, alive, thread.expect("a thread can be started"))
        });
        let _ = snapshots.send(snapshot);
    }
}

impl Drop for SwitchState {
    fn drop(&mut self) {
        if let Some((snapshots, alive, thread)) = self.writer.take() {
            drop((snapshots, alive));
            let _ = thread.join();
        }
    }
}
