//! Where the controller is, and what it does with misses.

use serde::{Deserialize, Serialize};

use super::prefetch::Prefetch;

/// How a network's misses are handled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// By authority switches, in the data plane.
    #[default]
    Difane,
    /// By the controller, one flow at a time.
    Reactive,
}

impl std::str::FromStr for Mode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "difane" => Ok(Self::Difane),
            "reactive" => Ok(Self::Reactive),
            _ => Err("write `difane` or `reactive`"),
        }
    }
}

impl std::fmt::Display for Mode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Difane { "difane" } else { "reactive" })
    }
}

/// The `[controller]` table. Paths are as written, so relative to the network file.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ControllerSettings {
    /// Where switches reach it, as `unix:FILE`, `tcp:HOST:PORT` or `ssl:HOST:PORT`.
    pub address: Option<toml::Spanned<String>>,
    /// The same for each of several controllers.
    #[serde(default)]
    pub addresses: Vec<toml::Spanned<String>>,
    /// The URLs of the members of the etcd in which those elect a leader and keep their state.
    #[serde(default)]
    pub etcd: Vec<toml::Spanned<String>>,
    /// The folder of the certificates for those that are `https:`.
    pub etcd_keys: Option<String>,
    /// How the network's keys in etcd start.
    pub etcd_prefix: Option<String>,
    /// The folder of the certificates for `ssl:`.
    pub keys: Option<String>,
    /// The file in which it keeps its state.
    pub state: Option<String>,
    /// Whether `tcp:` may leave the loopback address.
    #[serde(default)]
    pub insecure: bool,
    /// How misses are handled, unless the command line says.
    #[serde(default)]
    pub mode: Mode,
    /// Which switches get a flow's rule from a reactive controller.
    #[serde(default)]
    pub prefetch: Prefetch,
}
