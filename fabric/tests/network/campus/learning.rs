//! Hosts that come, move and go.

use std::time::Duration;

use control::Controller;
use detent_fabric::event::Event;
use detent_fabric::{Faults, Options};
use elements::difane::reason;
use rules::{Field, SwitchId};

use super::{Campus, ether, frame, ip, is_question, routed, tagged};

/// Has a host speak to the listed server, and says whether that heard it.
fn speaks(campus: &mut Campus, port: &str, number: u8, address: &str) -> bool {
    campus.receivers(port, routed(number, address, "10.2.0.2")) == "dhcp"
}

fn to_user(campus: &mut Campus, address: &str) -> String {
    campus.receivers("rack", routed(200, "10.2.0.200", address))
}

#[test]
fn a_port_cannot_claim_what_is_not_its_own() {
    let mut campus = Campus::start("");
    campus.plug("desk", 1, "10.1.0.5");
    assert!(speaks(&mut campus, "desk", 1, "10.1.0.5"));
    for address in ["10.2.0.5", "10.1.0.0", "10.1.0.255", "200.0.0.1", "11.0.0.1"] {
        assert!(!speaks(&mut campus, "sofa", 2, address), "{address}");
    }
    assert!(!speaks(&mut campus, "east", 2, "10.1.0.6"));
    assert_eq!(campus.dropped(reason::FOREIGN), 6);
    let claims = [("sofa", 2, "10.1.0.5"), ("sofa", 1, "10.1.0.5"), ("desk", 2, "10.1.0.5")];
    for (port, number, address) in
        claims.into_iter().chain([("desk", 2, "10.1.0.1"), ("rack", 2, "10.2.0.2")])
    {
        for _ in 0..10 {
            assert!(!speaks(&mut campus, port, number, address), "{address} at {port}");
            campus.wait(0.2);
        }
    }
    assert_eq!(campus.dropped(reason::IN_USE), 50);
    assert_eq!(to_user(&mut campus, "10.1.0.5"), "desk");
    campus.finish();
}

#[test]
fn a_host_is_followed_whether_or_not_it_speaks() {
    let mut campus = Campus::start("");
    campus.plug("desk", 1, "10.1.0.5");
    assert_eq!(to_user(&mut campus, "10.1.0.5"), "desk");
    campus.plug("sofa", 1, "10.1.0.5");
    speaks(&mut campus, "sofa", 1, "10.1.0.5");
    campus.wait(0.7);
    assert_eq!(campus.place("10.1.0.5").unwrap(), "sofa");

    campus.plug("trunk", 1, "10.1.0.5");
    let mut round = || {
        campus.wait(0.1);
        to_user(&mut campus, "10.1.0.5")
    };
    let lost = std::iter::repeat_with(&mut round).take(100).take_while(|it| it != "trunk").count();
    assert!(lost <= 18, "{lost}");
    assert_eq!(campus.fabric.report().unwrap().configurations, 0);
    campus.finish();
}

#[test]
fn neighbours_hear_of_an_address_that_passes_to_another_interface() {
    let mut campus = Campus::start("");
    for address in ["10.1.0.5", "2001:db8:1::5"] {
        let to = if address.contains(':') { "2001:db8:2::2" } else { "10.2.0.2" };
        let mut told_after = |port: &str, number: u8| {
            campus.plug(port, number, address);
            campus.send(port, &frame(routed(number, address, to)));
            let mut all = campus.wait(0.7);
            all.retain(|it| it.1[0] & 1 == 1 && it.1.windows(6).any(|it| it == ether(number).0));
            assert_eq!(campus.place(address).unwrap(), port);
            Vec::from_iter(all.into_iter().map(|it| it.0)).join(" ")
        };
        assert_eq!(told_after("desk", 1), "");
        assert_eq!(told_after("sofa", 1), "");
        assert_eq!(told_after("desk", 2), "sofa trunk");
    }
    campus.finish();
}

#[test]
fn a_port_that_claims_without_end_keeps_no_host_from_moving() {
    let mut campus = Campus::start("");
    for (number, address) in [(1, "10.1.0.5"), (2, "10.1.0.6")] {
        campus.plug("desk", number, address);
        assert!(speaks(&mut campus, "desk", number, address));
    }
    for number in 0..2000u128 {
        let key = routed(9, "10.1.0.6", "10.2.0.2").with(Field::DlSrc, 2 << 40 | number << 16);
        campus.fabric.send(campus.at("trunk"), &tagged(&frame(key), 10));
    }
    campus.plug("sofa", 1, "10.1.0.5");
    speaks(&mut campus, "sofa", 1, "10.1.0.5");
    campus.wait(0.7);
    assert_eq!(["10.1.0.5", "10.1.0.6"].map(|it| campus.place(it).unwrap()), ["sofa", "desk"]);
    campus.finish();
}

