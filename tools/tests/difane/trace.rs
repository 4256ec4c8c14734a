use serde_json::{Value, json};

use crate::Workdir;

const DIAMOND: &str = include_str!("../../../graphs/diamond.toml");
const RULES: &str = "# The first line.\r\n\
    priority=9,tcp,tp_dst=25,actions=drop\r\n\
    priority=5,udp,tp_dst=1000-1999,actions=drop\r\n\
    priority=7,udp,tp_dst=1500,actions=next\r\n\
    priority=1,actions=next\r\n";

fn network(settings: &str) -> Workdir {
    let dir = Workdir::new();
    let module = "[[module]]\nname = 'mail'\nrules = 'mail.flows'\n";
    dir.write("net.toml", format!("{DIAMOND}\n{module}\n[network]\n{settings}\n"));
    dir.write("mail.flows", RULES);
    dir
}

fn each<'a>(value: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    value[key].as_array().unwrap().iter()
}

fn stays(packet: &Value) -> impl Iterator<Item = &Value> {
    each(packet, "hops").flat_map(|hop| each(hop, "elements"))
}

fn remarks<'a>(packet: &'a Value, event: &str) -> Vec<&'a Value> {
    stays(packet).flat_map(|stay| each(stay, "remarks")).filter(|it| it["event"] == event).collect()
}

fn words<'a>(values: impl IntoIterator<Item = &'a Value>, key: &str) -> String {
    Vec::from_iter(values.into_iter().map(|it| it[key].as_str().unwrap())).join(" ")
}

#[test]
fn a_packet_is_redirected_then_cached_then_remembered_and_names_the_same_rules_each_time() {
    for settings in ["", "tunnel = 'vlan'"] {
        let arguments = ["trace", "net.toml", "udp,tp_dst=1500", "--to", "h2", "--repeat", "3"];
        let report = network(settings).json(&arguments);
        let packets: Vec<&Value> = each(&report, "packets").collect();
        let kinds = packets.iter().map(|it| words(remarks(it, "pass"), "kind"));
        let expected =
            ["partition authority authority authority", "cache cache cache", "cache cache cache"];
        assert_eq!(Vec::from_iter(kinds), expected);
        let hits = packets.iter().map(|it| &remarks(it, "flow_cache")[0]["hit"]);
        assert_eq!(Vec::from_iter(hits), [false, false, true]);
        for packet in &packets {
            assert_eq!(packet["fate"], json!({ "outcome": "delivered", "host": "h2" }));
            let switches = words(each(packet, "hops"), "switch");
            assert!(["s1 a1 s2", "s1 a2 s2"].contains(&&*switches), "{switches}");
            let pass = remarks(packet, "pass").into_iter().find(|it| it["module_name"] == "mail");
            let text = "priority=7,udp,tp_dst=1500,actions=next";
            assert_eq!(
                pass.unwrap()["rule"],
                json!({ "file": "mail.flows", "line": 4, "text": text })
            );
        }
        let made = remarks(packets[0], "cache_rule").into_iter().map(|it| &it["rule"]);
        assert_eq!(Vec::from_iter(made), Vec::from_iter(each(packets[0], "cached")));
        assert_eq!(each(packets[0], "cached").count(), 3);
    }
}

#[test]
fn the_text_tells_the_elements_the_rule_and_the_fate() {
    let text = network("").succeed(&["trace", "net.toml", "tcp,nw_dst=192.0.2.2,tp_dst=23"]);
    let line = DIAMOND.lines().position(|line| line.starts_with("access")).unwrap() + 1;
    for part in [
        "Packet 1: tcp,nw_src=192.0.2.1,nw_dst=192.0.2.2,tp_dst=23",
        "lookup :: Classifier[2]",
        "partition rule: redirect to a",
        &format!("net.toml:{line}: access = [\"any may not reach h2 on telnet\"]"),
        "cache rule for s1: table=0,",
        "Fate: dropped by stage (drop rule)",
        "module 0 (acl): cache rule: drop",
    ] {
        assert!(text.contains(part), "{part}\n{text}");
    }
}

