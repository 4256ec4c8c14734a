use engine::prelude::*;

#[derive(Clone)]
pub struct UnstripHeader<const TRANSPORT: bool>;

impl<const TRANSPORT: bool> Element for UnstripHeader<TRANSPORT> {
    type Args = ();

    fn declare() -> Declaration<Self> {
        let declaration = match TRANSPORT {
            false => Declaration::new(
                "UnstripIPHeader",
                "Puts back what was stripped, from the marked network header on.",
            ),
            true => Declaration::new(
                "UnstripTransportHeader",
                "Puts back what was stripped, from the marked transport header on.",
            )
            .also_called(&["UnstripTCPHeader"]),
        };
        declaration.manual("A packet that still has that header, or no mark, passes unchanged.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let offset =
                if TRANSPORT { packet.transport_offset() } else { packet.network_offset() };
            packet
                .prepend(offset.unwrap_or(0).min(0).unsigned_abs())
                .map(drop)
                .ok_or(Reason::NO_BUFFER)
        });
    }
}
