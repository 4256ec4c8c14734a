//! Who keeps a place on a full server.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

use detent_listen::{Listener, Server, Settings};
use tempfile::TempDir;

const PLACES: usize = 8;

/// Echoes lines, and keeps them. After the line `hold`, it is busy until `gate` is passed twice.
struct Echo {
    server: Server,
    folder: TempDir,
    heard: Arc<Mutex<Vec<String>>>,
    gate: Arc<Barrier>,
}

impl Echo {
    fn new() -> Self {
        let (folder, heard) = (TempDir::new().unwrap(), Arc::<Mutex<Vec<String>>>::default());
        let gate = Arc::new(Barrier::new(PLACES + 1));
        let listener = Listener::unix(&folder.path().join("socket")).unwrap();
        let settings = Settings {
            name: "echo",
            max_clients: PLACES,
            refusal: "full\n".into(),
            prepare: || {},
        };
        let (lines, hold) = (heard.clone(), gate.clone());
        let server = Server::start(listener, settings, move |mut client| {
            for line in BufReader::new(client).lines() {
                let line = line?;
                lines.lock().unwrap().push(line.clone());
                if line == "hold" {
                    hold.wait();
                    hold.wait();
                }
                writeln!(client, "{line}")?;
            }
            Ok(())
        });
        Self { server: server.unwrap(), folder, heard, gate }
    }

    fn connect(&self, words: &str) -> UnixStream {
        let mut stream = UnixStream::connect(self.folder.path().join("socket")).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        if !words.is_empty() {
            stream.write_all(words.as_bytes()).unwrap();
        }
        stream
    }
}

fn line(stream: &UnixStream) -> String {
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line).unwrap();
    line
}

#[test]
fn a_silent_crowd_neither_locks_out_a_newcomer_nor_ends_a_session() {
    let echo = Echo::new();
    let mut session = echo.connect("one\n");
    assert_eq!(line(&session), "one\n");
    let crowd = Vec::from_iter((0..5 * PLACES).map(|_| echo.connect("")));
    assert_eq!(line(&echo.connect("two\n")), "two\n");
    assert_eq!(line(&crowd[0]), "");
    session.write_all(b"three\n").unwrap();
    assert_eq!(line(&session), "three\n");
}

#[test]
fn half_a_request_is_not_served_when_its_client_is_displaced_or_the_server_closes() {
    let echo = Echo::new();
    let _crowd = Vec::from_iter((0..2 * PLACES).map(|_| echo.connect("half")));
    assert_eq!(line(&echo.connect("whole\n")), "whole\n");
    echo.server.close(Duration::from_secs(60));
    assert_eq!(*echo.heard.lock().unwrap(), ["whole"]);
    assert!(!echo.folder.path().join("socket").exists());
}

#[test]
fn clients_that_take_no_reply_give_way() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("socket");
    let settings = Settings { name: "talk", max_clients: 2, refusal: Vec::new(), prepare: || {} };
    let listener = Listener::unix(&path).unwrap();
    let _server = Server::start(listener, settings, |mut it| it.write_all(&vec![1; 4 << 20]));
    let [_deaf, _too, mut reader] = [(); 3].map(|()| UnixStream::connect(&path).unwrap());
    assert_eq!(reader.read_to_end(&mut Vec::new()).unwrap(), 4 << 20);
}

#[test]
fn clients_that_are_being_served_keep_their_places_and_their_replies() {
    let echo = Echo::new();
    let busy = Vec::from_iter((0..PLACES).map(|_| echo.connect("hold\n")));
    echo.gate.wait();
    assert_eq!(line(&echo.connect("")), "full\n");
    echo.server.close(Duration::ZERO);
    echo.gate.wait();
    assert!(busy.iter().all(|stream| line(stream) == "hold\n"));
}

#[test]
fn only_a_stale_socket_is_replaced_and_only_its_owner_may_connect() {
    let folder = TempDir::new().unwrap();
    let [stale, file] = ["stale", "file"].map(|name| folder.path().join(name));
    drop(UnixListener::bind(&stale).unwrap());
    std::fs::write(&file, "").unwrap();
    let _live = Listener::unix(&stale).unwrap();
    assert!(Listener::unix(&stale).is_err() && Listener::unix(&file).is_err() && file.exists());
    assert_eq!(stale.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}
