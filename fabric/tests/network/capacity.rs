//! Authorities whose tables have a size.

use std::time::Duration;

use control::network::Capacity;
use control::{Controller, Network, Urgency};
use detent_fabric::event::Event;
use detent_fabric::{Fabric, Options, Oracle};
use fastrand::Rng;
use rules::SwitchId;
use text::Diagnostic;

use crate::dynamics::{faulty, port_rules, wait};
use crate::edits::{edit, long_policy};
use crate::scene::{self, DIAMOND, arrives, diamond, parse, start, tcp};

fn least(refusal: &Diagnostic) -> usize {
    let (_, figure) = refusal.message().split_once("the least capacity that would do is ").unwrap();
    figure.parse().unwrap()
}

fn set(network: &mut Network, capacity: impl Fn(usize, usize) -> usize) {
    for (at, switch) in network.switches.iter_mut().enumerate() {
        let rules = capacity(at, switch.capacity.as_ref().map_or(0, |it| it.rules));
        switch.capacity = Some(Capacity { rules, written: None });
    }
}

/// Gives the switches unequal capacities that only just hold the policy.
pub fn tighten(network: &mut Network, random: &mut Rng) {
    let most = network.full_policy().rule_count();
    let wishes =
        Vec::from_iter(network.switches.iter().map(|_| random.usize(..most) * random.usize(..2)));
    set(network, |at, _| wishes[at]);
    let least = network.check_capacity().err().map_or(0, |refusal| least(&refusal));
    set(network, |_, rules| rules.max(least));
}

#[track_caller]
pub fn assert_fits(fabric: &Fabric, context: &str) {
    for switch in fabric.network().switches.iter().filter(|it| !fabric.controller().is_down(it.id))
    {
        let held: usize =
            fabric.agent(switch.id).config().ranges.iter().map(|it| it.rule_count()).sum();
        let capacity = switch.capacity.as_ref().map_or(usize::MAX, |it| it.rules);
        assert!(held <= capacity, "{context}: {} holds {held} of {capacity}", switch.name);
    }
}

#[test]
fn the_least_capacity_fits_with_all_copies_and_one_less_does_not() {
    for seed in 0..40 {
        let random = &mut Rng::with_seed(seed);
        let (copies, authorities) = (random.usize(1..4), random.u32(1..64));
        let mut network = scene::ring(6, authorities, &format!("copies = {copies}"), random);
        // Every other network has a large table, which the figure leaves as it is.
        let large = |at| if seed % 2 == 1 && at == 0 { 40 } else { 0 };
        set(&mut network, |at, _| large(at));
        let Err(refusal) = network.check_capacity() else { continue };
        let figure = least(&refusal);
        set(&mut network, |at, _| large(at).max(figure - 1));
        assert_eq!(
            least(&Controller::fitting(network.clone()).err().unwrap()),
            figure,
            "seed {seed}"
        );
        set(&mut network, |at, _| large(at).max(figure));
        let controller = Controller::fitting(network).unwrap();
        assert!((1..=6).all(|id| !controller.is_overfull(SwitchId(id))), "seed {seed}");
        let copies = copies.min(authorities.count_ones() as usize);
        assert!(controller.parts().iter().all(|part| part.copies.len() == copies), "seed {seed}");
    }
}

#[test]
fn a_switchs_own_capacity_replaces_the_networks_and_the_larger_table_takes_more() {
    let wiring = DIAMOND.split("[[service]]").next().unwrap();
    let wiring = wiring.replace("name = \"a1\"", "name = \"a1\"\ncapacity = 420");
    let file = |capacity| {
        let module = "[[module]]\nname = 'acl'\nrules = 'acl.flows'";
        let text = format!("[network]\ncopies = 1\ncapacity = {capacity}\n{wiring}{module}");
        parse(&text, &port_rules(1..=500))
    };
    let mut fabric = start(&file(150));
    assert_fits(&fabric, "150");
    assert!((1..=500).step_by(7).all(|port| arrives(&mut fabric, &tcp(9, port))));
    let refusal = file(10).check_capacity().unwrap_err();
    assert!(
        refusal.to_string().contains("net.toml:3") && refusal.to_string().contains("for `a2`,")
    );
    assert!((80..150).contains(&least(&refusal)), "{refusal}");
    assert!(Fabric::start(file(10), Options::default()).is_err());
}

