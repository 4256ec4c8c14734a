//! Seeded schedules of updates, packets and failures on networks of 9 to 24 switches: 10,000 with
//! plain rules, and 1,500 with rules that rewrite packets from one range into another.

use std::collections::HashMap;
use std::fmt::Write;
use std::time::Duration;

use detent_control::update::{ConsistencyCheck, Mode, Violations};
use detent_control::{Change, Network};
use fastrand::Rng;
use rules::action::{Operation, SetField};
use rules::generate::{Repertoire, dense_key, dense_policy};
use rules::{Action, Field, FieldMatch, Key, Policy, SwitchId};

use wire::openflow::OxmField;

use super::model::Model;
use super::{edited, parse, reprogrammed, scanner};

const PER_NETWORK: u64 = 50;
const PACKETS: usize = 60;
/// Seeds from here up have policies with programs.
const ACTING: u64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    ControllerDies,
    SwitchDies(SwitchId),
    /// The switch goes on forwarding with the rules that it has.
    ChannelBreaks(SwitchId),
}

enum Event {
    Packet(usize),
    Update,
    Fault,
    /// The controller gives the switch up.
    Verdict,
    Recovery,
}

#[derive(Debug, Default)]
struct Totals {
    violations: Violations,
    /// Packets whose old and new traces differ.
    affected: u64,
    diverted: u64,
    called_off: u64,
    overflows: u64,
    /// Updates by authority that were made as safe ones.
    fallbacks: u64,
}

/// The same with ranges on five fields. Masks with holes would make the differences slow to find,
/// and test nothing more here.
fn plain(mut policy: Policy) -> Policy {
    const KEPT: [Field; 5] =
        [Field::InSwitch, Field::NwSrc, Field::NwDst, Field::TpSrc, Field::TpDst];
    for rule in policy.modules.iter_mut().flat_map(|module| &mut module.rules) {
        let sides = rule.pattern.iter().filter(|(field, _)| KEPT.contains(field));
        rule.pattern =
            sides.map(|(field, it)| (field, FieldMatch::range(it.low, it.high))).collect();
    }
    policy
}

/// Gives a rule another program, and has the first module's rules move their packets' addresses
/// and ports among those at which ranges are cut.
fn rewriting(policy: Policy, random: &mut Rng) -> Policy {
    let mut policy = reprogrammed(policy, random, &Repertoire::full(&["h1"], &["s1"], 0));
    for rule in policy.modules[0].rules.iter_mut().filter(|it| it.action == Action::Next) {
        let fields = [OxmField::Ipv4Src, OxmField::Ipv4Dst, OxmField::TcpSrc, OxmField::TcpDst];
        let first = |field: OxmField| if field.bits() == 32 { 0x0a00_0000 } else { 1020 };
        let sets = fields.map(|field| SetField::new(field, first(field) + random.u128(..8)));
        rule.action = Action::list(sets.into_iter().map(Operation::Set).collect(), Action::Next);
    }
    policy
}

fn network(random: &mut Rng) -> Network {
    let mut toml = format!(
        "[network]\ncache = {}\nmax_latency = 0.01\nupdate_timeout = 1\nupdate_buffer = {}\n\
         max_age = 1e6\nidle_timeout = 1e6\ncache_messages = 'unsigned'\n",
        [2, 5, 50][random.usize(..3)],
        [4, 1000, 1000, 1000][random.usize(..4)],
    );
    let count = random.usize(9..=24);
    for at in 0..count {
        let is_authority = (4..7).contains(&at) || random.u8(..12) == 0;
        let _ = writeln!(toml, "[[switch]]\nname = 's{at}'\nauthority = {is_authority}");
        let _ = writeln!(toml, "[[link]]\nbetween = ['s{at}', 's{}']", (at + 1) % count);
    }
    for at in 0..6 {
        let switch = random.usize(..count.min(3 + 3 * at));
        let _ =
            writeln!(toml, "[[host]]\nname = 'h{at}'\nswitch = 's{switch}'\nip = '10.0.0.{at}'");
    }
    Network { policy: plain(dense_policy(random, 3, 5)), ..parse(&toml, "") }
}

/// A few flows, affected ones first.
fn flows(network: &Network, is_affected: impl Fn(&Key) -> bool, random: &mut Rng) -> Vec<Key> {
    let mut keys = Vec::from_iter((0..24).map(|_| {
        let at = network.hosts[random.usize(..network.hosts.len())].at;
        let key = dense_key(random).with(Field::InSwitch, at.switch.0.into());
        key.with(Field::InPort, at.port.0.into())
    }));
    keys.sort_by_cached_key(|key| !is_affected(key));
    keys.drain(4..22);
    keys
}

