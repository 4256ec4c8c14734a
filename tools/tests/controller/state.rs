//! The state file, and changes of a running controller.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::{Desk, LONE};

#[test]
fn a_large_policy_is_sent_once_whichever_end_restarts_but_the_switch() {
    let rule =
        |port: u32| format!("tcp,nw_src=10.{}.0.0/16,tp_dst={port},actions=next\n", port % 200);
    let desk = Desk::new(LONE, &String::from_iter((1..=20_000).map(rule)));
    let (controller, switch) = (desk.controller(), desk.switch(""));
    let first = desk.settled();
    assert_eq!(first["switches"][0]["rules_sent"], 20_001);
    assert_eq!(fs::metadata(desk.path("net.state")).unwrap().permissions().mode() & 0o777, 0o600);

    drop(controller);
    let _controller = desk.controller();
    let second = desk.settled();
    assert_eq!(second["switches"][0]["rules_sent"], 0);
    assert_eq!(second["switches"][0]["generation"], first["switches"][0]["generation"]);

    drop(switch);
    let _switch = desk.switch("");
    desk.awaits("s1.log", "has its rules");
    assert_eq!(desk.settled()["switches"][0]["rules_sent"], 20_001);
}

#[test]
fn with_its_state_lost_a_controller_counts_on_from_the_switch() {
    let desk = Desk::new(LONE, "actions=next");
    let (controller, _switch) = (desk.controller(), desk.switch(""));
    desk.settled();
    desk.write("acl.flows", "actions=drop");
    assert_eq!(desk.json("ctl apply")["version"], 2);
    let before = desk.settled()["switches"][0]["generation"].as_u64();
    drop(controller);
    fs::remove_file(desk.path("net.state")).unwrap();
    let _controller = desk.controller();
    let after = desk.settled();
    assert_eq!(after["version"], 3);
    assert!(after["switches"][0]["generation"].as_u64() > before);
}

#[test]
fn a_bad_state_file_is_named_and_left_alone() {
    let desk = Desk::new(LONE, "actions=next");
    desk.fails("ctl status net.toml", &["no controller"]);
    let controller = desk.controller();
    desk.fails("controller net.toml", &["a controller already"]);
    drop(controller);
    let sound = desk.read("net.state");
    desk.write("other.toml", LONE);
    desk.fails("controller other.toml --state net.state", &["net.state", "another network"]);
    let states = [
        (sound[..sound.len() / 2].to_owned(), "damaged"),
        (sound.replacen(" 1 ", " 7 ", 1), "newer"),
        (LONE.to_owned(), "not a controller's state"),
    ];
    for (state, complaint) in states {
        desk.write("net.state", &state);
        desk.fails("controller net.toml", &["net.state", complaint, "--state"]);
        assert_eq!(desk.read("net.state"), state);
    }
    desk.fails("controller net.toml --state missing/net.state", &["cannot write"]);
}

#[test]
fn nothing_is_sent_that_the_state_file_lacks() {
    let desk = Desk::new(&format!("{LONE}[controller]\nstate = 'kept/state'"), "actions=next");
    fs::create_dir(desk.path("kept")).unwrap();
    let (_controller, _switch) = (desk.controller(), desk.switch(""));
    let sent = desk.settled()["switches"][0]["rules_sent"].clone();
    fs::rename(desk.path("kept"), desk.path("away")).unwrap();
    desk.write("acl.flows", "actions=drop");
    desk.fails("ctl apply net.toml", &["cannot write"]);
    assert_eq!(desk.status()["switches"][0]["rules_sent"], sent);
    fs::rename(desk.path("away"), desk.path("kept")).unwrap();
    assert_ne!(desk.settled()["switches"][0]["rules_sent"], sent);
}
