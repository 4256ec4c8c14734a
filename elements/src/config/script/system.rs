//! What scripts may do to the host: read files and send signals.

use std::io::Read;
use std::path::PathBuf;

use engine::lang::words::{shift_word, words};
use engine::prelude::*;
use nix::sys::signal::Signal;
use nix::unistd::Pid;

const MAX_FILE_BYTES: u64 = 16 << 20;

/// A signal by number, or by name with or without `SIG`.
pub fn signal(word: &str) -> Result<Signal> {
    let signal = match word.parse::<i32>() {
        Ok(number) => Signal::try_from(number),
        Err(_) => format!("SIG{}", word.trim_start_matches("SIG")).parse(),
    };
    signal.map_err(|_| {
        Diagnostic::new(format!("there is no signal `{word}`")).help("write a name such as `USR1`")
    })
}

pub fn kill(parameter: &str, cx: &Context) -> Result<()> {
    let (name, processes) = shift_word(parameter);
    let signal = signal(name)?;
    words(processes).try_for_each(|process| {
        nix::sys::signal::kill(Pid::from_raw(cx.parse(process)?), signal)
            .map_err(|error| format!("cannot signal process {process}: {error}").into())
    })
}

pub fn cat(parameter: &str, cx: &Context) -> Result<Vec<u8>> {
    let (path, mut bytes) = (cx.parse::<PathBuf>(parameter)?, Vec::new());
    let length = std::fs::File::open(&path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if length as u64 > MAX_FILE_BYTES {
        return Err(format!("{} is over {} MiB", path.display(), MAX_FILE_BYTES >> 20).into());
    }
    Ok(bytes)
}
