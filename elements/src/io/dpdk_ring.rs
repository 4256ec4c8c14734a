//! `FromDPDKRing` and `ToDPDKRing`: the two ends of a named ring between graphs.

use std::sync::Arc;
use std::time::Duration;

use dpdk::SharedRing;
use engine::prelude::*;

use crate::burst::Burst;

const FULL: Reason = Reason("ring full");
const TOO_LONG: Reason = Reason("too long for the ring");
/// As a port's sender, it waits briefly, and after waiting in vain not again for a while.
const PATIENCE: Duration = Duration::from_millis(2);
const TIME_WITHOUT_WAITING: Duration = Duration::from_millis(100);
const MANUAL: &str = "The two ends meet where one's FROM_PROC is the other's TO_PROC, and the reverse. They may be in one graph, or in \
    processes of one user that start in any order; neither is a DPDK secondary process, and FastClick cannot be one of them. \
    The ring is in /dev/shm while an end is open, and holds copies of 1,024 frames of up to 2,048 bytes, without annotations.";

#[derive(Clone)]
struct End {
    name: String,
    ring: Option<Arc<SharedRing>>,
    packets: u64,
    bytes: u64,
}

impl End {
    fn new(sender: &str, receiver: &str) -> Result<Self> {
        let is_plain = |name: &&str| {
            name.len() <= 64 && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
        };
        if let Some(name) = [sender, receiver].into_iter().find(|name| !is_plain(name)) {
            return Err(Diagnostic::new(format!("`{name}` cannot name an end of a ring"))
                .help("write up to 64 letters, digits, `_`, `-` and `.`"));
        }
        Ok(Self { name: format!("{sender}+{receiver}"), ring: None, packets: 0, bytes: 0 })
    }

    fn open(&mut self, cx: &Context) -> Result<()> {
        let ring = cx
            .services()
            .get(&self.name)
            .map_or_else(|| SharedRing::open(&self.name).map(Arc::new), Ok);
        let ring =
            ring.map_err(|error| format!("cannot open the ring `{}`: {error}", self.name))?;
        cx.services().offer(&self.name, &ring);
        self.ring = Some(ring);
        Ok(())
    }
}

arguments! {
    pub struct FromArgs {
        /// Has no effect: frames are copied.
        positional mem_pool: Option<String>,
        /// This end's name.
        positional from_proc: String,
        /// The sender's.
        positional to_proc: String,
        /// The most packets to take at a time.
        keyword burst: Burst = "32",
    }
}

pub struct FromDpdkRing {
    end: End,
    burst: Burst,
}

impl Element for FromDpdkRing {
    type Args = FromArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "FromDPDKRing",
            "Receives packets from a `ToDPDKRing`, which may be in another process.",
        )
        .manual(MANUAL)
        .ports("0/1", "h/h")
        .hints(&["NDESC", "NUMA_ZONE", "SP_ENQ", "SC_DEQ"])
        .read("count", "Packets received.", |this| this.end.packets)
        .read("pkt_count", "The same.", |this| this.end.packets)
        .read("byte_count", "Their bytes.", |this| this.end.bytes)
    }

    fn new(
        FromArgs { mem_pool: _pool, from_proc, to_proc, burst }: FromArgs,
        setup: &mut Setup,
    ) -> Result<Self> {
        setup.task();
        Ok(Self { end: End::new(&to_proc, &from_proc)?, burst })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.end.open(cx)
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let Some(ring) = &self.end.ring else { return false };
        for frame in std::iter::from_fn(|| ring.pop()).take(self.burst.get()) {
            let Some(mut packet) = cx.alloc(frame.length()) else {
                cx.count_lost(Reason::NO_BUFFER, 1);
                break;
            };
            frame.copy_to(packet.data_mut());
            self.end.bytes += packet.len() as u64;
            batch.push(packet);
        }
        self.end.packets += batch.len() as u64;
        !batch.is_empty()
    }
}

arguments! {
    pub struct ToArgs {
        /// Has no effect: frames are copied.
        positional mem_pool: Option<String>,
        /// This end's name.
        positional from_proc: String,
        /// The receiver's.
        positional to_proc: String,
        /// Whether to wait up to 2 ms for a full ring, as `ToDPDKDevice` does.
        keyword blocking: bool = "true",
    }
}

#[derive(Clone)]
pub struct ToDpdkRing {
    end: End,
    /// When it will next wait for a full ring.
    waits_from: Time,
    dropped: u64,
}

#[cold]
fn push_patiently(
    ring: &SharedRing,
    frame: &[u8],
    waits_from: &mut Time,
    cx: &mut Context,
) -> bool {
    if cx.now() < *waits_from || cx.clock().is_virtual() {
        return false;
    }
    let deadline = cx.clock().now() + PATIENCE;
    loop {
        // Read before the offer, so that time spent descheduled is not held against the receiver.
        let now = cx.clock().now();
        if ring.push(frame) {
            return true;
        }
        if now >= deadline {
            *waits_from = now + TIME_WITHOUT_WAITING;
            return false;
        }
    }
}

impl Element for ToDpdkRing {
    type Args = ToArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "ToDPDKRing",
            "Sends packets to a `FromDPDKRing`, which may be in another process.",
        )
        .manual(MANUAL)
        .ports("1/0", "h/h")
        .hints(&["IQUEUE", "BURST", "TIMEOUT", "NDESC", "NUMA_ZONE", "SP_ENQ", "SC_DEQ"])
        .drops(&[FULL, TOO_LONG])
        .sum("count", "Packets sent.", |this| this.end.packets)
        .sum("n_sent", "The same.", |this| this.end.packets)
        .sum("dropped", "Packets that the ring did not take.", |this| this.dropped)
        .sum("n_dropped", "The same.", |this| this.dropped)
    }

    fn new(
        ToArgs { mem_pool: _pool, from_proc, to_proc, blocking }: ToArgs,
        setup: &mut Setup,
    ) -> Result<Self> {
        setup.ignore_annotations();
        let waits_from = if blocking { Time::ZERO } else { Time::NEVER };
        Ok(Self { end: End::new(&from_proc, &to_proc)?, waits_from, dropped: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.end.open(cx)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let (Some(ring), offered) = (&self.end.ring, batch.len()) else { return };
        cx.route(batch, |packet, cx| match packet.data() {
            frame if frame.len() > SharedRing::LONGEST => Next::Drop(TOO_LONG),
            frame if ring.push(frame) || push_patiently(ring, frame, &mut self.waits_from, cx) => {
                Next::Output(0)
            }
            _ => Next::Drop(FULL),
        });
        self.end.packets += batch.len() as u64;
        self.dropped += (offered - batch.len()) as u64;
        cx.consume_all(batch);
    }
}