#[test]
fn hosts_that_no_longer_answer_age_out_and_make_room() {
    let mut campus = Campus::start("network = { host_timeout = 20 }");
    for (number, address) in [(1, "10.1.0.5"), (1, "10.1.0.6"), (2, "10.1.0.7")] {
        campus.plug("sofa", number, address);
        assert!(speaks(&mut campus, "sofa", number, address));
    }
    for _ in 0..5 {
        assert!(!speaks(&mut campus, "sofa", 3, "10.1.0.8"));
        campus.wait(1.5);
    }
    assert_eq!(campus.dropped(reason::PORT_FULL), 5);
    let more = (100..140).filter(|last| speaks(&mut campus, "sofa", 1, &format!("10.1.0.{last}")));
    assert_eq!(more.count(), 2 * 16 - 3);

    campus.fabric.unplug(ip("10.1.0.6"));
    campus.wait(50.0);
    assert_eq!(campus.fabric.controller().learnt_hosts().count(), 2);
    assert_eq!((campus.place("10.1.0.5"), campus.place("10.1.0.6")), (Some("sofa".into()), None));

    campus.fabric.unplug(ip("10.1.0.7"));
    campus.wait(1.5);
    assert!(!speaks(&mut campus, "sofa", 3, "10.1.0.8"));
    campus.wait(0.7);
    assert!(speaks(&mut campus, "sofa", 3, "10.1.0.8"));
    campus.finish();
}

#[test]
fn a_scan_is_bounded_and_keeps_nobody_out() {
    let mut campus = Campus::start("");
    // The controller's word would end the wait before the scan has gone on.
    campus.fabric.apply(Event::Controller { is_running: false }).unwrap();
    campus.plug("trunk", 3, "10.1.0.7");
    for host in 0..2000 {
        let key = routed(1, "2001:db8:1::5", &format!("2001:db8:2::1:{host:x}"));
        campus.fabric.send(campus.at("desk"), &frame(key));
        if host == 1200 {
            campus.fabric.send(campus.at("lobby"), &frame(routed(4, "10.3.0.5", "10.1.0.7")));
        }
    }
    let searches = campus.wait(0.0).into_iter().filter(|it| it.0 == "rack" && is_question(&it.1));
    assert!((500..=1000).contains(&searches.count()));
    assert!(campus.dropped(reason::SEARCH_FULL) >= 2000 - 2 * 256);
    assert!(campus.wait(0.3).iter().any(|it| it.0 == "trunk" && !is_question(&it.1)));
    campus.fabric.apply(Event::Controller { is_running: true }).unwrap();
    campus.wait(0.0);
    assert!(speaks(&mut campus, "desk", 1, "10.1.0.5"));
    campus.finish();
}

#[test]
fn of_two_that_claim_an_address_at_once_one_has_it() {
    for seed in 0..10 {
        let faults =
            Faults { delay: Duration::from_millis(150), loss: 0.3, duplication: 0.3, seed };
        let mut campus = Campus::with("", Options { faults, ..Options::default() });
        for last in 10..12 {
            let address = format!("10.1.0.{last}");
            let ports = if last == 10 { ["desk", "sofa"] } else { ["sofa", "desk"] };
            for port in ports {
                campus.fabric.send(campus.at(port), &frame(routed(last, &address, "10.2.0.2")));
            }
            campus.plug("sofa", last, &address);
        }
        // Whichever was first, the host that does not answer gives way to the one that persists.
        for _ in 0..40 {
            speaks(&mut campus, "sofa", 10, "10.1.0.10");
            speaks(&mut campus, "sofa", 11, "10.1.0.11");
            campus.wait(0.1);
        }
        for address in ["10.1.0.10", "10.1.0.11"] {
            assert_eq!(campus.place(address).unwrap(), "sofa", "seed {seed}");
        }
    }
}

#[test]
fn learnt_hosts_outlast_the_controller_and_not_their_switch() {
    let mut campus = Campus::start("network = { host_timeout = 20 }");
    for (port, number, address) in
        [("desk", 1, "10.1.0.5"), ("desk", 2, "10.1.0.6"), ("sofa", 3, "10.1.0.7")]
    {
        campus.plug(port, number, address);
        assert_eq!(to_user(&mut campus, address), port);
    }
    campus.fabric.apply(Event::Controller { is_running: false }).unwrap();
    campus.fabric.unplug(ip("10.1.0.6"));
    campus.plug("desk", 4, "10.1.0.8");
    assert!(speaks(&mut campus, "desk", 4, "10.1.0.8"));
    campus.wait(30.0);
    assert_eq!(to_user(&mut campus, "10.1.0.5"), "desk");

    let network = campus.fabric.network().clone();
    campus.fabric.replace_controller(Controller::new(network));
    campus.fabric.apply(Event::Controller { is_running: true }).unwrap();
    campus.wait(0.0);
    let places = ["10.1.0.5", "10.1.0.6", "10.1.0.7", "10.1.0.8"]
        .map(|it| campus.place(it).unwrap_or_default());
    assert_eq!(places, ["desk", "", "sofa", "desk"]);

    campus.fabric.apply(Event::Fail(SwitchId(2))).unwrap();
    campus.plug("desk", 3, "10.1.0.7");
    campus.wait(0.1);
    speaks(&mut campus, "desk", 3, "10.1.0.7");
    assert_eq!(campus.place("10.1.0.7").unwrap(), "desk");
    campus.fabric.apply(Event::Recover(SwitchId(2))).unwrap();
    campus.wait(5.0);
    assert_eq!(campus.place("10.1.0.7").unwrap(), "desk");
}
