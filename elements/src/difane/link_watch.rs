use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use control::liveness::{Liveness, Reports};
use crossbeam_channel::Sender;
use engine::prelude::*;
use rules::PortId;

use super::journey::{Journey, state};
use super::tunnel::NOT_A_TUNNEL;

/// A handle on what a switch knows of the network's links, for any thread.
#[derive(Clone)]
pub struct Watch(Arc<Mutex<Liveness>>);

impl Watch {
    fn lock(&self) -> MutexGuard<'_, Liveness> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The latest reports, the switch's own among them.
    pub fn reports(&self) -> Reports {
        self.lock().reports().clone()
    }
}

/// The BFD sessions, and who is told of their changes. It is a service of the router, so that no
/// reload or write of `config` ends a session.
#[derive(Default)]
struct LinkMonitor(OnceLock<(Watch, Sender<()>)>);

/// Runs BFD on the fabric ports. Only its own packets take its lock, never a tunnel.
pub struct LinkWatch {
    monitor: Arc<LinkMonitor>,
}

impl LinkWatch {
    /// Starts watching. `changes` is signalled whenever the reports change, unless it is full.
    pub fn begin(&mut self, liveness: Liveness, changes: Sender<()>, cx: &mut Context) -> Watch {
        cx.wake_at(Time::ZERO);
        self.monitor.0.get_or_init(|| (Watch(Arc::new(Mutex::new(liveness))), changes)).0.clone()
    }

    fn sessions(&self) -> String {
        let Some((watch, _)) = self.monitor.0.get() else { return String::new() };
        let line = |to: &control::liveness::Neighbour| {
            format!("{}\t{}\t{:?}\t{}\n", to.port, to.address, to.session.state(), to.failures)
        };
        watch.lock().neighbours().iter().map(line).collect::<String>().to_lowercase()
    }
}

impl Element for LinkWatch {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("LinkWatch", "Watches the links to other switches, by BFD.")
            .manual(
                "Takes output 3 of `Underlay`: what came from the fabric and is no tunnel. It keeps BFD packets and link \
                 reports, and sends its own by output 0, to input 1 of `SwitchPorts`. Other frames leave by output 1, if \
                 it is connected.\n\n\
                 `detent switch` gives it its neighbours and timers from the network file, and routes by what it finds. \
                 Elsewhere it sends nothing.",
            )
            .ports("1/1-2", "h/h")
            .drops(&[NOT_A_TUNNEL]).deliberate(&[NOT_A_TUNNEL])
            .read("sessions", "A line for each link: port, neighbour, state, times that it went down.", Self::sessions)
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { monitor: Arc::default() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { monitor: self.monitor.clone() })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.monitor = cx.services().obtain("", LinkMonitor::default);
        if self.monitor.0.get().is_some() {
            cx.wake_at(Time::ZERO);
        }
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let now = cx.now().since_epoch();
        let mut arrived = std::mem::replace(batch, cx.batch());
        for mut packet in arrived.drain(..) {
            let port = Journey::in_state(&mut packet, state::IN_TRANSIT).map(|from| from.port);
            let is_taken = port.zip(self.monitor.0.get()).is_some_and(|(port, (watch, _))| {
                watch.lock().receive(PortId(port), packet.data(), now)
            });
            if is_taken { cx.consume(packet) } else { cx.reject(packet, NOT_A_TUNNEL) }
        }
        cx.recycle(arrived);
        self.on_timer(batch, cx);
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        let Some((watch, changes)) = self.monitor.0.get() else { return };
        let mut liveness = watch.lock();
        let has_changed = liveness.poll(cx.now().since_epoch(), |port, frame| {
            let Some(mut packet) = cx.packet(frame) else {
                return cx.count_lost(Reason::NO_BUFFER, 1);
            };
            packet.scratch_mut::<Journey>().0.begin(state::IN_TRANSIT, 0, port.0);
            batch.push(packet);
        });
        cx.wake_at(Time::ZERO + liveness.next_deadline());
        drop(liveness);
        if has_changed {
            // A full channel means that the reader has yet to look.
            let _ = changes.try_send(());
        }
    }
}
