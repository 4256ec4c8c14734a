use engine::prelude::*;

pub struct StripIpHeader;

impl Element for StripIpHeader {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("StripIPHeader", "Removes everything before the transport header.")
            .manual("The marks stay where they were, so mark the inner header of a tunnel with `CheckIPHeader` next. A packet with no marks passes unchanged.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            packet.strip(packet.transport_offset().unwrap_or(0).max(0) as usize);
        }
    }
}
