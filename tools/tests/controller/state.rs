//! The state file, and changes of a running controller.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::{LONE, Workdir};

#[test]
fn a_large_policy_is_sent_once_whichever_end_restarts_but_the_switch() {
    let rule =
        |port: u32| format!("tcp,nw_src=10.{}.0.0/16,tp_dst={port},actions=next\n", port % 200);
    let dir = Workdir::new(LONE, &String::from_iter((1..=20_000).map(rule)));
    let (controller, switch) = (dir.controller(), dir.switch(""));
    let first = dir.settled();
    assert_eq!(first["switches"][0]["rules_sent"], 20_001);
    assert_eq!(fs::metadata(dir.path("net.state")).unwrap().permissions().mode() & 0o777, 0o600);

    drop(controller);
    let _controller = dir.controller();
    let second = dir.settled();
    assert_eq!(second["switches"][0]["rules_sent"], 0);
    assert_eq!(second["switches"][0]["generation"], first["switches"][0]["generation"]);

    drop(switch);
    let _switch = dir.switch("");
    dir.awaits("s1.log", "has its rules");
    assert_eq!(dir.settled()["switches"][0]["rules_sent"], 20_001);
}

#[test]
fn with_its_state_lost_a_controller_counts_on_from_the_switch() {
    let dir = Workdir::new(LONE, "actions=next");
    let (controller, _switch) = (dir.controller(), dir.switch(""));
    dir.settled();
    dir.write("acl.flows", "actions=drop");
    assert_eq!(dir.json("ctl apply")["version"], 2);
    let before = dir.settled()["switches"][0]["generation"].as_u64();
    drop(controller);
    fs::remove_file(dir.path("net.state")).unwrap();
    let _controller = dir.controller();
    let after = dir.settled();
    assert_eq!(after["version"], 3);
    assert!(after["switches"][0]["generation"].as_u64() > before);
}

#[test]
fn a_bad_state_file_is_named_and_left_alone() {
    let dir = Workdir::new(LONE, "actions=next");
    dir.fails("ctl status net.toml", &["no controller"]);
    let controller = dir.controller();
    dir.fails("controller net.toml", &["a controller already"]);
    drop(controller);
    let sound = dir.read("net.state");
    dir.write("other.toml", LONE);
    dir.fails("controller other.toml --state net.state", &["net.state", "another network"]);
    let states = [
        (sound[..sound.len() / 2].to_owned(), "damaged"),
        (sound.replacen(" 1 ", " 7 ", 1), "newer"),
        (LONE.to_owned(), "not a controller's state"),
    ];
    for (state, complaint) in states {
        dir.write("net.state", &state);
        dir.fails("controller net.toml", &["net.state", complaint, "--state"]);
        assert_eq!(dir.read("net.state"), state);
    }
    dir.fails("controller net.toml --state missing/net.state", &["cannot write"]);
}

#[test]
fn nothing_is_sent_that_the_state_file_lacks() {
    let dir = Workdir::new(&format!("{LONE}[controller]\nstate = 'kept/state'"), "actions=next");
    fs::create_dir(dir.path("kept")).unwrap();
    let (_controller, _switch) = (dir.controller(), dir.switch(""));
    let sent = dir.settled()["switches"][0]["rules_sent"].clone();
    fs::rename(dir.path("kept"), dir.path("away")).unwrap();
    dir.write("acl.flows", "actions=drop");
    dir.fails("ctl apply net.toml", &["cannot write"]);
    assert_eq!(dir.status()["switches"][0]["rules_sent"], sent);
    fs::rename(dir.path("away"), dir.path("kept")).unwrap();
    assert_ne!(dir.settled()["switches"][0]["rules_sent"], sent);
}
