//! Finding a running switch by its name.

use std::path::{Path, PathBuf};

use engine::{Diagnostic, Result};

use super::folder::Folder;
use super::{Lab, Status};
use crate::deployment::Site;

/// A running switch.
pub struct RunningSwitch {
    /// Its control socket.
    pub socket: PathBuf,
    /// Its lab, if it is in one.
    pub lab: Option<Status>,
}

impl RunningSwitch {
    /// The switch with this name in the lab of `network`; with none, in any lab or on its own.
    pub fn named(name: &str, network: Option<&Path>) -> Result<Self> {
        let labs = match network {
            Some(file) => vec![Lab::of(file)?.recorded()?],
            None => Folder::all().filter_map(|folder| folder.load()).collect(),
        };
        let in_lab = |lab: &Status| {
            let socket = lab.switches.iter().find(|it| it.name == name)?.socket.clone();
            Some(Self { socket, lab: Some(lab.clone()) })
        };
        let socket = Site::run_folder().join(format!("{name}.sock"));
        let alone = (network.is_none() && socket.exists()).then_some(Self { socket, lab: None });
        let mut found = labs.iter().filter_map(in_lab).chain(alone);
        match (found.next(), found.next()) {
            (Some(only), None) => Ok(only),
            (Some(_), Some(_)) => {
                Err(Diagnostic::new(format!("several switches are named `{name}`"))
                    .help("name the lab with `--lab NETWORK`, or the socket with `--socket`"))
            }
            (None, _) => Err(Diagnostic::new(format!("no switch named `{name}` is running"))
                .suggest(name, labs.iter().flat_map(|lab| &lab.switches).map(|it| it.name.as_str()))
                .help(
                    "`detent lab status NETWORK` lists a lab's switches, which only root can reach",
                )),
        }
    }
}
