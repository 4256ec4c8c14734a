//! A process with no descriptor left. The test is alone in its program, since it takes them all.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use detent_listen::{Clients, Listener, Room, Socket};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

#[derive(Default)]
struct Idlers {
    sockets: Vec<Socket>,
    complaints: usize,
}

impl Clients for Idlers {
    fn is_full(&mut self) -> bool {
        false
    }

    fn make_room(&mut self) -> Room {
        self.sockets.pop().map_or(Room::Lacking, |_| Room::Made)
    }

    fn add(&mut self, socket: Socket, _: Option<SocketAddr>) -> io::Result<()> {
        self.sockets.push(socket);
        Ok(())
    }

    fn refuse(&mut self, _: Socket) {
        panic!("nobody should be refused");
    }

    fn complain(&mut self, _: io::Error) {
        self.complaints += 1;
    }
}

#[test]
fn the_loop_pauses_then_recovers_and_an_idle_client_gives_up_its_descriptor() {
    let listener = Listener::tcp(([127, 0, 0, 1], 0).into()).unwrap();
    let connect = || std::net::TcpStream::connect(listener.address().unwrap()).unwrap();
    let (mut first, mut clients) = (connect(), Idlers::default());
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, 64, hard).unwrap();
    let mut files = Vec::from_iter(std::iter::from_fn(|| File::open("/dev/null").ok()));

    assert!(listener.accept(&mut clients) > Some(Duration::ZERO));
    assert_eq!((clients.sockets.len(), clients.complaints), (0, 1));

    // The last descriptor goes to this client, which stays since nobody else is waiting.
    files.pop();
    assert_eq!(listener.accept(&mut clients), None);
    assert_eq!((clients.sockets.len(), clients.complaints), (1, 1));

    files.pop();
    let mut second = connect();
    assert_eq!(listener.accept(&mut clients), None);
    clients.sockets[0].write_all(b"!").unwrap();
    assert_eq!([&mut first, &mut second].map(|it| it.read(&mut [0]).unwrap()), [0, 1]);
}