#[test]
fn the_sender_is_found_by_its_address_and_a_broadcast_is_followed_to_every_host() {
    let arp = "arp,dl_dst=ff:ff:ff:ff:ff:ff,nw_src=192.0.2.2,nw_dst=192.0.2.77";
    let report = network("").json(&["trace", "net.toml", arp, "--cache", "0"]);
    fn hosts(packet: &Value) -> Vec<&Value> {
        let own = packet["fate"].get("host");
        own.into_iter().chain(each(packet, "offspring").flat_map(hosts)).collect()
    }
    assert_eq!(each(&report, "packets").count(), 1);
    assert_eq!(report["packets"][0]["hops"][0]["switch"], "s2");
    assert_eq!(hosts(&report["packets"][0]), ["h1"]);
}

#[test]
fn a_flood_names_the_sentence_that_judges_it_for_each_host() {
    let dir = Workdir::new();
    let hosts =
        (1..4).map(|it| format!("[[host]]\nname = 'h{it}'\nswitch = 's'\nip = '10.0.0.{it}'\n"));
    let policy = "[[module]]\nname = 'acl'\naccess = ['h1 may connect to h2']\notherwise = 'deny'";
    dir.write("net.toml", format!("[[switch]]\nname = 's'\n{}{policy}", String::from_iter(hosts)));
    let packet = "udp,dl_dst=ff:ff:ff:ff:ff:ff,nw_dst=255.255.255.255";
    let report = dir.json(&["trace", "net.toml", packet, "--from", "h1"]);
    let flood = stays(&report["packets"][0]).find(|it| it["class"] == "Flood").unwrap();
    let notes = [
        "module 0 (acl): passes it for h2",
        "  net.toml:17: \"h1 may connect to h2\"",
        "module 0 (acl): keeps it from h3",
        "  no sentence applies",
    ];
    assert_eq!(flood["notes"], json!(notes));
}

#[test]
fn the_winning_line_in_a_graph_is_that_of_the_linear_scan() {
    let dir = network("");
    dir.write("pipeline.click", fabric::PIPELINE_GRAPH);
    let source = text::Source::new("rules", RULES);
    let module = rules::file::read(&source).unwrap().list(None).unwrap();
    for packet in ["tcp,tp_dst=25", "udp,tp_dst=1499", "udp,tp_dst=1500", "udp6,tp_dst=1499"] {
        let key = rules::file::parse_match(packet).unwrap().usual_key();
        let winner = &module.rules[module.scan(&key).unwrap()];
        let report =
            dir.json(&["trace", "pipeline.click", packet, "RULES=mail.flows", "--repeat", "2"]);
        for traced in each(&report, "packets") {
            assert_eq!(remarks(traced, "pass")[0]["rule"]["line"], winner.line, "{packet}");
            let outcome = if winner.action == rules::Action::Drop { "dropped" } else { "sent" };
            assert_eq!(traced["fate"]["outcome"], outcome);
        }
    }
}

#[test]
fn a_rule_s_actions_and_what_they_change_are_shown_redirected_cached_and_remembered() {
    let dir = network("");
    let rule = "udp,actions=mod_tp_dst:53,dec_ttl,mirror:h1,via:a2,next";
    dir.write("mail.flows", format!("{rule}\npriority=0,actions=next\n"));
    let arguments = ["trace", "net.toml", "udp,tp_dst=99", "--to", "h2", "--repeat", "3"];
    for packet in each(&dir.json(&arguments), "packets") {
        let changes = Vec::from_iter(stays(packet).flat_map(|stay| each(stay, "changes")));
        let told = ["field", "before", "after"].map(|key| words(changes.iter().copied(), key));
        assert_eq!(told, ["tp_dst nw_ttl", "99 64", "53 63"]);
        assert_eq!(packet["fate"], json!({ "outcome": "delivered", "host": "h2" }));
        assert_eq!(packet["offspring"][0]["fate"]["host"], "h1");
    }
    let text = dir.succeed(&arguments);
    for part in ["53->udp_dst,dec_ttl,mirror:h1,via:a2,next", "changed tp_dst 99 -> 53"] {
        assert!(text.contains(part), "{part}\n{text}");
    }
}

