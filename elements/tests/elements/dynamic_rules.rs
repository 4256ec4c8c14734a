//! Dynamic rules in a graph of its own, with no network.

use std::time::{Duration, Instant};

use engine::{Graph, Options, Router};
use rules::file::parse_match;
use rules::generate::frame;
use tempfile::NamedTempFile;
use text::Source;

const RULES: &str = "
name=up,nw_src=10.0.0.1,reconfigurable(in_port=1),actions=drop,reconfigure(update,report)
name=down,parent=up,nw_dst=10.0.0.1,actions=output:$in_port";

fn file(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

fn packet(pattern: &str) -> Vec<u8> {
    frame(&parse_match(pattern).unwrap().least_key(), 64)
}

#[test]
fn a_graph_follows_a_host_by_paint_and_keeps_that_over_a_reload() {
    let rules = file(RULES);
    let graph = format!(
        "tcam :: TCAM(DYNAMIC {}, REALISATION pipeline);
         in :: Feed -> Paint(2) -> rules :: DynamicRules(ingress) -> rest :: Collect;
         rules[1] -> out :: PaintSwitch; out[0] -> Discard; out[1] -> one :: Collect; out[2] -> two :: Collect",
        rules.path().display()
    );
    let mut rig = crate::rig(&graph);
    let [up, down, other] = ["nw_src=10.0.0.1", "nw_dst=10.0.0.1", "arp"].map(packet);
    // More than one burst, with a frame that is cut short.
    rig.feed("in", [&down[..], &up, &other, &down[..20]].repeat(40));
    assert_eq!(["one", "two", "rest"].map(|name| rig.take(name).len()), [40, 0, 80]);
    assert_eq!((rig.drops("drop rule"), rig.read("rules.triggers")), (40, "1".into()));
    rig.run_for(Duration::ZERO);
    rig.reload(&format!("{graph}; Idle -> Discard")).unwrap();
    rig.feed("in", [&down]);
    assert_eq!(rig.take("two"), [down]);
    assert_eq!(rig.read("tcam.dynamic_reports"), "1 up in_port=2 update\n");
    assert_eq!(rig.read("tcam.dynamic_entries"), "4");
}

#[test]
fn mistakes_are_located() {
    let rules = file("actions=output:$in_port");
    let path = rules.path().display();
    assert!(crate::error(&format!("TCAM(DYNAMIC {path})")).contains(&format!("{path}:1")));
    assert!(crate::error(&format!("TCAM(DYNAMIC {path}, REALISATION x)")).contains("pipeline"));
    assert!(crate::error("TCAM; Idle -> DynamicRules(egres) -> Discard").contains("`egress`"));
}

#[test]
fn a_change_that_one_worker_causes_reaches_all_past_their_flow_caches() {
    let rules = file(
        &format!("{RULES}\n")
            .replace("output:$in_port", "drop")
            .replace("parent=up,", "parent=up,in_port=$in_port,"),
    );
    let policy = file("actions=next");
    let source = |pattern: &str| {
        let bytes = String::from_iter(packet(pattern).iter().map(|byte| format!("{byte:02x}")));
        format!("InfiniteSource(DATA \\<{bytes}>, LIMIT 50, BURST 5, ACTIVE false)")
    };
    let graph = format!(
        "tcam :: TCAM(RULES {}, DYNAMIC {}); stage :: ModuleIdStage;
         a, b :: {}; mover :: {}; StaticThreadSched(a 0, b 1, mover 1);
         a, b, mover -> Paint(2) -> seen :: Counter -> DynamicRules(ingress) -> flows :: FlowCache -> stage;
         stage[0] -> Classifier(TCAM tcam) -> stage; stage[1] -> passed :: Counter -> Discard",
        policy.path().display(),
        rules.path().display(),
        source("nw_dst=10.0.0.1"),
        source("nw_src=10.0.0.1"),
    );
    let registry = detent_elements::registry();
    let graph = Graph::build(&Source::new("test.click", graph), &[], &registry, 2).unwrap();
    let options = Options { workers: 2, ..Options::default() };
    let mut router = Router::start(graph, &registry, options).unwrap();
    let remote = router.remote();
    let read =
        |path: &'static str| remote.call(move |router| router.read_handler(path, "")).unwrap();
    let awaits = |path, value: &str| {
        let start = Instant::now();
        while read(path) != value && start.elapsed() < Duration::from_secs(60) {
            std::thread::sleep(Duration::from_millis(2));
        }
    };
    let play = |sources: &'static [&str], total: &str| {
        for name in sources {
            let run = move |router: &mut Router| {
                router.write_handler(&format!("{name}.reset"), "")?;
                router.write_handler(&format!("{name}.active"), "true")
            };
            remote.call(run).unwrap();
        }
        awaits("seen.count", total);
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            play(&["a", "b"], "100");
            play(&["mover"], "150");
            awaits("tcam.dynamic_changes", "1");
            play(&["a", "b"], "250");
            remote.interrupt();
        });
        router.run();
    });
    let totals = ["seen.count", "passed.count", "flows.hits"];
    assert_eq!(totals.map(|path| router.read_handler(path, "").unwrap()), ["250", "100", "90"]);
    router.finish().unwrap();
}
