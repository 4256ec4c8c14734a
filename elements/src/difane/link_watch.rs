use std::sync::{Arc, OnceLock};

use control::liveness::{Arrival, Liveness};
use crossbeam_channel::Sender;
use engine::prelude::*;
use rules::PortId;
use switch::Watch;

use super::packet_state::{Flags, PacketState, Phase};
use super::pass_loop;
use super::tunnel::NOT_A_TUNNEL;

/// Where the router keeps the watch of its only `LinkWatch`, once that has begun.
pub(super) fn shared_watch(cx: &Context) -> Arc<OnceLock<Watch>> {
    cx.services().obtain("", OnceLock::new)
}

fn send(port: PortId, frame: &[u8], batch: &mut Batch, cx: &mut Context) {
    let Some(mut packet) = cx.packet(frame) else {
        return cx.count_lost(Reason::NO_BUFFER, 1);
    };
    PacketState::begin(&mut packet, Phase::InTransit, Flags::NONE, port.0);
    batch.push(packet);
}

/// Says whether a frame from `port` has been dealt with. If not, a copy has become its original.
fn take(
    watch: &Watch,
    (port, packet): (PortId, &mut Packet),
    answers: &mut Batch,
    cx: &mut Context,
) -> bool {
    let now = cx.now().since_epoch();
    match watch.link(port).map_or(Arrival::Original, |link| link.receive(packet.data(), now)) {
        Arrival::Original => {}
        Arrival::Receipt => return true,
        Arrival::Copy { is_new, receipt } => {
            receipt.into_iter().for_each(|receipt| send(port, &receipt, answers, cx));
            if !is_new {
                return true;
            }
            packet.strip(wire::repeat::OVERHEAD);
        }
    }
    watch.receive(port, packet.data(), now)
}

/// Runs BFD on the fabric ports.
#[derive(Clone)]
pub struct LinkWatch {
    /// The router keeps it, so the sessions outlive the element.
    watch: Arc<OnceLock<Watch>>,
}

impl LinkWatch {
    /// Starts watching. `changes` is signalled whenever the reports change, unless it is full.
    pub fn begin(&mut self, liveness: Liveness, changes: Sender<()>, cx: &mut Context) -> Watch {
        cx.wake_at(Time::ZERO);
        self.watch.get_or_init(|| Watch::new(liveness, changes)).clone()
    }
}

impl Element for LinkWatch {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("LinkWatch", "Watches the links to other switches, by BFD.")
            .manual(
                "Takes output 3 of `Underlay`: what came from the fabric and is no tunnel. It keeps BFD packets and link \
                 reports, and sends its own by output 0, to input 1 of `SwitchPorts`. Other frames leave by output 1, if \
                 it is connected. It also answers the copies that a busy neighbour sends of such frames, and takes \
                 those whose originals were lost.\n\n\
                 `detent switch` gives it its neighbours and timers from the network file, and routes by what it finds. \
                 Elsewhere it sends nothing.",
            )
            .ports("1/1-2", "h/h")
            .drops(&[NOT_A_TUNNEL]).deliberate(&[NOT_A_TUNNEL])
            .deferred("sessions", "A line for each link: port, neighbour, state, times that it went down.", |this| {
                let watch = this.watch.get().cloned();
                Box::new(move || watch.map(|watch| watch.sessions()).unwrap_or_default())
            })
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { watch: Arc::default() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let is_only = pass_loop::all::<Self>(cx.plan()).count() == 1;
        self.watch = cx.services().obtain(if is_only { "" } else { cx.name() }, OnceLock::new);
        if self.watch.get().is_some() && cx.is_first_replica() {
            cx.wake_at(Time::ZERO);
        }
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let mut arrived = std::mem::replace(batch, cx.batch());
        for mut packet in arrived.drain(..) {
            let port = PacketState::in_phase(&mut packet, Phase::InTransit).map(|from| from.port);
            let is_taken = port
                .zip(self.watch.get())
                .is_some_and(|(port, watch)| take(watch, (PortId(port), &mut packet), batch, cx));
            if is_taken { cx.consume(packet) } else { cx.reject(packet, NOT_A_TUNNEL) }
        }
        cx.recycle(arrived);
        self.on_timer(batch, cx);
    }

    fn on_timer(&mut self, batch: &mut Batch, cx: &mut Context) {
        let Some(watch) = self.watch.get() else { return };
        let next = watch.poll(cx.now().since_epoch(), |port, frame| send(port, frame, batch, cx));
        cx.wake_at(Time::ZERO + next);
    }
}
