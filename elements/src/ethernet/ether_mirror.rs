use engine::prelude::*;
use wire::Ethernet;

use super::frame::TOO_SHORT;

pub struct EtherMirror;

impl Element for EtherMirror {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("EtherMirror", "Swaps the Ethernet source and destination.")
            .drops(&[TOO_SHORT])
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
            let mut frame = Ethernet::new(packet.data_mut()).map_err(|_| TOO_SHORT)?;
            let (source, destination) = (frame.source(), frame.destination());
            frame.set_destination(source);
            frame.set_source(destination);
            Ok(())
        });
    }
}
