//! Which packets an update diverts.

use detent_control::Network;
use detent_control::update::Difference;
use fastrand::Rng;
use rules::generate::{Repertoire, dense_key, dense_policy, exact_frame, point_in};
use rules::scan::{FramePacket, Hooks, Loss};
use rules::{Field, PortId, SwitchId};

use super::{acting_policy, edited, parse, reprogrammed, scanner};

const WIRING: &str = r#"
switch = [{ name = "s1" }, { name = "s2" }]
link = [{ between = ["s1", "s2"] }]
host = [{ name = "h1", switch = "s1", ip = "10.0.0.1" }, { name = "h2", switch = "s2", ip = "10.0.0.2" }]
module = [{ name = "acl", rules = "acl.flows" }]
"#;

#[test]
fn the_boxes_hold_exactly_the_packets_whose_verdicts_differ() {
    let (wiring, mut affected, mut exact) = (parse(WIRING, "actions=next"), 0, 0);
    for seed in 0..300 {
        let random = &mut Rng::with_seed(seed);
        let old = Network { policy: dense_policy(random, 4, 6), ..wiring.clone() };
        let new = Network { policy: edited(&old.policy, random), ..wiring.clone() };
        let (difference, before, after) =
            (Difference::between(&old, &new), scanner(&old), scanner(&new));
        exact += usize::from(difference.is_exact);
        let mut keys: Vec<_> = (0..200).map(|_| dense_key(random)).collect();
        keys.extend(difference.boxes.iter().take(200).map(|it| point_in(&it.packets, random)));
        for key in keys.into_iter().map(|key| key.with(Field::Metadata, 0)) {
            let is_inside = difference.boxes.iter().any(|it| it.packets.matches(&key));
            let differs = before(&key) != after(&key);
            assert!(
                is_inside == differs || is_inside && !difference.is_exact,
                "seed {seed}: {key:?}"
            );
            affected += usize::from(differs);
        }
    }
    assert!(affected > 5000 && exact > 280, "{affected}, {exact}");
}

#[test]
fn a_drop_that_moves_between_modules_changes_no_fate_but_is_diverted() {
    let [old, new] = [1, 0].map(|table| {
        let rest = "table=0,priority=0,actions=next\ntable=1,priority=0,actions=next";
        parse(WIRING, &format!("table={table},tcp,tp_dst=23,actions=drop\n{rest}"))
    });
    let boxes = Difference::between(&old, &new).at(SwitchId(1), &[PortId(1)]);
    assert_eq!(Vec::from_iter(boxes.iter().map(ToString::to_string)), ["tcp,tp_dst=23"]);
}

#[test]
fn a_switch_gets_only_the_boxes_of_its_own_ports() {
    let old = parse(WIRING, "priority=0,actions=next");
    let new = parse(WIRING, "in_switch=2,in_port=1,actions=drop\npriority=0,actions=next");
    let difference = Difference::between(&old, &new);
    let count = |switch, port| difference.at(SwitchId(switch), &[PortId(port)]).len();
    assert_eq!([count(1, 1), count(2, 1), count(2, 2)], [0, 1, 0]);
}

#[test]
fn an_address_that_passes_to_another_host_is_a_difference() {
    let flows = "udp,actions=forward:10.0.0.2\npriority=0,actions=drop";
    let swapped = WIRING.replace(".1\"", ".x\"").replace(".2\"", ".1\"").replace(".x\"", ".2\"");
    let boxes = Difference::between(&parse(WIRING, flows), &parse(&swapped, flows)).boxes;
    let verdicts = Vec::from_iter(boxes.iter().map(|it| (&*it.before, &*it.after)));
    assert_eq!(verdicts, [("forward:s2 port 1", "forward:s1 port 1")]);
}

#[test]
fn a_difference_that_is_too_large_is_widened() {
    let [old, new] = [("tp_src", "h1"), ("tp_dst", "h2")].map(|(field, host)| {
        let rule = |port| format!("tcp,{field}={},actions=forward:{host}\n", 10 * port);
        parse(WIRING, &(1..=100).map(rule).collect::<String>())
    });
    let difference = Difference::between(&old, &new);
    assert!(!difference.is_exact && difference.boxes.iter().any(|it| it.packets.is_any()));
}

/// A graph whose branches all give back this frame.
struct Branch(Vec<u8>);

impl Hooks for Branch {
    fn visit(&mut self, _: u8, packet: &mut FramePacket) -> Result<(), Loss> {
        packet.frame.clone_from(&self.0);
        Ok(())
    }
}

#[test]
fn a_packet_outside_the_boxes_meets_the_same_actions_however_it_is_rewritten() {
    let (wiring, mut affected, mut spared) = (parse(WIRING, "actions=next"), 0, 0);
    for seed in 0..200 {
        let random = &mut Rng::with_seed(seed);
        let repertoire = Repertoire::full(&["h1", "h2"], &["s1", "s2"], seed as u8 % 2);
        let old = Network { policy: acting_policy(random, 4, &repertoire), ..wiring.clone() };
        let policy = if random.bool() { edited(&old.policy, random) } else { old.policy.clone() };
        let new = Network { policy: reprogrammed(policy, random, &repertoire), ..wiring.clone() };
        let (difference, policies) =
            (Difference::between(&old, &new), [old, new].map(|it| it.full_policy()));
        for _ in 0..200 {
            let (key, branch) = (dense_key(random), exact_frame(&dense_key(random), 0));
            let mut frame = exact_frame(&key, 0);
            if key.get(Field::Vlan) != 0 && random.bool() {
                frame.splice(16..16, [0x81, 0, random.u8(..8) << 5, random.u8(..8)]);
            }
            let (switch, port) = (key.get(Field::InSwitch) as u16, key.get(Field::InPort) as u16);
            let arrived = FramePacket::new(&frame, SwitchId(switch), PortId(port));
            let [before, after] = policies.each_ref().map(|policy| {
                let mut packet = arrived.clone();
                let fate = policy.scan_frame(&mut packet, &mut Branch(branch.clone())).unwrap();
                packet.counted.clear();
                (rules::diff::Outcome::from(fate), packet)
            });
            let is_inside =
                difference.boxes.iter().any(|it| it.packets.matches(&arrived.key().unwrap()));
            assert!(is_inside || before == after, "seed {seed}: {key}");
            affected += usize::from(before != after);
            spared += usize::from(!is_inside);
        }
    }
    assert!(affected > 3000 && spared > 20_000, "{affected}, {spared}");
}

#[test]
fn a_changed_rule_affects_the_packets_that_are_rewritten_into_it() {
    let between = |first: &str| {
        let rest = "table=0,priority=0,actions=next\ntable=1,priority=0,actions=next";
        let [old, new] = ["next", "drop"].map(|action| {
            let second = format!("table=1,udp,tp_dst=53,actions={action}");
            parse(WIRING, &format!("table=0,udp,{first},next\n{second}\n{rest}"))
        });
        let difference = Difference::between(&old, &new);
        let boxes = difference.at(SwitchId(1), &[PortId(1)]);
        (Vec::from_iter(boxes.iter().map(ToString::to_string)).join(" "), difference.is_exact)
    };
    let both = "udp,tp_dst=53 udp,tp_dst=99";
    assert_eq!(between("tp_dst=99,actions=mod_tp_dst:53"), (both.into(), true));
    assert_eq!(between("tp_dst=53,actions=mod_tp_dst:99"), (String::new(), true));
    assert_eq!(between("tp_dst=99,actions=visit:0"), (both.into(), false));
}
