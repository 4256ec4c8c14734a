//! What a switch knows of the network's links, as its workers and its routing share it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use control::liveness::{Liveness, Neighbour, Reports};
use crossbeam_channel::Sender;
use rules::PortId;

/// A handle on the sessions and reports, for any thread. Only BFD packets and link reports take its
/// lock, never a tunnel.
#[derive(Clone)]
pub struct Watch {
    liveness: Arc<Mutex<Liveness>>,
    changes: Sender<()>,
}

impl Watch {
    /// `changes` is signalled whenever the reports change, unless it is full.
    pub fn new(liveness: Liveness, changes: Sender<()>) -> Self {
        Self { liveness: Arc::new(Mutex::new(liveness)), changes }
    }

    fn lock(&self) -> MutexGuard<'_, Liveness> {
        self.liveness.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The latest reports, the switch's own among them.
    pub fn reports(&self) -> Reports {
        self.lock().reports().clone()
    }

    /// The switch's neighbours, as they are now.
    pub fn neighbours(&self) -> Vec<Neighbour> {
        self.lock().neighbours().to_vec()
    }

    /// A line for each link: port, neighbour, state, times that it went down.
    pub fn sessions(&self) -> String {
        let line = |to: &Neighbour| {
            format!("{}\t{}\t{:?}\t{}\n", to.port, to.address, to.session.state(), to.failures)
        };
        self.lock().neighbours().iter().map(line).collect::<String>().to_lowercase()
    }

    /// Offers it a frame from a fabric port, and says whether that was for it.
    pub fn receive(&self, port: PortId, frame: &[u8], now: Duration) -> bool {
        self.lock().receive(port, frame, now)
    }

    /// Gives `send` the frames that are due, and returns when to call again.
    pub fn poll(&self, now: Duration, send: impl FnMut(PortId, &[u8])) -> Duration {
        let mut liveness = self.lock();
        if liveness.poll(now, send) {
            // A full channel means that the reader has yet to look.
            let _ = self.changes.try_send(());
        }
        liveness.next_deadline()
    }
}
