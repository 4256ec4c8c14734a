use engine::prelude::*;
use wire::Ethernet;

use super::frame::{Shown, TOO_SHORT};

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The new source address.
        positional src: Shown,
        /// The new destination address.
        positional dst: Shown,
    }
}

#[derive(Clone)]
pub struct EtherRewrite(Args);

impl Element for EtherRewrite {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("EtherRewrite", "Sets both addresses of each Ethernet frame.")
            .drops(&[TOO_SHORT])
            .all_deliberate()
            .field("src", "The SRC argument.", |this| &mut this.0.src)
            .field("dst", "The DST argument.", |this| &mut this.0.dst)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { src, dst } = self.0;
        cx.filter(batch, |packet| {
            let mut frame = Ethernet::new(packet.data_mut()).map_err(|_| TOO_SHORT)?;
            frame.set_destination(dst.0);
            frame.set_source(src.0);
            Ok(())
        });
    }
}
