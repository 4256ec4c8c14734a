use engine::prelude::*;

use super::NOT_IP;

arguments! {
    pub struct Args {
        /// Whether to count from the network header. Packets with none then leave by output 1, if it is connected.
        keyword ip: bool = "false",
    }
}

#[derive(Clone)]
pub struct AggregateLength {
    from_ip: bool,
}

/// With the bytes that a capture cut off.
pub(super) fn length(packet: &Packet, from_ip: bool, with_extra: bool) -> u32 {
    let skipped = packet.network_offset().filter(|_| from_ip).unwrap_or(0);
    let extra = if with_extra { packet.anno(anno::EXTRA_LENGTH) } else { 0 };
    (packet.len().saturating_add_signed(-skipped) as u32).saturating_add(extra)
}

impl Element for AggregateLength {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AggregateLength", "Sets the aggregate annotation to the packet's length.")
            .manual("The extra-length annotation counts too.")
            .ports("1/1-2", "a/ah")
            .drops(&[NOT_IP])
            .all_deliberate()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { from_ip: args.ip })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            if self.from_ip && packet.network_offset().is_none() {
                return Err(NOT_IP);
            }
            packet.set_anno(anno::AGGREGATE, length(packet, self.from_ip, true));
            Ok(())
        });
    }
}
