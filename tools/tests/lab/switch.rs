//! `detent switch` says what is wrong with its ports, and how to mend it.

use std::process::Command;

use crate::{DETENT, Scene, text};

const PAIR: &str = r#"switch = [{ name = "s1" }, { name = "s2" }]
host = [{ name = "h1", switch = "s1", ip = "192.0.2.1", device = "near" }]
link = [{ between = ["s1", "s2"], devices = DEVICES }]"#;

#[test]
fn unusable_devices_are_refused_with_their_fix() {
    let Some(scene) = Scene::new("", "") else { return };
    let cases = [
        (r#"["far", "eth0"]"#, "s1", "ip link set far mtu 1570"),
        (r#"["gone", "eth0"]"#, "s1", "there is no interface `gone`"),
        (r#"["03:00.0", "eth0"]"#, "s1", "--dpdk -a 03:00.0"),
        (r#"["near", "eth0"]"#, "s1", "`s1` uses near on line 2 already"),
        (r#"["far"]"#, "s1", "net.toml:3"),
        (r#"["far", "a b"]"#, "s1", "this is no device"),
        (r#"["far", "eth0"]"#, "s1 --port 7=far", "its ports are 1 (h1), 2 (s2)"),
        (r#"["far", "eth0"]"#, "s3", "no switch named `s3`"),
    ];
    for (devices, words, expected) in cases {
        std::fs::write(scene.path("net.toml"), PAIR.replace("DEVICES", devices)).unwrap();
        let script = format!(
            "ip link add near up type veth peer far && ip link set far up && \
             timeout 60 {DETENT} switch --alone -s control net.toml {words}"
        );
        let mut command = Command::new("unshare");
        let output = command
            .args(["--net", "sh", "-c", &script])
            .current_dir(&scene.folder)
            .output()
            .unwrap();
        assert!(
            output.status.code() == Some(1) && text(&output).contains(expected),
            "{}",
            text(&output)
        );
    }
}
