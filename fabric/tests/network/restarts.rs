//! Controllers that are killed, and go on from their state, from an old copy of it, or from nothing.

use std::time::Duration;

use control::{Controller, Network, Urgency};
use detent_fabric::event::Event;
use detent_fabric::{Fabric, Oracle};
use fastrand::Rng;
use rules::SwitchId;

use crate::dynamics::{ALLOW, DENY_WEB, MILLISECOND, faulty, port_rules, random_network, wait};
use crate::scene::{self, arrives, diamond, start, tcp};

const NAME: &str = "net";

/// Restarts the controller, with `file` as its network file.
fn restart(fabric: &mut Fabric, file: &Network) {
    let state = fabric.save_controller(NAME);
    fabric.replace_controller(Controller::restore(file.clone(), NAME, state.as_bytes()).unwrap());
}

fn generations(fabric: &Fabric) -> Vec<u64> {
    fabric.network().switches.iter().map(|it| fabric.agent(it.id).hello().generation.0).collect()
}

#[test]
fn a_restart_disturbs_no_switch_and_keeps_counters_and_places() {
    let mut fabric = start(&diamond("", &port_rules(1..=40)));
    // Counters are now out of step with the file's order.
    let file = diamond("", &format!("{}{ALLOW}", port_rules((5..=44).rev())));
    fabric.apply(Event::Policy(file.policy.clone(), Urgency::Urgent)).unwrap();
    fabric.apply(Event::Move(1, SwitchId(2))).unwrap();
    fabric.apply(Event::Join(SwitchId(4))).unwrap();
    fabric.converge();
    assert!((1..=44).all(|port| arrives(&mut fabric, &tcp(9, port))));
    let picture = |fabric: &mut Fabric| {
        let sent = fabric.report().unwrap().configurations;
        let kept = (fabric.controller().parts(), fabric.controller().version(), fabric.counters());
        (sent, kept, generations(fabric), fabric.agent(SwitchId(1)).cache_rules())
    };
    let (before, state) = (picture(&mut fabric), fabric.save_controller(NAME));
    restart(&mut fabric, &file);
    fabric.converge();
    assert_eq!(picture(&mut fabric), before);
    assert_eq!(fabric.save_controller(NAME), state);
}

#[test]
fn a_state_from_under_lru_goes_on_with_the_files_replacement_and_the_same_cache() {
    for (settings, expected) in [("replacement = 'lru'", "lru"), ("", "adaptive")] {
        let mut fabric = start(&diamond("replacement = 'lru'", &port_rules(1..=40)));
        assert!((1..=40).all(|port| arrives(&mut fabric, &tcp(9, port))));
        let kept = |fabric: &Fabric| (fabric.counters(), fabric.agent(SwitchId(1)).cache_rules());
        let before = kept(&fabric);
        restart(&mut fabric, &diamond(settings, &port_rules(1..=40)));
        fabric.converge();
        assert_eq!(fabric.read(SwitchId(1), "tcam.replacement").unwrap(), expected);
        assert_eq!(kept(&fabric), before);
    }
}

#[test]
fn a_kill_at_any_step_of_a_repartition_loses_no_packet() {
    let file = diamond("copies = 1\ncache = 0", &port_rules(1..=200));
    for kill_at in 0.. {
        let before = diamond("copies = 1\ncache = 0", &port_rules(1..=20));
        let mut fabric = Fabric::start(before, faulty(kill_at / 3)).unwrap();
        fabric.apply(Event::Policy(file.policy.clone(), Urgency::Routine)).unwrap();
        let (mut ports, mut steps, mut seen) = ((1..=20).cycle().step_by(7), 0, None);
        while !fabric.controller().is_settled() {
            // A step is any change of what the controller wants, or of what a switch holds.
            let wanted = [1, 2, 3, 4].map(|id| fabric.controller().generation(SwitchId(id)));
            let now = Some((wanted, generations(&fabric)));
            if std::mem::replace(&mut seen, now.clone()) != now {
                if steps == kill_at {
                    restart(&mut fabric, &file);
                }
                steps += 1;
            }
            let mut some = ports.by_ref().take(2);
            assert!(some.all(|port| arrives(&mut fabric, &tcp(9, port))), "step {kill_at}");
            wait(&mut fabric, 10 * MILLISECOND);
        }
        assert!(fabric.controller().parts().iter().all(|part| part.rules < 120), "step {kill_at}");
        assert!([2, 3].iter().all(|&id| fabric.agent(SwitchId(id)).config().ranges.len() == 1));
        assert_eq!(fabric.finish().unwrap().repartitions, 1);
        if steps <= kill_at {
            assert!(kill_at >= 8, "only {kill_at} steps were tried");
            break;
        }
    }
}

