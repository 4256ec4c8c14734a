//! Traces of single packets.
//!
//! Each router records its own [`Trail`](engine::watch::Trail)s. `stitch` joins them into a
//! [`PacketTrace`], `describe` puts their remarks into words, and `changes` finds the fields that
//! each element changed. `floods` names the sentences that judge one. The trails come from a packet sent
//! through a whole `network` or one `graph`, whose ends are `stand_in`s, or from `live` routers.

mod changes;
mod describe;
mod floods;
mod graph;
mod live;
mod network;
mod stand_in;
mod stitch;

use std::fmt;

use elements::difane::{Pass, Remark};
use serde::Serialize;

pub use self::changes::FieldChange;
pub use self::graph::GraphTrace;
pub use self::live::{Harvest, LiveTrace, Subject};
pub use self::network::NetworkTrace;
pub use self::stitch::Atlas;

/// A packet's stay in one element.
#[derive(Debug, Clone, Serialize)]
pub struct Stay {
    /// The element.
    pub element: String,
    /// Its class.
    pub class: String,
    /// The input that the packet came by, unless it began here.
    pub input: Option<usize>,
    /// The output that it left by, if it did.
    pub output: Option<usize>,
    /// Its length as it left, or else as it came.
    pub length: usize,
    /// What the element did, in words.
    pub notes: Vec<String>,
    /// The same as data, for a DIFANE element.
    pub remarks: Vec<Remark>,
    /// The header fields that it changed. Of a tunnel, they are those of what it carries.
    pub changes: Vec<FieldChange>,
}

/// A packet's way through one graph.
#[derive(Debug, Clone, Serialize)]
pub struct Hop {
    /// The switch, if the graph is that of one.
    pub switch: Option<String>,
    /// The elements, in order.
    pub elements: Vec<Stay>,
    /// How many are left out before the last, of a packet that went round a loop.
    pub omitted: usize,
}

/// What became of a packet.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "outcome", rename_all = "lowercase")]
pub enum Fate {
    /// It reached a host.
    Delivered {
        /// That host.
        host: String,
    },
    /// It left the graph.
    Sent {
        /// By this port, file or device.
        to: String,
    },
    /// It was dropped.
    Dropped {
        /// By this element.
        element: String,
        /// For this reason.
        reason: String,
    },
    /// It had served its purpose.
    Consumed {
        /// In this element.
        element: String,
    },
    /// It was still waiting when the trace ended.
    Held {
        /// In this element.
        element: String,
    },
    /// It was sent to a switch that did not record it.
    Unseen {
        /// That switch.
        switch: String,
    },
}

impl fmt::Display for Fate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Delivered { host } => write!(f, "delivered to {host}"),
            Self::Sent { to } => write!(f, "sent to {to}"),
            Self::Dropped { element, reason } => write!(f, "dropped by {element} ({reason})"),
            Self::Consumed { element } => write!(f, "consumed by {element}"),
            Self::Held { element } => write!(f, "still held by {element}"),
            Self::Unseen { switch } => write!(f, "sent to {switch}, which did not record it"),
        }
    }
}

/// All that happened to one packet.
#[derive(Debug, Clone, Serialize)]
pub struct PacketTrace {
    /// Its addresses and ports as it began, in flow syntax.
    pub packet: String,
    /// Its length then.
    pub length: usize,
    /// The graphs that it crossed, in order.
    pub hops: Vec<Hop>,
    /// How it ended.
    pub fate: Fate,
    /// The packets that it gave rise to: copies, fragments, answers.
    pub offspring: Vec<PacketTrace>,
    /// How many more of those there were.
    pub omitted: usize,
    /// The cache rules that it left at its ingress. Only a described packet's trace knows them.
    pub cached: Vec<String>,
}

/// The former name of [`PacketTrace`].
#[deprecated(note = "renamed to `PacketTrace`")]
pub type Journey = PacketTrace;

impl Hop {
    /// What the DIFANE elements did, in order.
    pub fn remarks(&self) -> impl Iterator<Item = &Remark> {
        self.elements.iter().flat_map(|stay| &stay.remarks)
    }

    /// The passes through the TCAM.
    pub fn passes(&self) -> impl Iterator<Item = &Pass> {
        self.remarks()
            .filter_map(|it| if let Remark::Pass(pass) = it { Some(&**pass) } else { None })
    }
}
