use engine::Peer;
use engine::prelude::*;
use switch::Decision;
use tables::flows::{Client, Edition, FlowTable, Trail, Value};

use super::explain;
use super::packet_state::{Flags, Memo, PacketState, Phase, Status};
use super::pass_loop::{self, name_of};
use super::stage::ModuleIdStage;
use super::tcam::TcamPeer;

const MAX_SIZE: usize = 1 << 24;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
        /// Headers remembered by each worker, at 128 bytes each; at most 16,777,216.
        keyword size: usize = "32768",
    }
}

pub struct FlowCache {
    tcam: TcamPeer,
    size: usize,
    /// The stage whose passes it skips, and its own place among that stage's caches.
    stage: Option<(Peer<ModuleIdStage>, usize)>,
    /// `None` while it stands aside.
    table: Option<FlowTable>,
    packets: u64,
    hits: u64,
}

/// What an entry holds: a decision, and the counter of the last rule. The decision's module is that
/// of the last pass, and it counts as an authority's if any of the rules was.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, packed(4))]
struct Outcome {
    decision: Decision,
    rule: u32,
}

/// Takes the table's word on each packet of a batch.
struct Recorder {
    cache: usize,
    /// The hits that met an authority rule.
    local: u64,
    /// The stage counts these.
    replays: u64,
}

impl Client for Recorder {
    type Packet = Packet;

    #[inline(always)]
    fn frame(packet: &Packet) -> &[u8] {
        packet.data()
    }

    #[inline(always)]
    fn port(packet: &Packet) -> Option<u16> {
        PacketState::bare_entrance(packet)
    }

    #[inline(always)]
    fn hit(&mut self, packet: &mut Packet, entrance: u16, hash: u16, value: Value) {
        let Outcome { decision, rule } = bytemuck::cast(value);
        let flags = Flags::FROM_HOST.and(Flags::LOOKED_UP);
        let (state, _) = packet.extension_mut::<PacketState>();
        state.set_status(Status::entering(Phase::Recalled, flags, entrance).at(decision.module()));
        (state.decision, state.rule, state.hash) = (decision, rule, hash);
        self.local += u64::from(decision.is_authority());
    }

    fn replay(&mut self, packet: &mut Packet, trail: &Trail, _: Value) {
        self.replays += 1;
        let (state, _) = packet.extension_mut::<PacketState>();
        let entrance = trail.signature().port();
        state.set_status(Status::entering(Phase::Replaying, Flags::FROM_HOST, entrance));
        state.hash = trail.signature().flow_hash() as u16;
        *packet.scratch_mut().0 = Memo { trail: *trail, cache: self.cache };
    }

    #[inline]
    fn miss(&mut self, packet: &mut Packet, trail: &Trail) {
        let flags = Flags::FROM_HOST.and(Flags::REMEMBER);
        let status = Status::entering(Phase::Arrived, flags, trail.signature().port());
        packet.extension_mut::<PacketState>().0.set_status(status);
        *packet.scratch_mut().0 = Memo { trail: *trail, cache: self.cache };
    }
}

impl FlowCache {
    /// Keeps the result of a packet that missed, and has now made all its passes.
    pub(super) fn remember(&mut self, trail: &Trail, state: &PacketState) {
        let decision = state
            .decision
            .with_authority(state.flags.has(Flags::AUTHORITY))
            .with_module(state.module);
        if let Some(table) = &mut self.table {
            table.remember(trail, bytemuck::cast(Outcome { decision, rule: state.rule }));
        }
    }
}

impl Element for FlowCache {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FlowCache", "Remembers the result of all passes for an exact header.")
            .manual(
                "Put it between the hosts and `ModuleIdStage`. A packet that hits skips the lookups, but is counted on \
                 the same rules, keeps the same cache rules alive and meets the same actions, so removing this element changes \
                 nothing but speed.\n\n\
                 It skips only what it can replay. It stands aside, with a note at load, if any element but the lookup and a \
                 `CacheTrigger` stands between the passes, or if one between it and the stage could change, hold or drop a \
                 packet. It remembers final results of up to 11 passes: never a redirect or a `visit`, and other actions only \
                 for IP under at most one tag. If fewer than a quarter of the packets hit, it lets 24 in 25 go by unprobed \
                 until that changes.",
            )
            .sum("count", "Packets seen.", |this| this.packets)
            .sum("hits", "Packets that skipped the lookups.", |this| this.hits)
            .read("active", "False if it stands aside.", |this| this.table.is_some())
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.size > MAX_SIZE {
            return Err(setup.at("SIZE").error(format!("SIZE is at most {MAX_SIZE}")));
        }
        let tcam = TcamPeer::find(args.tcam, setup)?;
        let (plan, own) = (setup.plan(), setup.position());
        let stage = match pass_loop::stage_behind(plan, own) {
            Ok(stage) => {
                let place =
                    pass_loop::caches_of(plan, stage).take_while(|&cache| cache != own).count();
                let name = name_of(plan, stage);
                setup.depends_on(place);
                Some((setup.peer(&name)?, place))
            }
            Err(obstacle) => {
                let message = format!("it stands aside, because of `{}`", name_of(plan, obstacle));
                let note = "it can skip only a loop of `ModuleIdStage`, `Classifier(TCAM)` and `CacheTrigger` that it leads straight to";
                let help = "results are the same; to keep it at work, send just some packets through that element with `visit`";
                setup.warn(Diagnostic::new(message).note(note).help(help));
                None
            }
        };
        Ok(Self { tcam, size: args.size, stage, table: None, packets: 0, hits: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { table: None, ..*self })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let Some((stage, _)) = self.stage else { return Ok(()) };
        if cx.with(stage, |stage, cx| stage.is_closed_on(&self.tcam, cx)) == Some(true) {
            let table = FlowTable::new(self.size);
            self.table = Some(table.map_err(|error| format!("cannot make the table: {error}"))?);
        } else if cx.is_first_replica() {
            cx.warn("it stands aside, because the passes behind it use another TCAM");
        }
        Ok(())
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        self.tcam.read(cx, |view, cx| explain::recall(&view, packet, cx));
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.packets += batch.len() as u64;
        let (Some(table), Some((_, cache))) = (&mut self.table, self.stage) else { return };
        self.tcam.read(cx, |view, _| {
            let (reordered, pruned) = (view.rules.reordered, view.rules.pruned);
            let edition =
                Edition { epoch: view.epoch, reordered, pruned, slots: view.slots, now: view.now };
            let mut recorder = Recorder { cache, local: 0, replays: 0 };
            let hits = table.serve(batch, edition, &mut recorder) as u64;
            self.hits += hits;
            view.tally.local += recorder.local;
            view.tally.cache_hits += hits - recorder.replays - recorder.local;
        });
    }
}