#[test]
fn each_element_shows_the_fields_that_it_changed() {
    let dir = Workdir::new();
    dir.write(
        "g.click",
        "FromDevice(a) -> Strip(14) -> CheckIPHeader -> ttl :: DecIPTTL -> Queue -> ToDevice(b)",
    );
    let report = dir.json(&["trace", "g.click", "udp,nw_src=10.0.0.1,dl_src=02:00:00:00:00:01"]);
    let changed = stays(&report["packets"][0]).filter(|it| each(it, "changes").count() > 0);
    let expected = json!([["ttl", [{ "field": "nw_ttl", "before": "64", "after": "63" }]]]);
    assert_eq!(json!(Vec::from_iter(changed.map(|it| [&it["element"], &it["changes"]]))), expected);
}

#[test]
fn classifiers_filters_routes_and_tunnels_show_what_they_decided() {
    let dir = Workdir::new();
    dir.write("acl.txt", "# Mail.\ndeny tcp dst port 25\n");
    dir.write(
        "g.click",
        "FromDevice(a) -> kind :: Classifier(12/0806, 12/0800) -> Discard; kind[1] -> Strip(14) -> CheckIPHeader
            -> acl :: IPFilter(file acl.txt, allow tcp) -> web :: IPClassifier(dst port 80, -);
         web[0, 1] -> nat :: IPRewriter(pattern 1.1.1.1 7 - - 0 0)
            -> r :: RadixIPLookup(10.0.0.0/8 0, 10.2.0.0/16 192.0.2.9 0, 10.3.0.0/16 drop)
            -> gre :: GRETunnel(192.0.2.1, 192.0.2.2 key 7)
            -> [1]back :: GRETunnel(192.0.2.2, 192.0.2.1 key 7);
         Idle -> back -> [1]gre[1] -> Discard; back[1] -> ToDevice(b)",
    );
    let told = |packet: &str| {
        let report = dir.json(&["trace", "g.click", packet]);
        let line = |stay: &Value| {
            let notes = each(stay, "notes").map(|note| note.as_str().unwrap().to_owned());
            let changes = Some(words(each(stay, "changes"), "field")).filter(|it| !it.is_empty());
            Vec::from_iter(notes.chain(changes))
        };
        Vec::from_iter(stays(&report["packets"][0]).flat_map(line))
    };
    let whole = [
        "pattern 1: 12/0800",
        "g.click:2: allow tcp",
        "pattern 0: dst port 80",
        "nw_src tp_src",
        "route 10.2.0.0/16: via 192.0.2.9, output 0",
        "into the tunnel to 192.0.2.2 key 7",
        "out of the tunnel from 192.0.2.1 key 7",
    ];
    let mut lines = told("tcp,nw_src=10.0.0.1,nw_dst=10.2.0.1,tp_dst=80");
    // What the rewriter says of itself is its own affair.
    lines.drain(3..lines.len() - 4);
    assert_eq!(lines, whole);
    for (packet, last) in [
        ("tcp,tp_dst=25", "acl.txt:2: deny tcp dst port 25"),
        ("udp", "no rule matches"),
        ("tcp,nw_dst=10.3.0.1", "route 10.3.0.0/16: drop"),
        ("tcp,nw_dst=11.0.0.1", "no route for 11.0.0.1"),
    ] {
        assert_eq!(told(packet).last().unwrap(), last);
    }
}

#[test]
fn fields_that_no_rule_can_match_are_compared_too() {
    let dir = Workdir::new();
    dir.write(
        "g.click",
        "FromDevice(a) -> StoreData(15, \\<01>) -> StoreData(41, \\<09>) -> ToDevice(b)",
    );
    let text = dir.succeed(&["trace", "g.click", "tcp"]);
    assert!(text.contains("nw_ecn 0 -> 1") && text.contains("tcp_seq 0 -> 9"), "{text}");
}

#[test]
fn a_described_packet_has_the_ttl_and_priority_that_it_names() {
    let dir = Workdir::new();
    dir.write("pipeline.click", fabric::PIPELINE_GRAPH);
    dir.write("near.flows", "nw_ttl=0-1,actions=drop\nvlan_pcp=5,actions=drop\nactions=next");
    for (packet, line) in [
        ("udp", 3),
        ("tp_dst=0", 3),
        ("udp,nw_ttl=0", 1),
        ("tcp6,nw_ttl=1", 1),
        ("udp,vlan_pcp=5", 2),
        ("udp,vlan_tci=0x9007", 3),
    ] {
        let report = dir.json(&["trace", "pipeline.click", packet, "RULES=near.flows"]);
        assert_eq!(remarks(&report["packets"][0], "pass")[0]["rule"]["line"], line, "{packet}");
    }
}

