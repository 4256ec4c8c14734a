//! What a host and its agent say: a line of JSON each way. An empty line says that the host lives.

use std::path::PathBuf;
use std::time::Duration;

use engine::Diagnostic;
use serde::{Deserialize, Serialize};

/// What an agent's first line begins with. Its version follows.
pub const GREETING: &str = "detent agent ";
/// Both ends must have the same.
pub const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), "/1");

/// What a program is for. A machine runs at most one of each.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    Tester,
    /// The graph of the direct run.
    Wire,
    Ingress,
    Authority,
    Controller,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tester => "the tester",
            Self::Wire => "the direct run's graph",
            Self::Ingress => "the ingress switch",
            Self::Authority => "the authority switch",
            Self::Controller => "the controller",
        }
    }

    /// The file of its socket, in the agent's folder.
    pub fn socket(self) -> String {
        format!("{self:?}.sock").to_lowercase()
    }
}

/// A program to start.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Launch {
    pub role: Role,
    /// `None` for the agent's own program.
    pub program: Option<String>,
    pub arguments: Vec<String>,
    /// The cores that its threads may use; if none, any.
    pub cores: Vec<usize>,
    /// Whether it has ports to close, and so is asked to stop before it is killed.
    pub has_ports: bool,
}

/// A machine, as its agent sees it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Facts {
    /// The agent's own folder, which goes when it ends.
    pub folder: PathBuf,
    /// The same for agents that share a kernel, and so its cores.
    pub boot: String,
    pub cpu: String,
    pub cores: Vec<usize>,
    /// Those cores, without the second threads of any.
    pub whole_cores: Vec<usize>,
    pub huge_megabytes: u64,
    pub is_debug_build: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Gives the [`Facts`]. The agent ends if the host is ever silent for this long.
    Begin(Duration),
    /// Adds to a file in the folder.
    Append(String, #[serde(with = "hex")] Vec<u8>),
    /// Gives a TCP port of the loopback address that nothing uses.
    FreePort,
    Start(Launch),
    /// Whether the program has made its socket.
    IsListening(Role),
    Read(Role, String),
    Write(Role, String, String),
    /// Ends every program.
    Stop,
}

/// A [`Diagnostic`] on its way.
#[derive(Debug, Serialize, Deserialize)]
pub struct Failure {
    message: String,
    notes: Vec<String>,
    fixes: Vec<String>,
}

pub type Answer = Result<String, Failure>;

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        let (notes, fixes) = (error.notes().into(), error.fixes().into());
        Self { message: error.message().into(), notes, fixes }
    }
}

impl From<Failure> for Diagnostic {
    fn from(Failure { message, notes, fixes }: Failure) -> Self {
        fixes.into_iter().fold(notes.into_iter().fold(Self::new(message), Self::note), Self::help)
    }
}
