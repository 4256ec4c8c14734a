//! What the controller makes of switches that it cannot reach, of hosts' addresses, and of edits.

use std::time::Duration;

use control::message::{ToController, ToSwitch};
use control::network::Attachment;
use control::{Controller, Network, Sighting, SwitchConfig, Urgency};
use rules::{PortId, SwitchId};

use crate::dynamics::{ALLOW, port_rules};
use crate::scene::{self, DIAMOND, diamond};

#[test]
fn no_partition_rule_leads_to_an_authority_that_was_cut_off_before_it_got_the_range() {
    let mut controller = Controller::new(diamond("copies = 1", &port_rules(1..=20)));
    let (mut held, cut_off) = (vec![SwitchConfig::default(); 4], SwitchId(3));
    for tick in 0..40 {
        match tick {
            1 => controller.set_policy(diamond("", &port_rules(1..=400)).policy, Urgency::Routine),
            5 => controller.switch_down(cut_off),
            _ => {}
        }
        for (switch, message) in controller.poll(Duration::from_millis(100) * tick) {
            let ToSwitch::Configure(generation, config) = message else { continue };
            if tick == 0 || switch != cut_off {
                held[Network::index(switch)] = SwitchConfig::clone(&config);
                controller.receive(switch, ToController::Configured(generation));
            }
        }
        for rule in &held[0].partition {
            let authority = held.iter().find(|it| it.address == rule.authorities[0]).unwrap();
            assert!(authority.ranges.iter().any(|range| range.region == rule.region), "{tick}");
        }
    }
    assert!(controller.is_settled());
    assert!(controller.parts().iter().all(|part| part.copies == [SwitchId(2)]));
}

fn port(switch: u16, port: u16) -> Attachment {
    Attachment { switch: SwitchId(switch), port: PortId(port) }
}

#[test]
fn only_a_mobile_host_moves_and_only_to_a_host_port() {
    let mobile = DIAMOND.replace("name = \"h2\"", "name = \"h2\"\nmobile = true");
    let mut controller = Controller::new(scene::parse(&mobile, ""));
    let sightings = [
        ("192.0.2.1", port(1, 1), Sighting::Appeared(0)),
        ("192.0.2.1", port(1, 1), Sighting::Unremarkable),
        ("192.0.2.9", port(1, 1), Sighting::Unremarkable),
        ("192.0.2.1", port(4, 1), Sighting::Refused(0)),
        ("192.0.2.2", port(1, 2), Sighting::Refused(1)),
        ("192.0.2.2", port(1, 1), Sighting::Moved(1)),
        ("192.0.2.2", port(4, 1), Sighting::Moved(1)),
    ];
    for (address, at, expected) in sightings {
        assert_eq!(controller.host_seen(address.parse().unwrap(), at, Duration::ZERO), expected);
    }
    // The first host's packets must not be sent after the one that shared its port.
    assert_eq!(controller.config(SwitchId(1)).departures, []);
    assert!(controller.config(SwitchId(1)).partition.iter().all(|rule| rule.floor.0 > 1));
}

#[test]
fn a_change_of_the_wiring_is_refused_by_name() {
    let mut controller = Controller::new(scene::parse(DIAMOND, ALLOW));
    let edits = [
        ("name = \"a2\"", "name = \"a2\"\naddress = '10.0.0.1'", "the switch `a2`"),
        ("switch = \"s2\"", "switch = \"a1\"", "the host `h2`"),
        ("[\"a1\", \"s2\"]", "[\"a1\", \"s2\"]\ncost = 2", "between `a1` and `s2`"),
        ("[[service]]", "[network]\ntunnel = 'vlan'\n[[service]]", "`tunnel`"),
        ("[[service]]", "[controller]\nstate = 'x'\n[[service]]", "`[controller]`"),
    ];
    for (old, new, name) in edits {
        let edited = scene::parse(&DIAMOND.replace(old, new), ALLOW);
        let error = controller.apply(edited, Urgency::Routine, Duration::ZERO).unwrap_err();
        assert!(error.message().contains(name), "{error}");
        assert_eq!(controller.version().0, 1);
    }
}
