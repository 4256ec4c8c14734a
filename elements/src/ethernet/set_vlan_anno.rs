use engine::prelude::*;
use wire::vlan::Tci;

use super::tag::{self, HasTag, Id, Priority};

arguments! {
    pub struct Args {
        /// All 16 bits of the tag.
        positional vlan_tci: Option<u16>,
        /// The priority, 0 to 7.
        positional vlan_pcp: Option<Priority>,
        /// The VLAN ID, 0 to 4095, in place of VLAN_TCI.
        keyword vlan_id: Option<Id>,
    }
}

pub struct SetVlanAnno(Tci);

impl HasTag for SetVlanAnno {
    fn tag(&mut self) -> &mut Tci {
        &mut self.0
    }
}

impl Element for SetVlanAnno {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new("SetVLANAnno", "Sets the VLAN annotation.")
            .also_called(&["SetVlanAnno"])
            .manual("`VLANEncap(ANNO)` turns the annotation into a tag.")
            .field("vlan_tci", "All 16 bits of the tag.", |this| &mut this.0.0);
        tag::with_handlers(class)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(tag::combine(args.vlan_tci, args.vlan_id, args.vlan_pcp)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0))
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        for packet in batch {
            packet.set_anno(anno::VLAN_TCI, self.0.0.to_be());
        }
    }
}
