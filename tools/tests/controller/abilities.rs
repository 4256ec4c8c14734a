//! Changes that ask more of a switch than it can do.

use std::io::Write;
use std::os::unix::net::UnixStream;

use fabric::deployment::extension::{DIFANE, datapath};
use serde_json::json;
use wire::openflow::{Experimenter, Features, Hello, Message, Xid};

use crate::{LONE, Workdir, eventually};

const SUBNET: &str =
    "subnet = [{ name = 'users', prefix = '10.1.0.0/24', gateway = '10.1.0.1' }]\n";
const STATEFUL: &str = "arp,actions=next\nip,ct_state=+trk+est,actions=next";

/// The shipped graph, with `Null` for each of its elements that serve subnets or track connections.
fn plain_graph() -> String {
    let edits = [
        ("ConnState(tcam, CAPACITY $CONNECTIONS)", "Null"),
        ("[2]conn[2] -> deliver", "Discard"),
        ("[1]conn[1] -> ", ""),
        ("Gateway(tcam)", "Null"),
        ("gateway[1] -> route;", ""),
        ("Route(tcam)", "Null"),
    ];
    edits.iter().fold(fabric::DIFANE_GRAPH.into(), |graph: String, (old, new)| {
        assert!(graph.contains(old), "{old}");
        graph.replace(old, new)
    })
}

#[test]
fn what_a_graph_cannot_do_is_refused_until_it_is_reloaded_and_must_then_stay() {
    let dir = Workdir::new(LONE, "actions=next");
    dir.write("s1.click", plain_graph());
    let (_controller, _switch) = (dir.controller(), dir.switch("--graph s1.click"));
    let before = dir.settled();
    for (subnet, rules, complaint) in [
        ("", STATEFUL, ["acl.flows:2", "the graph of s1 has no `ConnState`"]),
        ("", "actions=visit:0,next", ["acl.flows:1", "the graph of s1 does not connect"]),
        (SUBNET, "actions=next", ["has subnets", "the graph of s1 lacks `Gateway`"]),
    ] {
        dir.write("net.toml", format!("{LONE}{subnet}"));
        dir.write("acl.flows", rules);
        for command in ["ctl apply", "ctl apply --dry-run", "ctl apply --update safe"] {
            dir.fails(command, &[complaint[0], complaint[1], "nothing was applied"]);
        }
    }
    assert_eq!(dir.status(), before);

    dir.write("s1.click", fabric::DIFANE_GRAPH);
    dir.run("ctl --socket s1.sock reload").unwrap();
    eventually("the change is taken", || dir.run("ctl apply").is_ok());
    dir.write("s1.click", plain_graph());
    dir.fails("ctl --socket s1.sock reload", &["Gateway", "has subnets"]);
}

#[test]
fn a_switch_that_joins_with_too_little_degrades_the_network_and_holds_up_no_change() {
    let dir = Workdir::new(LONE, STATEFUL);
    dir.write("s1.click", plain_graph());
    let (_controller, _switch) = (dir.controller(), dir.switch("--graph s1.click"));
    eventually("the switch is current", || dir.status()["switches"][0]["state"] == "current");
    let status = dir.status();
    assert_eq!([&status["settled"], &status["degraded"]], [false, true]);
    assert!(status["problems"][0].as_str().unwrap().contains("s1 has no `ConnState`"));
    dir.run("ctl apply").unwrap();
    dir.write("acl.flows", "actions=next");
    dir.run("ctl apply").unwrap();
    assert_eq!(dir.settled()["problems"], json!([]));
}

#[test]
fn a_switch_of_the_first_release_is_asked_nothing_new() {
    let network = format!("{LONE}[controller]\naddress = 'unix:channel'\n");
    let dir = Workdir::new(&network, "actions=next");
    let _controller = dir.controller();
    let zeros = "0".repeat(32);
    let introduction = json!({
        "protocol": 1, "name": "s1", "ranges": [],
        "boot": zeros, "generation": 0, "digest": zeros, "lineage": null, "version": 0,
    });
    let datapath = datapath(rules::SwitchId(1), [198, 18, 0, 1].into());
    let (bytes, mut stream) =
        (introduction.to_string().into(), UnixStream::connect(dir.path("channel")).unwrap());
    for message in [
        Message::Hello(Hello::OURS),
        Message::FeaturesReply(Features { datapath, ..Features::default() }),
        Message::Experimenter(Experimenter { experimenter: DIFANE, kind: 1, bytes }),
    ] {
        let mut bytes = Vec::new();
        message.encode(Xid(1), &mut bytes).unwrap();
        stream.write_all(&bytes).unwrap();
    }
    dir.awaits("controller.log", "s1 has connected");

    let host = "host = [{ name = 'h1', switch = 's1', ip = '192.0.2.1' }]\n";
    for (more, rules) in
        [("", STATEFUL), ("", "actions=log,next"), (SUBNET, "actions=next"), (host, "actions=next")]
    {
        dir.write("net.toml", format!("{more}{network}"));
        dir.write("acl.flows", rules);
        dir.fails("ctl apply", &["s1 runs the first release", "nothing was applied"]);
    }
    dir.write("net.toml", network);
    dir.write("acl.flows", "actions=drop");
    dir.run("ctl apply --dry-run").unwrap();
}
