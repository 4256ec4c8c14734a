//! The network of `detent init campus`, with hosts that have only what DHCP and router
//! advertisements gave them.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use fabric::lab::Host;

use super::{SILENCE, connect, socket, talk};
use crate::{DETENT, PATIENCE, Scene, eventually, text};

const INTERNET: [&str; 2] = ["203.0.113.9", "2001:db8:ffff::9"];

#[track_caller]
fn refused((from, source): (&Host, IpAddr), (to, address): (&Host, IpAddr)) {
    let listener = socket(to, address, Duration::from_millis(1));
    socket(from, source, SILENCE).send_to(b"?", listener.local_addr().unwrap()).unwrap();
    assert!(
        connect(from, to, (address, 0), SILENCE).is_none(),
        "{} connects to {}",
        from.name,
        to.name
    );
    assert!(listener.recv(&mut [0]).is_err(), "{} reaches {}", from.name, to.name);
}

/// The megabits that arrive of about 40 a second, and the seconds that it took.
fn flood((from, source): (&Host, IpAddr), (to, address): (&Host, IpAddr)) -> (f64, f64) {
    let (sender, receiver) = (socket(from, source, SILENCE), socket(to, address, PATIENCE));
    let target: SocketAddr = receiver.local_addr().unwrap();
    sender.send_to(b"?", target).unwrap();
    receiver.recv(&mut [0]).unwrap();
    receiver.set_read_timeout(Some(4 * SILENCE)).unwrap();
    let started = Instant::now();
    std::thread::scope(|scope| {
        let counter = scope
            .spawn(|| std::iter::from_fn(|| receiver.recv(&mut [0; 1250]).ok()).sum::<usize>());
        for _ in 0..200 {
            (0..20).for_each(|_| _ = sender.send_to(&[0; 1250], target));
            std::thread::sleep(Duration::from_millis(5));
        }
        (counter.join().unwrap() as f64 * 8e-6, started.elapsed().as_secs_f64())
    })
}

/// Sends numbered blocks for as long as `during` takes, and checks that all arrive, before and after it.
fn transfer(mut sender: TcpStream, mut receiver: TcpStream, during: impl FnOnce()) {
    let (is_over, received) = (AtomicBool::new(false), AtomicUsize::new(0));
    sender.set_write_timeout(Some(PATIENCE)).unwrap();
    std::thread::scope(|scope| {
        let (is_over, received) = (&is_over, &received);
        let sent = scope.spawn(move || {
            let blocks = (0..10_000usize).take_while(|_| !is_over.load(Relaxed));
            blocks.fold(0, |count, block| {
                sender.write_all(&[block as u8; 4096]).unwrap();
                std::thread::sleep(Duration::from_millis(5));
                count + 1
            })
        });
        let reader = scope.spawn(move || {
            let mut block = [0; 4096];
            while receiver.read_exact(&mut block).is_ok() {
                assert!(block == [received.fetch_add(1, Relaxed) as u8; 4096]);
            }
        });
        eventually("the transfer begins", || received.load(Relaxed) > 10);
        during();
        let before = received.load(Relaxed);
        eventually("the transfer goes on", || received.load(Relaxed) > before + 20);
        is_over.store(true, Relaxed);
        reader.join().unwrap();
        assert_eq!(sent.join().unwrap(), received.load(Relaxed));
    });
}

#[test]
fn the_shipped_campus_serves_its_users_and_confines_its_guests() {
    let Some(scene) = Scene::new("", "dnsmasq dhclient") else { return };
    let init =
        Command::new(DETENT).args(["init", "campus"]).current_dir(&scene.folder).output().unwrap();
    assert!(init.status.success(), "{}", text(&init));
    std::fs::rename(scene.path("campus.toml"), scene.path("net.toml")).unwrap();

    let status = scene.report("up", "");
    let host = |name: &str| super::host(&status, name);
    assert_eq!(scene.succeed("exec", "desk ip -4 address show dev eth0"), "");
    assert_eq!(scene.succeed("exec", "desk ip -4 route"), "");
    let _server = scene.daemon("dhcp dnsmasq --keep-in-foreground --conf-file=dnsmasq.conf");
    scene.await_output("dhcp ss -uln", ":67");
    let [user, server_at, guest] = ["desk", "rack", "lobby"].map(|name| {
        let _client = scene.lease(name, "-4");
        ["-4", "-6"].map(|family| scene.address(name, family, "eth0"))
    });

    for family in 0..2 {
        let [user, server, guest] = [("desk", user), ("rack", server_at), ("lobby", guest)]
            .map(|it| (host(it.0), it.1[family]));
        let internet = (host("uplink"), INTERNET[family].parse().unwrap());
        for (from, to) in [(user, server), (user, internet), (guest, internet)] {
            talk(from, to);
        }
        for (from, to) in [(server, user), (guest, user), (guest, server), (internet, user)] {
            refused(from, to);
        }
        let answer = scene.succeed("exec", &format!("desk ping -c 1 -W 20 {}", server.1));
        assert!(answer.contains("ttl=63"), "{answer}");
        let answer =
            text(&scene.run("exec", &format!("desk ping -n -c 1 -W 20 -t 1 {}", server.1)));
        let gateway = ["10.1.0.1", "2001:db8:1::1"][family];
        assert!(
            answer.contains(&format!("From {gateway} ")) && answer.contains("exceeded"),
            "{answer}"
        );
        scene.ping("lobby", ["10.3.0.1", "2001:db8:3::1"][family]);
    }
    eventually("denies are logged", || {
        let logs = String::from_iter(
            status.switches.iter().map(|it| std::fs::read_to_string(&it.log).unwrap()),
        );
        logs.lines()
            .any(|it| it.contains(&guest[0].to_string()) && it.contains(&user[0].to_string()))
    });

    let (megabits, seconds) =
        flood((host("lobby"), guest[0]), (host("uplink"), INTERNET[0].parse().unwrap()));
    assert!(megabits > 0.1 && megabits < 10.0 * (seconds + 1.0), "{megabits} Mbit in {seconds} s");
    let counted = scene.ctl_json("hosts net.toml");
    assert!(counted.to_string().contains(&user[0].to_string()), "{counted}");

    // The user first sends as it moves, and then only receives, so that it has to be searched for.
    for (is_upload, switch) in [(true, "floor2"), (false, "floor1")] {
        let [client, server] =
            connect(host("desk"), host("rack"), (server_at[0], 0), PATIENCE).unwrap();
        let (sender, receiver) = if is_upload { (client, server) } else { (server, client) };
        transfer(sender, receiver, || drop(scene.succeed("swap", "desk meeting")));
        let hosts = scene.ctl_json("hosts net.toml");
        let own = hosts["hosts"]
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["address"] == user[0].to_string());
        assert_eq!(own.unwrap()["switch"], switch);
    }
}
