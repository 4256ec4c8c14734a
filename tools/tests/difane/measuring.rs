//! `detent bench graph`, and the page that benchmarks write. Speeds are not judged here.

use std::time::Instant;

use elements::measure::decode_histogram;

use crate::Workdir;

const BRIEF: [&str; 8] =
    ["bench", "graph", "--sizes", "64,1518", "--trial", "10ms", "--descriptors", "64"];

fn arguments<'a>(more: &[&'a str]) -> Vec<&'a str> {
    [&BRIEF, more].concat()
}

#[test]
fn a_graph_is_measured_with_its_variables_and_its_own_drops_are_not_losses() {
    let dir = Workdir::new();
    dir.write(
        "half.click",
        "FromDPDKDevice($IN) -> SetTimestamp -> half :: RoundRobinSwitch -> Print(MAXLENGTH 0)
             -> Queue(100000) -> DelayUnqueue($DELAY) -> VLANEncap(5) -> ToDPDKDevice(out);
         half[1] -> bin :: Discard;",
    );
    let report = dir.json(&arguments(&["half.click", "IN=3", "DELAY=3ms"]));
    for (row, size) in report["sizes"].as_array().unwrap().iter().zip([64, 1518]) {
        assert!(row["size"] == size && row["peak_mpps"].as_f64() > Some(0.0), "{row}");
        let (sample, forwarded) = (&row["at_throughput"], row["forwarded"].as_f64().unwrap());
        assert!(sample["count"] == 0 || sample["min_us"].as_f64() > Some(2990.0), "{row}");
        assert!(forwarded > 0.0 && forwarded < 0.55, "{row}");
    }
    assert!(report["notes"].to_string().contains("% at bin: discarded"), "{report}");
}

#[test]
fn a_drop_that_is_not_declared_deliberate_is_a_loss() {
    let dir = Workdir::new();
    dir.write(
        "nat.click",
        "FromDPDKDevice(0, BURST 16) -> Strip(14) -> CheckIPHeader
             -> nat :: IPRewriter(pattern 192.0.2.1 1024-1031 - - 0 0) -> Unstrip(14) -> ToDPDKDevice(1)",
    );
    let report = dir.json(&arguments(&["nat.click"]));
    let sample = &report["sizes"][0]["at_throughput"];
    assert!(sample["lost"].as_u64() > Some(0) || sample["sent"].as_u64() < Some(64), "{report}");
    let notes = report["notes"].to_string();
    assert!(notes.contains("are losses") && notes.contains("nat: no free port"), "{notes}");
    assert_eq!(report["bursts"]["Detent"], 16);
}

#[test]
fn the_drops_of_the_pipelines_rules_are_deliberate() {
    let dir = Workdir::new();
    dir.write("pipeline.click", fabric::PIPELINE_GRAPH);
    dir.write("rules", "tcp,actions=drop\nudp,actions=next");
    let notes = dir.json(&arguments(&["pipeline.click", "RULES=rules"]))["notes"].to_string();
    let deliberate = notes.split("deliberate drops are not losses").nth(1).expect(&notes);
    assert!(deliberate.split('"').next().unwrap().contains("drop rule"), "{notes}");
}

#[test]
fn a_file_that_a_benchmark_would_not_read_is_refused() {
    let dir = Workdir::new();
    let unable = ["partition", "setup", "failover", "dynamic-rules", "stretch", "fdrc"];
    let others = ["update --rules a b", "all --pcap a", "split --topology a", "pipeline --graph a"];
    for words in
        unable.map(|name| format!("{name} --rules a")).into_iter().chain(others.map(String::from))
    {
        let (status, _, error) = dir.run(&Vec::from_iter(format!("bench {words}").split(' ')));
        assert!(
            status == 2 && error.contains(words.split(' ').nth(1).unwrap()),
            "{words}: {error}"
        );
    }
}

#[test]
fn the_search_stays_under_a_known_limit() {
    let dir = Workdir::new();
    dir.write("slow.click", "FromDPDKDevice(0) -> Queue(8) -> Shaper(5000) -> ToDPDKDevice(1)");
    let report = dir.json(&["bench", "graph", "slow.click", "--sizes", "64", "--trial", "50ms"]);
    // The queue and the shaper's bucket let a short trial exceed the rate a little.
    let row = &report["sizes"][0];
    assert!(row["throughput_mpps"].as_f64() < Some(0.007), "{row}");
    assert!(row["peak_mpps"].as_f64() < Some(0.007), "{row}");
}

