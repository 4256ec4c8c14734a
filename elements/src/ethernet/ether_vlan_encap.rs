use engine::prelude::*;
use wire::ethernet;
use wire::vlan::{self, Tci};

use super::frame::{Shown, encapsulate};
use super::tag::{self, HasTag, Id, NativeId, Priority};
use super::vlan_encap::TciOrAnno;

arguments! {
    pub struct Args {
        /// The EtherType after the tag.
        positional ethertype: u16,
        /// The source address.
        positional src: Shown,
        /// The destination address.
        positional dst: Shown,
        /// All 16 bits of the tag, or `ANNO` for each packet's VLAN annotation.
        positional vlan_tci: Option<TciOrAnno>,
        /// The priority, 0 to 7.
        positional vlan_pcp: Option<Priority>,
        /// The VLAN ID, 0 to 4095, in place of VLAN_TCI.
        keyword vlan_id: Option<Id>,
        /// The VLAN whose frames get no tag; -1 for none.
        keyword native_vlan: NativeId = "0",
    }
}

#[derive(Clone)]
pub struct EtherVlanEncap {
    ethertype: u16,
    source: Shown,
    destination: Shown,
    tci: Tci,
    from_anno: bool,
    native: NativeId,
}

impl HasTag for EtherVlanEncap {
    fn tag(&mut self) -> &mut Tci {
        &mut self.tci
    }
}

impl Element for EtherVlanEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new(
            "EtherVLANEncap",
            "Puts an Ethernet header with a VLAN tag on each packet.",
        )
        .also_called(&["EtherVlanEncap"])
        .field("ethertype", "The ETHERTYPE argument.", |this| &mut this.ethertype)
        .field("src", "The SRC argument.", |this| &mut this.source)
        .field("dst", "The DST argument.", |this| &mut this.destination)
        .read("vlan_tci", "The VLAN_TCI argument.", |this| {
            if this.from_anno { "ANNO".into() } else { this.tci.0.to_string() }
        })
        .write("vlan_tci", "", |this, TciOrAnno(bits), _| {
            (this.tci, this.from_anno) = (Tci(bits.unwrap_or(0)), bits.is_none());
            Ok(())
        })
        .field("native_vlan", "The NATIVE_VLAN argument.", |this| &mut this.native);
        tag::with_handlers(class)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self {
            ethertype: args.ethertype,
            source: args.src,
            destination: args.dst,
            from_anno: matches!(args.vlan_tci, Some(TciOrAnno(None))),
            tci: tag::combine(args.vlan_tci.and_then(|tci| tci.0), args.vlan_id, args.vlan_pcp),
            native: args.native_vlan,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let [plain, tagged] = [self.ethertype, ethernet::VLAN]
            .map(|kind| ethernet::header(self.destination.0, self.source.0, kind));
        cx.filter(batch, |packet| {
            let tci = if self.from_anno {
                Tci(u16::from_be(packet.anno(anno::VLAN_TCI)))
            } else {
                self.tci
            };
            if tci.id() == self.native.bits() {
                return encapsulate(packet, &plain);
            }
            let rest = [tci.0, self.ethertype].map(u16::to_be_bytes);
            packet
                .prepend(vlan::TAG)
                .ok_or(Reason::NO_BUFFER)?
                .copy_from_slice(rest.as_flattened());
            encapsulate(packet, &tagged)
        });
    }
}
