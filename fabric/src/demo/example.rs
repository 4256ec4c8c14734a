//! The trace of one packet through a cold network, twice, in a few words for each switch.

use control::Network;
use elements::difane::Remark;
use engine::Result;
use serde::Serialize;
use switch::RuleKind;

use crate::Options;
use crate::trace::{self, Fate, NetworkTrace, PacketTrace};

/// What the packet did at one switch.
#[derive(Debug, Clone, Serialize)]
pub struct Hop {
    /// The switch.
    pub switch: String,
    /// What it did there, in order.
    pub events: Vec<String>,
}

/// The same packet, sent twice.
#[derive(Debug, Clone, Serialize)]
pub struct ExampleTraces {
    /// Its addresses and ports, in flow syntax.
    pub packet: String,
    /// Its way through the cold network.
    pub first: Vec<Hop>,
    /// The cache rules that this left at its ingress.
    pub cached: Vec<String>,
    /// Its way after that.
    pub second: Vec<Hop>,
}

fn events(hop: &trace::Hop) -> Vec<String> {
    let has = |kind| hop.passes().any(|pass| pass.kind == Some(kind));
    let is_redirected = has(RuleKind::Partition);
    let mut events = Vec::from_iter(hop.remarks().filter_map(|remark| match remark {
        Remark::Pass(_) if is_redirected => {
            Some("misses the cache, so a partition rule tunnels it to an authority")
        }
        Remark::Pass(_) if !has(RuleKind::Authority) => Some("matches cache rules in every module"),
        Remark::Unwrapped { resumes: Some(_), .. } => {
            Some("resumes at the module that missed, on authority rules")
        }
        Remark::CacheRule { .. } => Some("triggers the cache manager, and does not wait for it"),
        Remark::Tunnelled { .. } if !is_redirected => Some("is tunnelled to its egress"),
        Remark::Unwrapped { resumes: None, .. } => Some("leaves the tunnel"),
        _ => None,
    }));
    events.dedup();
    events.into_iter().map(String::from).collect()
}

fn abridge(traced: &PacketTrace) -> Vec<Hop> {
    let hop = |hop: &trace::Hop| Hop {
        switch: hop.switch.clone().unwrap_or_default(),
        events: events(hop),
    };
    let mut hops: Vec<Hop> = traced.hops.iter().map(hop).collect();
    let end = match &traced.fate {
        Fate::Delivered { host } => format!("reaches the host {host}"),
        Fate::Dropped { reason, .. } => format!("is dropped ({reason})"),
        _ if !traced.offspring.is_empty() => "is flooded".into(),
        other => format!("is {other}"),
    };
    hops.last_mut().into_iter().for_each(|last| last.events.push(end.clone()));
    hops.retain(|hop| !hop.events.is_empty());
    hops
}

impl ExampleTraces {
    pub(super) fn follow(network: Network, host: usize, frame: &[u8]) -> Result<Self> {
        let mut trace = NetworkTrace::start(network, Options::default())?;
        let (first, second) = (trace.send(host, frame)?, trace.send(host, frame)?);
        let (hops, second) = (abridge(&first), abridge(&second));
        Ok(Self { packet: first.packet, first: hops, cached: first.cached, second })
    }
}
