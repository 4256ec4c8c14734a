//! The numbers of a network that is edited while it runs.

use std::collections::BTreeSet;
use std::time::Duration;

use detent_control::message::{ToController, ToSwitch};
use detent_control::network::Wiring;
use detent_control::update::Mode;
use detent_control::{Change, Controller, Network};
use fastrand::Rng;
use text::{Diagnostic, Source};

fn read(text: &str, kept: &Wiring) -> Network {
    let rules = |_: &str| Ok(Source::new("acl.flows", "in_switch=2,actions=drop\nactions=next"));
    Network::parse_numbered(&Source::new("net.toml", text), &rules, kept).unwrap()
}

/// A star around the authority `hub`, with its tables in any order.
fn random_file(random: &mut Rng) -> String {
    let mut tables = vec!["[[switch]]\nname = 'hub'\nauthority = true\n".to_owned()];
    for n in Vec::from_iter((1..8).filter(|_| random.bool())) {
        tables.push(format!("[[switch]]\nname = 's{n}'\nauthority = {}\n", n < 3));
        tables.push(format!("[[link]]\nbetween = ['hub', 's{n}']\n"));
        for (host, at) in [(n, "hub".to_owned()), (n + 10, format!("s{n}"))] {
            let table = format!(
                "[[host]]\nname = 'h{host}'\nswitch = '{at}'\nip = '192.0.2.{host}'\nmobile = true\n"
            );
            tables.extend(random.bool().then_some(table));
        }
    }
    random.shuffle(&mut tables);
    format!("network = {{ copies = 3 }}\n{}", tables.concat())
}

fn apply(controller: &mut Controller, text: &str, now: Duration) -> Result<(), Diagnostic> {
    let change = Change::Network(read(text, &controller.wiring()).into());
    controller.begin(controller.snapshot().rewiring().prepare(change, Mode::Routine)?, now)
}

fn settle(controller: &mut Controller, now: &mut Duration) {
    let present = Vec::from_iter(controller.network().present_switches().map(|it| it.id));
    present.into_iter().for_each(|switch| controller.switch_up(switch));
    for _ in 0..100 {
        *now += Duration::from_millis(100);
        for (to, message) in controller.poll(*now) {
            assert!(!controller.network().switch(to).is_vacant());
            if let ToSwitch::Configure(generation, _) = message {
                controller.receive(to, ToController::Configured(generation));
            }
        }
    }
    assert!(controller.is_settled());
}

/// Each switch with its number and address, and each port with what it leads to.
fn facts(wiring: &Wiring) -> BTreeSet<(String, String)> {
    let of_switch = |(name, id): (&str, rules::SwitchId)| {
        let ports = wiring.ports_of(id).into_iter();
        let ports = ports.map(|it| (format!("{name} to {}", it.to), it.number.to_string()));
        let own = format!("{id:?} {:?}", wiring.switches[Network::index(id)]);
        Vec::from_iter(ports.chain([(name.into(), own)]))
    };
    wiring.numbers().flat_map(of_switch).collect()
}

#[test]
fn whatever_stays_keeps_its_number_and_every_range_its_copies() {
    for seed in 0..20 {
        let (mut random, mut now) = (Rng::with_seed(seed), Duration::ZERO);
        let mut controller = Controller::new(read(&random_file(&mut random), &Wiring::default()));
        for _ in 0..8 {
            settle(&mut controller, &mut now);
            let (hosts, before) = (&controller.network().hosts, facts(&controller.wiring()));
            if let Some(to) = random.choice(hosts.iter().map(|it| it.at)) {
                let host = random.usize(..hosts.len());
                controller.host_moved(host, to, now);
            }
            let file = random_file(&mut random);
            apply(&mut controller, &file, now).unwrap();
            let wiring = controller.wiring();
            assert!(wiring.is_sound());
            for (what, number) in facts(&wiring) {
                assert!(before.iter().all(|old| old.0 != what || old.1 == number), "{what}");
            }
            let ports = Vec::from_iter(wiring.hosts.iter().map(|it| it.1.at()));
            assert!(controller.network().hosts.iter().all(|host| ports.contains(&host.at)));
            if random.bool() {
                let state = controller.save("net");
                let network = read(&file, &Wiring::saved_in(state.as_bytes()).unwrap());
                let restored = Controller::restore(network, "net", state.as_bytes()).unwrap();
                assert_eq!(restored.wiring(), wiring);
            }
            settle(&mut controller, &mut now);
            let authorities =
                controller.network().switches.iter().filter(|it| it.authority).count();
            assert!(controller.parts().iter().all(|part| part.copies.len() == authorities));
        }
    }
}

#[test]
fn the_last_copy_is_not_removed_and_shifted_numbers_are_warned_of() {
    let module = "module = [{ name = 'acl', rules = 'acl.flows' }]\n";
    let both = "switch = [{ name = 'a', authority = true }, { name = 'b' }]\nlink = [{ between = ['a', 'b'] }]";
    let mut controller = Controller::new(read(&format!("{module}{both}"), &Wiring::default()));
    let lone = format!("{module}switch = [{{ name = 'b' }}]");
    let error = apply(&mut controller, &lone, Duration::ZERO).unwrap_err();
    assert!(error.message().contains("`a` holds the last copy"));
    let warnings = read(&lone, &controller.wiring()).warnings;
    assert!(warnings.iter().any(|it| it.to_string().contains("`b` is switch 2, not 1")));
}
