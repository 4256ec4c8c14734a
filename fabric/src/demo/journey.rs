//! Follows one packet through a cold network, twice, by watching each switch's counters.

use control::Network;
use engine::Result;
use rules::{Field, FieldMatch, Key, Match, SwitchId};
use serde::Serialize;

use crate::{Fabric, Options};

/// Handlers of `graphs/difane.click`, in the order in which a packet can move them, and what it
/// means when they do.
const SIGNS: [(&str, &str); 6] = [
    ("tcam.redirected", "misses the cache, so a partition rule tunnels it to an authority"),
    ("tcam.cache_hits", "matches cache rules in every module"),
    ("decap.redirected", "resumes at the module that missed, on authority rules"),
    ("trigger.count", "triggers the cache manager, and does not wait for it"),
    ("deliver.count", "is tunnelled to its egress"),
    ("decap.delivered", "leaves the tunnel"),
];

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
pub struct Journeys {
    /// Its addresses and ports, in flow syntax.
    pub packet: String,
    /// Its way through the cold network.
    pub first: Vec<Hop>,
    /// The cache rules that this left at its ingress.
    pub cached: Vec<String>,
    /// Its way after that.
    pub second: Vec<Hop>,
}

/// The counts of [`SIGNS`], and the drops.
fn signs(fabric: &mut Fabric, switch: SwitchId) -> Result<(Vec<String>, String)> {
    Ok((
        SIGNS.iter().map(|(handler, _)| fabric.read(switch, handler)).collect::<Result<_>>()?,
        fabric.read(switch, "drop_reasons")?,
    ))
}

fn watch(fabric: &mut Fabric, host: usize, frame: &[u8]) -> Result<Vec<Hop>> {
    let ids: Vec<SwitchId> = fabric.network().switches.iter().map(|switch| switch.id).collect();
    let mut before = ids.into_iter().map(|id| signs(fabric, id)).collect::<Result<Vec<_>>>()?;
    let mut hops = Vec::new();
    fabric.send(host, frame);
    while let Some(switch) = fabric.step() {
        let now = signs(fabric, switch)?;
        let (counts, drops) = std::mem::replace(&mut before[Network::index(switch)], now.clone());
        let moved =
            SIGNS.iter().zip(counts.iter().zip(&now.0)).filter(|(_, (old, new))| old != new);
        let mut events: Vec<String> = moved.map(|((_, meaning), _)| meaning.to_string()).collect();
        let dropped = now.1.lines().filter(|line| !drops.lines().any(|old| old == *line));
        events.extend(
            dropped
                .map(|line| format!("is dropped ({})", line.rsplit('\t').next().unwrap_or(line))),
        );
        let arrivals = fabric.take_deliveries();
        events.extend(arrivals.iter().map(|delivery| {
            format!("reaches the host {}", fabric.network().hosts[delivery.host].name)
        }));
        if !events.is_empty() {
            hops.push(Hop { switch: fabric.network().switch(switch).name.clone(), events });
        }
    }
    fabric.settle();
    Ok(hops)
}

impl Journeys {
    pub(super) fn follow(network: Network, host: usize, frame: &[u8]) -> Result<Self> {
        const SHOWN: [Field; 8] = [
            Field::DlType,
            Field::NwProto,
            Field::NwSrc,
            Field::NwDst,
            Field::Ipv6Src,
            Field::Ipv6Dst,
            Field::TpSrc,
            Field::TpDst,
        ];
        let from = network.hosts[host].at;
        let key = Key::parse(frame, from.switch, from.port).map_err(|error| error.to_string())?;
        let packet: Match = SHOWN
            .into_iter()
            .filter(|&field| key.get(field) != 0)
            .map(|field| (field, FieldMatch::exact(key.get(field))))
            .collect();
        let mut fabric = Fabric::start(network, Options::default())?;
        let first = watch(&mut fabric, host, frame)?;
        let cached =
            fabric.agent(from.switch).cache_rules().iter().map(ToString::to_string).collect();
        Ok(Self {
            packet: packet.to_string(),
            first,
            cached,
            second: watch(&mut fabric, host, frame)?,
        })
    }
}
