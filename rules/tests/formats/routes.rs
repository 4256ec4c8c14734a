use detent_rules::file::parse_match;

use crate::{assert_refused, read, rules};

pub const CEF: &str = "\
edge#show ip cef
Prefix               Next Hop             Interface
0.0.0.0/0            192.0.2.1            Vlan2
10.0.0.0/8           attached             Null0
10.1.0.0/16          192.0.2.2            Vlan2
                     192.0.2.3            Vlan3
10.1.2.0/24          attached             Vlan7
10.1.2.1/32          receive
224.0.0.0/4          drop";

fn next_hop(table: &str, packet: &str) -> String {
    let module = read(table).unwrap().list(None).unwrap();
    let winner = module.scan(&parse_match(packet).unwrap().least_key()).unwrap();
    module.rules[winner].action.to_string()
}

#[test]
fn the_longest_prefix_wins() {
    let hop = |address| next_hop(CEF, &format!("nw_dst={address}"));
    assert_eq!(
        ["8.0.0.1", "10.9.0.1", "10.1.9.1", "10.1.2.9", "10.1.2.1", "224.0.0.1"].map(hop),
        [
            "forward:192.0.2.1",
            "drop",
            "forward:192.0.2.2",
            "forward:Vlan7",
            "forward:receive",
            "drop"
        ]
    );
}

#[test]
fn a_further_next_hop_is_no_rule_but_a_warning() {
    assert_eq!(rules(CEF, None).len(), 6);
    assert_eq!(read(CEF).unwrap().warnings()[0].span().unwrap().line(), 6);
}

#[test]
fn linux_tables_prefer_low_metrics() {
    let table = "default via 192.0.2.1 dev wlan0 metric 600\ndefault via 192.0.2.9 dev eth0 metric 100\n\
                 10.0.0.0/8 dev eth1 proto kernel metric 900\nblackhole 10.9.0.0/16";
    let hop = |address| next_hop(table, &format!("nw_dst={address}"));
    assert_eq!(
        ["8.0.0.1", "10.0.0.1", "10.9.0.1"].map(hop),
        ["forward:192.0.2.9", "forward:eth1", "drop"]
    );
}

#[test]
fn bad_routes_are_located() {
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16 192.0.2", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16 .0.2.1", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/16 h2,h3", "no next hop");
    assert_refused("10.0.0.0/8 h1\n10.1.0.0/40 h2", "prefix length");
}
