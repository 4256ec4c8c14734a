use engine::prelude::*;
use engine::{Ahead, Fused, PacketType};

use crate::ip::fused::Output;

const BROADCAST: Reason = Reason("link broadcast");
/// Fusing costs time when a packet turns out unusual, so this many batches then go unfused.
const PAUSE: u8 = 4;

#[derive(Default)]
pub struct DropBroadcasts {
    drops: u64,
    pause: u8,
}

impl Element for DropBroadcasts {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("DropBroadcasts", "Drops packets that arrived as link broadcast or multicast.")
            .read_only()
            .manual("Goes by the packet type annotation, which `FromDevice` and `HostEtherFilter` set. With a second output, such packets leave there instead.")
            .ports("1/1-2", "a/ah")
            .drops(&[BROADCAST])
            .all_deliberate()
            .sum("drops", "Broadcast and multicast packets seen.", |this| this.drops)
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self::default())
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::default())
    }

    fn fuse(&mut self, packets: &mut [Packet], ahead: &mut Ahead) -> Option<Fused> {
        if self.pause > 0 {
            self.pause -= 1;
            return None;
        }
        let is_done = Output::of(ahead)?.forward(packets);
        self.pause = if is_done { 0 } else { PAUSE };
        is_done.then(|| ahead.here())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            if matches!(packet.packet_type(), PacketType::Broadcast | PacketType::Multicast) {
                self.drops += 1;
                return Err(BROADCAST);
            }
            Ok(())
        });
    }
}
