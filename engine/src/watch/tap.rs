//! Copies of the packets that cross some connections.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use bytemuck::{Pod, Zeroable};
use crossbeam_channel::{Receiver, Sender, unbounded};
use text::Diagnostic;

use super::{Filter, Lease};
use crate::lang::Endpoint;
use crate::{Packet, Plan, Result, Router, Time};

/// The most bytes that wait for a tap's reader. Packets beyond that are counted, and not copied.
pub const TAP_BUFFER: usize = 16 << 20;
const MAX_TAPS: usize = 8;

/// A connection as the language writes it, such as `a[1] -> [0]b`.
pub fn edge_name(plan: &Plan, edge: usize) -> String {
    let (from, to) = (plan.flat.connections[edge].from, plan.flat.connections[edge].to);
    let [source, target] = [from, to].map(|end| &plan.flat.elements[end.element].name);
    format!("{source}[{}] -> [{}]{target}", from.port, to.port)
}

/// The connections that `text` names: `a -> b` with or without ports, all out of `a` or `a[1]`, or
/// all into `-> b` or `[0]b`.
pub fn find_edges(plan: &Plan, text: &str) -> Result<Vec<usize>> {
    let malformed = || {
        Diagnostic::new(format!("`{text}` names no connection"))
            .help("write `a -> b`, `a[1]` for an output, or `[0]b` for an input")
    };
    let (from, to) = match text.split_once("->") {
        Some((from, to)) => (from.trim(), to.trim()),
        None if text.trim_start().starts_with('[') => ("", text.trim()),
        None => (text.trim(), ""),
    };
    if from.is_empty() && to.is_empty() {
        return Err(malformed());
    }
    let output = from.strip_suffix(']').and_then(|rest| rest.rsplit_once('['));
    let input = to.strip_prefix('[').and_then(|rest| rest.split_once(']')).map(|it| (it.1, it.0));
    let end = |whole: &str, parts: Option<(&str, &str)>| {
        let port = parts.map(|(_, port)| port.trim().parse::<usize>().map_err(|_| malformed()));
        let element =
            (!whole.is_empty()).then(|| plan.find(parts.map_or(whole, |it| it.0).trim(), ""));
        Ok::<_, Diagnostic>((element.transpose()?, port.transpose()?))
    };
    let (from, to) = (end(from, output)?, end(to, input)?);
    let fits = |(element, port): (Option<usize>, Option<usize>), end: Endpoint| {
        element.is_none_or(|it| it == end.element) && port.is_none_or(|it| it == end.port)
    };
    let all = || plan.flat.connections.iter().enumerate();
    let found = all().filter(|(_, it)| fits(from, it.from) && fits(to, it.to));
    let found: Vec<usize> = found.map(|(edge, _)| edge).collect();
    if !found.is_empty() {
        return Ok(found);
    }
    let named = from.0.or(to.0);
    let near =
        all().filter(|(_, it)| [it.from, it.to].iter().any(|end| Some(end.element) == named));
    let near: Vec<String> = near.take(12).map(|(edge, _)| edge_name(plan, edge)).collect();
    Err(Diagnostic::new(format!("the graph has no connection `{text}`")).help(
        match near.is_empty() {
            true => "that element has no connections".into(),
            false => format!("that element has {}", near.join(", ")),
        },
    ))
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    time: u64,
    length: u32,
    kept: u32,
}

/// A packet that a [`Tap`] has copied.
#[derive(Debug, Clone, Copy)]
pub struct Captured<'a> {
    /// When it crossed.
    pub time: Time,
    /// Its whole length.
    pub length: usize,
    /// The bytes that were kept.
    pub data: &'a [u8],
}

impl<'a> Captured<'a> {
    /// The packets in what [`Tap::take`] gave.
    pub fn all_in(mut bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let (header, rest) = bytes.split_at_checked(size_of::<Header>())?;
            let Header { time, length, kept } = bytemuck::pod_read_unaligned(header);
            let (data, rest) = rest.split_at_checked(u32::from_le(kept) as usize)?;
            bytes = rest;
            Some(Self {
                time: Time(u64::from_le(time)),
                length: u32::from_le(length) as usize,
                data,
            })
        })
    }
}

