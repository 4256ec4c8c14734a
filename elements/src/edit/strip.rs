use engine::prelude::*;
use engine::{Ahead, Fused};

use crate::ip::fused;

arguments! {
    pub struct Args {
        /// How many bytes.
        positional length: u16,
    }
}

#[derive(Clone)]
pub struct Strip(pub u16);

impl Element for Strip {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Strip", "Removes bytes from the front of each packet.")
            .manual("A shorter packet becomes empty. Header marks stay on their bytes.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.length))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn fuse(&mut self, packets: &mut [Packet], ahead: &mut Ahead) -> Option<Fused> {
        fused::input(packets, |_| {}, self.0, ahead)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        let length = self.0.into();
        batch.iter_mut().for_each(|packet| packet.strip(length));
    }
}

#[derive(Clone)]
pub struct Unstrip(usize);

impl Element for Unstrip {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Unstrip", "Puts stripped bytes back in front of each packet.")
            .manual("Beyond what was stripped, the bytes are whatever the buffer held before.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.length.into()))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let length = self.0;
        cx.filter(batch, |packet| packet.prepend(length).map(drop).ok_or(Reason::NO_BUFFER));
    }
}
