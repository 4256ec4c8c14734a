//! The network of `detent init campus`, with hosts that have only what DHCP and router
//! advertisements gave them.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use fabric::lab::Host;

use crate::{DETENT, PATIENCE, Scene, eventually, text};

/// What dhclient's own script does to the interface. That one would also change this machine's files.
const SCRIPT: &str = "#!/bin/sh
[ $reason = BOUND ] || exit 0
ip address add $new_ip_address/$new_subnet_mask dev $interface
ip route add default via $new_routers
";
const INTERNET: [&str; 2] = ["203.0.113.9", "2001:db8:ffff::9"];
/// How long a connection that must not open is given.
const SILENCE: Duration = Duration::from_millis(150);

/// A host's leased address, and the one that it has made up.
fn configure(scene: &Scene, name: &str) -> [IpAddr; 2] {
    let own = |ending: &str| scene.path(&format!("{name}.{ending}")).display().to_string();
    let (script, leases) = (scene.path("script"), own("leases"));
    let words = format!(
        "{name} dhclient -d -cf /dev/null -sf {} -lf {leases} --no-pid eth0",
        script.display()
    );
    let mut client =
        scene.command("exec", &words).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let addresses = ["-4", "-6"].map(|family| {
        let show = |what| scene.succeed("exec", &format!("{name} ip -o {family} {what}"));
        eventually("a host has a router", || show("route show default").contains("via"));
        let address = show("address show dev eth0 scope global");
        address.split_whitespace().nth(3).unwrap().split('/').next().unwrap().parse().unwrap()
    });
    client.kill().unwrap();
    client.wait().unwrap();
    addresses
}

fn connect(from: &Host, to: &Host, address: IpAddr, patience: Duration) -> Option<[TcpStream; 2]> {
    let listener = to.netns.enter(|| TcpListener::bind((address, 0))).unwrap();
    let target = listener.local_addr().unwrap();
    let client = from.netns.enter(|| TcpStream::connect_timeout(&target, patience)).ok()?;
    let ends = [client, listener.accept().unwrap().0];
    ends.iter().for_each(|end| end.set_read_timeout(Some(PATIENCE)).unwrap());
    Some(ends)
}

fn socket(host: &Host, address: IpAddr, patience: Duration) -> UdpSocket {
    let socket = host.netns.enter(|| UdpSocket::bind((address, 0))).unwrap();
    socket.set_read_timeout(Some(patience)).unwrap();
    socket
}

/// Both ways, over TCP and over UDP.
#[track_caller]
fn talk((from, source): (&Host, IpAddr), (to, address): (&Host, IpAddr)) {
    let [mut client, mut server] = connect(from, to, address, PATIENCE).expect("TCP opens");
    client.write_all(b"?").unwrap();
    server.read_exact(&mut [0]).unwrap();
    server.write_all(&[7; 5000]).unwrap();
    client.read_exact(&mut [0; 5000]).unwrap();

    let (client, server) = (socket(from, source, PATIENCE), socket(to, address, PATIENCE));
    client.send_to(b"?", server.local_addr().unwrap()).unwrap();
    let (_, asker) = server.recv_from(&mut [0]).unwrap();
    server.send_to(b"!", asker).unwrap();
    client.recv(&mut [0]).unwrap();
}

#[track_caller]
fn refused((from, source): (&Host, IpAddr), (to, address): (&Host, IpAddr)) {
    let listener = socket(to, address, Duration::from_millis(1));
    socket(from, source, SILENCE).send_to(b"?", listener.local_addr().unwrap()).unwrap();
    assert!(connect(from, to, address, SILENCE).is_none(), "{} connects to {}", from.name, to.name);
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
    std::fs::write(scene.path("script"), SCRIPT).unwrap();
    std::fs::set_permissions(scene.path("script"), PermissionsExt::from_mode(0o755)).unwrap();

    let status = scene.report("up", "");
    let host = |name: &str| status.hosts.iter().find(|it| it.name == name).unwrap();
    assert_eq!(scene.succeed("exec", "desk ip -4 address show dev eth0"), "");
    assert_eq!(scene.succeed("exec", "desk ip -4 route"), "");
    let words = "dhcp dnsmasq --keep-in-foreground --conf-file=dnsmasq.conf";
    let mut server = scene.command("exec", words).spawn().unwrap();
    eventually("dnsmasq listens", || scene.succeed("exec", "dhcp ss -uln").contains(":67"));
    let [user, server_at, guest] = ["desk", "rack", "lobby"].map(|name| configure(&scene, name));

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
        let [client, server] = connect(host("desk"), host("rack"), server_at[0], PATIENCE).unwrap();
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
    server.kill().unwrap();
    server.wait().unwrap();
}

#[test]
fn hosts_with_addresses_of_their_own_talk_to_listed_ones() {
    const NETWORK: &str = r#"
switch = [{ name = "s1" }, { name = "s2" }]
link = [{ between = ["s1", "s2"] }]
subnet = [
    { name = "users", prefix = "10.1.0.0/24", gateway = "10.1.0.1" },
    { name = "servers", prefix = "10.2.0.0/24", gateway = "10.2.0.1" },
]
port = [
    { name = "desk", switch = "s1", subnet = "users" },
    { name = "thief", switch = "s2", subnet = "users" },
    { name = "rack", switch = "s2", subnet = "servers" },
]
host = [{ name = "db", switch = "s1", ip = "10.2.0.2" }, { name = "old", switch = "s2", ip = "192.0.2.1" }]
"#;
    let Some(scene) = Scene::new(NETWORK, "") else { return };
    scene.report("up", "");
    for (name, subnet) in [("desk", 1), ("thief", 1), ("rack", 2)] {
        scene.succeed("exec", &format!("{name} ip address add 10.{subnet}.0.5/24 dev eth0"));
        scene.succeed("exec", &format!("{name} ip route add default via 10.{subnet}.0.1"));
    }
    for (from, to) in [
        ("desk", "10.2.0.5"),
        ("desk", "10.2.0.2"),
        ("rack", "10.2.0.2"),
        ("old", "10.1.0.5"),
        ("db", "192.0.2.1"),
    ] {
        scene.ping(from, to);
    }
    eventually("both switches know the desk", || {
        scene
            .report("status", "")
            .switches
            .iter()
            .all(|it| it.read("gateway.hosts").unwrap().contains("10.1.0.5"))
    });
    assert!(!scene.run("exec", "thief ping -c 4 -i 0.3 -W 0.3 10.2.0.5").status.success());
    scene.ping("rack", "10.1.0.5");
}
