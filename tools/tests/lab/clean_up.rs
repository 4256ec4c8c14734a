//! Whatever went wrong, `down` leaves nothing, and ends nothing that is not the lab's.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use fabric::lab::Status;
use nix::sys::signal::Signal;

use crate::{DIAMOND, Scene, eventually, signal, text};

/// The processes that name the lab's folder, its namespaces, and the folder itself.
fn remains(status: &Status) -> Vec<String> {
    let folder = status.switches[0].socket.parent().unwrap();
    let name = folder.to_str().unwrap();
    let listed = Command::new("pgrep").args(["-a", "-f", name]).output().unwrap();
    let hosts = status.hosts.iter().map(|host| &host.netns);
    let namespaces = hosts.chain(status.switches.iter().map(|switch| &switch.netns));
    let files = namespaces.map(|netns| format!("/var/run/netns/{netns}")).chain([name.into()]);
    let files = files.filter(|file| Path::new(file).exists());
    files.chain(text(&listed).lines().map(String::from)).collect()
}

#[test]
fn down_is_complete_after_crashes_and_spares_a_process_that_got_a_switch_s_number() {
    let Some(scene) = Scene::new(DIAMOND, "pgrep") else { return };
    let status = scene.report("up", "");
    let again = scene.run("up", "");
    assert!(again.status.code() == Some(1) && text(&again).contains("up already"));
    scene.ping("h1", "192.0.2.2");
    assert!(remains(&status).len() > 10);

    let folder = status.switches[0].socket.parent().unwrap();
    let mut started = scene.command("exec", "h1 sleep 100").spawn().unwrap();
    eventually("it is noted", || folder.join(format!("exec-{}.process", started.id())).exists());
    let netns = status.hosts[0].netns.to_string();
    let mut stranger =
        Command::new("ip").args(["netns", "exec", &netns, "sleep", "100"]).spawn().unwrap();
    signal(&status.switches[1], Signal::SIGKILL);
    signal(&status.switches[2], Signal::SIGSTOP);
    let note = folder.join("switch-a1.process");
    let birth = std::fs::read_to_string(&note).unwrap().split_once(' ').unwrap().1.to_owned();
    std::fs::write(note, format!("{} {birth}", stranger.id())).unwrap();
    std::fs::write(folder.join("lab.json"), "{").unwrap();
    std::fs::remove_file(scene.path("net.toml")).unwrap();

    scene.succeed("down", "");
    let is_spared = stranger.try_wait().unwrap().is_none();
    stranger.kill().and_then(|()| stranger.wait()).unwrap();
    assert!(is_spared && !started.wait().unwrap().success());
    assert_eq!(remains(&status), [""; 0]);
    assert!(scene.succeed("down", "").contains("was not up"));
    assert!(text(&scene.run("status", "")).contains("is not up"));

    // `up` is killed at various stages, and each next one starts from what is left.
    std::fs::write(scene.path("net.toml"), DIAMOND).unwrap();
    for milliseconds in [15, 400, 40, 200, 100] {
        let mut up =
            scene.command("up", "").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(Duration::from_millis(milliseconds));
        up.kill().and_then(|()| up.wait()).unwrap();
    }
    scene.succeed("down", "");
    assert_eq!(remains(&status), [""; 0]);
}
