use engine::prelude::*;
use wire::ethernet;

use super::frame::{Shown, encapsulate};

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The EtherType, such as 0x0800 for IPv4.
        positional ethertype: u16,
        /// The source address.
        positional src: Shown,
        /// The destination address.
        positional dst: Shown,
    }
}

#[derive(Clone)]
pub struct EtherEncap(Args);

impl EtherEncap {
    pub fn header(&self) -> [u8; ethernet::HEADER] {
        ethernet::header(self.0.dst.0, self.0.src.0, self.0.ethertype)
    }
}

impl Element for EtherEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("EtherEncap", "Puts a fixed Ethernet header on each packet.")
            .manual("Use `ARPQuerier` where the destination must be looked up.")
            .field("ethertype", "The ETHERTYPE argument.", |this| &mut this.0.ethertype)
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
        let header = self.header();
        cx.filter(batch, |packet| encapsulate(packet, &header));
    }
}