#[test]
fn a_policy_that_outgrows_a_range_is_cut_anew_and_one_that_cannot_fit_changes_nothing() {
    let settings = "copies = 1\ncapacity = 130\nimbalance = 100";
    let mut fabric = start(&diamond(settings, &port_rules(1..=40)));
    let policy = |last| Event::Policy(diamond("", &port_rules(1..=last)).policy, Urgency::Urgent);
    fabric.apply(policy(220)).unwrap();
    fabric.converge();
    assert_fits(&fabric, "220 rules");
    let before = (fabric.controller().version(), fabric.controller().parts());
    let refusal = fabric.apply(policy(400)).unwrap_err();
    assert_eq!(
        least(&refusal),
        least(&diamond(settings, &port_rules(1..=400)).check_capacity().unwrap_err())
    );
    fabric.converge();
    assert_eq!((fabric.controller().version(), fabric.controller().parts()), before);
    assert!(arrives(&mut fabric, &tcp(9, 220)) && !arrives(&mut fabric, &tcp(9, 221)));
}

#[test]
fn a_range_that_nobody_has_room_for_waits_for_its_authority() {
    let mut fabric = start(&diamond("copies = 1\ncapacity = 130\ncache = 0", &port_rules(1..=200)));
    let served = |fabric: &mut Fabric| (1..=200).filter(|&it| arrives(fabric, &tcp(9, it))).count();
    fabric.apply(Event::Fail(SwitchId(2))).unwrap();
    fabric.converge();
    assert_fits(&fabric, "after the failure");
    assert_eq!(fabric.controller().fewest_copies(), (0, 1));
    assert!((70..=130).contains(&served(&mut fabric)));
    fabric.apply(Event::Recover(SwitchId(2))).unwrap();
    fabric.converge();
    assert_fits(&fabric, "after the return");
    assert_eq!(served(&mut fabric), 200);
}

#[test]
fn tables_fit_and_fates_hold_after_edits_failures_and_joins() {
    let (mut refused, mut short) = (0, 0);
    for seed in 0..6 {
        let random = &mut Rng::with_seed(seed);
        let mut file = scene::ring(5, 0b11001, "copies = 2\nimbalance = 1.05", random);
        file.policy = long_policy(random);
        tighten(&mut file, random);
        let mut fabric = Fabric::start(file.clone(), faulty(seed)).unwrap();
        let (flows, context, mut failed) = (scene::flows(40, random), format!("seed {seed}"), None);
        wait(&mut fabric, Duration::from_secs(1));
        for _ in 0..10 {
            let mut policy = fabric.network().policy.clone();
            (0..random.usize(1..8)).for_each(|_| edit(&mut policy, random));
            let event = match (random.u8(..8), failed) {
                (0..=2, None) => Event::Fail(*failed.insert(SwitchId(random.u16(4..=5)))),
                (0..=2, Some(_)) => Event::Recover(failed.take().unwrap()),
                (3, _) => Event::Join(SwitchId(random.u16(2..=3))),
                (4, _) => Event::Policy(long_policy(random), Urgency::Urgent),
                _ => Event::Policy(policy, Urgency::Urgent),
            };
            refused += fabric.apply(event).inspect_err(|it| _ = least(it)).map_or(1, |()| 0);
            fabric.converge();
            assert_fits(&fabric, &context);
            let (copies, wanted) = fabric.controller().fewest_copies();
            assert!(copies > 0, "{context}");
            short += usize::from(copies < wanted);
            let mut oracle = Oracle::new(fabric.network());
            scene::check_burst(&mut fabric, &mut oracle, &Vec::from_iter(&flows), &context);
        }
    }
    assert!(refused > 0 && short > 0, "{refused} were refused, and {short} lacked copies");
}
