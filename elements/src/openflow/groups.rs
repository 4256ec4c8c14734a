//! A group, as workers run it.

use std::hash::BuildHasher;

use control::openflow::Group;
use rules::action::Program;
use rules::{Field, Key, PortId, SwitchId};
use rustc_hash::FxBuildHasher;

/// A group, and the slots in which it and its buckets count.
#[derive(Clone)]
pub struct LiveGroup {
    pub group: Group,
    pub slot: u32,
    pub bucket_slots: Box<[u32]>,
}

/// A number that is the same for all packets of a flow, and for all fragments of a packet. With
/// `salt`, groups in a chain choose independently.
fn flow_hash(frame: &[u8], salt: u32) -> u32 {
    use Field::*;
    let key = Key::parse(frame, SwitchId(0), PortId(0)).unwrap_or_default();
    let addresses = [DlSrc, DlDst, DlType, Vlan, NwSrc, NwDst, Ipv6Src, Ipv6Dst];
    let upper = (key.get(Frag) == 0).then(|| [NwProto, TpSrc, TpDst].map(|field| key.get(field)));
    let hash = FxBuildHasher.hash_one((salt, addresses.map(|field| key.get(field)), upper));
    // That hash is nearly linear, so two salts would give related choices without this.
    ((hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

impl LiveGroup {
    /// The actions and the slot of each bucket that a frame takes.
    pub fn buckets_for<'a>(
        &'a self,
        frame: &[u8],
        id: u32,
    ) -> impl DoubleEndedIterator<Item = (&'a Program, u32)> + use<'a> {
        let buckets = &self.group.buckets;
        let mut range = 0..buckets.len();
        if self.group.selects {
            let ends = buckets.iter().scan(0, |end, bucket| {
                *end += u64::from(bucket.weight);
                Some(*end)
            });
            let point = (u64::from(flow_hash(frame, id)) * ends.clone().last().unwrap_or(0)) >> 32;
            range = ends.into_iter().position(|end| point < end).map_or(0..0, |at| at..at + 1);
        }
        let live = range.filter(|&at| buckets[at].weight > 0);
        live.map(|at| (&buckets[at].actions, self.bucket_slots[at]))
    }
}
