//! `detent rules`, run as a user would.

mod access_lists;
mod commands;
mod import;
mod networks;
mod other_formats;
mod public_data;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

struct Run {
    status: i32,
    out: String,
    err: String,
}

impl Run {
    /// Runs `detent rules` in a folder. The arguments are separated by blanks.
    fn new(folder: &Path, arguments: &str) -> Run {
        let mut command = Command::new(env!("CARGO_BIN_EXE_detent"));
        let output = command.current_dir(folder).arg("rules").args(arguments.split(' ')).output();
        let output = output.unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
        Run { status: output.status.code().unwrap(), out, err }
    }

    #[track_caller]
    fn text(self) -> String {
        assert_eq!(self.status, 0, "{}", self.err);
        self.out
    }

    #[track_caller]
    fn json(self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    #[track_caller]
    fn fails(self, status: i32, words: &str) {
        assert_eq!((self.status, self.out.as_str()), (status, ""), "{}", self.err);
        assert!(self.err.contains(words), "{}", self.err);
    }
}
