use std::time::Duration;

use detent_router::engine::testing::{PacketBuilder, Rig};

#[test]
fn both_directions_share_a_quota_on_two_workers() {
    let graph = "left, right :: Feed; left, right -> Quota(60) -> out :: Collect;
                 StaticThreadSched(left 0, right 1)";
    let mut rig = Rig::on_workers(&crate::registry(), graph, 2);
    let question = PacketBuilder::udp("10.0.0.1:4000", "192.0.2.7:53").ip();
    let answer = PacketBuilder::udp("192.0.2.7:53", "10.0.0.1:4000").ip();
    rig.feed_ip("left", [&question]);
    rig.feed_ip("right", [&answer, &answer]);
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out"), [question, answer]);
    assert_eq!(rig.drops("over its quota"), 1);
}
