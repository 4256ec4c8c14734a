//! Which pattern a new flow gets.

use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::flow::Flow;
use super::pattern::Pattern;

/// One way to map a flow.
#[derive(Debug, Clone)]
pub struct Target {
    /// `keep` has none.
    pub pattern: Option<Pattern>,
    /// By direction.
    pub outputs: [usize; 2],
    /// Its share of new flows, under a hash. With 0 it gets none.
    pub weight: u32,
    /// Stands for it in hashes, wherever it is in the list.
    pub id: u64,
}

impl Target {
    pub fn new(pattern: Option<Pattern>, outputs: [usize; 2]) -> Self {
        Self { pattern, outputs, weight: 1, id: 0 }
    }
}

/// How a target is picked.
#[derive(Debug, Clone)]
pub enum Policy {
    /// There is just one.
    Only,
    /// The next in turn, on all workers and in all rewriters together.
    RoundRobin(Arc<AtomicUsize>),
    /// By the source address, and a seed.
    SourceHash(u64),
    /// By addresses and ports.
    FlowHash,
}

/// What a load balancer's clients address.
#[derive(Debug, Clone, Copy)]
pub struct Service {
    pub address: Ipv4Addr,
    pub port: Option<u16>,
    /// Where its backends see flows come from, if not from the clients.
    pub source: Option<Ipv4Addr>,
    /// The output for other packets.
    pub others: usize,
}

#[derive(Debug, Clone)]
pub struct Mapper {
    pub targets: Vec<Target>,
    pub policy: Policy,
    /// Only flows to this are mapped.
    pub service: Option<Service>,
}

/// SplitMix64's last step. It has no secret, so that load balancers agree with each other and after a restart.
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

impl Mapper {
    pub fn only(target: Target) -> Self {
        Self { targets: vec![target], policy: Policy::Only, service: None }
    }

    pub fn serves(&self, flow: Flow) -> bool {
        self.service.is_none_or(|Service { address, port, .. }| {
            *flow.destination.ip() == address && port.is_none_or(|it| it == flow.destination.port())
        })
    }

    /// The targets to try for a new flow, in order.
    pub fn candidates(&self, flow: Flow) -> impl Iterator<Item = &Target> {
        let (count, source) = (self.targets.len(), u64::from(flow.source.ip().to_bits()));
        let ports = u64::from(flow.source.port()) << 16 | u64::from(flow.destination.port());
        let places = match &self.policy {
            Policy::Only => 0..count,
            Policy::RoundRobin(turn) => {
                let first = turn.fetch_add(1, Relaxed) % count.max(1);
                first..first + count
            }
            Policy::SourceHash(seed) => self.winner(mix(*seed) ^ source),
            Policy::FlowHash => self.winner(source << 32 | ports),
        };
        places.map(move |place| &self.targets[place % count])
    }

    /// Weighted rendezvous hashing: each target draws an exponential time at the rate of its weight, and the
    /// earliest wins. So a change to one target moves flows only to or from that one.
    fn winner(&self, flow: u64) -> std::ops::Range<usize> {
        let (flow, mut best) = (mix(flow), (f64::INFINITY, 0..0));
        for (place, target) in self.targets.iter().enumerate().filter(|(_, it)| it.weight > 0) {
            let draw = (mix(flow ^ mix(target.id)) >> 11) as f64 / (1u64 << 53) as f64;
            let weight = f64::from(target.weight);
            // The time is at least this, so most targets need no logarithm.
            if draw < best.0 * weight {
                let time = -(-draw).ln_1p() / weight;
                best = if time < best.0 { (time, place..place + 1) } else { best };
            }
        }
        best.1
    }

    /// The outputs of a target that could have made this mapping; of several, one that has `outputs`.
    pub fn outputs_for(
        &self,
        [flow, translation]: [Flow; 2],
        outputs: [usize; 2],
    ) -> Option<[usize; 2]> {
        let allows = |target: &&Target| {
            target.pattern.as_ref().map_or(flow == translation, |it| it.allows(flow, translation))
        };
        let makers = self.targets.iter().filter(allows).map(|target| target.outputs);
        makers.min_by_key(|&theirs| theirs != outputs).filter(|_| self.serves(flow))
    }

    /// Goes on from where `old` had got to.
    pub fn resume(&self, old: &Self) {
        if let (Policy::RoundRobin(turn), Policy::RoundRobin(old)) = (&self.policy, &old.policy) {
            turn.store(old.load(Relaxed), Relaxed);
        }
        let patterns = self.targets.iter().zip(&old.targets);
        for (new, old) in
            patterns.filter_map(|(new, old)| new.pattern.as_ref().zip(old.pattern.as_ref()))
        {
            new.resume(old);
        }
    }
}

impl fmt::Display for Mapper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.policy, &self.targets[..]) {
            (Policy::Only, [Target { pattern: Some(pattern), .. }]) => pattern.fmt(f),
            (Policy::Only, _) => f.write_str("<keep>"),
            _ => f.write_str("<mapper>"),
        }
    }
}