fn run_schedule(model: &mut Model, mode: Mode, seed: u64, totals: &mut Totals) {
    let random = &mut Rng::with_seed(seed);
    let old = model.controller.network().clone();
    let policy = plain(edited(&old.policy, random));
    let policy = if seed >= ACTING { rewriting(policy, random) } else { policy };
    let new = Network { policy, ..old.clone() };
    let (before, after) = (scanner(&old), scanner(&new));
    let flows = flows(&old, |key| before(key) != after(key), random);
    let victim = SwitchId(random.u16(1..=9));
    let fault = match random.u8(..8) {
        _ if !mode.is_consistent() => Fault::None,
        0 => Fault::ControllerDies,
        1 => Fault::SwitchDies(victim),
        2 => Fault::ChannelBreaks(victim),
        _ => Fault::None,
    };
    let strikes = random.u64(20_001..130_000);
    let given_up = strikes + random.u64(..60_000);
    let mut events = vec![(20_000, Event::Update), (strikes, Event::Fault)];
    events
        .extend([(given_up, Event::Verdict), (given_up + random.u64(..200_000), Event::Recovery)]);
    let span = if fault == Fault::None { 160_000 } else { 320_000 };
    events.extend((0..PACKETS).map(|_| (random.u64(..span), Event::Packet(random.usize(..6)))));
    events.sort_by_key(|event| event.0);

    let (start, mut sent) = (model.now, Vec::new());
    (model.packets, model.admitted) = (Vec::new(), Vec::new());
    for (time, event) in events {
        model.run_until(start + Duration::from_micros(time));
        match (event, fault) {
            (Event::Packet(flow), _) => {
                sent.push(flow);
                model.inject(flows[flow]);
            }
            (Event::Update, _) => model
                .controller
                .update(Change::Policy(new.policy.clone()), mode, model.now)
                .unwrap(),
            (Event::Fault, Fault::ControllerDies) => model.restart_controller(new.clone()),
            (Event::Fault, Fault::SwitchDies(switch)) => model.cut_off(switch, true),
            (Event::Fault, Fault::ChannelBreaks(switch)) => model.cut_off(switch, false),
            (Event::Verdict, Fault::SwitchDies(switch) | Fault::ChannelBreaks(switch)) => {
                model.controller.switch_down(switch)
            }
            (Event::Recovery, Fault::SwitchDies(switch) | Fault::ChannelBreaks(switch)) => {
                model.bring_back(switch)
            }
            _ => {}
        }
    }
    model.settle();
    let (summary, context) =
        (model.controller.updater().summary(), format!("seed {seed}, {fault:?}"));
    assert!(fault != Fault::None || summary.abort.is_none(), "{context}: {summary:?}");
    let is_lossless = fault == Fault::None && old.settings.update.buffer >= PACKETS;
    assert!(!is_lossless || model.packets.iter().all(|packet| packet.is_decided), "{context}");
    let mut latest = HashMap::new();
    for &number in &model.admitted {
        assert!(latest.insert(sent[number], number) < Some(number), "{context}: out of order");
    }

    let traces = Vec::from_iter(flows.iter().map(|key| [before(key), after(key)]));
    let mut check = ConsistencyCheck::default();
    for ((packet, &flow), number) in model.packets.iter().zip(&sent).zip(0..) {
        if packet.is_decided {
            check.see(flow, number, &packet.trace, traces[flow].each_ref());
            totals.affected += u64::from(traces[flow][0] != traces[flow][1]);
        }
    }
    let violations = check.violations();
    assert!(!mode.is_consistent() || violations.total() == 0, "{context}: {violations:?}");
    totals.violations += violations;
    totals.diverted += summary.diverted;
    totals.called_off += u64::from(summary.abort.is_some());
    totals.overflows += summary.dropped;
    totals.fallbacks +=
        u64::from(mode == Mode::Authority && model.controller.update_mode() == Mode::Safe);

    // Afterwards only one policy is left, in the caches too.
    model.packets.clear();
    flows.iter().for_each(|&key| model.inject(key));
    model.settle();
    let in_force = usize::from(summary.abort.is_none());
    let mut outcomes = model.packets.iter().zip(&traces);
    assert!(outcomes.all(|(packet, traces)| packet.trace == traces[in_force]), "{context}");
}

fn run(mode: Mode, seeds: std::ops::Range<u64>) -> Totals {
    let mut totals = Totals::default();
    for first in seeds.step_by(PER_NETWORK as usize) {
        let mut model = Model::new(network(&mut Rng::with_seed(first)), first);
        (first..first + PER_NETWORK)
            .for_each(|seed| run_schedule(&mut model, mode, seed, &mut totals));
    }
    eprintln!("{mode}: {totals:?}");
    totals
}

#[test]
fn safe_updates_keep_the_guarantee_whatever_fails() {
    let totals = run(Mode::Safe, 0..4000);
    assert!(totals.affected > 40_000 && totals.diverted > 8000);
    assert!(totals.called_off > 0 && totals.overflows > 0);
}

#[test]
fn compact_updates_keep_it_too() {
    let totals = run(Mode::Compact, 4000..6000);
    assert!(totals.affected > 20_000 && totals.diverted > 4000);
}

#[test]
fn updates_by_authority_keep_it_and_the_controller_holds_nothing() {
    let totals = run(Mode::Authority, 6000..10_000);
    assert!(totals.affected > 40_000 && totals.diverted == 0);
}

#[test]
fn every_safe_mode_keeps_it_for_packets_that_are_rewritten_between_ranges() {
    for (mode, first) in [Mode::Safe, Mode::Compact, Mode::Authority].into_iter().zip(0..) {
        let totals = run(mode, ACTING + 500 * first..ACTING + 500 * (first + 1));
        assert!(totals.affected > 5000 && totals.diverted > 1000);
        assert!(mode != Mode::Authority || totals.fallbacks > 100);
    }
    assert!(run(Mode::Urgent, ACTING..ACTING + 200).violations.mixed > 0);
}

#[test]
fn the_same_check_catches_naive_updates() {
    let Violations { mixed, regressed } = run(Mode::Urgent, 0..1000).violations;
    assert!(mixed > 0 && regressed > 0);
}
