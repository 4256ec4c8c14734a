use engine::prelude::*;
use engine::value::{FromArg, Scope};
use wire::ethernet;
use wire::vlan::{self, Tagged, Tci};

use super::frame::TOO_SHORT;
use super::tag::{self, HasTag, Id, NativeId, Priority};

/// A tag's bits, or `None` for the annotation.
pub struct TciOrAnno(pub Option<u16>);

impl FromArg for TciOrAnno {
    const TYPE: &'static str = "integer or ANNO";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        (text != "ANNO").then(|| scope.parse(text)).transpose().map(Self)
    }
}

arguments! {
    pub struct Args {
        /// All 16 bits of the tag, or `ANNO` for each packet's VLAN annotation.
        positional vlan_tci: Option<TciOrAnno>,
        /// The priority, 0 to 7.
        positional vlan_pcp: Option<Priority>,
        /// The VLAN ID, 0 to 4095, in place of VLAN_TCI.
        keyword vlan_id: Option<Id>,
        /// The VLAN whose frames stay untagged; -1 for none.
        keyword native_vlan: NativeId = "0",
        /// The tag's EtherType; 0x88a8 for 802.1ad.
        keyword ethertype: u16 = "0x8100",
    }
}

#[derive(Clone)]
pub struct VlanEncap {
    tci: Tci,
    from_anno: bool,
    native: NativeId,
    ethertype: u16,
}

impl HasTag for VlanEncap {
    fn tag(&mut self) -> &mut Tci {
        &mut self.tci
    }
}

impl Element for VlanEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new("VLANEncap", "Adds a VLAN tag to Ethernet frames.")
            .manual("The tag goes in front of any that the frame has. Network and transport headers stay marked.")
            .drops(&[TOO_SHORT])
            .all_deliberate()
            .read("vlan_tci", "The VLAN_TCI argument.", |this| if this.from_anno { "ANNO".into() } else { this.tci.0.to_string() })
            .write("vlan_tci", "", |this, TciOrAnno(bits), _| {
                (this.tci, this.from_anno) = (Tci(bits.unwrap_or(0)), bits.is_none());
                Ok(())
            })
            .field("native_vlan", "The NATIVE_VLAN argument.", |this| &mut this.native)
            .field("ethertype", "The ETHERTYPE argument.", |this| &mut this.ethertype);
        tag::with_handlers(class)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let from_anno = matches!(args.vlan_tci, Some(TciOrAnno(None)));
        let tci = tag::combine(args.vlan_tci.and_then(|tci| tci.0), args.vlan_id, args.vlan_pcp);
        Ok(Self { tci, from_anno, native: args.native_vlan, ethertype: args.ethertype })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            if packet.len() < ethernet::HEADER {
                return Err(TOO_SHORT);
            }
            let tci = if self.from_anno {
                Tci(u16::from_be(packet.anno(anno::VLAN_TCI)))
            } else {
                self.tci
            };
            if tci.id() != self.native.bits() {
                packet.prepend(vlan::TAG).ok_or(Reason::NO_BUFFER)?;
                let mut frame = Tagged::new(packet.data_mut()).map_err(|_| TOO_SHORT)?;
                frame.bytes_mut().copy_within(vlan::TAG..vlan::TAG + vlan::OFFSET, 0);
                frame.set_tag_type(self.ethertype);
                frame.set_tci(tci.0);
            }
            packet.set_mac(0);
            Ok(())
        });
    }
}
