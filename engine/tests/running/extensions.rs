//! Extensions of several kinds on one packet.

use bytemuck::{Pod, Zeroable};
use detent_engine::extension;
use detent_engine::prelude::*;
use detent_engine::testing::Rig;

#[derive(Debug, Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct Tenant(u16);

#[derive(Debug, Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct Path([u64; 9]);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Huge([u64; 16]);

extension!(Tenant);
extension!(Path);
extension!(Huge);

fn both(packet: &Packet) -> (Option<Tenant>, Option<Path>) {
    (packet.extension().copied(), packet.extension().copied())
}

#[test]
fn kinds_do_not_disturb_each_other_and_a_reused_buffer_has_none() {
    let mut rig = crate::rig("in :: Feed -> out :: Collect");
    for _ in 0..3 {
        rig.feed_with("in", [[1]], |packet| {
            assert_eq!(both(packet), (None, None));
            packet.set_extension(Tenant(7));
            assert_eq!(both(packet), (Some(Tenant(7)), None));
            packet.extension_mut::<Path>().0.0[8] += 5;
            packet.prepend(1000).unwrap();
            assert_eq!((packet.take_extension(), both(packet).0), (Some(Tenant(7)), None));
            packet.extension_mut::<Tenant>().0.0 += 1;
        });
        let path = Path([0, 0, 0, 0, 0, 0, 0, 0, 5]);
        assert_eq!(rig.take_with("out", both), [(Some(Tenant(1)), Some(path))]);
    }
}

struct Greedy;

impl Element for Greedy {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Greedy", "").ports("0/0", "h/h")
    }

    fn new((): (), setup: &mut Setup) -> Result<Self> {
        setup.reserve_extension::<Huge>().map(|()| Self)
    }
}

#[test]
fn one_that_has_no_room_is_refused_as_the_graph_loads() {
    let mut registry = crate::parts::registry();
    registry.add::<Greedy>();
    crate::assert_mentions(Rig::error(&registry, "Greedy"), &["test.click:1", "Huge", "120"]);
}
