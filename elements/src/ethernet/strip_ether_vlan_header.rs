use engine::prelude::*;
use wire::ethernet;
use wire::vlan::{self, Tagged};

use super::tag::NativeId;

const UNTAGGED: Reason = Reason("no VLAN tag");

arguments! {
    pub struct Args {
        /// The annotation for a frame with no tag. With -1, it leaves by output 1 or is dropped.
        positional native_vlan: NativeId = "0",
    }
}

#[derive(Clone)]
pub struct StripEtherVlanHeader(Option<u16>);

impl Element for StripEtherVlanHeader {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "StripEtherVLANHeader",
            "Removes the Ethernet header and its VLAN tag, which goes to the VLAN annotation.",
        )
        .also_called(&["StripEtherVlanHeader"])
        .ports("1/1-2", "a/ah")
        .drops(&[UNTAGGED])
        .all_deliberate()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(Some(args.native_vlan.bits()).filter(|&id| id <= vlan::Tci::MAX_ID)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let (tci, tag) = match Tagged::new(packet.data()) {
                Ok(frame) if frame.tag_type() == ethernet::VLAN => (frame.tci(), vlan::TAG),
                _ => (self.0.ok_or(UNTAGGED)?, 0),
            };
            packet.set_anno(anno::VLAN_TCI, tci.to_be());
            packet.strip(ethernet::HEADER + tag);
            Ok(())
        });
    }
}
