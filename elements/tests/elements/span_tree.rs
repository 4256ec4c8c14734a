//! Three switches in a ring.

use std::time::Duration;

use engine::testing::{PacketBuilder, Rig};

use crate::rig;

const RING: &str = "
    elementclass Bridge { $address |
        tree :: EtherSpanTree($address, before, after, switch);
        before, after :: Suppressor; switch :: EtherSwitch;
        input[0] -> c0 :: Classifier(14/4242, -) => [0]tree, [0]before;
        input[1] -> c1 :: Classifier(14/4242, -) => [1]tree, [1]before;
        input[2] -> c2 :: Classifier(14/4242, -) => [2]tree, [2]before;
        before => [0, 1, 2]switch => [0, 1, 2]after => [0, 1, 2]output;
        tree => [0, 1, 2]output;
    }
    a :: Bridge(2:0:0:0:0:1); b :: Bridge(2:0:0:0:0:2); c :: Bridge(2:0:0:0:0:3);
    a[0] -> ab :: Switch -> [1]b; b[1] -> ba :: Switch -> [0]a;
    b[0] -> [1]c; c[1] -> [0]b;
    c[0] -> [1]a; a[1] -> [0]c;
    in :: Feed -> [2]a[2] -> Discard;
    Idle -> [2]b[2] -> Classifier(12/0800) -> at_b :: Collect;
    Idle -> [2]c[2] -> Classifier(12/0800) -> at_c :: Collect";

fn copies_of_a_flood(rig: &mut Rig) -> [usize; 2] {
    rig.feed("in", [PacketBuilder::udp("10.0.0.1:5", "10.0.0.2:6").frame()]);
    ["at_b", "at_c"].map(|name| rig.take(name).len())
}

#[test]
fn a_ring_is_cut_and_heals_when_a_link_fails() {
    let mut rig = rig(RING);
    rig.run_for(Duration::from_secs(20));
    assert_eq!(copies_of_a_flood(&mut rig), [0, 0]);
    rig.run_for(Duration::from_secs(20));
    assert_eq!(copies_of_a_flood(&mut rig), [1, 1]);
    assert_eq!(
        rig.read("c/tree.msgs"),
        "root 8000020000000001 cost 1\n0 forwarding\n1 blocked\n2 forwarding\n"
    );
    assert_eq!(rig.read("c/switch.timeout"), "15");
    rig.run_for(Duration::from_secs(60));
    assert_eq!(rig.read("c/switch.timeout"), "300");

    rig.write("ab.switch", "-1");
    rig.write("ba.switch", "-1");
    rig.run_for(Duration::from_secs(60));
    assert_eq!(copies_of_a_flood(&mut rig), [1, 1]);
    assert_eq!(rig.read("b/switch.timeout"), "15");
}
