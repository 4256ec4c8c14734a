use engine::prelude::*;

use super::grow_to;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// Where to write; if negative, in what was stripped.
        positional dst_offset: i16,
        /// Where to read, likewise.
        positional src_offset: i16,
        /// How many bytes.
        positional length: u16,
        /// Whether a packet that is too short to write to grows.
        positional grow: bool = "false",
    }
}

#[derive(Clone)]
pub struct MoveData(Args);

impl Element for MoveData {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("MoveData", "Copies bytes within each packet.")
            .manual("A packet that lacks either place passes unchanged. Checksums are not updated.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { dst_offset, src_offset, length, grow } = self.0;
        let first = dst_offset.min(src_offset).min(0);
        let [to, from, stripped] =
            [dst_offset, src_offset, 0].map(|offset| usize::from(offset.abs_diff(first)));
        let length = usize::from(length);
        cx.filter(batch, |packet| {
            let end = stripped + packet.len();
            if from + length <= end && (grow || to + length <= end) {
                packet.prepend(stripped).ok_or(Reason::NO_BUFFER)?;
                grow_to(packet, to + length)?;
                packet.data_mut().copy_within(from..from + length, to);
                packet.strip(stripped);
            }
            Ok(())
        });
    }
}
