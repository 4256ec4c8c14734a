//! The file of a switch's state.
//!
//! The first line is JSON. The rest is the configuration as it travels, and ends with
//! its digest. Keys are left out: they are void once the switch has restarted.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::Path;
use std::sync::Arc;

use control::message::{Generation, ToSwitch};
use control::network::Wiring;
use control::{Digest, SwitchConfig};
use serde::{Deserialize, Serialize};
use wire::openflow::{HEADER, Header, Message, Xid};

use crate::deployment::state_file::replace;
use crate::deployment::transfer::{Assembly, messages};

const FORMAT: &str = "detent-switch-state 1";
const LONGEST_HEADING: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Heading {
    format: String,
    switch: String,
    /// `None` under a controller that sends none.
    wiring: Option<Wiring>,
    /// That of the wiring.
    digest: Option<Digest>,
}

pub(super) type Snapshot = (Option<Arc<Wiring>>, Generation, Arc<SwitchConfig>);

/// The kind of error for a file that is not this switch's to replace.
pub(super) const FOREIGN: ErrorKind = ErrorKind::AlreadyExists;

fn damaged() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "it is damaged")
}

fn open_plain(path: &Path) -> io::Result<File> {
    match fs::metadata(path)?.is_file() {
        true => File::open(path),
        false => Err(io::Error::new(FOREIGN, "it is no file")),
    }
}

/// The wiring, and the file from where the configuration starts.
pub(super) fn open(path: &Path, switch: &str) -> io::Result<(Option<Wiring>, impl Read + use<>)> {
    let (mut file, mut line) = (BufReader::new(open_plain(path)?), Vec::new());
    file.by_ref().take(LONGEST_HEADING).read_until(b'\n', &mut line)?;
    let heading = serde_json::from_slice(&line).ok().filter(|it: &Heading| it.format == FORMAT);
    let Some(Heading { switch: owner, wiring, digest, .. }) = heading else {
        // A crash or a full disk leaves a file cut short, or with zeros.
        let start = format!(r#"{{"format":"{FORMAT}""#);
        let was_own = line.iter().zip(start.bytes()).all(|(&byte, own)| byte == own || byte == 0);
        let foreign = || io::Error::new(FOREIGN, "it is no switch's state that this Detent reads");
        return Err(if was_own { damaged() } else { foreign() });
    };
    if owner != switch {
        return Err(io::Error::new(FOREIGN, "it is another switch's"));
    }
    let is_sound =
        |it: &Wiring| Some(it.digest()) == digest && it.is_sound() && it.find(switch).is_some();
    wiring.as_ref().is_none_or(is_sound).then_some((wiring, file)).ok_or_else(damaged)
}

pub(super) fn read_config(mut file: impl Read) -> io::Result<ToSwitch> {
    let (mut assembly, mut bytes) = (Assembly::default(), Vec::new());
    loop {
        bytes.resize(HEADER, 0);
        file.read_exact(&mut bytes).map_err(|_| damaged())?;
        bytes.resize(Header::peek(&bytes).map_or(0, |it| it.length.into()).max(HEADER), 0);
        file.read_exact(&mut bytes[HEADER..]).map_err(|_| damaged())?;
        let taken = Message::decode(&bytes).and_then(|(_, it)| assembly.take(it, Vec::new));
        if let Some(whole) = taken.map_err(|_| damaged())? {
            return Ok(whole);
        }
    }
}

pub(super) fn write(
    path: &Path,
    switch: &str,
    (wiring, generation, config): &Snapshot,
) -> io::Result<()> {
    let (wiring, digest) = wiring.as_deref().map(|it| (it.clone(), it.digest())).unzip();
    let heading = Heading { format: FORMAT.into(), switch: switch.into(), wiring, digest };
    let config = SwitchConfig { keys: Arc::default(), ..SwitchConfig::clone(config) };
    replace(path, |file| {
        let (mut file, mut bytes) = (BufWriter::new(file), Vec::new());
        writeln!(file, "{}", serde_json::to_string(&heading)?)?;
        for message in messages(*generation, &config, &[]) {
            bytes.clear();
            message
                .encode(Xid(0), &mut bytes)
                .map_err(|_| io::Error::other("a rule is too long"))?;
            file.write_all(&bytes)?;
        }
        file.flush()
    })
}
