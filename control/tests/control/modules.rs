use detent_control::Network;
use rules::{Fate, Key, ModuleId};
use text::Diagnostic;

use crate::sample::{Graph, assert_located, parse};

const FILES: &[(&str, &str)] = &[
    ("plain", "actions=next"),
    ("again", "actions=next"),
    ("five", "table=5,actions=next"),
    ("pair", "table=2,actions=goto_table:4\ntable=3,actions=drop"),
    ("last", "table=254,actions=next"),
    ("tcp", "tcp,actions=next"),
    ("fw.v4", "-P FORWARD DROP\n-A FORWARD -i lan -j ACCEPT\n-A INPUT -j DROP"),
];

/// A network with one module for each of these files, named after it; `more` ends the last.
fn network(files: &[&str], more: &str) -> Result<Network, Diagnostic> {
    let modules =
        files.iter().map(|file| format!("[[module]]\nname = '{file}'\nrules = '{file}'\n"));
    parse(&(Graph::line(1).file("") + &String::from_iter(modules) + more), FILES)
}

#[test]
fn modules_are_numbered_in_file_order_and_keep_later_table_numbers() {
    let policy = network(&["plain", "pair", "five", "again"], "").unwrap().full_policy();
    let found =
        Vec::from_iter(policy.modules.iter().map(|module| (module.id.0, module.name.as_str())));
    assert_eq!(
        found,
        [(0, "plain"), (2, "pair/2"), (3, "pair/3"), (5, "five"), (6, "again"), (255, "hosts")]
    );
    let mut visited = Vec::new();
    policy.scan(&Key::default(), |rule| visited.push(rule.module.0));
    assert_eq!(visited, [0, 2, 5, 6]);
}

#[test]
fn a_module_may_be_a_chain_of_an_iptables_file() {
    let chain = "list = 'FORWARD'\n";
    assert_located(&network(&["fw.v4"], chain).unwrap_err(), "fw.v4:2", "in_interfaces");
    let named = format!("{chain}in_interfaces = ['lan=in_port=1', 'wan']");
    let policy = network(&["fw.v4"], &named).unwrap().policy;
    let fate = |packet| policy.scan(&rules::file::parse_match(packet).unwrap().usual_key(), |_| {});
    assert_eq!(fate("udp,in_port=1"), Fate::Passed);
    assert!(matches!(fate("udp,in_port=2"), Fate::Dropped(_)));
}

#[test]
fn numbers_that_clash_or_run_out_are_refused() {
    assert_located(&network(&["five", "pair"], "").unwrap_err(), "net.toml:9", "from 6 to 254");
    assert_located(
        &network(&["last", "plain"], "").unwrap_err(),
        "net.toml:9",
        "no module ID is left",
    );
}

#[test]
fn otherwise_decides_what_no_rule_of_a_file_matches() {
    let fate = |more| network(&["tcp"], more).unwrap().policy.scan(&Key::default(), |_| {});
    assert_eq!(fate(""), Fate::NoMatch(ModuleId(0)));
    assert_eq!(fate("otherwise = 'allow'"), Fate::Passed);
    assert!(matches!(fate("otherwise = 'deny'"), Fate::Dropped(_)));
}
