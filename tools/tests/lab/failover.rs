//! Traffic goes around a dead authority or a silent link, and comes back with it. `detent bench
//! failover` says how quickly.

use std::process::Command;

use fabric::lab::{Status, Switch};
use nix::sys::signal::Signal;

use crate::{DETENT, DIAMOND, Scene, count, eventually, signal, text};

pub const FRR: &str = "/usr/lib/frr/zebra /usr/lib/frr/ospfd";

/// The diamond, with the way through a1 the shorter.
pub fn lopsided() -> String {
    DIAMOND
        .replace("\"a2\"]\n", "\"a2\"]\ncost = 2\n")
        .replace("[\"a2\", \"s2\"]\n", "[\"a2\", \"s2\"]\ncost = 2\n")
}

/// Waits until s1 sends to s2 by way of this neighbour, and pings pass through it.
#[track_caller]
pub fn await_path(scene: &Scene, status: &Status, via: &Switch) {
    let (s1, s2) = (&status.switches[0], &status.switches[3]);
    eventually(&format!("s1 routes by {}", via.name), || {
        let routes = s1.read("underlay.routes").unwrap();
        let route = routes.lines().find(|line| line.starts_with(&s2.address.to_string()));
        route.is_some_and(|route| route.ends_with(&via.address.to_string()))
    });
    let carried = || count(via, "decap.redirected") + count(via, "underlay.transit");
    let before = carried();
    eventually(&format!("{} carries a ping", via.name), || {
        scene.await_ping("h1", "192.0.2.2");
        carried() > before
    });
}

fn kill_and_restart_a1(scene: &Scene, status: &Status) {
    let [_, a1, a2, _] = &status.switches[..] else { panic!() };
    await_path(scene, status, a1);
    signal(a1, Signal::SIGKILL);
    await_path(scene, status, a2);
    assert!(count(a2, "decap.redirected") > 0);
    assert_eq!(scene.report("status", "").switches[1].pid, None);
    scene.report("restart", "a1");
    await_path(scene, status, a1);
    eventually("a1 is an authority again", || {
        scene.await_ping("h1", "192.0.2.2");
        count(a1, "decap.redirected") > 0
    });
}

#[test]
fn a_killed_authority_a_silent_one_and_a_distant_silent_link_are_avoided_until_they_return() {
    let Some(scene) = Scene::new(&lopsided(), "tc") else { return };
    let status = scene.report("up", "--cache 0");
    kill_and_restart_a1(&scene, &status);
    assert_eq!(count(&status.switches[0], "tcam.cache_hits"), 0);

    let status = scene.report("status", "");
    let [_, a1, a2, _] = &status.switches[..] else { panic!() };
    signal(a1, Signal::SIGSTOP);
    await_path(&scene, &status, a2);
    signal(a1, Signal::SIGCONT);
    await_path(&scene, &status, a1);

    // One direction of a link that s1 cannot see loses all, and keeps its carrier.
    scene.succeed("exec", "a1 tc qdisc add dev p2 root pfifo limit 0");
    await_path(&scene, &status, a2);
    scene.succeed("exec", "a1 tc qdisc del dev p2 root");
    await_path(&scene, &status, a1);
}

#[test]
fn under_frr_a_cut_link_and_a_killed_authority_are_routed_around() {
    let Some(scene) = Scene::new(&lopsided(), FRR) else { return };
    let status = scene.report("up", "--cache 0 --routing frr");
    scene.ping("h1", "192.0.2.2");
    let table = scene.succeed("exec", "s1 ip route show proto ospf");
    assert_eq!(table.matches("dev detent2").count(), 2, "{table}");
    scene.succeed("exec", "a1 ip link set p2 down");
    await_path(&scene, &status, &status.switches[2]);
    scene.succeed("exec", "a1 ip link set p2 up");
    kill_and_restart_a1(&scene, &status);
}

#[test]
fn the_benchmark_reports_an_interruption_for_each_authority() {
    let Some(_turn) = Scene::new("", "") else { return };
    let output =
        Command::new(DETENT).args(["bench", "failover", "--quick", "--json"]).output().unwrap();
    assert!(output.status.success(), "{}", text(&output));
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let results = report["results"].as_array().unwrap();
    assert_eq!(results.len(), 2);
    assert!(results.iter().all(|it| it["unit"] == "s" && it["values"][0].as_f64() > Some(0.0)));
}
