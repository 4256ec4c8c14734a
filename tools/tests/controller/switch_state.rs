//! The file in which a switch keeps its last configuration.

use std::fs;

use serde_json::json;

use crate::{LONE, Workdir, eventually};

const STATE: &str = "net.s1.state";

fn await_problem(dir: &Workdir, words: &str) {
    eventually(words, || dir.status()["problems"].to_string().contains(words));
}

#[test]
fn a_damaged_file_is_not_used_and_is_replaced_once_there_is_a_controller() {
    let dir = Workdir::new(LONE, "actions=next");
    let running = (dir.controller(), dir.switch(""));
    eventually("the switch has stored its rules", || dir.path(STATE).exists());
    drop(running);
    let whole = fs::read(dir.path(STATE)).unwrap();
    let mut altered = whole.clone();
    altered[String::from_utf8_lossy(&whole).find("198.18.0.1").unwrap() + 9] = b'2';
    let mut switch = None;
    for damaged in [&whole[..whole.len() - 20], &altered, &[0; 512], &[], &whole[..40]] {
        drop(switch.take());
        dir.write(STATE, damaged);
        switch = Some(dir.switch(""));
        dir.awaits("s1.log", "it is damaged");
        assert!(!dir.read("s1.log").contains("has its rules"));
    }
    let controller = dir.controller();
    eventually("the file is whole again", || fs::read(dir.path(STATE)).unwrap().len() > 40);
    drop((controller, switch));
    let _switch = dir.switch("");
    dir.awaits("s1.log", "the switch has its rules");
}

#[test]
fn a_file_that_cannot_be_written_is_a_problem_until_it_can_and_a_foreign_one_is_left_alone() {
    let dir = Workdir::new(LONE, "actions=next");
    let (_controller, switch) = (dir.controller(), dir.switch("--state disk/s1.state"));
    await_problem(&dir, "s1 cannot keep its state: cannot write");
    fs::create_dir(dir.path("disk")).unwrap();
    eventually("the problem is gone", || dir.status()["problems"] == json!([]));
    assert!(dir.path("disk/s1.state").exists());

    drop(switch);
    let _switch = dir.switch("--state acl.flows");
    await_problem(&dir, "it is no switch's state");
    dir.settled();
    assert_eq!(dir.read("acl.flows"), "actions=next");
}
