//! Packets reach their hosts at once, and whatever becomes of other switches.

use detent_fabric::event::Event;
use rules::SwitchId;

use crate::dynamics::ALLOW;
use crate::scene::{diamond, parse, start, tcp};

#[test]
fn one_packet_and_then_33_arrive_with_no_time_passing() {
    let mut fabric = start(&diamond("", ALLOW));
    for count in [1, 33] {
        (0..count).for_each(|port| fabric.send(0, &tcp(port, 80)));
        fabric.settle();
        assert_eq!(fabric.take_deliveries().len(), usize::from(count));
    }
}

#[test]
fn losing_one_tunnel_peer_leaves_the_others_working() {
    let star = r#"
        switch = [{ name = "hub", authority = true }, { name = "s1" }, { name = "s2" }, { name = "s3" }]
        link = [{ between = ["hub", "s1"] }, { between = ["hub", "s2"] }, { between = ["hub", "s3"] }]
        host = [{ name = "h0", switch = "hub", ip = "192.0.2.10" }, { name = "h1", switch = "s1", ip = "192.0.2.11" },
                { name = "h2", switch = "s2", ip = "192.0.2.12" }, { name = "h3", switch = "s3", ip = "192.0.2.13" }]
        module = [{ name = "by-port", rules = "ports.flows" }]"#;
    let flows: String =
        (1..=3).map(|host| format!("tcp,tp_dst={host},actions=forward:h{host}\n")).collect();
    let mut fabric = start(&parse(star, &flows));
    for gone in 1..=3 {
        let peer = SwitchId(gone as u16 + 1);
        for (event, absent) in [(Event::Fail(peer), gone), (Event::Recover(peer), 0)] {
            fabric.apply(event).unwrap();
            fabric.converge();
            (1..=3).for_each(|port| fabric.send(0, &tcp(9, port)));
            fabric.settle();
            let mut reached = Vec::from_iter(fabric.take_deliveries().iter().map(|it| it.host));
            reached.sort_unstable();
            assert_eq!(reached, Vec::from_iter((1..=3).filter(|&host| host != absent)));
        }
    }
    assert_eq!(fabric.finish().unwrap().total_dropped(), 3);
}
