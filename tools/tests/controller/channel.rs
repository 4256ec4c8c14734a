//! Peers that have no right to connect, or that misbehave.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Command, Stdio};

use fabric::deployment::extension::DIFANE;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use wire::openflow::{Experimenter, FlowMod, Hello, Match, Message, Xid};

use crate::{LONE, Running, Workdir, eventually};

fn bytes(messages: impl IntoIterator<Item = Message>) -> Vec<u8> {
    let mut bytes = Vec::new();
    messages.into_iter().for_each(|message| message.encode(Xid(1), &mut bytes).unwrap());
    bytes
}

/// A hello, then every extension with bodies that make no sense.
fn nonsense() -> Vec<u8> {
    let extension = |kind, bytes: &[u8]| {
        Message::Experimenter(Experimenter { experimenter: DIFANE, kind, bytes: bytes.into() })
    };
    let bodies: [&[u8]; 4] = [b"", b"7", b"{\"name\":", &[0xff; 200]];
    let extensions = (0..14).flat_map(|kind| bodies.map(|body| extension(kind, body)));
    let flows =
        (0..4).map(|table| Message::FlowMod(FlowMod::add(table, 0, Match::default(), vec![])));
    bytes(
        [Message::Hello(Hello::OURS), Message::BarrierReply]
            .into_iter()
            .chain(extensions)
            .chain(flows),
    )
}

/// A controller on a port of the system's choice, and its address.
fn listening(dir: &Workdir) -> (Running, String) {
    let controller = dir.controller();
    (controller, dir.status()["address"].as_str().unwrap().to_owned())
}

#[test]
fn plain_tcp_beyond_loopback_needs_consent_by_name() {
    let dir =
        Workdir::new(&format!("{LONE}[controller]\naddress = 'tcp:192.0.2.1'"), "actions=next");
    dir.fails("controller net.toml", &["net.toml:4", "insecure = true"]);
    dir.fails("switch net.toml s1 -s s1.sock", &["net.toml:4", "insecure = true"]);
    dir.write("net.toml", format!("{LONE}[controller]\naddress = 'ssl:127.0.0.1'"));
    dir.fails("controller net.toml", &["net.toml:4", "detent keys"]);
}

#[test]
fn only_the_certificate_of_a_switch_lets_it_in() {
    let table = "[controller]\naddress = 'ssl:127.0.0.1:0'\nkeys = 'keys'";
    let dir = Workdir::new(&format!("{LONE}{table}"), "actions=next");
    dir.write(
        "more.toml",
        "switch = [{ name = 's1' }, { name = 's2' }]\nlink = [{ between = ['s1', 's2'] }]",
    );
    dir.run("keys keys --network more.toml").unwrap();
    let (_controller, address) = listening(&dir);
    let (state, option) = (dir.read("net.state"), format!("--controller {address}"));

    let mut client = Command::new("openssl");
    client.args(["s_client", "-quiet", "-connect", &address["ssl:".len()..]]);
    let client = client.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
    let _client = Running(client.expect("this test needs openssl"));
    dir.awaits("controller.log", "no certificate");

    let own = ["pem", "key"].map(|ending| dir.read(&format!("keys/switch-s1.{ending}")));
    let install = |[certificate, key]: [String; 2]| {
        dir.write("keys/switch-s1.pem", certificate);
        dir.write("keys/switch-s1.key", key);
    };
    install(["pem", "key"].map(|ending| dir.read(&format!("keys/switch-s2.{ending}"))));
    let impostor = dir.switch(&option);
    dir.awaits("s1.log", "its certificate is not for `s1`");
    assert_eq!(dir.read("net.state"), state);

    drop(impostor);
    install(own);
    let _switch = dir.switch(&option);
    dir.settled();
}

