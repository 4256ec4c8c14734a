use engine::prelude::*;
use wire::gtp;

use super::{MALFORMED, SIGNALLING};

pub struct GtpDecap;

impl Element for GtpDecap {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("GTPDecap", "Removes the GTP-U header that each packet starts with.")
            .manual("Its options and extension headers go too, and its TEID becomes the aggregate annotation. An unsound message, or one that carries no user's packet, is dropped, or leaves by output 1.")
            .ports("1/1-2", "a/ah")
            .drops(&[MALFORMED, SIGNALLING])
            .all_deliberate()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let message = gtp::Message::parse(packet.data()).map_err(|_| MALFORMED)?;
            if message.kind != gtp::DATA {
                return Err(SIGNALLING);
            }
            packet.truncate(message.payload.end);
            packet.strip(message.payload.start);
            packet.set_anno(anno::AGGREGATE, message.teid);
            Ok(())
        });
    }
}
