//! `WATCH`, the one command that Click's protocol lacks. Its operand is a line of JSON.
//!
//! What it starts belongs to the connection, and ends with it. Results are put together on the
//! connection's thread, and wait in bounded queues until they are asked for.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use engine::watch::{Captured, Filter, MAX_TRACED, Profiler, Progress, Tap, Tracer};
use engine::{Remote, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Client;
use crate::observe::{Provenance, Selection, Status};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Request {
    Status,
    Tap { edges: String, snap_length: usize, pattern: String },
    Packets,
    Trace { pattern: String, count: usize, follows: bool },
    Admit(usize),
    Trails { all: bool },
}

/// Chooses the packets of a trace. A switch's own chatter is never among them.
///
/// As many as `wanted` are admitted, and it may be raised later. A switch that `follows` also takes
/// all tunnels, since they may hold what another switch has admitted.
pub fn trace_filter(selection: Selection, wanted: Arc<AtomicUsize>, follows: bool) -> Filter {
    Box::new(move |class, packet| match Provenance::of(class, packet) {
        Provenance::Chatter => false,
        Provenance::Tunnelled if follows => selection.holds(packet),
        _ => {
            wanted.load(Relaxed) > 0
                && selection.holds(packet)
                && wanted.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
        }
    })
}

/// What one connection is watching.
#[derive(Default)]
pub(super) struct Watch {
    profiler: Option<Profiler>,
    tap: Option<Tap>,
    tracer: Option<Tracer>,
    wanted: Arc<AtomicUsize>,
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("the keys of these values are strings")
}

impl Watch {
    pub fn serve(&mut self, request: &str, remote: &Remote, is_read_only: bool) -> Result<Vec<u8>> {
        let request = serde_json::from_str(request)
            .map_err(|error| format!("this is no request to watch: {error}"))?;
        match request {
            Request::Status => {
                if self.profiler.is_none() {
                    self.profiler = Some(remote.call(|router| Ok(router.profile()))?);
                }
                return Ok(json(&Status::of(remote)?));
            }
            Request::Tap { .. } | Request::Trace { .. } if is_read_only => {
                return Err("this socket is READONLY, and shows counts but no packets".into());
            }
            Request::Tap { edges, snap_length, pattern } => {
                let selection = Selection::parse(&pattern)?;
                let filter: Filter = Box::new(move |_, packet| selection.holds(packet));
                self.tap =
                    Some(remote.call(move |router| router.tap(&edges, snap_length, filter))?);
            }
            Request::Packets => {
                let tap = self.tap.as_ref().ok_or("no capture is running")?;
                let is_over = tap.is_cut() || remote.is_closed();
                return Ok([&[is_over.into()][..], &tap.lost().to_le_bytes(), &tap.take()].concat());
            }
            Request::Trace { pattern, count, follows } => {
                (self.tracer, self.wanted) = (None, Arc::new(count.into()));
                let filter =
                    trace_filter(Selection::parse(&pattern)?, self.wanted.clone(), follows);
                self.tracer = Some(remote.call(|router| router.trace(MAX_TRACED, filter))?);
            }
            Request::Admit(count) => self.wanted.store(count, Relaxed),
            Request::Trails { all } => {
                let progress = self.tracer.as_mut().ok_or("no trace is running")?.take(all);
                // The next trace may start as soon as this is answered.
                self.tracer.take_if(|_| all);
                return Ok(json(&progress));
            }
        }
        Ok(Vec::new())
    }
}

/// What a capture has copied since it was last asked.
pub struct Haul {
    /// Whether no more will come, since its connections or its router are gone.
    pub is_over: bool,
    /// The packets that it has missed in all, because the reader was behind.
    pub lost: u64,
    bytes: Vec<u8>,
}

impl Haul {
    const HEADER: usize = 9;

    /// The packets.
    pub fn packets(&self) -> impl Iterator<Item = Captured<'_>> {
        Captured::all_in(&self.bytes[Self::HEADER..])
    }
}

impl Client {
    fn watch(&mut self, request: &Request) -> Result<Vec<u8>> {
        self.exchange(&[b"WATCH ", &json(request)[..], b"\r\n"].concat())?;
        self.data()
    }

    fn watch_json<T: DeserializeOwned>(&mut self, request: &Request) -> Result<T> {
        serde_json::from_slice(&self.watch(request)?)
            .map_err(|error| format!("the router's answer makes no sense: {error}").into())
    }

    /// The router's counts. It is profiled from the first call until the connection ends.
    pub fn status(&mut self) -> Result<Status> {
        self.watch_json(&Request::Status)
    }

    /// Starts to copy the packets that match `pattern` on [some connections](engine::watch::find_edges).
    pub fn tap(&mut self, edges: &str, snap_length: usize, pattern: &str) -> Result<()> {
        self.watch(&Request::Tap { edges: edges.into(), snap_length, pattern: pattern.into() })
            .map(drop)
    }

    /// Takes what was copied.
    pub fn haul(&mut self) -> Result<Haul> {
        let bytes = self.watch(&Request::Packets)?;
        let &[is_over, ref lost @ ..] =
            bytes.first_chunk::<{ Haul::HEADER }>().ok_or("the router's answer is cut short")?;
        Ok(Haul { is_over: is_over != 0, lost: u64::from_le_bytes(*lost), bytes })
    }

    /// Starts to trace; see [`trace_filter`].
    pub fn trace(&mut self, pattern: &str, count: usize, follows: bool) -> Result<()> {
        self.watch(&Request::Trace { pattern: pattern.into(), count, follows }).map(drop)
    }

    /// Has the trace admit this many more packets.
    pub fn admit(&mut self, count: usize) -> Result<()> {
        self.watch(&Request::Admit(count)).map(drop)
    }

    /// Takes the traced packets that have ended, and with `all` the others too, which ends the trace.
    pub fn trails(&mut self, all: bool) -> Result<Progress> {
        self.watch_json(&Request::Trails { all })
    }
}
