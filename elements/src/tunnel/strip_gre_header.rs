use engine::prelude::*;
use wire::gre::Header;

use super::MALFORMED;

pub struct StripGreHeader;

impl Element for StripGreHeader {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("StripGREHeader", "Removes the GRE header that each packet starts with.")
            .manual("A packet that has no whole one is dropped.")
            .drops(&[MALFORMED])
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
            packet.strip(Header::parse(packet.data()).map_err(|_| MALFORMED)?.size());
            Ok(())
        });
    }
}
