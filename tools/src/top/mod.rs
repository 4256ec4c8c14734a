//! What a router did between two moments. `tables` lays that out, and `screen` keeps it on a terminal.

#[cfg(feature = "terminal")]
pub mod screen;
pub mod tables;

use std::collections::HashMap;

use elements::observe::{CacheStatus, Status};
use engine::watch::{BATCH_SIZES, Load, PortSurvey, Survey};
use serde::Serialize;

/// An order of the elements.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Order {
    /// Most cycles first.
    #[default]
    Cpu,
    /// Most packets first.
    Packets,
    /// Most drops first.
    Drops,
    /// As in the graph.
    Graph,
}

#[derive(Default, Serialize)]
pub struct ElementRates {
    #[serde(skip)]
    position: usize,
    pub name: String,
    pub class: String,
    pub in_per_second: f64,
    pub out_per_second: f64,
    pub dropped_per_second: f64,
    /// For each packet that passed through it, or ended or began there.
    pub cycles_per_packet: Option<f64>,
    /// The share of one core that those cycles are.
    pub cpu: f64,
    pub mean_batch: Option<f64>,
    /// How many batches had up to 1, 2, 4 and so on packets.
    pub batches: [u64; BATCH_SIZES.len()],
    pub held: u64,
}

#[derive(Serialize)]
pub struct EdgeRates {
    pub edge: String,
    pub packets_per_second: f64,
    pub bits_per_second: f64,
}

#[derive(Serialize)]
pub struct DropRates {
    pub element: String,
    pub reason: String,
    pub per_second: f64,
    /// Since the router started.
    pub total: u64,
}

#[derive(Serialize)]
pub struct CacheRates {
    /// Of the packets that hit or were redirected, the share that hit.
    pub hit_ratio: Option<f64>,
    /// The same since the router started.
    pub total_hit_ratio: Option<f64>,
    pub flow_hit_ratio: Option<f64>,
    pub redirected_per_second: f64,
    pub installed_per_second: f64,
    #[serde(flatten)]
    pub totals: CacheStatus,
}

