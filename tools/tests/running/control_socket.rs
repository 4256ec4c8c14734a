use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use elements::config::control_socket::Client;
use serde_json::{Value, json};

use crate::process::{Running, detent, outcome};

const GRAPH: &str = "s :: Script(TYPE PASSIVE, export x 1);";

/// All that the router answers to `commands`, after its greeting.
fn converse(router: &Running, socket: &str, commands: &[u8]) -> String {
    let mut stream = UnixStream::connect(router.path(socket)).unwrap();
    // The router hangs up on a client that passes a limit.
    let _ = stream.write_all(commands).and_then(|()| stream.shutdown(Shutdown::Write));
    let mut replies = Vec::new();
    let _ = stream.read_to_end(&mut replies);
    String::from_utf8(replies).unwrap().strip_prefix("Click::ControlSocket/1.3\r\n").unwrap().into()
}

#[test]
fn data_travels_in_all_three_ways_with_any_line_ending() {
    let router = Running::new(GRAPH, &[]);
    let commands =
        b"write s.set x a b\rREAD 1.x\r\nWRITEDATA s.set 5\r\nx c\ndREADDATA s.get 1\nx\n\
        READUNTIL s.add END\n1\n2\nEND \nquit\nread s.x\n";
    assert_eq!(
        converse(&router, "ctl", commands),
        "200 Write handler 's.set' OK\r\n200 Read handler '1.x' OK\r\nDATA 3\r\na b\
         200 Write handler 's.set' OK\r\n200 Read handler 's.get' OK\r\nDATA 3\r\nc\nd\
         200 Read handler 's.add' OK\r\nDATA 1\r\n3200 Goodbye!\r\n"
    );
}

#[test]
fn each_refusal_has_its_code() {
    let router = Running::new(&format!("{GRAPH} ControlSocket(UNIX, ro, READONLY true)"), &[]);
    let long_line = format!("READ {}", "x".repeat(2 << 20));
    for (socket, command, code) in [
        ("ctl", "CHECKWRITE stop", "200"),
        ("ctl", "READ", "500"),
        ("ctl", "WRITEDATA s.set many", "500"),
        ("ctl", "WRITEDATA s.set 99999999999", "500"),
        ("ctl", &long_line, "500"),
        ("ctl", "DANCE", "501"),
        ("ctl", "READ 99.name", "510"),
        ("ctl", "READ s.cat graph.click", "511"),
        ("ctl", "READ s.idiv 1 0", "520"),
        ("ctl", "WRITE hotconfig Idle", "520"),
        ("ctl", "CHECKREAD s.step", "530"),
        ("ro", "READ s.x", "200"),
        ("ro", "WRITE stop", "530"),
        ("ro", "WRITE reload", "530"),
    ] {
        let reply = converse(&router, socket, format!("{command}\n").as_bytes());
        assert!(reply.starts_with(code), "{command:.40}: {reply}");
    }
}

#[test]
fn stalled_clients_hold_up_neither_others_nor_the_exit() {
    let mut router = Running::new(GRAPH, &[]);
    let stall = |commands: String| {
        let mut stream = UnixStream::connect(router.path("ctl")).unwrap();
        stream.write_all(commands.as_bytes()).unwrap();
        stream
    };
    let _stalled = [stall("WRITEDATA s.set 9\nx".into()), stall("READ classes\n".repeat(3000))];
    assert_eq!(router.ctl(&["read", "s.x"]).1, "1\n");
    assert_eq!(router.ctl(&["write", "stop", "true"]).0, 0);
    assert_eq!(router.status(), Some(0));
}

#[test]
fn idle_clients_lock_no_operator_out_and_their_half_commands_are_not_obeyed() {
    let router = Running::new(GRAPH, &[]);
    let idle = |words: &str| {
        let mut stream = UnixStream::connect(router.path("ctl")).unwrap();
        stream.write_all(words.as_bytes()).map(|()| stream).unwrap()
    };
    for words in ["", "READ s.x\n", "WRITE s.set x 2"] {
        let _crowd = Vec::from_iter((0..150).map(|_| idle(words)));
        assert_eq!(router.ctl(&["read", "s.x"]).1, "1\n", "{words}");
    }
}

#[test]
fn a_stale_socket_is_replaced_but_a_live_one_or_a_plain_file_is_not() {
    let mut router = Running::new(GRAPH, &[]);
    router.crash_and_restart();
    for name in ["ctl", "graph.click"] {
        let (status, _, log) =
            outcome(detent().args(["run", "-qe", "", "-u"]).arg(router.path(name)));
        assert!(status == 1 && log.contains("cannot listen"), "{log}");
    }
    assert_eq!(router.client().read("config", "").unwrap(), router.file("graph.click"));
}

#[test]
fn a_connection_survives_the_reload_that_renames_its_socket_and_hears_of_the_one_that_removes_it() {
    let router = Running::new("cs :: ControlSocket(TCP, 0)", &["-R"]);
    let port = router.client().read("cs.port", "").unwrap();
    let mut client = Client::connect(&port).unwrap();
    let warnings =
        client.write("hotconfig", b"new :: ControlSocket(TCP, 0, VERBOSE true)").unwrap();
    assert!(warnings.contains("VERBOSE"), "{warnings}");
    assert_eq!(client.read("new.port", "").unwrap(), port);
    client.write("hotconfig", b"Idle").unwrap();
    assert!(client.read("version", "").is_err() && Client::connect(&port).is_err());
}

#[test]
fn ctl_lists_reads_and_writes() {
    let router = Running::new(GRAPH, &[]);
    let report =
        |arguments: &[&str]| serde_json::from_str::<Value>(&router.ctl(arguments).1).unwrap();
    assert_eq!(router.ctl(&["write", "s.set", "x", "-5"]), (0, String::new(), String::new()));
    assert_eq!(report(&["read", "s.x", "--json"])["value"], "-5");
    assert_eq!(
        report(&["--json", "list"])["elements"][0],
        json!({ "name": "s", "class": "Script" })
    );
    assert!(router.ctl(&["list", "s"]).1.contains("-w step\n"));
    let (status, _, log) = router.ctl(&["read", "s.shfit"]);
    assert!(status == 1 && log.contains("did you mean `shift`"), "{log}");
    assert_eq!(outcome(detent().args(["ctl", "list"])).0, 2);
}

#[test]
fn ctl_reads_several_handlers_unless_the_words_are_parameters() {
    let router = Running::new(&format!("{GRAPH} Idle -> q :: Queue(7) -> Idle"), &[]);
    let read =
        |words: &str| router.ctl(&Vec::from_iter(["read"].into_iter().chain(words.split(' '))));
    assert_eq!(read("q.length q.capacity").1, "q.length:\n0\n\nq.capacity:\n7\n\n");
    for (words, values) in [
        ("q.capacity driver", json!({ "q.capacity": "7", "driver": "userlevel" })),
        ("s.x q.capacity", json!({ "s.x": "1", "q.capacity": "7" })),
        ("s.add 1.5 2", json!({ "s.add": "3.5" })),
        ("s.length version", json!({ "s.length": "7" })),
    ] {
        let report: Value = serde_json::from_str(&read(&format!("{words} --json")).1).unwrap();
        assert_eq!(report["values"], values, "{words}");
    }
    let (status, _, error) = read("q.length q.capcity");
    assert!(status == 1 && error.contains("did you mean `capacity`"), "{error}");
}
