//! Which rule a full cache gives up, as network files and graphs choose.

use std::time::Duration;

use control::{Network, SwitchConfig};
use detent_fabric::{DIFANE_GRAPH, Fabric, Options};
use rules::SwitchId;
use text::Source;

use crate::scene::{arrives, diamond, start, tcp};

const THREE_PORTS: &str = "tcp,tp_dst=1,actions=forward:h2\ntcp,tp_dst=2,actions=forward:h2\ntcp,tp_dst=3,actions=forward:h2";

/// Sends a packet to each of these ports, a second apart, and says which hit.
fn hits(fabric: &mut Fabric, ports: &[u16]) -> String {
    let hit = |&port: &u16| {
        let before = fabric.report().unwrap().cache_hits;
        assert!(arrives(fabric, &tcp(9, port)));
        fabric.advance_to(fabric.now() + Duration::from_secs(1));
        if fabric.report().unwrap().cache_hits > before { 'H' } else { '-' }
    };
    ports.iter().map(hit).collect()
}

fn with_arguments(network: Network, arguments: &str) -> engine::Result<Fabric> {
    let graph = DIFANE_GRAPH.replace("QUEUE $QUEUE", &format!("QUEUE $QUEUE, {arguments}"));
    Fabric::start(
        network,
        Options { graph: Source::new("switch.click", graph), ..Options::default() },
    )
}

#[test]
fn each_kind_gives_up_its_own_rule() {
    // When port 3 comes, 1 is the oldest and the busiest, and 2 has had one packet.
    let run = |kind: &str, ports| {
        hits(
            &mut start(&diamond(&format!("cache = 2\nreplacement = '{kind}'"), THREE_PORTS)),
            ports,
        )
    };
    let kinds = ["fifo", "lru", "fdrc"];
    assert_eq!(kinds.map(|kind| run(kind, &[1, 2, 1, 3, 1])), ["--H--", "--H-H", "--H-H"]);
    assert_eq!(kinds.map(|kind| run(kind, &[1, 1, 2, 3, 1])), ["-H---", "-H---", "-H--H"]);
}

/// Figure 1 of the FDRC paper: three flows take turns in a cache of two.
#[test]
fn declared_flows_get_the_optimum_from_a_file_or_a_graph() {
    let turns = [1, 2, 3].repeat(4);
    assert_eq!(hits(&mut start(&diamond("cache = 2", THREE_PORTS)), &turns), "------------");

    let table =
        |port| format!("[[periodic]]\nmatch = 'tcp,tp_dst={port}'\nperiod = 3\nactive = 0.5\n");
    let settings =
        format!("cache = 2\nreplacement = 'fdrc'\nt_max = 2\n{}", [1, 2, 3].map(table).concat());
    let mut fabric = start(&diamond(&settings, THREE_PORTS));
    assert_eq!(hits(&mut fabric, &turns), "---H-H-H-H-H");
    // A switch that is a process gets them in this form.
    let config = fabric.agent(SwitchId(1)).config();
    assert_eq!(
        SwitchConfig::from_profile(&config.profile()).unwrap().replacement,
        config.replacement
    );

    let argument = |port| format!(", PERIODIC 3s 500ms \"tcp,tp_dst={port}\"");
    let arguments = format!("REPLACEMENT fdrc, T_MAX 2s{}", [1, 2, 3].map(argument).concat());
    let mut fabric = with_arguments(diamond("cache = 2", THREE_PORTS), &arguments).unwrap();
    assert_eq!(fabric.agent(SwitchId(1)).config().replacement, config.replacement);
    assert_eq!(hits(&mut fabric, &turns), "---H-H-H-H-H");
}

#[test]
fn a_flow_with_a_rule_in_each_of_two_modules_gets_both_into_a_full_cache() {
    let rules = format!("{THREE_PORTS}\ntcp,tp_dst=4,actions=next");
    let mut fabric = start(&diamond("cache = 3\nreplacement = 'fdrc'", &rules));
    let hits = hits(&mut fabric, &[1, 2, 3, 1, 2, 3, 4, 4, 4, 4, 4]);
    assert!(hits.ends_with("HH"), "{hits}");
}

#[test]
fn bad_arguments_are_located() {
    for (arguments, expected) in [
        ("REPLACEMENT fdcr", "did you mean `fdrc`"),
        ("T_MAX 0", "out of range"),
        ("PERIODIC 60s tcp", "two or three times"),
        ("PERIODIC 1s 2s tcp", "part of its period"),
        ("PERIODIC 2s 1s \"tcp,tp_dts=1\"", "tp_dst"),
    ] {
        let error = with_arguments(diamond("", THREE_PORTS), arguments).err().unwrap().to_string();
        assert!(error.contains(expected) && error.contains("switch.click:"), "{error}");
    }
}
