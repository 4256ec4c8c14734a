use detent_router::engine::testing::Rig;

fn header(ttl: u8) -> [u8; 20] {
    [0x45, 0, 0, 20, 0, 0, 0, 0, ttl, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2]
}

#[test]
fn only_packets_from_nearby_pass() {
    let graph = "in :: Feed -> MarkIPHeader -> near :: MinTTL(254) -> out :: Collect";
    let mut rig = Rig::new(&crate::registry(), graph);
    rig.feed("in", [header(255), header(253), header(254)]);
    assert_eq!(rig.take("out"), [header(255), header(254)]);
    assert_eq!(rig.read("near.count"), "2");
    assert_eq!(rig.drops("TTL too low"), 1);
}
