//! Sockets on loopback and in a folder of the test's own, and rings in shared memory.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use engine::anno;
use engine::testing::Rig;

use crate::{error, rig, rig_on};

/// Only turns a hang into a failure.
const LIMIT: Duration = Duration::from_secs(60);

#[track_caller]
fn run_until(rig: &mut Rig, mut is_done: impl FnMut(&mut Rig) -> bool) {
    let start = Instant::now();
    while !is_done(rig) {
        assert!(start.elapsed() < LIMIT, "waited in vain");
        rig.run_for(Duration::ZERO);
    }
}

fn udp(address: &str) -> UdpSocket {
    let socket = UdpSocket::bind((address, 0)).unwrap();
    socket.set_read_timeout(Some(LIMIT)).unwrap();
    socket
}

fn own_address(rig: &mut Rig) -> String {
    format!("127.0.0.1:{}", rig.read("s.port"))
}

#[test]
fn a_datagram_server_answers_the_last_sender_that_it_allows_and_keeps_its_port_through_a_reload() {
    let graph = |snaplen| {
        format!(
        "s :: Socket(UDP, 127.0.0.1, 0, SNAPLEN {snaplen}, ALLOW good, DENY bad) -> t :: Tee -> s; t[1] -> out :: Collect;
         Idle -> good :: RadixIPLookup(127.0.0.2/32 0) -> bad :: RadixIPLookup(0/0 0) -> Discard"
    )
    };
    let mut rig = rig(&graph(100));
    let address = own_address(&mut rig);
    rig.reload(&graph(4)).unwrap();
    let (stranger, friend) = (udp("127.0.0.1"), udp("127.0.0.2"));
    stranger.send_to(b"no", &address).unwrap();
    friend.send_to(b"hello", &address).unwrap();
    run_until(&mut rig, |rig| rig.read("s.sent") == "1" && rig.drops("sender denied") == 1);
    let mut answer = [0; 9];
    assert_eq!((friend.recv(&mut answer).unwrap(), &answer[..4]), (4, &b"hell"[..]));
    assert_eq!(rig.take_with("out", |it| it.anno::<u32>(anno::EXTRA_LENGTH)), [1]);
}

#[test]
fn a_datagram_client_with_no_address_sends_to_the_annotation() {
    let server = udp("127.0.0.3");
    let port = server.local_addr().unwrap().port();
    let mut rig = rig(&format!(
        "in :: Feed -> SetIPAddress(127.0.0.3) -> Queue -> ToSocket(UDP, 0.0.0.0, {port})"
    ));
    rig.feed("in", [&b"one"[..], b""]);
    rig.run_for(Duration::ZERO);
    assert_eq!([(); 2].map(|()| server.recv(&mut [0; 9]).unwrap()), [3, 0]);
}

#[test]
fn a_stream_server_takes_one_client_after_another() {
    let mut rig = rig("s :: Socket(TCP, 127.0.0.1, 0) -> s");
    for nth in 1..=2 {
        let mut client = TcpStream::connect(own_address(&mut rig)).unwrap();
        client.write_all(b"x").unwrap();
        run_until(&mut rig, |rig| rig.read("s.sent") == nth.to_string());
        assert_eq!(client.read(&mut [0; 9]).unwrap(), 1);
    }
}

#[test]
fn a_slow_reader_gets_every_byte_in_order_and_never_stops_the_worker() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let mut rig = rig(&format!("in :: Feed -> s :: Socket(TCP, 127.0.0.1, {port}, SNDBUF 4096)"));
    let packets = Vec::from_iter((0..1000_u32).map(|nth| nth.to_be_bytes().repeat(499)));
    rig.feed("in", &packets);
    assert_ne!(rig.read("s.sent"), "1000");
    let reader = std::thread::spawn(move || {
        let mut bytes = Vec::new();
        listener.accept().unwrap().0.read_to_end(&mut bytes).map(|_| bytes).unwrap()
    });
    run_until(&mut rig, |rig| rig.read("s.sent") == "1000");
    drop(rig);
    assert!(reader.join().unwrap() == packets.concat());
}

#[test]
fn unix_sockets_join_two_elements_and_leave_no_file() {
    for kind in ["UNIX", "UNIX_DGRAM"] {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("socket");
        let mut rig = rig(&format!(
            "s :: FromSocket({kind}, {0}) -> out :: Collect; in :: Feed -> Socket({kind}, {0})",
            file.display()
        ));
        rig.feed("in", [b"hello"]);
        run_until(&mut rig, |rig| rig.read("s.received") == "1");
        assert_eq!(rig.take("out"), [b"hello"]);
        drop(rig);
        assert!(!file.exists());
        let refused = error(&format!("Idle -> Socket(UNIX, {})", file.display()));
        assert!(refused.contains("cannot open a stream socket to"), "{refused}");
    }
}

#[test]
fn packets_for_a_server_with_no_client_wait_up_to_a_bound() {
    let mut rig = rig("in :: Feed -> Socket(TCP, 127.0.0.1, 0, CLIENT false)");
    rig.feed("in", [b"x"; 1030]);
    assert_eq!(rig.drops("socket full or without a peer"), 6);
}

#[test]
fn a_chatter_socket_repeats_what_is_printed() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("chatter");
    let mut rig = rig(&format!(
        "ChatterSocket(UNIX, {}); in :: Feed -> Print(seen) -> Discard",
        file.display()
    ));
    let mut lines = BufReader::new(UnixStream::connect(&file).unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "Click::ChatterSocket/1.0");
    rig.feed("in", [b"a"]);
    assert_eq!(lines.next().unwrap(), "seen:    1 | 61");
}

#[test]
fn a_ring_joins_the_workers_of_one_router_to_another_and_counts_what_it_refuses() {
    let name = format!("test{}", std::process::id());
    let mut sender = rig_on(
        2,
        &format!(
            "a :: Feed -> to :: ToDPDKRing(MEM_POOL 1, FROM_PROC {name}, TO_PROC nf); b :: Feed -> to; StaticThreadSched(a 0, b 1)"
        ),
    );
    let frames = Vec::from_iter((0..1030_u16).map(u16::to_be_bytes));
    sender.feed("a", [[0; 2049]]);
    sender.feed("a", &frames[..500]);
    sender.feed("b", &frames[500..]);
    let mut receiver =
        rig(&format!("FromDPDKRing(MEM_POOL 1, FROM_PROC nf, TO_PROC {name}) -> out :: Collect"));
    receiver.run_for(Duration::ZERO);
    assert_eq!(receiver.take("out"), &frames[..1024]);
    assert_eq!((sender.read("to.dropped"), sender.drops("ring full")), ("7".into(), 6));
    assert!(error("Idle -> ToDPDKRing(1, ../x, y)").contains("cannot name"));
}
