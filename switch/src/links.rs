//! What a switch knows of the network's links, as its workers and its routing share it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use control::liveness::{Arrival, Liveness, Neighbour, Repeats, Reports};
use control::{Network, Tunnel};
use crossbeam_channel::Sender;
use rules::replacement::nanos;
use rules::{PortId, SwitchId};
use wire::{EtherAddr, Ethernet};

/// How often neighbours are told that copies of control frames are understood.
const GREETINGS: Duration = Duration::from_secs(1);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn as_number(address: EtherAddr) -> u64 {
    address.0.into_iter().fold(0, |number, byte| number << 8 | u64::from(byte))
}

/// One of the switch's links, as the workers that use its port see it.
pub struct Link {
    port: PortId,
    tunnel: Tunnel,
    /// The Ethernet address that the neighbour's control frames come from.
    neighbour: AtomicU64,
    /// When a tunnel last came from there, in nanoseconds.
    last_tunnel: AtomicU64,
    repeats: Mutex<Repeats>,
    /// Whether those have a frame to repeat. The sender of data takes the lock only then.
    has_waiting: AtomicBool,
}

impl Link {
    fn with_repeats<T>(&self, call: impl FnOnce(&mut Repeats) -> T) -> T {
        let mut repeats = lock(&self.repeats);
        let result = call(&mut repeats);
        self.has_waiting.store(repeats.has_waiting(), Relaxed);
        result
    }

    /// The form of its tunnels.
    pub fn tunnel(&self) -> Tunnel {
        self.tunnel
    }

    /// Takes a tunnel that has just come as a sign of life, and says whether it was the neighbour
    /// that sent it. A VLAN tunnel keeps its host's addresses, and so cannot tell.
    pub fn note_tunnel(&self, frame: &[u8], now: Duration) -> bool {
        let source = Ethernet::new(frame).map(|frame| as_number(frame.source()));
        let is_sign = self.tunnel == Tunnel::Vlan || source == Ok(self.neighbour.load(Relaxed));
        if is_sign {
            self.last_tunnel.fetch_max(nanos(now), Relaxed);
        }
        is_sign
    }

    /// See [`Repeats::sent`].
    pub fn note_sent(&self, frame: &[u8], now: Duration) {
        self.with_repeats(|repeats| repeats.sent(frame, now));
    }

    /// See [`Repeats::receive`].
    pub fn receive(&self, frame: &[u8], now: Duration) -> Arrival {
        self.with_repeats(|repeats| repeats.receive(frame, now))
    }

    /// See [`Repeats::next_copy`]. It never waits: `None` while another worker is at it.
    pub fn next_copy(&self, now: Duration) -> Option<Vec<u8>> {
        let mut repeats = self.has_waiting.load(Relaxed).then(|| self.repeats.try_lock())?.ok()?;
        let copy = repeats.next_copy(now);
        self.has_waiting.store(repeats.has_waiting(), Relaxed);
        copy
    }
}

/// A link for each neighbour. A port that had one in `old` keeps it, since workers hold it.
fn links_of(liveness: &Liveness, old: &[Arc<Link>]) -> Vec<Arc<Link>> {
    let new = |port| Link {
        port,
        tunnel: liveness.tunnel(),
        neighbour: u64::MAX.into(),
        last_tunnel: 0.into(),
        repeats: Mutex::default(),
        has_waiting: false.into(),
    };
    let kept = |port| old.iter().find(|link| link.port == port).cloned();
    let link = |to: &Neighbour| kept(to.port).unwrap_or_else(|| new(to.port).into());
    liveness.neighbours().iter().map(link).collect()
}

struct Sessions {
    liveness: Liveness,
    next_greeting: Duration,
}

/// A handle on the sessions and reports, for any thread. Only control frames take its locks, never a
/// tunnel.
#[derive(Clone)]
pub struct Watch {
    sessions: Arc<Mutex<Sessions>>,
    /// In the order of the neighbours. They change under the lock of the sessions.
    links: Arc<ArcSwap<Vec<Arc<Link>>>>,
    changes: Sender<()>,
}

impl Watch {
    /// `changes` is signalled whenever the reports change, unless it is full.
    pub fn new(liveness: Liveness, changes: Sender<()>) -> Self {
        let links = ArcSwap::from_pointee(links_of(&liveness, &[])).into();
        let sessions = Sessions { liveness, next_greeting: Duration::ZERO };
        Self { sessions: Arc::new(sessions.into()), links, changes }
    }

    /// See [`Liveness::rewire`].
    pub fn rewire(&self, network: &Network, id: SwitchId, seed: u64) {
        let liveness = &mut lock(&self.sessions).liveness;
        liveness.rewire(network, id, seed);
        self.links.store(links_of(liveness, &self.links.load()).into());
    }

    /// See [`Liveness::set_ether_address`].
    pub fn set_ether_address(&self, port: PortId, address: EtherAddr) {
        lock(&self.sessions).liveness.set_ether_address(port, address);
    }

    /// The link at a port.
    pub fn link(&self, port: PortId) -> Option<Arc<Link>> {
        self.links.load().iter().find(|link| link.port == port).cloned()
    }

    /// The latest reports, the switch's own among them.
    pub fn reports(&self) -> Reports {
        lock(&self.sessions).liveness.reports().clone()
    }

    /// The switch's neighbours, as they are now.
    pub fn neighbours(&self) -> Vec<Neighbour> {
        lock(&self.sessions).liveness.neighbours().to_vec()
    }

    /// A line for each link: port, neighbour, state, times that it went down.
    pub fn sessions(&self) -> String {
        let line = |to: &Neighbour| {
            format!("{}\t{}\t{:?}\t{}\n", to.port, to.address, to.session.state(), to.failures)
        };
        self.neighbours().iter().map(line).collect::<String>().to_lowercase()
    }

    /// Offers it a frame from a fabric port, and says whether that was for it.
    pub fn receive(&self, port: PortId, frame: &[u8], now: Duration) -> bool {
        lock(&self.sessions).liveness.receive(port, frame, now)
    }

    /// Gives `send` the frames that are due, and returns when to call again.
    pub fn poll(&self, now: Duration, mut send: impl FnMut(PortId, &[u8])) -> Duration {
        let Sessions { liveness, next_greeting } = &mut *lock(&self.sessions);
        let links = self.links.load();
        for link in links.iter() {
            liveness.vouch(link.port, Duration::from_nanos(link.last_tunnel.load(Relaxed)));
        }
        let has_changed = liveness.poll(now, |port, frame| {
            self.link(port).inspect(|link| link.note_sent(frame, now));
            send(port, frame);
        });
        if has_changed {
            // A full channel means that the reader has yet to look.
            let _ = self.changes.try_send(());
        }
        // Addresses are learnt as a link comes up, which is a change.
        if has_changed || *next_greeting <= now {
            *next_greeting = now + GREETINGS;
            let pairs = links.iter().zip(liveness.neighbours());
            for (link, to) in pairs.filter(|(_, to)| to.session.is_up()) {
                link.neighbour.store(as_number(to.ether.far), Relaxed);
                let mut repeats = lock(&link.repeats);
                repeats.set_addresses(to.ether.own, to.ether.far);
                send(link.port, &repeats.greeting());
            }
        }
        liveness.next_deadline()
    }
}
