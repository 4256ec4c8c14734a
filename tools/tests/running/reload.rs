use std::collections::HashMap;

use elements::config::control_socket::Client;
use nix::sys::signal::Signal;

use crate::process::{Running, eventually};

/// The ways from worker 0 to worker 1, and on through a queue. Between one and the next, queues
/// are kept, resized, renamed, added and removed.
/// The source waits for the first of them, and each later stage outruns the one before.
const MIDDLES: [&str; 5] = [
    "p :: Pipeliner(256) -> q :: Queue(1000) -> u :: Unqueue(BURST 64)",
    "p :: Pipeliner(256) -> Null -> q :: Queue(1000) -> u :: Unqueue(BURST 64)",
    "p :: Pipeliner(512) -> q :: Queue(900) -> Counter -> u :: Unqueue(BURST 64)",
    "q :: ThreadSafeQueue(300) -> u :: Unqueue(BURST 4) -> p :: Null",
    "r :: ThreadSafeQueue(64) -> p :: Unqueue -> u :: Pipeliner(DIRECT_TRAVERSAL false)",
];

fn graph(generation: usize) -> String {
    let middle = MIDDLES[generation % MIDDLES.len()];
    format!(
        "source :: InfiniteSource(LENGTH 64, BURST 8) -> in :: Counter -> {middle} -> out :: Counter -> Discard;
         StaticThreadSched(source 0, p 1, u 1);
         generation :: Script(TYPE PASSIVE, return {generation})"
    )
}

fn number(client: &mut Client, path: &str) -> u64 {
    client.read(path, "").unwrap().parse().unwrap()
}

/// Reloads in one of the three ways, once packets have passed through the old graph.
fn reload(router: &Running, client: &mut Client, generation: usize, graph: &str) {
    let passed = number(client, "out.count");
    eventually(|| (number(client, "out.count") > passed).then_some(()));
    router.edit(graph);
    match generation % 3 {
        0 => router.signal(Signal::SIGHUP),
        1 => assert_eq!(client.write("hotconfig", graph.as_bytes()).unwrap(), ""),
        _ => assert_eq!(router.ctl(&["reload"]), (0, String::new(), String::new())),
    }
    eventually(|| (number(client, "generation.run") == generation as u64).then_some(()));
}

/// Stops the source, waits for the queues to empty, and checks the accounts. Returns how many
/// packets did not come out.
fn settle(client: &mut Client) -> u64 {
    client.write("source.active", b"false").unwrap();
    let accounts = eventually(|| {
        let text = client.read("accounts", "").unwrap();
        let rows = text.lines().filter_map(|line| line.split_once(' '));
        let accounts: HashMap<String, u64> =
            rows.map(|(key, n)| (key.into(), n.parse().unwrap())).collect();
        (accounts["held"] == 0).then_some(accounts)
    });
    assert_eq!(accounts["mbufs"], 0, "mbufs leaked");
    assert_eq!(accounts["in"], accounts["out"] + accounts["dropped"]);
    assert_eq!(accounts["in"], number(client, "in.count"));
    accounts["in"] - number(client, "out.count")
}

#[test]
fn a_hundred_reloads_under_load_on_two_workers_lose_no_packet() {
    let router = Running::new(&graph(0), &["-R", "-j2"]);
    let client = &mut router.client();
    assert_eq!([number(client, "in.home_thread"), number(client, "out.home_thread")], [0, 1]);
    (1..=100).for_each(|generation| reload(&router, client, generation, &graph(generation)));
    assert_eq!(settle(client), 0, "{}", client.read("drop_reasons", "").unwrap());
}

#[test]
fn reloads_under_overload_lose_only_what_full_queues_drop() {
    // With a second way out, the source never waits for the queues.
    let graph = |generation| {
        graph(generation)
            .replace("in :: Counter ->", "in :: Counter -> t :: Switch(0) ->")
            .replace("BURST 8) -> in", "BURST 256) -> in")
            .replace("Queue(1000)", "Queue(4)")
            + "; t[1] -> Discard"
    };
    let router = Running::new(&graph(0), &["-R", "-j2"]);
    let client = &mut router.client();
    (1..=15).for_each(|generation| reload(&router, client, generation, &graph(generation)));
    let (lost, reasons) = (settle(client), client.read("drop_reasons", "").unwrap());
    let full = reasons.lines().filter(|line| line.ends_with("full"));
    let overflow: u64 =
        full.map(|line| line.split('\t').next().unwrap().parse::<u64>().unwrap()).sum();
    assert!(lost > 0 && lost == overflow, "{lost} lost:\n{reasons}");
}

#[test]
fn a_broken_file_is_reported_and_the_old_graph_goes_on() {
    let router = Running::new(&graph(0), &["-R", "-j2"]);
    let client = &mut router.client();
    for (addition, expected) in [
        ("Qeueu", "did you mean `Queue`"),
        ("Idle -> ToDump(no/such/folder)", "no/such/folder"),
        ("StaticThreadSched(u two)", "`two`"),
    ] {
        router.edit(&format!("{};\n{addition}", graph(2)));
        let (status, _, log) = router.ctl(&["reload"]);
        assert!(status == 1 && log.contains("graph.click:4") && log.contains(expected), "{log}");
        assert_eq!(router.ctl(&["reload", "graph.click"]).0, 1);
        router.signal(Signal::SIGHUP);
        eventually(|| router.file("log").contains(expected).then_some(()));
        assert_eq!(number(client, "generation.run"), 0);
    }
    reload(&router, client, 1, &graph(1));
    assert_eq!(settle(client), 0);
}

#[test]
fn every_config_is_written_under_load_over_one_connection() {
    let router = Running::new(&graph(0), &["-R", "-j2"]);
    let client = &mut router.client();
    let elements = client.elements().unwrap();
    assert!(elements.iter().any(|(_, class)| class == "ControlSocket"));
    for (name, class) in elements {
        let path = format!("{name}.config");
        let config = client.read(&path, "").unwrap();
        let changed = match class.as_str() {
            "ControlSocket" => format!("{config}, RETRIES 1"),
            "Pipeliner" | "Queue" => format!("{config}0"),
            _ => format!("/* again */ {config}"),
        };
        for text in [config, changed] {
            client.write(&path, text.as_bytes()).unwrap();
            assert_eq!(client.read(&path, "").unwrap(), text.trim());
        }
    }
    assert_eq!(settle(client), 0, "{}", client.read("drop_reasons", "").unwrap());
}
