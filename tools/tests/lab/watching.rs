use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::{DETENT, DIAMOND, Scene, eventually};

/// Starts a command on the scene's lab, and waits until it says that it is watching.
fn begin(scene: &Scene, words: &str) -> Child {
    let mut command = Command::new(DETENT);
    command.args(words.split(' ')).args(["--lab", "net.toml", "--json"]).current_dir(&scene.folder);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    child
}

fn report(child: Child) -> Value {
    serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap()
}

#[test]
fn a_ping_is_traced_across_the_lab_captured_in_its_tunnel_and_counted_on_the_page() {
    let Some(scene) = Scene::new(DIAMOND, "") else { return };
    let address = scene.report("up", "--http 0").settings.http.unwrap();
    let trace = begin(&scene, "trace -n 1 -m icmp,icmp_type=8 --seconds 60");
    let capture =
        begin(&scene, "capture redirect --switch s1 -m icmp -c 1 -w out.pcap --seconds 60");
    scene.ping("h1", "192.0.2.2");

    let packet = &report(trace)["packets"][0];
    let hops = packet["hops"].as_array().unwrap();
    assert_eq!(
        (hops.len(), &hops[0]["switch"], &hops[2]["switch"]),
        (3, &"s1".into(), &"s2".into())
    );
    assert_eq!(packet["fate"]["host"], "h2");
    let told = hops[1].to_string();
    assert!(
        ["module 0 (acl): authority rule", "cache rule for s1"].iter().all(|it| told.contains(it)),
        "{told}"
    );
    assert_eq!(report(capture)["packets"], 1);

    eventually("the controller shows the cache of s1", || {
        let (mut stream, mut text) = (TcpStream::connect(address).unwrap(), String::new());
        stream.write_all(b"GET /status.json HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut text).unwrap();
        let view: Value = serde_json::from_str(text.split_once("\r\n\r\n").unwrap().1).unwrap();
        assert_eq!(view["links"].as_array().unwrap().len(), 4);
        view["caches"][0]["installed"].as_u64() > Some(0)
    });
}
