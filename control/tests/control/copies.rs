use std::collections::BTreeSet;
use std::time::Duration;

use detent_control::message::{ToController, ToSwitch};
use detent_control::{Controller, Network};
use fastrand::Rng;
use rules::SwitchId;

use crate::sample::{Graph, parse};

fn controller(graph: &Graph, settings: &str) -> Controller {
    let rules: String =
        (0..200).map(|host| format!("ip,nw_dst=10.0.0.{host},actions=drop\n")).collect();
    let file = graph.file(settings) + "[[module]]\nname = 'acl'\nrules = 'acl'";
    Controller::new(parse(&file, &[("acl", &rules)]).unwrap())
}

fn authorities(network: &Network) -> Vec<SwitchId> {
    network.switches.iter().filter(|switch| switch.authority).map(|switch| switch.id).collect()
}

/// Acknowledges every configuration until nothing is left to do.
fn settle(controller: &mut Controller, now: &mut Duration) {
    for _ in 0..100 {
        *now += Duration::from_secs(1);
        for (switch, message) in controller.poll(*now) {
            if let ToSwitch::Configure(generation, _) = message {
                controller.receive(switch, ToController::Configured(generation));
            }
        }
        if controller.is_settled() {
            return;
        }
    }
    panic!("the controller does not settle");
}

#[track_caller]
fn assert_even(controller: &Controller, up: &[SwitchId], copies: usize) {
    let parts = controller.parts();
    for part in &parts {
        assert_eq!(part.copies.len(), copies.min(up.len()));
        assert_eq!(BTreeSet::from_iter(&part.copies).len(), part.copies.len());
        assert!(part.copies.iter().all(|copy| up.contains(copy)));
    }
    let loads =
        up.iter().map(|switch| parts.iter().filter(|part| part.copies.contains(switch)).count());
    assert!(loads.clone().max().unwrap() <= loads.min().unwrap() + 1, "{parts:?}");
}

#[test]
fn authorities_hold_equal_numbers_of_parts_through_failures_and_returns() {
    let mut random = Rng::with_seed(1);
    for (count, copies) in (2..=8).flat_map(|count| (1..=4).map(move |copies| (count, copies))) {
        let graph = Graph::random(&mut random, 14, 5);
        let mut controller =
            controller(&graph, &format!("authorities = {count}\ncopies = {copies}"));
        let (mut up, mut now) = (authorities(controller.network()), Duration::ZERO);
        assert_eq!(controller.parts().len(), count);
        assert_even(&controller, &up, copies);

        let failed = up.swap_remove(random.usize(..count));
        controller.switch_down(failed);
        settle(&mut controller, &mut now);
        assert_even(&controller, &up, copies);

        up.push(failed);
        controller.switch_up(failed);
        settle(&mut controller, &mut now);
        assert_even(&controller, &up, copies);
    }
}

#[test]
fn the_copies_of_a_part_lie_apart() {
    // Two sites of two authorities each, far from each other.
    let graph = Graph { nodes: 4, links: vec![(0, 1, 1), (1, 2, 100), (2, 3, 1)] };
    for part in controller(&graph, "authorities = 4\ncopies = 2").parts() {
        assert_eq!(part.copies.iter().filter(|copy| copy.0 <= 2).count(), 1, "{part:?}");
    }
}

#[test]
fn partition_rules_name_the_nearest_copy_first() {
    let mut random = Rng::with_seed(2);
    for copies in 1..=5 {
        let graph = Graph::random(&mut random, 20, 9);
        let controller = controller(&graph, &format!("authorities = 5\ncopies = {copies}"));
        for (switch, distances) in controller.network().switches.iter().zip(graph.distances(&[])) {
            let config = controller.config(switch.id);
            assert_eq!(config.partition.len(), 5);
            for (rule, part) in config.partition.iter().zip(controller.parts()) {
                let named: Vec<_> =
                    rule.authorities.iter().map(|address| config.switches[address]).collect();
                assert_eq!(rule.region, part.region);
                assert_eq!(BTreeSet::from_iter(&named), BTreeSet::from_iter(&part.copies));
                assert!(named.is_sorted_by_key(|&copy| distances[Network::index(copy)]));
            }
        }
    }
}

#[test]
fn unmarked_networks_get_their_authorities_placed() {
    let placed = |settings: &str| authorities(&parse(&Graph::line(9).file(settings), &[]).unwrap());
    assert_eq!(placed(""), [SwitchId(5)]);
    assert_eq!(placed("authorities = 3\nplacement = 'k-median'").len(), 3);
    let random = |seed| placed(&format!("authorities = 3\nplacement = 'random'\nseed = {seed}"));
    assert_eq!(random(1), random(1));
    assert!(BTreeSet::from_iter((0..9).map(random)).len() > 4);
}

#[test]
fn marked_authorities_overrule_placement_with_a_warning() {
    let file = Graph::line(3).file("authorities = 2").replacen("'s0'", "'s0'\nauthority = true", 1);
    let network = parse(&file, &[]).unwrap();
    assert_eq!(authorities(&network), [SwitchId(1)]);
    crate::sample::assert_located(&network.warnings[0], "net.toml:2", "no effect");
}
