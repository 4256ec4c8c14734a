use engine::prelude::*;

#[derive(Clone)]
pub struct StripToNetworkHeader;

impl Element for StripToNetworkHeader {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("StripToNetworkHeader", "Makes each packet start at its network header.")
            .manual("A header that was stripped comes back. A packet with none marked passes unchanged.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            match packet.network_offset().unwrap_or(0) {
                offset @ 0.. => packet.strip(offset.unsigned_abs()),
                offset => _ = packet.prepend(offset.unsigned_abs()).ok_or(Reason::NO_BUFFER)?,
            }
            Ok(())
        });
    }
}
