//! The arguments that name a graph and define its variables.

use std::path::{Path, PathBuf};

use engine::Result;
use text::Source;

use crate::output;

#[derive(clap::Args)]
pub struct GraphInput {
    /// The graph's file (standard input if there is none), and values for its variables.
    #[arg(value_name = "GRAPH | NAME=value")]
    words: Vec<String>,
    /// Read the graph from FILE.
    #[arg(short, long, value_name = "FILE", conflicts_with = "expression")]
    file: Option<PathBuf>,
    /// Use TEXT as the graph.
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    expression: Option<String>,
}

pub fn definition(word: &str) -> Option<(String, String)> {
    let (name, value) = word.split_once('=')?;
    let is_name = !name.is_empty()
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
    is_name.then(|| (name.into(), value.into()))
}

impl GraphInput {
    /// The `NAME=value` pairs.
    pub fn definitions(&self) -> Vec<(String, String)> {
        self.words.iter().filter_map(|word| definition(word)).collect()
    }

    /// The graph's file, unless it comes from `-e` or standard input. Exits if two graphs are named.
    pub fn path(&self) -> Option<&Path> {
        let words = self.words.iter().filter(|word| definition(word).is_none()).map(Path::new);
        let paths: Vec<&Path> = words.chain(self.file.as_deref()).collect();
        if paths.len() + usize::from(self.expression.is_some()) > 1 {
            output::misuse("more than one graph was given; a variable is written NAME=value");
        }
        paths.first().copied().filter(|&path| path != Path::new("-"))
    }

    /// Reads the graph.
    pub fn read(&self) -> Result<Source> {
        match (self.path(), &self.expression) {
            (Some(path), _) => Source::read(path),
            (None, Some(text)) => Ok(Source::new("config", text)),
            (None, None) => Source::from_reader("<stdin>", std::io::stdin()),
        }
    }
}