#[derive(Serialize)]
pub struct Rates {
    pub seconds: f64,
    pub workers: usize,
    pub in_per_second: f64,
    pub out_per_second: f64,
    pub dropped_per_second: f64,
    pub held: u64,
    pub mbufs: u64,
    pub elements: Vec<ElementRates>,
    pub edges: Vec<EdgeRates>,
    pub drops: Vec<DropRates>,
    /// What each port has lost since the router started.
    pub ports: Vec<PortSurvey>,
    pub caches: Vec<CacheRates>,
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// A count that has fallen has started afresh.
fn growth(old: u64, new: u64) -> u64 {
    new.checked_sub(old).unwrap_or(new)
}

fn cache_rates(old: &CacheStatus, new: &CacheStatus, rate: impl Fn(u64) -> f64) -> CacheRates {
    let (hits, redirected) = (growth(old.hits, new.hits), growth(old.redirected, new.redirected));
    CacheRates {
        hit_ratio: ratio(hits, hits + redirected),
        total_hit_ratio: ratio(new.hits, new.hits + new.redirected),
        flow_hit_ratio: ratio(
            growth(old.flow_hits, new.flow_hits),
            growth(old.flow_lookups, new.flow_lookups),
        ),
        redirected_per_second: rate(redirected),
        installed_per_second: rate(growth(old.installed, new.installed)),
        totals: new.clone(),
    }
}

/// The packets and bytes that crossed each of the `new` connections.
fn crossings(old: &Survey, new: &Survey) -> Vec<(u64, u64)> {
    let before: HashMap<_, _> =
        old.edges.iter().map(|it| (&it.name, (it.packets, it.bytes))).collect();
    let crossed = new.edges.iter().map(|edge| {
        let (packets, bytes) = before.get(&edge.name).copied().unwrap_or_default();
        (growth(packets, edge.packets), growth(bytes, edge.bytes))
    });
    crossed.collect()
}

impl Rates {
    /// Elements, connections and drops go by name, so a reload may lie between.
    pub fn between(earlier: &Status, later: &Status) -> Self {
        let (old, new) = (&earlier.survey, &later.survey);
        let nanoseconds = new.time.saturating_sub(old.time);
        let rate = |count: u64| ratio(count, nanoseconds).unwrap_or(0.0) * 1e9;

        let (crossed, mut flows) = (crossings(old, new), HashMap::<usize, (u64, u64)>::new());
        for (edge, (packets, _)) in new.edges.iter().zip(&crossed) {
            flows.entry(edge.to.0).or_default().0 += packets;
            flows.entry(edge.from.0).or_default().1 += packets;
        }
        let edges = new.edges.iter().zip(crossed).map(|(edge, (packets, bytes))| EdgeRates {
            edge: edge.name.clone(),
            packets_per_second: rate(packets),
            bits_per_second: 8.0 * rate(bytes),
        });

        let before: HashMap<_, _> =
            old.drops.iter().map(|it| ((&it.element, &it.reason), it.packets)).collect();
        let mut drops = Vec::from_iter(new.drops.iter().map(|it| DropRates {
            element: it.element.clone(),
            reason: it.reason.clone(),
            per_second: rate(growth(
                *before.get(&(&it.element, &it.reason)).unwrap_or(&0),
                it.packets,
            )),
            total: it.packets,
        }));
        drops.sort_by(|a, b| b.per_second.total_cmp(&a.per_second).then(b.total.cmp(&a.total)));
        let mut dropped = HashMap::<&str, f64>::new();
        drops.iter().for_each(|it| *dropped.entry(&it.element).or_default() += it.per_second);

        let loads: HashMap<_, _> = old.elements.iter().map(|it| (&it.name, it.load)).collect();
        let elements = new.elements.iter().enumerate().map(|(position, element)| {
            let (was, is): (Load, _) =
                (loads.get(&element.name).copied().unwrap_or_default(), element.load);
            let (cycles, handled) =
                (growth(was.cycles, is.cycles), growth(was.handled, is.handled));
            let batches =
                std::array::from_fn(|class| growth(was.batches[class], is.batches[class]));
            let (taken, given) = flows.get(&position).copied().unwrap_or_default();
            ElementRates {
                position,
                name: element.name.clone(),
                class: element.class.clone(),
                in_per_second: rate(taken),
                out_per_second: rate(given),
                dropped_per_second: dropped.get(element.name.as_str()).copied().unwrap_or(0.0),
                cycles_per_packet: ratio(cycles, taken.max(given)).or(ratio(cycles, handled)),
                cpu: ratio(cycles, new.cycles.saturating_sub(old.cycles)).unwrap_or(0.0),
                mean_batch: ratio(handled, batches.iter().sum()),
                batches,
                held: element.held,
            }
        });
        let caches = later.caches.iter().map(|cache| {
            let old = earlier.caches.iter().find(|old| old.element == cache.element);
            cache_rates(old.unwrap_or(cache), cache, rate)
        });
        Self {
            seconds: nanoseconds as f64 / 1e9,
            workers: new.workers,
            in_per_second: rate(growth(old.entered, new.entered)),
            out_per_second: rate(growth(old.left, new.left)),
            dropped_per_second: drops.iter().fold(0.0, |sum, it| sum + it.per_second),
            held: new.elements.iter().map(|element| element.held).sum(),
            mbufs: new.mbufs,
            elements: elements.collect(),
            edges: edges.collect(),
            caches: caches.collect(),
            drops,
            ports: new.ports.clone(),
        }
    }

    pub fn sort(&mut self, order: Order) {
        let weight = |it: &ElementRates| match order {
            Order::Cpu => it.cpu,
            Order::Packets => it.in_per_second.max(it.out_per_second),
            Order::Drops => it.dropped_per_second,
            Order::Graph => 0.0,
        };
        self.elements
            .sort_by(|a, b| weight(b).total_cmp(&weight(a)).then(a.position.cmp(&b.position)));
    }
}
