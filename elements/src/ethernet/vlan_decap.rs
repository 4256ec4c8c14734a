use engine::prelude::*;
use wire::vlan::{self, Tagged};

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// Whether to set the VLAN annotation: to the tag, or to 0 if there is none.
        positional anno: bool = "true",
        /// The tag's EtherType; 0x88a8 for 802.1ad.
        keyword ethertype: u16 = "0x8100",
    }
}

#[derive(Clone)]
pub struct VlanDecap(Args);

impl Element for VlanDecap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("VLANDecap", "Removes the outer VLAN tag from Ethernet frames.")
            .manual("Frames without such a tag pass unchanged.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            let mut tci = 0;
            if let Ok(mut frame) = Tagged::new(packet.data_mut())
                && frame.tag_type() == self.0.ethertype
            {
                tci = frame.tci();
                frame.bytes_mut().copy_within(..vlan::OFFSET, vlan::TAG);
                packet.strip(vlan::TAG);
                packet.set_mac(0);
            }
            if self.0.anno {
                packet.set_anno(anno::VLAN_TCI, tci.to_be());
            }
        }
    }
}
