//! The reactive baseline, with Linux hosts.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::{DETENT, DIAMOND, Scene, copy, count, signal, text};

#[test]
fn a_reactive_lab_carries_tcp_takes_a_new_policy_and_routes_around_a_dead_switch() {
    let Some(scene) = Scene::new(DIAMOND, "") else { return };
    let status = scene.report("up", "--mode reactive");
    assert!(status.switches.iter().all(|switch| switch.reaches == Some(3) && !switch.authority));
    scene.ping("h1", "192.0.2.2");
    scene.ping("h2", "-M do -s 1472 192.0.2.1");
    copy(&status.hosts[0], &status.hosts[1], 80);
    let ingress = &status.switches[0];
    assert!(count(ingress, "packet_in.count") < count(ingress, "port1/rx.count"));

    let apply = |network: &str| {
        std::fs::write(scene.path("net.toml"), network).unwrap();
        let mut command = Command::new(DETENT);
        let output = command.args(["ctl", "apply"]).arg(scene.path("net.toml")).output().unwrap();
        assert!(output.status.success(), "{}", text(&output));
    };
    apply(&DIAMOND.replace("on telnet", "on icmp"));
    assert!(!scene.run("exec", "h1 ping -c 1 -W 0.5 192.0.2.2").status.success());
    apply(DIAMOND);
    scene.ping("h1", "192.0.2.2");

    for victim in &status.switches[1..3] {
        signal(victim, Signal::SIGKILL);
        scene.await_ping("h1", "192.0.2.2");
        scene.report("restart", &victim.name);
    }
    scene.report("restart", "controller");
    scene.await_ping("h1", "192.0.2.2");
}
