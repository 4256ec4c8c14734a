//! What any element may read of a packet's passes.

use control::{CounterId, Verdict};
use engine::Packet;
use rules::ModuleId;

use super::packet_state::{Flags, PacketState, Phase};

/// The annotations that `ModuleIdStage` and `Classifier(TCAM)` set. They pass to every copy of a
/// packet, last until it is tunnelled, and are the same whether or not a `FlowCache` knew it.
pub trait PassAnnotations {
    /// The module that the packet is about to be looked up in, or else was last.
    fn module_id(&self) -> Option<ModuleId>;

    /// The policy's rule that last matched it, as itself or through a cache rule. The rules of a
    /// file are numbered from 0, in the order of the TCAM's `counters` handler.
    fn winning_rule(&self) -> Option<CounterId>;

    /// How that rule ends its pass. `ModuleIdStage` has yet to carry it out if the packet comes from
    /// the lookup. After the last module, `next` has become a delivery to the unspecified address.
    fn verdict(&self) -> Option<Verdict>;

    /// The match field `metadata`.
    fn metadata(&self) -> u64;
}

fn looked_up(packet: &Packet) -> Option<&PacketState> {
    packet.extension::<PacketState>().filter(|state| state.flags.has(Flags::LOOKED_UP))
}

impl PassAnnotations for Packet {
    fn module_id(&self) -> Option<ModuleId> {
        let staged = self.extension::<PacketState>().filter(|state| state.is(Phase::Staged));
        staged.or(looked_up(self)).map(|state| ModuleId(state.module))
    }

    fn winning_rule(&self) -> Option<CounterId> {
        let state = looked_up(self).filter(|state| state.decision.verdict().is_some())?;
        Some(CounterId(state.rule)).filter(|&rule| rule != CounterId::NONE)
    }

    fn verdict(&self) -> Option<Verdict> {
        looked_up(self)?.decision.verdict()
    }

    fn metadata(&self) -> u64 {
        self.extension::<PacketState>().map_or(0, PacketState::metadata)
    }
}
