//! Certificates that expire, are issued and rotate while the network runs.

use std::fs;
use std::process::Command;

use crate::{LONE, Running, Workdir, eventually};

const TABLE: &str = "[controller]\naddress = 'ssl:127.0.0.1:0'\nkeys = 'keys'";

fn network() -> Workdir {
    Workdir::new(&format!("{LONE}{TABLE}"), "actions=next")
}

fn start(dir: &Workdir, options: &str) -> [Running; 2] {
    let controller = dir.controller();
    let address = dir.status()["address"].as_str().unwrap().to_owned();
    [controller, dir.switch(&format!("--controller {address} {options}"))]
}

fn copy(dir: &Workdir, from: &str, to: &str, names: &[&str]) {
    fs::create_dir_all(dir.path(to)).unwrap();
    for name in names {
        dir.write(&format!("{to}/{name}"), dir.read(&format!("{from}/{name}")));
    }
}

fn secret(dir: &Workdir) -> String {
    dir.read("net.state").lines().find(|line| line.contains("secret")).unwrap().into()
}

#[test]
fn a_released_folder_rotates_under_a_running_switch_and_its_old_keys_are_then_void() {
    let dir = network();
    let released = concat!(env!("CARGO_MANIFEST_DIR"), "/../compat/files/deployment/keys");
    let own = ["ca.pem", "switch-s1.pem", "switch-s1.key"];
    copy(&dir, released, "keys", &[&own[..], &["controller.pem", "controller.key"]].concat());
    copy(&dir, released, "own", &own);
    let _running = start(&dir, "--keys own");
    let (before, old_secret) = (dir.settled(), secret(&dir));
    dir.fails("keys keys --network net.toml", &["never replaced"]);

    dir.run("keys keys --rotate --days 90").unwrap();
    eventually("cache messages get new keys", || secret(&dir) != old_secret);
    assert!(!dir.read("s1.log").contains("lost the controller"));
    copy(&dir, "keys", "own", &own);
    let expiry = |status: &serde_json::Value| status["switches"][0]["certificate_expiry"].as_u64();
    eventually("the switch shows its new certificate", || {
        expiry(&dir.status()).is_some_and(|new| Some(new) < expiry(&before))
    });
    assert_eq!(dir.settled()["version"], before["version"]);

    dir.run("keys keys --retire").unwrap();
    assert_eq!(dir.read("keys/ca.pem").matches("BEGIN").count(), 1);
    dir.settled();
    copy(&dir, released, "own", &own[1..]);
    dir.awaits("controller.log", "invalid peer certificate");
}

#[test]
fn a_connection_ends_with_its_certificate_and_comes_back_with_the_next() {
    let dir = network();
    dir.run("keys keys --network net.toml --days 10").unwrap();
    let _running = start(&dir, "");
    assert_eq!(dir.settled()["problems"][1], "the certificate of s1 expires within 10 days");
    dir.run("keys keys --rotate --days 0.00003").unwrap();
    dir.awaits("s1.log", "expired");
    eventually("the switch is out", || dir.status()["switches"][0]["state"] == "unreached");
    dir.run("keys keys --rotate").unwrap();
    assert_eq!(dir.settled()["problems"], serde_json::json!([]));
}

#[test]
fn a_further_switch_is_issued_a_certificate_that_openssl_accepts() {
    let dir = network();
    dir.run("keys keys").unwrap();
    let verify = |file: &str| {
        let mut command = Command::new("openssl");
        command.args(["verify", "-CAfile", "ca.pem", file]).current_dir(dir.path("keys"));
        assert!(command.output().unwrap().status.success(), "{file}");
    };
    let trusted = dir.read("keys/ca.pem");
    assert_eq!(dir.json("keys keys --network net.toml")["files"].as_array().unwrap().len(), 2);
    assert_eq!(dir.read("keys/ca.pem"), trusted);

    // A switch that comes back has the certificate that was retired while it was away.
    dir.write("other.toml", "switch = [{ name = 'other' }]");
    for words in ["--rotate --network other.toml", "--retire", "--network net.toml"] {
        dir.run(&format!("keys keys {words}")).unwrap();
    }
    verify("switch-s1.pem");

    fs::remove_file(dir.path("keys/ca.key")).unwrap();
    dir.write("net.toml", "switch = [{ name = 's2' }]");
    assert!(dir.run("keys keys --network net.toml").unwrap().contains("the new ca.pem"));
    ["controller.pem", "switch-s1.pem", "switch-s2.pem"].into_iter().for_each(verify);
    dir.fails("keys keys --retire", &["--rotate"]);
}