#[test]
fn malformed_and_stalled_peers_change_nothing_and_stop_nothing() {
    let dir =
        Workdir::new(&format!("{LONE}[controller]\naddress = 'tcp:127.0.0.1:0'"), "actions=next");
    let (_controller, address) = listening(&dir);
    let _switch = dir.switch(&format!("--controller {address}"));
    let (before, state) = (dir.settled(), dir.read("net.state"));

    let hello = bytes([Message::Hello(Hello::OURS)]);
    let half = [&hello[..], &[4, 4, 0xff, 0xff, 0, 0, 0, 1, 0]].concat();
    let too_short = [&hello[..], &[4, 4, 0, 3, 0, 0, 0, 1]].concat();
    let speeches = [Vec::new(), half, nonsense(), b"GET / HTTP/1.1\r\n\r\n".into(), too_short];
    let _peers = speeches.map(|speech| {
        let mut stream = TcpStream::connect(&address["tcp:".len()..]).unwrap();
        stream.write_all(&speech).unwrap();
        stream
    });
    dir.awaits("controller.log", "does not begin with an OpenFlow hello");
    dir.awaits("controller.log", "shorter than its header");
    assert_eq!((dir.status(), dir.read("net.state")), (before, state));

    dir.write("acl.flows", "actions=drop");
    assert_eq!(dir.json("ctl apply net.toml")["unreached"], serde_json::json!([]));
}

#[test]
fn a_switch_keeps_its_rules_whatever_a_broken_controller_says() {
    let dir = Workdir::new(&format!("{LONE}[controller]\naddress = 'unix:c.sock'"), "actions=next");
    let (controller, _switch) = (dir.controller(), dir.switch(""));
    let before = dir.settled()["switches"][0]["generation"].clone();
    drop(controller);

    std::fs::remove_file(dir.path("c.sock")).unwrap();
    let listener = UnixListener::bind(dir.path("c.sock")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let mut accepted = None;
    eventually("the switch dials again", || {
        accepted = listener.accept().ok();
        accepted.is_some()
    });
    let (mut stream, _) = accepted.unwrap();
    stream.write_all(&[nonsense(), bytes([Message::BarrierRequest])].concat()).unwrap();
    let (mut heard, barrier) = (Vec::new(), bytes([Message::BarrierReply]));
    // An error quotes the start of the message that it refuses, which may be a barrier's reply.
    while heard.len() < 1000 || !heard.ends_with(&barrier) {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        heard.extend(byte);
    }
    drop((stream, listener));

    let _controller = dir.controller();
    let after = &dir.settled()["switches"][0];
    assert_eq!((&after["generation"], after["rules_sent"].as_u64()), (&before, Some(0)));
}

#[test]
fn idle_crowds_lock_out_neither_an_operator_nor_a_switch_nor_a_reader_of_metrics() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most.min(8192), most).unwrap();
    let dir =
        Workdir::new(&format!("{LONE}[controller]\naddress = 'tcp:127.0.0.1:0'"), "actions=next");
    let _controller = dir.spawn("controller net.toml --http 0", "controller.log");
    dir.awaits("controller.log", "waiting for switches");
    dir.awaits("controller.log", "serving http://");
    let (log, address) = (dir.read("controller.log"), dir.status()["address"].clone());
    let web = log.split_once("serving http://").unwrap().1.split_once('/').unwrap().0;
    let channel = &address.as_str().unwrap()["tcp:".len()..];
    let mut files = std::fs::read_dir(dir.path("run")).unwrap().map(|entry| entry.unwrap());
    let operators = files.find(|file| file.file_type().unwrap().is_socket()).unwrap().path();

    // Half of each crowd says nothing, and half only begins. One that is turned away is no matter.
    fn crowd<S: Write>(count: usize, words: &[u8], connect: impl Fn() -> S) -> Vec<S> {
        let mut all = Vec::from_iter((0..count).map(|_| connect()));
        all.iter_mut().step_by(2).for_each(|stream| drop(stream.write_all(words)));
        all
    }
    let _idle = crowd(80, b"{\"request\":", || UnixStream::connect(&operators).unwrap());
    let _readers = crowd(80, b"GET / HT", || TcpStream::connect(web).unwrap());
    let hello = bytes([Message::Hello(Hello::OURS)]);
    let greeter =
        || TcpStream::connect(channel).and_then(|mut it| it.write_all(&hello).map(|()| it));
    let _peers = crowd(1100, b"", || greeter().unwrap());

    let _switch = dir.switch(&format!("--controller tcp:{channel}"));
    dir.settled();
    assert!(!dir.read("controller.log").contains("refused a connection"));
    let (mut stream, mut page) = (TcpStream::connect(web).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    assert!(page.contains("detent_switch_current{switch=\"s1\"} 1"), "{page}");
}
