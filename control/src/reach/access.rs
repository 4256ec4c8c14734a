//! One line of an answer.

use std::fmt;

use serde::Serialize;

/// Packets that some senders can get to some receivers. An empty list asks for nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize)]
pub struct Access {
    /// Hosts, subnets, groups and `any`.
    pub from: Vec<String>,
    /// Those among them that it is not about.
    pub from_except: Vec<String>,
    /// As `from`.
    pub to: Vec<String>,
    /// As `from_except`.
    pub to_except: Vec<String>,
    /// As sentences name them, or `all`.
    pub services: Vec<String>,
    /// The exceptions to `all`.
    pub except: Vec<String>,
    /// The version of IP, unless it is each that both ends have.
    pub ip_version: Option<u8>,
    /// The senders' ports, unless it is all of them.
    pub at: Vec<String>,
    /// It is only about those of the senders' addresses that lie in these.
    pub sources: Vec<String>,
    /// Likewise for the receivers', unless the packets are `diverted`.
    pub destinations: Vec<String>,
    /// Whether all `destinations` lead to the receivers, though some are not theirs.
    pub diverted: bool,
    /// What else the packets must be, in flow syntax.
    pub condition: Option<String>,
    /// Whether it is a `mirror` that takes them there.
    pub copy: bool,
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let version = Vec::from_iter(self.ip_version.map(|it| format!("IPv{it}")));
        let condition = Vec::from_iter(self.condition.clone());
        let parts = [
            ("", &self.from),
            (" but ", &self.from_except),
            (" -> ", &self.to),
            (" but ", &self.to_except),
            (": ", &self.services),
            (" but ", &self.except),
            ("; over ", &version),
            ("; at ", &self.at),
            ("; from ", &self.sources),
            (if self.diverted { "; addressed to " } else { "; to " }, &self.destinations),
            ("; if ", &condition),
        ];
        for (word, items) in parts.into_iter().filter(|it| !it.1.is_empty()) {
            write!(f, "{word}{}", items.join(", "))?;
        }
        f.write_str(if self.copy { "; as a copy" } else { "" })
    }
}
