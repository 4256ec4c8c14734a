//! A configuration, through OpenFlow's bytes and back.

use std::sync::Arc;
use std::time::Duration;

use control::message::{Generation, ToSwitch};
use control::{Controller, SwitchConfig};
use detent_fabric::deployment::transfer::{Assembly, messages};
use fastrand::Rng;
use rules::SwitchId;
use rules::action::MAX_ACTIONS;
use rules::generate::{Repertoire, add_programs};
use wire::openflow::{Message, Xid};

use crate::dynamics::{port_rules, random_network};
use crate::scene::diamond;

fn encode(config: &SwitchConfig, held: &SwitchConfig) -> Vec<Vec<u8>> {
    let held = Vec::from_iter(held.ranges.iter().map(|range| range.digest()));
    let bytes = |message: Message| {
        let mut bytes = Vec::new();
        message.encode(Xid(1), &mut bytes).unwrap();
        bytes
    };
    messages(Generation(1), config, &held).map(bytes).collect()
}

/// What a switch that holds `held` would take.
fn assemble(sent: &[Vec<u8>], held: &SwitchConfig) -> Option<Arc<SwitchConfig>> {
    let mut assembly = Assembly::default();
    sent.iter().flat_map(|bytes| Message::decode(bytes)).find_map(|(_, message)| {
        match assembly.take(message, || held.ranges.clone()) {
            Ok(Some(ToSwitch::Configure(_, config))) => Some(config),
            _ => None,
        }
    })
}

#[test]
fn random_configurations_arrive_as_they_were() {
    for seed in 0..20 {
        let mut controller = Controller::new(random_network(&mut Rng::with_seed(seed), 0b11001));
        let port = controller.network().hosts[1].at;
        controller.host_moved(2, port, Duration::from_nanos(seed));
        for config in (1..=5).map(|switch| controller.config(SwitchId(switch))) {
            let empty = &SwitchConfig::default();
            assert_eq!(assemble(&encode(&config, empty), empty), Some(config), "seed {seed}");
        }
    }
}

#[test]
fn programs_arrive_as_they_were_however_long() {
    let longest = "log,".repeat(MAX_ACTIONS - 1);
    let rules =
        format!("name={},udp,actions={longest}reject\n{}", "n".repeat(99), port_rules(1..=40));
    for seed in 0..10 {
        let mut network = diamond("", &rules);
        let (hosts, switches) = ([&*network.hosts[1].name], [&*network.switches[2].name]);
        let repertoire = Repertoire::full(&hosts, &switches, 2);
        add_programs(&mut network.policy, &mut Rng::with_seed(seed), &repertoire);
        let (config, empty) =
            (Controller::new(network).config(SwitchId(2)), &SwitchConfig::default());
        let modules = config.ranges.iter().flat_map(|range| &range.modules);
        assert!(modules.flat_map(|it| it.rules()).any(|(_, it)| !it.program.is_empty()));
        assert_eq!(assemble(&encode(&config, empty), empty), Some(config), "seed {seed}");
    }
}

#[test]
fn a_damaged_transfer_is_never_taken_for_another_configuration() {
    let random = &mut Rng::with_seed(1);
    let config = Controller::new(diamond("", &port_rules(1..=6))).config(SwitchId(2));
    let (empty, mut refused) = (&SwitchConfig::default(), 0);
    let sound = encode(&config, empty);
    for _ in 0..1500 {
        let (mut sent, at) = (sound.clone(), random.usize(..sound.len()));
        match random.u8(..8) {
            0 => drop(sent.remove(at)),
            1 => sent.swap(at, random.usize(..sound.len())),
            _ => sent[at][random.usize(..sound[at].len())] ^= 1 << random.u8(..8),
        }
        match assemble(&sent, empty) {
            Some(taken) => assert_eq!(taken, config),
            None => refused += 1,
        }
    }
    assert!(refused > 750, "{refused}");
}

#[test]
fn dynamic_rules_and_their_overrulings_arrive_as_they_were() {
    let rules =
        include_str!("../../../graphs/mobility.flows").to_owned() + "actions=forward:server";
    let network = crate::scene::parse(include_str!("../../../graphs/mobility.toml"), &rules);
    let mut controller = Controller::new(network);
    let decision = control::dynamic::Decision::Forbid("in_port=2".into());
    let overruling = control::dynamic::Overruling { rule: "uplink".into(), decision };
    controller.overrule(SwitchId(1), overruling).unwrap();
    let (config, empty) = (controller.config(SwitchId(1)), &SwitchConfig::default());
    assert_eq!(config.dynamic.as_ref().unwrap().rulings().len(), 1);
    assert_eq!(assemble(&encode(&config, empty), empty), Some(config));
}
