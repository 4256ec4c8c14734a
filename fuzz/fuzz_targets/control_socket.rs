//! Sessions with a running router, over a Unix socket of its own. Each is greeted and comes to an end.

#![no_main]

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Once, mpsc};

use detent_fuzz::{REGISTRY, scratch_path};
use engine::{Graph, Options, Router};
use text::Source;

/// Elements whose handlers parse something, and neither call other handlers nor leave the process.
const GRAPH: &str = "
    Idle -> s :: Switch -> f :: IPClassifier(tcp) -> r :: RadixIPLookup(0/0 0)
         -> a :: ARPQuerier(192.0.2.1, 2:0:0:0:0:1) -> v :: VLANEncap(1) -> p :: Paint(1)
         -> l :: LookupIP6Route(::/0 0) -> q :: Queue -> b :: BandwidthShaper(1Mbps) -> Idle;
    Idle -> [1]a;";

/// The handlers that would end the router, or could move its socket to the network.
const AVOIDED: [&str; 2] = ["stop", "config"];

fn start_router() {
    let (started, wait) = mpsc::channel();
    std::thread::spawn(move || {
        let text = format!("{GRAPH} ControlSocket(UNIX, {:?})", scratch_path());
        let graph = Graph::build(&Source::new("graph", text), &[], &REGISTRY, 1).unwrap();
        let mut router = Router::start(graph, &REGISTRY, Options::default()).unwrap();
        started.send(()).unwrap();
        router.run();
        panic!("the router has stopped");
    });
    wait.recv().unwrap();
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    static START: Once = Once::new();
    START.call_once(start_router);
    let text = String::from_utf8_lossy(data).to_lowercase();
    if AVOIDED.iter().any(|name| text.contains(name)) {
        return;
    }
    let (mut socket, mut replies) = (UnixStream::connect(scratch_path()).unwrap(), Vec::new());
    // The router may hang up first, as after QUIT.
    let _ = socket.write_all(data).and_then(|()| socket.shutdown(Shutdown::Write));
    let _ = socket.read_to_end(&mut replies);
    assert!(replies.starts_with(b"Click::ControlSocket/"));
});