#[test]
fn a_graph_that_cannot_be_measured_is_told_why() {
    let dir = Workdir::new();
    for (graph, message) in [
        ("FromDPDKDevice(0) -> Discard", "sends to no port"),
        ("Idle -> ToDPDKDevice(0)", "does not read any port"),
        ("FromDevice(eth9) -> ToDPDKDevice(0)", "uses a real interface"),
        ("FromDPDKDevice(0) -> Nonsense -> ToDPDKDevice(1)", "bad.click:1"),
        ("FromDPDKDevice(0) -> Discard; Idle -> ToDPDKDevice(1)", "discarded"),
        ("FromDPDKDevice(0) -> Truncate(50) -> ToDPDKDevice(1)", "last 16 bytes"),
        ("FromDPDKDevice(0) -> ToDPDKDevice(1); DriverManager(stop)", "stopped the driver"),
    ] {
        dir.write("bad.click", graph);
        let (status, out, error) = dir.run(&arguments(&["bad.click"]));
        assert!(status == 1 && out.is_empty() && error.contains(message), "{graph}: {error}");
    }
    for usage in [
        &["bench", "graph"][..],
        &["bench", "graph", "a", "--sizes", "60"],
        &["bench", "forward", "a"],
    ] {
        assert_eq!(dir.run(usage).0, 2, "{usage:?}");
    }
}

#[test]
fn a_users_names_stay_text_in_the_page_and_its_files() {
    let (dir, name) = (Workdir::new(), "<img src='x' onerror=\"y\">&\u{1},.click");
    dir.write(name, "FromDPDKDevice(0) -> ToDPDKDevice(1)");
    let shown = dir.succeed(&arguments(&[name, "--out", "out", "--plot", "all.svg"]));
    assert!(shown.contains("no loss") && shown.contains("p99.99"), "{shown}");
    assert!(shown.contains("Load: average") && shown.contains("higher is better"), "{shown}");
    let read = |file: &str| std::fs::read_to_string(dir.path(file)).unwrap();
    for file in ["out/index.html", "out/graph-1.svg", "all.svg"] {
        let (text, options) =
            (read(file), roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() });
        let document = roxmltree::Document::parse_with_options(&text, options).unwrap();
        assert!(!document.descendants().any(|node| node.has_tag_name("img")), "{file}");
        let mut texts = document.descendants().filter_map(|node| node.text());
        assert!(texts.any(|text| text.contains("<img src='x' onerror=\"y\">&")), "{file}");
    }
    assert!(
        read("out/graph.csv")
            .contains("\"Throughput of <img src='x' onerror=\"\"y\"\">& ,.click\",\"peak\"")
    );
    let json: serde_json::Value = serde_json::from_str(&read("out/graph.json")).unwrap();
    let log = read("out/graph.hlog");
    let line = log.lines().find(|line| line.starts_with("Tag=64-bytes-light-load,")).unwrap();
    let histogram = decode_histogram(line.rsplit(',').next().unwrap()).unwrap();
    assert_eq!(json["sizes"][0]["at_light_load"]["count"], histogram.len());
}

#[test]
fn a_meter_reads_the_stamps_of_another_process() {
    let (dir, started) = (Workdir::new(), Instant::now());
    let sender = "g :: Generator(0, 100, LINGER 50ms, STOP true) -> ToDump(sent.pcap)";
    let progress = dir.succeed(&["run", "-e", sender, "-h", "g.progress"]);
    let receiver = format!(
        "FromDump(sent.pcap, STOP true) -> half :: RoundRobinSwitch -> m :: Meter; half[1] -> Discard;
         DriverManager(pause, write m.sent {progress})"
    );
    let summary = dir.succeed(&["run", "-e", &receiver, "-h", "m.summary"]);
    let summary: serde_json::Value = serde_json::from_str(&summary).unwrap();
    assert_eq!([&summary["count"], &summary["lost"], &summary["early"]], [50, 50, 0]);
    let latency = summary["all"]["min_us"].as_f64().unwrap();
    assert!((49e3..started.elapsed().as_secs_f64() * 1e6).contains(&latency), "{summary}");
}

#[test]
fn the_report_goes_on_past_experiments_that_fail() {
    let dir = Workdir::new();
    dir.write("=<b>.flows", "priority=1,nonsense,actions=drop\n");
    let (_, out, log) =
        dir.run(&["bench", "report", "--quick", "--rules", "=<b>.flows", "--out", "out", "--json"]);
    let report: serde_json::Value = serde_json::from_str(&out).expect(&log);
    let page = std::fs::read_to_string(dir.path("out/index.html")).unwrap();
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(&page, options).unwrap();
    let sections = document.descendants().filter(|node| node.has_tag_name("section"));
    let papers = perf::BENCHES.iter().filter(|bench| bench.suite == perf::Suite::Papers);
    let names = Vec::from_iter(papers.map(|bench| bench.name));
    assert_eq!(Vec::from_iter(sections.filter_map(|node| node.attribute("id"))), names);
    // Which ones end in time depends on the machine, but each is either there or missing.
    for name in names {
        let is_missing = report["missing"].to_string().contains(&format!("\"{name}: "));
        assert_ne!(dir.path(&format!("out/{name}.csv")).exists(), is_missing, "{name}");
    }
    assert!(page.contains("=&#60;b&#62;.flows") && !page.contains("<b>.flows"));

    let (status, _, error) = dir.run(&["bench", "report", "--pcap", "absent.pcap", "--out", "out"]);
    assert!(status == 1 && error.contains("absent.pcap"), "{error}");
    assert_eq!(dir.run(&["bench", "report", "--out", "=<b>.flows"]).0, 1);
}
