//! The examples of the paper's section 3.

use detent_control::update::{Difference, Mode, Violations};
use detent_control::{Change, Controller, Network};
use rules::{Field, Key};

use super::orderings::{Protocol, explore};
use super::parse;

const WIRING: &str = r#"
switch = [{ name = "in" }, { name = "out", authority = true }]
link = [{ between = ["in", "out"] }]
host = [
    { name = "A", switch = "in", ip = "10.0.0.1" },
    { name = "B", switch = "out", ip = "10.0.0.2" },
    { name = "C", switch = "out", ip = "10.0.0.3" },
]
module = [{ name = "hops", rules = "hops.flows" }]
"#;
const SWITCHES: [&str; 8] = ["r", "u", "w", "v", "s", "y", "z", "t"];

/// The eight switches as modules, with each of `hops` a rule for the flow to B.
fn eight_switches(hops: &str) -> Network {
    let table = |name: &str| SWITCHES.iter().position(|&it| it == name);
    let rule = |hop: &str| {
        let (from, to) = hop.split_at(1);
        let action = table(to).map_or("forward:B".into(), |to| format!("goto_table:{to}"));
        format!("table={},ip,nw_dst=10.0.0.2,actions={action}\n", table(from).unwrap())
    };
    let rest = (0..8).map(|table| format!("table={table},priority=0,actions=drop\n"));
    // With the same lines in both files, modules that do not change stay equal.
    let mut network = parse(WIRING, &hops.split(' ').map(rule).chain(rest).collect::<String>());
    network.policy.modules.iter_mut().flat_map(|it| &mut it.rules).for_each(|it| it.line = 0);
    network
}

/// The figure is not in the paper's text. These paths fit all that the text says: only u and v
/// change; s and z are on the old path alone, and w, y and t on the new.
fn figure_1() -> [Network; 2] {
    ["ru uv wv vs sz yt zB tB", "ru uw wv vy sz yt zB tB"].map(eight_switches)
}

fn to_b() -> Key {
    let fields = [(Field::InSwitch, 1), (Field::InPort, 1), (Field::DlType, 0x800)];
    let key = fields.into_iter().fold(Key::default(), |key, (field, value)| key.with(field, value));
    key.with(Field::NwDst, 0x0a00_0002)
}

fn differing(old: &Network, new: &Network) -> Vec<&'static str> {
    let boxes = Difference::between(old, new).boxes;
    assert!(boxes.iter().all(|it| it.packets.to_string() == "ip,nw_dst=10.0.0.2"), "{boxes:?}");
    boxes.iter().map(|it| SWITCHES[usize::from(it.module.0)]).collect()
}

fn check_every_ordering(old: &Network, new: &Network) {
    for protocol in [Protocol::Safe, Protocol::Compact, Protocol::Authority] {
        let findings = explore(old, new, to_b(), protocol);
        eprintln!("{findings:?}");
        assert_eq!(findings.violations, Violations::default());
        assert_eq!(findings.has_held, protocol != Protocol::Authority);
    }
}

#[test]
fn only_u_and_v_treat_the_flow_differently() {
    let [old, new] = figure_1();
    assert_eq!(differing(&old, &new), ["u", "v"]);
}

#[test]
fn no_ordering_on_the_eight_switches_breaks_the_guarantee() {
    let [old, new] = figure_1();
    check_every_ordering(&old, &new);
}

#[test]
fn nor_does_any_if_each_ruleset_has_only_its_own_path() {
    let [old, new] = ["ru uv vs sz zB", "ru uw wv vy yt tB"].map(eight_switches);
    // No packet reaches w, y or t under the old rules, so their changes divert none.
    assert_eq!(differing(&old, &new), ["u", "v", "s", "z"]);
    check_every_ordering(&old, &new);
}

#[test]
fn the_same_search_catches_a_naive_update_and_one_that_does_not_wait() {
    let [old, new] = figure_1();
    for protocol in [Protocol::Naive, Protocol::Impatient] {
        assert!(explore(&old, &new, to_b(), protocol).violations.mixed > 0);
    }
}

/// Detent's rules rewrite no header, so the module ID stands for the VLAN that A marks.
#[test]
fn the_second_example_needs_no_intermediate_step() {
    let [old, new] = [1, 2].map(|mark| {
        let b = "table=1,actions=forward:B\ntable=2,actions=forward:C";
        parse(WIRING, &format!("table=0,actions=goto_table:{mark}\n{b}"))
    });
    let boxes = Difference::between(&old, &new).boxes;
    assert!(matches!(&boxes[..], [only] if only.module.0 == 0 && only.packets.is_any()));
    assert_eq!(explore(&old, &new, to_b(), Protocol::Naive).violations, Violations::default());

    // In DIFANE, nothing is downstream of a switch that is its own packets' authority.
    let preview = Controller::new(old).preview(&Change::Policy(new.policy), Mode::Safe).unwrap();
    assert_eq!(Vec::from_iter(preview.switches.iter().map(|it| it.diverts)), [true, false]);
}

/// The note on rule space: rulesets that cut on different fields make the exact intermediate rules
/// many, and a coarser choice takes none.
#[test]
fn the_compact_variant_takes_no_more_than_the_larger_ruleset() {
    let [old, new] = [("tp_src", "B"), ("tp_dst", "C")].map(|(field, host)| {
        let rule = |port| format!("tcp,{field}={},actions=forward:{host}\n", 10 * port);
        parse(WIRING, &(1..=8).map(rule).collect::<String>())
    });
    let (controller, change) = (Controller::new(old), Change::Policy(new.policy));
    let [exact, compact] =
        [Mode::Safe, Mode::Compact].map(|mode| controller.preview(&change, mode).unwrap().switches);
    assert!(exact[0].peak >= exact[0].before + 16, "{exact:?}");
    assert!(compact[0].diverts && compact.iter().all(|it| it.peak == it.before.max(it.after)));
}