#[test]
fn fates_and_counters_hold_while_the_controller_dies_again_and_again() {
    for seed in 0..5 {
        let random = &mut Rng::with_seed(seed);
        let file = random_network(random, 0b01000);
        let mut fabric = Fabric::start(file.clone(), faulty(seed)).unwrap();
        let (mut oracle, flows) = (Oracle::new(&file), scene::flows(60, random));
        [5, 2].into_iter().for_each(|id| fabric.apply(Event::Join(SwitchId(id))).unwrap());
        while !fabric.controller().is_settled() {
            if random.u8(..5) == 0 {
                restart(&mut fabric, &file);
            }
            let burst = scene::burst(&flows, 8, random);
            scene::check_burst(&mut fabric, &mut oracle, &burst, &format!("seed {seed}"));
            wait(&mut fabric, random.u32(1..120) * MILLISECOND);
        }
        assert_eq!(fabric.counters(), oracle.counters, "seed {seed}");
        assert!([5, 2].iter().all(|&id| !fabric.agent(SwitchId(id)).config().ranges.is_empty()));
    }
}

#[test]
fn an_edit_while_the_controller_was_down_is_a_routine_change() {
    let rules = port_rules(1..=100);
    let mut fabric = start(&diamond("copies = 1", &rules));
    restart(
        &mut fabric,
        &diamond("copies = 1", &format!("tcp,tp_src=9,tp_dst=3,actions=drop\n{rules}")),
    );
    fabric.converge();
    assert_eq!(fabric.report().unwrap().configurations, 1);
    assert!(!arrives(&mut fabric, &tcp(9, 3)));
}

#[test]
fn with_its_state_lost_or_old_a_controller_outdoes_what_the_switches_hold() {
    for (seed, is_lost) in (0..6).zip([true, false].into_iter().cycle()) {
        let mut fabric = Fabric::start(diamond("", ALLOW), faulty(seed)).unwrap();
        let old = fabric.save_controller(NAME);
        for rules in [DENY_WEB, ALLOW, DENY_WEB, ALLOW] {
            fabric.apply(Event::Policy(diamond("", rules).policy, Urgency::Urgent)).unwrap();
            fabric.converge();
        }
        while fabric.agent(SwitchId(1)).cache_size() == 0 {
            assert!(arrives(&mut fabric, &tcp(9, 80)));
            wait(&mut fabric, 50 * MILLISECOND);
        }
        let (version, before) = (fabric.controller().version(), generations(&fabric));
        let file = diamond("", DENY_WEB);
        fabric.replace_controller(match is_lost {
            true => Controller::new(file.clone()),
            false => Controller::restore(file.clone(), NAME, old.as_bytes()).unwrap(),
        });
        fabric.converge();
        assert!(fabric.controller().version() > version);
        assert!(generations(&fabric).iter().zip(before).all(|(&now, before)| now > before));
        // Old counts are not taken for those of the rules that now have their numbers.
        let (mut oracle, flows) = (Oracle::new(&file), [(0, tcp(9, 80)), (0, tcp(9, 81))]);
        for _ in 0..20 {
            scene::check_burst(&mut fabric, &mut oracle, &Vec::from_iter(&flows), "afterwards");
            wait(&mut fabric, 50 * MILLISECOND);
        }
        assert_eq!(fabric.counters(), oracle.counters, "seed {seed}");
        assert!(fabric.agent(SwitchId(1)).cache_size() > 0);
    }
}

#[test]
fn a_damaged_foreign_or_newer_state_is_refused_by_name() {
    let file = diamond("", ALLOW);
    let state = Controller::new(file.clone()).save(NAME);
    let refusal = |network: &Network, name: &str, state: &[u8]| {
        Controller::restore(network.clone(), name, state).err().unwrap().message().to_owned()
    };
    for at in (0..state.len()).step_by(7) {
        let mut altered = state.clone().into_bytes();
        altered[at] ^= 0x90;
        for bytes in [&altered[..], &state.as_bytes()[..at]] {
            let expected = if at < "detent-controller-state".len() { "not a" } else { "damaged" };
            assert!(refusal(&file, NAME, bytes).contains(expected), "byte {at}");
        }
    }
    assert!(refusal(&file, NAME, state.replacen(" 1 ", " 2 ", 1).as_bytes()).contains("newer"));
    assert!(refusal(&file, "other", state.as_bytes()).contains("another network"));
    let other = scene::parse("switch = [{ name = 'x' }]", "");
    assert!(refusal(&other, NAME, state.as_bytes()).contains("another network"));
}

#[test]
fn the_state_outlasts_the_removal_of_an_authority() {
    let state = Controller::new(diamond("copies = 1", &port_rules(1..=40))).save(NAME);
    let wiring = "switch = [{ name = 'a2', authority = true }, { name = 's1' }]
                  link = [{ between = ['s1', 'a2'] }]
                  host = [{ name = 'h1', switch = 's1', ip = '192.0.2.1' }, { name = 'h2', switch = 'a2', ip = '192.0.2.2' }]";
    let file = scene::parse(wiring, "");
    let mut fabric = start(&file);
    fabric.replace_controller(Controller::restore(file, NAME, state.as_bytes()).unwrap());
    fabric.converge();
    wait(&mut fabric, Duration::from_secs(1));
    assert!((1..=40).all(|port| arrives(&mut fabric, &tcp(9, port))));
}
