use std::net::Ipv4Addr;

use engine::prelude::*;
use wire::Ipv4;

arguments! {
    pub struct Args {
        /// The address of the interface that the packets leave by.
        positional ipaddr: Ipv4Addr,
    }
}

#[derive(Clone)]
pub struct FixIpSrc(Ipv4Addr);

#[cold]
#[inline(never)]
pub(super) fn fix(packet: &mut Packet, source: Ipv4Addr) {
    if let Ok(mut ip) = Ipv4::new(packet.network_mut()) {
        ip.set_source(source);
        ip.fill_checksum();
        packet.set_anno(anno::FIX_IP_SRC, 0_u8);
    }
}

impl Element for FixIpSrc {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("FixIPSrc", "Sets the source address of the packets that ask for it.")
            .manual("`ICMPError` asks, through the FIX_IP_SRC annotation, since it cannot know which interface its message will leave by. This element corrects the checksum and clears the annotation.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.ipaddr))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            if packet.anno::<u8>(anno::FIX_IP_SRC) != 0 {
                fix(packet, self.0);
            }
        }
    }
}
