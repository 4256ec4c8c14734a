//! Switches find and follow each other's hosts while no controller runs.

use control::campus::Binding;
use detent_fabric::event::Event;
use rules::SwitchId;

use super::{Campus, ether, frame, ip, is_question, routed};

fn abandoned() -> Campus {
    let mut campus = Campus::start("");
    campus.fabric.apply(Event::Controller { is_running: false }).unwrap();
    campus
}

/// Who gets a packet from the rack, which may have to wait for a second search.
fn from_rack(campus: &mut Campus, address: &str) -> String {
    let source = if address.contains(':') { "2001:db8:2::200" } else { "10.2.0.200" };
    let all =
        [campus.send("rack", &frame(routed(200, source, address))), campus.wait(0.3)].concat();
    Vec::from_iter(all.into_iter().filter(|it| !is_question(&it.1)).map(|it| it.0)).join(" ")
}

fn come_back(campus: &mut Campus) {
    campus.fabric.apply(Event::Controller { is_running: true }).unwrap();
    campus.wait(61.0);
}

#[test]
fn new_hosts_and_listed_ones_are_found() {
    let mut campus = abandoned();
    for (port, address) in [("desk", "10.1.0.5"), ("trunk", "2001:db8:1::5")] {
        campus.plug(port, 1, address);
        assert_eq!(from_rack(&mut campus, address), port);
        assert_eq!(campus.receivers("rack", routed(200, "10.2.0.200", "10.1.0.5")), "desk");
    }
    assert_eq!(from_rack(&mut campus, "192.0.2.3"), "old");

    // A report is asked for anew when it is old.
    campus.wait(61.0);
    assert!(campus.fabric.agent(SwitchId(3)).learnt().get(ip("10.1.0.5")).is_none());
    assert_eq!(campus.receivers("rack", routed(200, "10.2.0.200", "10.1.0.5")), "desk");
    come_back(&mut campus);
    assert_eq!(campus.place("10.1.0.5").unwrap(), "desk");
    campus.finish();
}

#[test]
fn a_host_is_followed_and_keeps_its_address() {
    let mut campus = Campus::start("");
    campus.plug("desk", 1, "10.1.0.5");
    assert_eq!(from_rack(&mut campus, "10.1.0.5"), "desk");
    campus.fabric.apply(Event::Controller { is_running: false }).unwrap();
    let claim = |campus: &mut Campus, number| {
        campus.send("sofa", &frame(routed(number, "10.1.0.5", "10.2.0.2")));
        campus.wait(0.9);
        from_rack(campus, "10.1.0.5")
    };
    assert_eq!(claim(&mut campus, 2), "desk");
    campus.plug("sofa", 1, "10.1.0.5");
    assert_eq!(claim(&mut campus, 1), "sofa");

    campus.plug("desk", 1, "10.1.0.5");
    let rounds = std::iter::repeat_with(|| from_rack(&mut campus, "10.1.0.5"));
    assert!(rounds.take(10).any(|it| it == "desk"));
    // To the controller, nothing has changed.
    come_back(&mut campus);
    assert_eq!(campus.place("10.1.0.5").unwrap(), "desk");
    campus.finish();
}

#[test]
fn a_switch_that_has_missed_a_move_is_put_right() {
    let mut campus = abandoned();
    let (network, address) = (campus.fabric.network(), ip("10.1.0.5"));
    let old =
        Binding { at: network.endpoint(network.hosts[campus.at("desk")].at), ether: ether(1) };
    assert_eq!(campus.fabric.agent(SwitchId(3)).assume_hosts([(address, old)]), 1);
    campus.plug("sofa", 1, "10.1.0.5");
    assert_eq!([(); 2].map(|()| from_rack(&mut campus, "10.1.0.5")), ["desk", "sofa"]);
    campus.finish();
}
