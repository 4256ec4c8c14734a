//! Subnets and ports, with Linux's own ARP, neighbour discovery and DHCP.

mod addresses;
mod leases;
mod shipped;
mod trunks;
mod uplinks;

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use fabric::lab::{Host, Status};
use socket2::{Domain, Protocol, Socket, Type};

use crate::{PATIENCE, Scene, eventually, text};

/// What dhclient's own script does to the interface. That one would also change this machine's files.
const SCRIPT: &str = "#!/bin/sh
echo $reason $new_ip_address >> reasons
case $reason in
EXPIRE) ip -4 address flush dev $interface ;;
BOUND6) ip address add $new_ip6_address dev $interface ;;
BOUND) ip address add $new_ip_address/$new_subnet_mask dev $interface
       ip route add default via $new_routers ;;
esac
";
/// How long a connection that must not open is given.
const SILENCE: Duration = Duration::from_millis(150);

/// A host's program, which ends when this is dropped.
struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The frames that a host's interfaces carry, from now on.
struct Tap(Socket);

impl Tap {
    fn new(host: &Host) -> Self {
        let all = Protocol::from(i32::from(3u16.to_be()));
        let socket =
            host.netns.enter(|| Socket::new(Domain::PACKET, Type::RAW, Some(all))).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    /// Those before the first that holds these bytes.
    #[track_caller]
    fn until(&self, mark: &[u8]) -> Vec<Vec<u8>> {
        let (mut frames, mut buffer, start) = (Vec::new(), [0; 2000], Instant::now());
        loop {
            assert!(start.elapsed() < PATIENCE, "no frame holds {mark:02x?}");
            let length = (&self.0).read(&mut buffer).unwrap();
            if buffer[..length].windows(mark.len()).any(|it| it == mark) {
                return frames;
            }
            frames.push(buffer[..length].to_vec());
        }
    }
}

impl Scene {
    fn daemon(&self, words: &str) -> Daemon {
        Daemon(
            self.command("exec", words)
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        )
    }

    #[track_caller]
    fn await_output(&self, words: &str, wanted: &str) {
        let what = format!("`{words}` says {wanted}");
        eventually(&what, || text(&self.run("exec", words)).contains(wanted));
    }

    /// Runs dhclient, with `-4` or `-6`.
    fn lease(&self, port: &str, family: &str) -> Daemon {
        let (script, leases) = (self.path("script"), self.path(&format!("{port}{family}.leases")));
        if !script.exists() {
            std::fs::write(&script, SCRIPT).unwrap();
            std::fs::set_permissions(&script, PermissionsExt::from_mode(0o755)).unwrap();
        }
        std::fs::write(&leases, "").unwrap();
        let files = format!("-cf /dev/null -sf {} -lf {}", script.display(), leases.display());
        self.daemon(&format!("{port} dhclient {family} -d {files} --no-pid eth0"))
    }

    /// An interface's address of the family `-4` or `-6`, once it has one and a router.
    #[track_caller]
    fn address(&self, port: &str, family: &str, device: &str) -> IpAddr {
        let show = format!("{port} ip -o {family} address show dev {device} scope global");
        self.await_output(&format!("{port} ip {family} route show default dev {device}"), "via");
        self.await_output(&show, "inet");
        let line = self.succeed("exec", &show);
        line.split_whitespace().nth(3).unwrap().split('/').next().unwrap().parse().unwrap()
    }
}

fn host<'a>(lab: &'a Status, name: &str) -> &'a Host {
    lab.hosts.iter().find(|it| it.name == name).unwrap()
}

fn connect(
    from: &Host,
    to: &Host,
    address: (IpAddr, u16),
    patience: Duration,
) -> Option<[TcpStream; 2]> {
    let listener = to.netns.enter(|| TcpListener::bind(address)).unwrap();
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
    let [mut client, mut server] = connect(from, to, (address, 0), PATIENCE).expect("TCP opens");
    client.write_all(&[7; 5000]).unwrap();
    server.read_exact(&mut [0; 5000]).unwrap();
    server.write_all(&[7; 5000]).unwrap();
    client.read_exact(&mut [0; 5000]).unwrap();

    let (client, server) = (socket(from, source, PATIENCE), socket(to, address, PATIENCE));
    client.send_to(b"?", server.local_addr().unwrap()).unwrap();
    let (_, asker) = server.recv_from(&mut [0]).unwrap();
    server.send_to(b"!", asker).unwrap();
    client.recv(&mut [0]).unwrap();
}
