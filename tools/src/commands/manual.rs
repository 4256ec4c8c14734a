//! `detent completions` and `detent manual`: the command line, described for shells and for `man`.

use std::path::PathBuf;

use engine::Result;

use crate::{command_line, output};

#[derive(clap::Args)]
pub struct Completions {
    /// The shell.
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn execute(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command_line(), "detent", &mut script);
        output::print(String::from_utf8_lossy(&script))
    }
}

#[derive(clap::Args)]
pub struct Manual {
    /// Where to put them, such as /usr/local/share/man/man1.
    folder: PathBuf,
}

impl Manual {
    pub fn execute(self) -> Result<()> {
        std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(command_line(), &self.folder))
            .map_err(|error| format!("cannot write in {}: {error}", self.folder.display()).into())
    }
}
