//! Which of the user's files a benchmark can use.

use std::path::PathBuf;

use crate::{Bench, Settings};

/// How many files of each kind a benchmark reads.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Inputs {
    pub rules: usize,
    pub captures: usize,
    pub topologies: usize,
    pub graphs: usize,
}

impl Inputs {
    /// Any number.
    pub const MANY: usize = usize::MAX;
    pub const NONE: Self = Self { rules: 0, captures: 0, topologies: 0, graphs: 0 };
    pub const ONE_SET: Self = Self { rules: 1, ..Self::NONE };
    pub const SETS: Self = Self { rules: Self::MANY, ..Self::NONE };

    /// Each option, the files that were given with it, and how many of them can be used.
    fn options(self, settings: &Settings) -> [(&'static str, &[PathBuf], usize); 4] {
        [
            ("--rules", &settings.rules, self.rules),
            ("--pcap", settings.pcap.as_slice(), self.captures),
            ("--topology", &settings.topologies, self.topologies),
            ("--graph", settings.graph.as_slice(), self.graphs),
        ]
    }
}

impl Bench {
    /// Refuses a file that none of these benchmarks would read, since their results would be taken
    /// for that file's.
    pub fn check_inputs(benches: &[Self], settings: &Settings) -> Result<(), String> {
        let each = Vec::from_iter(benches.iter().map(|bench| bench.inputs.options(settings)));
        for (kind, (option, given, _)) in Inputs::NONE.options(settings).into_iter().enumerate() {
            let most = each.iter().map(|options| options[kind].2).max().unwrap_or(0);
            if given.len() > most {
                let who = match benches {
                    [only] => format!("`bench {}`", only.name),
                    _ => "these benchmarks".into(),
                };
                return Err(match most {
                    0 => format!("{who} cannot use {option}; leave it out"),
                    _ => format!("{who} can use only one file for {option}"),
                });
            }
        }
        Ok(())
    }

    /// The options that it can use, each with those of the given files that it reads.
    pub(crate) fn files(
        self,
        settings: &Settings,
    ) -> impl Iterator<Item = (&'static str, &[PathBuf])> {
        let options = self.inputs.options(settings).into_iter();
        options.map(|(option, given, most)| (option, &given[..given.len().min(most)]))
    }

    /// A note for each option of which it leaves files to the others that it is run with.
    pub(crate) fn unused(self, settings: &Settings) -> impl Iterator<Item = String> {
        let options = self.inputs.options(settings).into_iter();
        options.filter(|(_, given, most)| given.len() > *most).map(move |(option, _, most)| {
            let what = if most == 0 { "does not use" } else { "uses only the first file of" };
            format!("`{}` {what} {option}", self.name)
        })
    }
}