#[test]
fn a_graph_is_traced_through_queues_and_delays_and_touches_no_file_or_device() {
    let dir = Workdir::new();
    dir.write(
        "g.click",
        "FromDump(missing.pcap) -> Discard;
         in :: FromDevice(nosuch0) -> dump :: ToDump(kept.pcap) -> t :: Tee -> q :: Queue
            -> d :: DelayUnqueue(2s) -> q2 :: Queue -> out :: ToDevice(nosuch1);
         t[1] -> s :: Strip(14) -> c :: CheckIPHeader -> f :: IPFilter(allow udp, deny all) -> Discard;
         ControlSocket(UNIX, ctl); Script(print >kept.pcap lost, stop)",
    );
    dir.write("kept.pcap", "precious");
    let report = dir.json(&["trace", "g.click", "tcp", "--from", "nosuch0"]);
    let (packet, copy) = (&report["packets"][0], &report["packets"][0]["offspring"][0]);
    let mut ways =
        [packet, copy].map(|it| (words(stays(it), "element"), it["fate"]["outcome"].clone()));
    ways.iter_mut().for_each(|way| way.0 = way.0.trim_start_matches("in dump ").into());
    ways.sort_by(|a, b| a.0.cmp(&b.0));
    assert_eq!(
        ways,
        [("t q d q2 out".into(), json!("sent")), ("t s c f".into(), json!("dropped"))]
    );
    assert_eq!(std::fs::read_to_string(dir.path("kept.pcap")).unwrap(), "precious");
    assert!(!dir.path("ctl").exists());
}

#[test]
fn every_shipped_graph_with_no_parameter_can_be_traced() {
    for name in ["router", "firewall", "nat", "switch", "openflow"] {
        let path = format!("{}/../graphs/{name}.click", env!("CARGO_MANIFEST_DIR"));
        let report = Workdir::new().json(&["trace", &path, "udp,nw_src=10.0.0.9,nw_dst=10.9.9.9"]);
        assert!(stays(&report["packets"][0]).count() > 1, "{name}: {report}");
    }
}

#[test]
fn what_cannot_be_sent_is_refused_with_the_reason() {
    let dir = network("");
    dir.write("g.click", "a :: FromDevice(eth9) -> Discard");
    for (arguments, saying) in [
        (&["net.toml", "tcp,tp_dst=1-9"][..], "more than one tp_dst"),
        (&["net.toml", "tcp,tp_dts=1"], "tp_dst"),
        (&["net.toml", "tcp", "--from", "h3"], "no host named `h3`"),
        (&["net.toml", "tcp6", "--to", "h2"], "no IPv6 address"),
        (&["net.toml", "in_port=77"], "no host could send"),
        (&["g.click", "tcp", "--from", "b"], "its sources are a"),
        (&["g.click", "tcp", "--to", "h2"], "is a graph"),
    ] {
        let (status, _, error) = dir.run(&[&["trace"], arguments].concat());
        assert!(status == 1 && error.contains(saying), "{arguments:?}: {error}");
    }
}

#[test]
fn dynamic_rules_flow_tables_and_a_controllers_cache_rules_are_told_too() {
    let graphs = concat!(env!("CARGO_MANIFEST_DIR"), "/../graphs");
    let dir = network("cache_rules_from = 'controller'");
    let bridged =
        ["trace", &format!("{graphs}/bridging.toml"), "udp", "--from=m2", "--to=m1", "--repeat=2"];
    let text = dir.succeed(&bridged);
    assert!(
        text.contains("dynamic rule, with new values: name=to-m1")
            && text.contains("dynamic rule: name=bridge"),
        "{text}"
    );
    let text = dir.succeed(&["trace", &format!("{graphs}/openflow.click"), "udp"]);
    assert!(text.contains("table 0: no match"), "{text}");
    let report = dir.json(&["trace", "net.toml", "udp", "--to", "h2"]);
    assert_eq!(each(&report["packets"][0], "cached").count(), 3);
    assert_eq!(words(remarks(&report["packets"][1], "pass"), "kind"), "cache cache cache");
}
