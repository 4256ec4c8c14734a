//! iptables files, route tables and repeated flows, through the commands.

use serde_json::json;

use crate::Run;

const FIREWALL: &str = "\
-P FORWARD ACCEPT
-N web
-A FORWARD -i lan -j web
-A FORWARD -p udp -j web
-A FORWARD -j REJECT
-A web -d 10.0.0.0/8 -j ACCEPT
-A web -d 10.1.0.0/16 -j DROP
-A web -j RETURN
-A web -j DROP
";

const FILES: [(&str, &str); 6] = [
    ("fw.v4", FIREWALL),
    ("host.v4", "-P INPUT ACCEPT\n-A INPUT -j REJECT\n"),
    ("same", "nw_dst=10.0.0.0/8,ip,actions=next\npriority=1,ip,actions=reject\n"),
    ("twice", "priority=10,tcp,tp_dst=22,actions=next\npriority=10,tcp,tp_dst=22,actions=drop\n"),
    ("before", "198.51.100.0/24 via inet6 fe80::2 dev eth1\n"),
    ("after", "198.51.100.0/24 via inet6 fe80::2 dev eth2\n"),
];

fn run(arguments: &str) -> Run {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in FILES {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    Run::new(folder.path(), arguments)
}

#[test]
fn a_chain_is_compared_once_its_interfaces_are_known() {
    run("convert fw.v4").fails(1, "fw.v4:3");
    assert_eq!(run("diff fw.v4 same --in-interface lan --json").json()["equivalent"], true);
    let both = "diff fw.v4 same --in-interface lan=in_port=1 --in-interface wan --json";
    assert_eq!(run(both).json()["equivalent"], false);
    run("diff fw.v4 host.v4 --in-interface lan").fails(1, "the other `INPUT`");
}

#[test]
fn check_takes_all_calls_of_a_chain_together_and_leaves_its_policy_out() {
    assert_eq!(
        run("check fw.v4 --in-interface lan").text(),
        "fw.v4:7: rule 6 is shadowed by line 6, with another action\n\
         fw.v4:9: rule 8 is shadowed: no packet gets to it\n\
         2 of 4 rules shadowed\n"
    );
}

#[test]
fn a_repeated_flow_replaces_the_first() {
    let covered = run("cover twice tcp,tp_dst=22");
    assert!(covered.err.contains("replaces that of line 1"), "{}", covered.err);
    assert!(covered.text().ends_with("actions=drop  # rule 2\n"));
    let found = &run("check twice --json").json()["shadowed"][0];
    assert_eq!([&found["line"], &found["by_lines"]], [&json!(1), &json!([2])]);
}

#[test]
fn one_address_on_two_links_is_two_neighbours() {
    assert!(run("diff before after").text().contains("fe80::2%eth1 -> forward:fe80::2%eth2"));
}
