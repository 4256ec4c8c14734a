//! The controller's state on disk.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use control::{Controller, Network};
use engine::{Diagnostic, Result};

use super::Site;

/// The controller that the state file describes; a new one if there is no file.
pub(super) fn load(site: &Site, network: Network) -> Result<Controller> {
    let path = &site.state;
    let read = fs::metadata(path).and_then(|found| {
        let is_plain = found.is_file() && found.len() <= text::MAX_FILE_BYTES;
        if is_plain { fs::read(path) } else { Ok(Vec::new()) }
    });
    match read {
        Ok(bytes) => Controller::restore(network, &site.name(), &bytes).map_err(|error| {
            error.context(path.display()).note("it was left as it is").help(
                "name another with `--state FILE`, or move it away: the controller then starts afresh, and counts from zero",
            )
        }),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Controller::new(network)),
        Err(error) => Err(format!("cannot read {}: {error}", path.display()).into()),
    }
}

/// After a crash at any moment, the file is wholly old or wholly new.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let mut draft = path.as_os_str().to_owned();
    draft.push(".new");
    // One that a crash left may have any mode.
    let _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
}

pub(super) fn store(site: &Site, controller: &mut Controller) -> Result<()> {
    replace(&site.state, &controller.save(&site.name())).map_err(|error| {
        Diagnostic::new(format!("cannot write {}: {error}", site.state.display()))
            .help("name a state file that the controller can write, with `--state FILE`")
    })
}
