//! Switches find and follow each other's hosts while no controller runs.

use std::time::Duration;

use control::campus::Binding;
use detent_fabric::event::Event;
use detent_fabric::{Faults, Options};
use rules::SwitchId;

use super::{Campus, ether, frame, ip, is_question, routed, tagged};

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

#[test]
fn whatever_moves_while_the_controller_comes_and_goes_all_agree_in_the_end() {
    const PORTS: [&str; 3] = ["desk", "sofa", "trunk"];
    for seed in 0..30 {
        let mut random = fastrand::Rng::with_seed(seed);
        let delay = Duration::from_millis(random.u64(..300));
        let faults = Faults { delay, loss: 0.2, duplication: 0.2, seed };
        let mut campus = Campus::with("", Options { faults, ..Options::default() });
        let mut places = [0; 2];
        let addresses = ["10.1.0.5", "10.1.0.6"];
        addresses.iter().zip(0..).for_each(|(it, number)| campus.plug("desk", number, it));
        for _ in 0..40 {
            let host = random.usize(..2);
            let (address, number) = (addresses[host], host as u8);
            match random.u8(..8) {
                0 => campus.fabric.apply(Event::Controller { is_running: random.bool() }).unwrap(),
                1 | 2 => {
                    places[host] = random.usize(..PORTS.len());
                    campus.plug(PORTS[places[host]], number, address);
                }
                3 | 4 => {
                    let (port, own) =
                        (PORTS[places[host]], frame(routed(number, address, "10.2.0.2")));
                    campus.fabric.send(
                        campus.at(port),
                        &if port == "trunk" { tagged(&own, 10) } else { own },
                    );
                }
                _ => campus
                    .fabric
                    .send(campus.at("rack"), &frame(routed(200, "10.2.0.200", address))),
            }
            campus
                .fabric
                .advance_to(campus.fabric.now() + Duration::from_millis(random.u64(..500)));
        }
        campus.fabric.apply(Event::Controller { is_running: true }).unwrap();
        campus.wait(4.0);
        for (address, port) in addresses.into_iter().zip(places.map(|it| PORTS[it])) {
            let mut rounds = std::iter::repeat_with(|| from_rack(&mut campus, address)).take(15);
            assert!(rounds.any(|it| it.contains(port)), "seed {seed}");
            assert_eq!(campus.place(address).as_deref(), Some(port), "seed {seed}");
        }
        campus.finish();
    }
}
