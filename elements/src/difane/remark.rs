//! What the DIFANE elements say of a traced packet.

use std::net::Ipv4Addr;

use control::Lineage;
use engine::{Context, Packet};
use serde::{Deserialize, Serialize};
use switch::RuleKind;
use text::Source;

use super::packet_state::PacketState;

/// Where a rule was written.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Citation {
    /// Its file.
    pub file: String,
    /// Its line there, from 1.
    pub line: u32,
    /// That line.
    pub text: String,
}

impl Citation {
    /// The most characters of the text.
    const LONGEST: usize = 400;

    /// `None` for line 0, which is that of a rule that Detent made.
    pub fn of(source: &Source, line: u32) -> Option<Self> {
        (line > 0).then(|| Self {
            file: source.name().into(),
            line,
            text: source
                .line_span(line as usize)
                .text()
                .trim()
                .chars()
                .take(Self::LONGEST)
                .collect(),
        })
    }
}

/// One pass through a TCAM.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pass {
    /// The module's ID.
    pub module: u8,
    /// Its name, if the switch knows it.
    pub module_name: Option<String>,
    /// The kind of rule that won; `None` if no authority can be reached.
    pub kind: Option<RuleKind>,
    /// What that rule does, in a word or in flow syntax.
    pub action: String,
    /// The switch that it sends the packet to.
    pub to: Option<Ipv4Addr>,
    /// The box of an authority rule, clipped to its range.
    pub pattern: Option<String>,
    /// The counter of the policy's rule, by which the controller of `lineage` knows it.
    pub counter: Option<u32>,
    /// See `counter`.
    pub lineage: Option<Lineage>,
    /// The policy's rule, if the switch read it from a file.
    pub rule: Option<Citation>,
}

/// One thing that a DIFANE element did to a packet.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Remark {
    /// It came in.
    Received {
        /// By this port.
        port: u16,
        /// Whether that is a host's.
        from_host: bool,
    },
    /// The flow cache was asked. The passes that a hit stands for follow.
    FlowCache {
        /// Whether it knew the header.
        hit: bool,
    },
    /// It matched a dynamic rule.
    DynamicRule {
        /// That rule's definition.
        rule: String,
        /// Whether its values differ from those that the rule has now.
        is_new: bool,
    },
    /// It was looked up.
    Pass(Box<Pass>),
    /// It triggered the cache manager.
    CacheRule {
        /// The rule that the manager makes of it; `None` where that is left to the controller.
        rule: Option<String>,
        /// The switch that the rule is for.
        ingress: Ipv4Addr,
    },
    /// It should have triggered the cache manager, whose channel was full.
    TriggerShed,
    /// It was put into a tunnel.
    Tunnelled {
        /// To this switch; `None` for the default peer.
        to: Option<Ipv4Addr>,
    },
    /// It was taken out of a tunnel.
    Unwrapped {
        /// Its ingress switch.
        ingress: Ipv4Addr,
        /// The module at which a redirected packet resumes.
        resumes: Option<u8>,
    },
    /// It was given to a port.
    Transmitted {
        /// That port.
        port: u16,
    },
}

/// Has the running element remark on a traced packet. `format` runs later, on another thread.
pub(super) fn remark(
    packet: &mut Packet,
    cx: &mut Context,
    format: impl FnOnce() -> Remark + Send + 'static,
) {
    cx.remark(packet, || serde_json::json!(format()));
}

/// As [`remark`], for what the packet's state tells.
pub(super) fn remark_on_state(
    packet: &mut Packet,
    cx: &mut Context,
    read: fn(&PacketState) -> Remark,
) {
    if let Some(&state) = packet.extension::<PacketState>() {
        remark(packet, cx, move || read(&state));
    }
}
