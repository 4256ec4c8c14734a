use engine::PacketType;
use engine::prelude::*;

const BROADCAST: Reason = Reason("link broadcast");

#[derive(Default)]
pub struct DropBroadcasts {
    drops: u64,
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
