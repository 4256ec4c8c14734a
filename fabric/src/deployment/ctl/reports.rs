//! What a controller answers.

use control::update::Mode;
use serde::{Deserialize, Serialize};

use crate::deployment::{LinkView, SwitchDrops};

/// The state of a running network.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Status {
    /// The network file.
    pub network: String,
    /// Where switches connect.
    pub address: String,
    /// The controller's process.
    pub pid: u32,
    /// Its term, if it was elected.
    #[serde(default)]
    pub term: Option<i64>,
    /// The controllers that stand by for it, each as its address, process and machine.
    #[serde(default)]
    pub standbys: Vec<String>,
    /// What an operator should see to, in words.
    #[serde(default)]
    pub problems: Vec<String>,
    /// When its certificate ends, in seconds since 1970.
    #[serde(default)]
    pub certificate_expiry: Option<u64>,
    /// The version of the policy.
    pub version: u32,
    /// Its rules.
    pub rules: usize,
    /// Whether all switches that are not down are current, no range is moving, it has no activity, and
    /// the network is not degraded.
    pub settled: bool,
    /// Whether a link or an uplink is down, a port cannot be opened, or a switch has an unmet need.
    #[serde(default)]
    pub degraded: bool,
    /// What it is working on, in words.
    #[serde(default)]
    pub activity: Option<String>,
    /// The epoch of a safe update that is under way, from 1 to 3.
    pub epoch: Option<u8>,
    /// The packets that the controller holds.
    pub held: usize,
    /// How often the partition rules have been replaced.
    pub repartitions: u64,
    /// The switches.
    pub switches: Vec<SwitchStatus>,
    /// The links.
    #[serde(default)]
    pub links: Vec<LinkView>,
    /// The rules that have matched the most packets, busiest first.
    #[serde(default)]
    pub busiest: Vec<RuleCount>,
    /// The latest packets that rules have logged and denied, newest first.
    #[serde(default)]
    pub denies: Vec<Deny>,
    /// The hosts.
    pub hosts: Vec<HostStatus>,
}

/// A packet that a switch has denied.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Deny {
    /// The switch at which it came in.
    pub switch: String,
    /// The name of the host or `[[port]]` there.
    pub from: Option<String>,
    /// Its protocol, addresses and destination port, in words.
    pub summary: String,
    /// How many of the switches' latest records have the same of these, and the same rule.
    pub records: u64,
    /// The last of those packets.
    #[serde(flatten)]
    pub packet: elements::observe::DeniedPacket,
}

/// A switch, as its controller sees it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SwitchStatus {
    /// Its name.
    pub name: String,
    /// The number that rules match as `in_switch`.
    #[serde(default)]
    pub number: u16,
    /// Its tunnel address.
    #[serde(default)]
    pub address: Option<std::net::Ipv4Addr>,
    /// Whether it is an authority.
    pub authority: bool,
    /// `current`, `updating`, `unreached` or `down`.
    pub state: String,
    /// The generation that it should hold.
    pub generation: u64,
    /// The ranges in that.
    pub ranges: usize,
    /// The authority rules in those.
    pub rules: usize,
    /// The most that it may hold, if the network file says.
    #[serde(default)]
    pub capacity: Option<usize>,
    /// The authority and partition rules that have been sent on its present connection.
    pub rules_sent: u64,
    /// When the certificate that it has shown ends, in seconds since 1970.
    #[serde(default)]
    pub certificate_expiry: Option<u64>,
    /// The ports that it cannot open, in words.
    #[serde(default)]
    pub port_faults: Vec<String>,
    /// What the network needs and it cannot do, in words.
    #[serde(default)]
    pub unmet_needs: Vec<String>,
    /// Why it cannot keep its state on disk, if it cannot.
    #[serde(default)]
    pub state_fault: Option<String>,
    /// What it has dropped, as it last said.
    #[serde(flatten)]
    pub drops: SwitchDrops,
}

impl SwitchStatus {
    /// Whether it is connected to the controller.
    pub fn is_connected(&self) -> bool {
        matches!(&*self.state, "current" | "updating")
    }
}

/// A host or a `[[port]]`, as the controller sees it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct HostStatus {
    /// Its name.
    pub name: String,
    /// Its present switch.
    pub switch: String,
    /// Its port there.
    pub port: u16,
    /// Whether that switch has reported it.
    pub seen: bool,
    /// At how many ports its address has been used without leave.
    pub impostors: usize,
    /// Whether its port is open and has a carrier, and a listed host has not ceased to answer, if its
    /// switch has said.
    #[serde(default)]
    pub up: Option<bool>,
    /// Whether networks lie behind it.
    #[serde(default)]
    pub is_uplink: bool,
    /// How many addresses have been learnt there, if it is a `[[port]]`.
    #[serde(default)]
    pub learnt: Option<usize>,
}

/// The outcome of reading the network file again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Applied {
    /// The new version of the policy.
    pub version: u32,
    /// The switches that do not have it yet.
    pub unreached: Vec<String>,
    /// Those of them that were connected, and so should have it.
    #[serde(default)]
    pub failed: Vec<String>,
    /// The file's warnings.
    pub warnings: Vec<String>,
    /// The ports that switches cannot open, in words.
    #[serde(default)]
    pub port_faults: Vec<String>,
    /// How the change was made.
    pub update: Mode,
    /// What that took, in a mode that gives the guarantee.
    #[serde(flatten)]
    pub cost: Option<UpdateCost>,
}

/// What a safe update took.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct UpdateCost {
    /// The switches that took the intermediate step.
    pub diverting: usize,
    /// The packets that the controller was sent.
    pub diverted: u64,
    /// The most that it held at once.
    pub peak_held: usize,
    /// Those that found its buffer full.
    pub dropped: u64,
    /// From the second epoch to the fourth.
    pub seconds: f64,
}

/// The rules that have matched packets.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Counters {
    /// In the policy's order.
    pub rules: Vec<RuleCount>,
    /// The switches whose share is as it was last read.
    pub unreached: Vec<String>,
}

/// What one rule has matched, on all switches together.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RuleCount {
    /// Its module's name.
    pub module: String,
    /// Its line, or 0.
    pub line: u32,
    /// Its name, or the sentence that it comes from.
    #[serde(default)]
    pub name: Option<String>,
    /// The rule, in flow syntax.
    pub rule: String,
    /// Packets.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl RuleCount {
    /// Its module, and its line if it has one.
    pub fn place(&self) -> String {
        if self.line > 0 { format!("{}:{}", self.module, self.line) } else { self.module.clone() }
    }

    /// Its name, or else the rule itself.
    pub fn title(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.rule)
    }
}
