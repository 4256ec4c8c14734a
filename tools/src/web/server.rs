//! As much of HTTP as a read-only page needs: GET and HEAD, one request a connection.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Shutdown};
use std::time::{Duration, Instant};

use engine::Result;
use listen::{Client, Listener, Server, Settings};

const MAX_CONNECTIONS: usize = 32;
const MAX_REQUEST: usize = 16 << 10;
const MAX_HEADERS: usize = 100;
/// How long a client has for its whole request, and again for the whole response.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Content {
    pub kind: &'static str,
    pub body: String,
    /// That of the script that may run.
    pub nonce: Option<String>,
}

impl Content {
    pub fn new(kind: &'static str, body: String) -> Self {
        Self { kind, body, nonce: None }
    }
}

fn response(status: &str, content: &Content, has_body: bool) -> Vec<u8> {
    let Content { kind, body, nonce } = content;
    let script = nonce.as_ref().map_or("'none'".into(), |nonce| format!("'nonce-{nonce}'"));
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n\
         Content-Security-Policy: default-src 'none'; connect-src 'self'; img-src data:; \
         style-src 'unsafe-inline'; script-src {script}; frame-ancestors 'none'\r\n\
         X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n",
        body.len()
    );
    [head.as_str(), if has_body { body.as_str() } else { "" }].concat().into()
}

fn refusal(status: &'static str, why: &str) -> (&'static str, Content) {
    (status, Content::new("text/plain; charset=utf-8", format!("{why}\n")))
}

/// A name other than these could be a web site's, pointed at this machine to read the page.
fn is_local_name(host: &[u8]) -> bool {
    let host = String::from_utf8_lossy(host);
    let name = host.rsplit_once(':').filter(|it| !it.1.contains(']')).map_or(&*host, |it| it.0);
    name.eq_ignore_ascii_case("localhost")
        || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
}

/// The response to a request, or `None` if that is not all there.
fn answer(
    bytes: &[u8],
    is_private: bool,
    content: &impl Fn(&str) -> Option<Result<Content>>,
) -> Option<Vec<u8>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let parsed = request.parse(bytes);
    let host = request.headers.iter().find(|header| header.name.eq_ignore_ascii_case("host"));
    let (status, content) = match (parsed, request.method) {
        (Ok(httparse::Status::Partial), _) if bytes.len() < MAX_REQUEST => return None,
        (Ok(httparse::Status::Partial), _) => {
            refusal("431 Request Header Fields Too Large", "a request is at most 16 KiB")
        }
        (Err(error), _) => refusal("400 Bad Request", &error.to_string()),
        _ if is_private && host.is_some_and(|host| !is_local_name(host.value)) => refusal(
            "403 Forbidden",
            "on the loopback address, the host is `localhost` or an IP address",
        ),
        (_, Some("GET" | "HEAD")) => match content(request.path?.split('?').next()?) {
            Some(Ok(content)) => ("200 OK", content),
            Some(Err(error)) => refusal("503 Service Unavailable", error.message()),
            None => refusal("404 Not Found", "there are /, /metrics and /status.json"),
        },
        _ => refusal("405 Method Not Allowed", "this server is read-only"),
    };
    Some(response(status, &content, request.method != Some("HEAD")))
}

fn time_left(start: Instant) -> io::Result<Option<Duration>> {
    let left = PATIENCE.checked_sub(start.elapsed()).filter(|left| !left.is_zero());
    left.map(Some).ok_or(ErrorKind::TimedOut.into())
}

fn attend(mut stream: &Client, answer: impl Fn(&[u8]) -> Option<Vec<u8>>) -> io::Result<()> {
    let socket = stream.socket();
    let (mut request, mut length, start) = ([0; MAX_REQUEST], 0, Instant::now());
    let response = loop {
        socket.set_read_timeout(time_left(start)?)?;
        match stream.read(&mut request[length..])? {
            0 => return Ok(()),
            more => length += more,
        }
        if let Some(response) = answer(&request[..length]) {
            break response;
        }
    };
    let (mut rest, start) = (&response[..], Instant::now());
    while !rest.is_empty() {
        socket.set_write_timeout(time_left(start)?)?;
        rest = &rest[stream.write(rest)?..];
    }
    // Closing on unread bytes would reset the connection, and might lose the response.
    socket.shutdown(Shutdown::Write)?;
    while socket.set_read_timeout(time_left(start)?).and_then(|()| stream.read(&mut request))? > 0 {
    }
    Ok(())
}

/// Serves for ever, on threads that inherit what `prepare` sets. `content` gives what is at a path.
pub fn start(
    listener: Listener,
    is_private: bool,
    prepare: fn(),
    content: impl Fn(&str) -> Option<Result<Content>> + Send + Sync + 'static,
) -> io::Result<()> {
    let (status, why) = refusal("503 Service Unavailable", "too many connections");
    let refusal = response(status, &why, true);
    let settings = Settings { name: "http", max_clients: MAX_CONNECTIONS, refusal, prepare };
    let serve = move |client: &Client| attend(client, |bytes| answer(bytes, is_private, &content));
    Server::start(listener, settings, serve).map(Server::detach)
}