/// The workers' end of a tap.
pub(crate) struct Wiretap {
    edges: String,
    snap_length: usize,
    filter: Filter,
    chunks: Sender<Vec<u8>>,
    waiting: AtomicUsize,
    lost: AtomicU64,
    is_cut: AtomicBool,
}

/// A connection, and a tap on it.
pub(crate) type TapPoint = (usize, Arc<Wiretap>);

impl Wiretap {
    /// Where it sits in this graph.
    pub fn points(self: &Arc<Self>, plan: &Plan) -> Vec<TapPoint> {
        let edges = find_edges(plan, &self.edges).unwrap_or_default();
        self.is_cut.store(edges.is_empty(), Relaxed);
        edges.into_iter().map(|edge| (edge, self.clone())).collect()
    }

    pub fn copy(&self, class: &str, packets: &[Packet], time: Time) {
        let (mut chunk, mut lost) = (Vec::new(), 0);
        let room = TAP_BUFFER.saturating_sub(self.waiting.load(Relaxed));
        for packet in packets.iter().filter(|packet| (self.filter)(class, packet)) {
            let kept = &packet.data()[..packet.len().min(self.snap_length)];
            if chunk.len() + size_of::<Header>() + kept.len() > room {
                lost += 1;
                continue;
            }
            let [length, count] = [packet.len(), kept.len()].map(|it| (it as u32).to_le());
            let header = Header { time: time.0.to_le(), length, kept: count };
            chunk.extend_from_slice(bytemuck::bytes_of(&header));
            chunk.extend_from_slice(kept);
        }
        if lost > 0 {
            self.lost.fetch_add(lost, Relaxed);
        }
        if !chunk.is_empty() {
            self.waiting.fetch_add(chunk.capacity(), Relaxed);
            // The reader never blocks on the channel, so there is nobody to wake.
            let _ = self.chunks.send(chunk);
        }
    }
}

/// Copies packets until it is dropped. It follows its connections through reloads, by name.
pub struct Tap {
    shared: Arc<Wiretap>,
    chunks: Receiver<Vec<u8>>,
    _lease: Lease,
}

impl Tap {
    /// The packets that are waiting, for [`Captured::all_in`].
    pub fn take(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for chunk in self.chunks.try_iter().take(self.chunks.len()) {
            self.shared.waiting.fetch_sub(chunk.capacity(), Relaxed);
            bytes.extend_from_slice(&chunk);
        }
        bytes
    }

    /// The packets that were not copied because the reader was behind.
    pub fn lost(&self) -> u64 {
        self.shared.lost.load(Relaxed)
    }

    /// Whether a reload has removed its connections.
    pub fn is_cut(&self) -> bool {
        self.shared.is_cut.load(Relaxed)
    }
}

impl Router {
    /// Copies up to `snap_length` bytes of each chosen packet on the [named](find_edges) connections.
    pub fn tap(&mut self, edges: &str, snap_length: usize, filter: Filter) -> Result<Tap> {
        find_edges(&self.main.plan, edges)?;
        if self.watchers.taps.len() == MAX_TAPS {
            return Err(
                format!("{MAX_TAPS} captures are running already, which is the limit").into()
            );
        }
        let (sender, chunks) = unbounded();
        let shared = Arc::new(Wiretap {
            edges: edges.into(),
            snap_length,
            filter,
            chunks: sender,
            waiting: AtomicUsize::new(0),
            lost: AtomicU64::new(0),
            is_cut: AtomicBool::new(false),
        });
        self.watchers.taps.push(shared.clone());
        let own = shared.clone();
        let lease = self.lease(move |watchers| watchers.taps.retain(|it| !Arc::ptr_eq(it, &own)));
        Ok(Tap { shared, chunks, _lease: lease })
    }
}
