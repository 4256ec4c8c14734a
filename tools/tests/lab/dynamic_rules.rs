//! The example networks of dynamic rules, with their controller stopped.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use fabric::lab::Status;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{PATIENCE, Scene, copy, count, eventually, text};

impl Scene {
    /// The lab of a network in `graphs/`, with its rule files.
    fn example(name: &str, files: &[&str]) -> Option<(Self, Status)> {
        let read = |file: &str| std::fs::read_to_string(format!("../graphs/{file}")).unwrap();
        // Links are slow to fail, so that a busy machine raises no false alarm.
        let scene = Self::new(&(read(name) + "[network]\nbfd_interval = 0.4\n"), "")?;
        files.iter().for_each(|file| std::fs::write(scene.path(file), read(file)).unwrap());
        let status = scene.report("up", "");
        Some((scene, status))
    }

    fn stop_controller(&self, status: &Status) {
        kill(Pid::from_raw(status.controller.pid.unwrap() as i32), Signal::SIGKILL).unwrap();
        eventually("the controller is gone", || self.report("status", "").controller.pid.is_none());
    }
}

#[test]
fn a_transfer_survives_a_move_without_the_controller_which_may_later_overrule_it() {
    let Some((scene, status)) = Scene::example("mobility.toml", &["mobility.flows"]) else {
        return;
    };
    let (phone, server, s1) = (&status.hosts[0], &status.hosts[2], &status.switches[0]);
    scene.stop_controller(&status);

    let listener = server.netns.enter(|| TcpListener::bind((server.ip, 80))).unwrap();
    let dial = || TcpStream::connect_timeout(&(server.ip, 80).into(), PATIENCE);
    let mut receiver = phone.netns.enter(dial).unwrap();
    let (mut sender, _) = listener.accept().unwrap();
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    sender.set_write_timeout(Some(PATIENCE)).unwrap();
    // So small a buffer keeps most of each part on the server until the move before it is over.
    socket2::SockRef::from(&receiver).set_recv_buffer_size(64 << 10).unwrap();
    let (mut sent, mut received) = (vec![0; 4 << 20], vec![0; 4 << 20]);
    fastrand::Rng::with_seed(1).fill(&mut sent);
    std::thread::scope(|scope| {
        scope.spawn(|| sender.write_all(&sent).unwrap());
        for (part, moves) in received.chunks_mut(1 << 20).zip(0..) {
            if moves > 0 {
                scene.succeed("swap", "phone spare");
            }
            receiver.read_exact(part).unwrap();
            assert_eq!(count(s1, "tcam.dynamic_changes"), moves);
        }
    });
    assert!(received == sent);
    assert_eq!(scene.report("status", "").switches[0].ports[1].to, "phone");

    scene.succeed("restart", "controller");
    let known = || scene.ctl_json("dynamic net.toml")["switches"][0].clone();
    eventually("the reports have come", || known()["reports"][2]["values"] == "in_port=2");
    assert_eq!(scene.ctl_json("status net.toml")["hosts"][0]["impostors"], 0);
    let refusal = text(&scene.ctl("overrule net.toml s1 uplnk"));
    assert!(refusal.contains("did you mean `uplink`"), "{refusal}");

    scene.ctl_json("overrule net.toml s1 uplink in_port=2");
    assert_eq!(known()["overrulings"][0]["rule"], "uplink");
    assert!(!scene.run("exec", "phone ping -c 1 -W 0.3 192.0.2.3").status.success());
    assert!(s1.read("tcam.dynamic").unwrap().contains("actions=output:1"));
    scene.ctl_json("overrule net.toml s1 uplink --lift");
    scene.await_ping("phone", "192.0.2.3");
}

#[test]
fn machines_are_bridged_without_the_controller() {
    let files = ["bridging.flows", "bridging-policy.flows"];
    let Some((scene, status)) = Scene::example("bridging.toml", &files) else { return };
    scene.stop_controller(&status);
    scene.ping("gateway", "192.0.2.1");
    // The gateway forwards nothing.
    assert!(!scene.run("exec", "m1 ping -c 1 -W 0.3 192.0.2.2").status.success());
    scene.await_ping("m2", "192.0.2.1");
    copy(&status.hosts[0], &status.hosts[1], 80);
    assert_eq!(count(&status.switches[0], "tcam.dynamic_changes"), 1);
}
