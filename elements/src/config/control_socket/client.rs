//! The client's side of the protocol. It works with Click's routers too.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::Duration;

use engine::{Diagnostic, HandlerInfo, Result};
use socket2::{Domain, SockAddr, Socket, Type};

use super::GREETING;

/// How long the router may stay silent.
const TIMEOUT: Duration = Duration::from_secs(60);
/// The most bytes in a reply's message, or in its data.
const MAX_REPLY: u64 = 1 << 30;

/// A connection to a router's control socket.
pub struct Client(BufReader<Socket>);

fn broken(error: io::Error) -> Diagnostic {
    match error.kind() {
        io::ErrorKind::WouldBlock => format!("the router was silent for {TIMEOUT:?}").into(),
        _ => format!("the connection to the router broke: {error}").into(),
    }
}

fn unexpected(line: &str) -> Diagnostic {
    format!("expected a control socket's reply, found `{line:.80}`").into()
}

fn open(address: &str) -> io::Result<Socket> {
    let has_port = address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    if let Ok(port) = address.parse::<u16>() {
        TcpStream::connect((Ipv4Addr::LOCALHOST, port)).map(Socket::from)
    } else if has_port && !address.contains('/') {
        TcpStream::connect(address).map(Socket::from)
    } else {
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.connect(&SockAddr::unix(address)?).map(|()| socket)
    }
}

impl Client {
    /// Connects to a `PORT` on the loopback address, a `HOST:PORT`, or a Unix socket's file.
    pub fn connect(address: &str) -> Result<Self> {
        let socket = open(address).map_err(|error| {
            Diagnostic::new(format!("cannot connect to {address}: {error}"))
                .help("start the router with `-u FILE` or `-p PORT`, and name the same here")
        })?;
        socket.set_read_timeout(Some(TIMEOUT)).map_err(broken)?;
        socket.set_write_timeout(Some(TIMEOUT)).map_err(broken)?;
        let mut client = Self(BufReader::new(socket));
        let greeting = client.line(1024)?;
        if greeting.starts_with(GREETING) { Ok(client) } else { Err(unexpected(&greeting)) }
    }

    fn line(&mut self, most: u64) -> Result<String> {
        let mut line = Vec::new();
        if self.0.by_ref().take(most).read_until(b'\n', &mut line).map_err(broken)? == 0 {
            return Err("the router closed the connection".into());
        }
        Ok(String::from_utf8_lossy(&line).trim_end_matches(['\r', '\n']).into())
    }

    /// Sends a command with its data, and gives the reply's message after its first line.
    fn request(&mut self, command: &str, path: &str, data: &[u8]) -> Result<String> {
        if path.is_empty() || path.contains(char::is_whitespace) {
            return Err(Diagnostic::new(format!("`{path}` is no handler's name"))
                .help("write ELEMENT.HANDLER, and any value after it"));
        }
        let request = [format!("{command} {path} {}\r\n", data.len()).as_bytes(), data].concat();
        self.exchange(&request)
    }

    /// Sends a whole request, and gives the reply's message after its first line.
    pub(super) fn exchange(&mut self, request: &[u8]) -> Result<String> {
        // A router that refuses the size says so and hangs up.
        let sent = self.0.get_ref().write_all(request);
        let (mut lines, mut allowance) = (Vec::new(), MAX_REPLY);
        loop {
            let line = match self.line(allowance) {
                Ok(line) => line,
                Err(error) => return Err(sent.err().map_or(error, broken)),
            };
            let (code, text) = line.split_at_checked(4).ok_or_else(|| unexpected(&line))?;
            allowance = allowance.saturating_sub(line.len() as u64);
            lines.push(text.to_owned());
            if code.ends_with('-') {
                continue;
            }
            if code.starts_with('2') {
                return Ok(lines[1..].join("\n"));
            }
            let has_title = lines.len() > 1 && lines[0].ends_with("error:");
            return Err(lines[usize::from(has_title)..]
                .join("\n")
                .trim_start_matches("error: ")
                .into());
        }
    }

    /// Reads a handler.
    pub fn read(&mut self, path: &str, parameter: &str) -> Result<String> {
        self.request("READDATA", path, parameter.as_bytes())?;
        Ok(String::from_utf8_lossy(&self.data()?).into())
    }

    /// Whether there is such a handler to read.
    pub fn is_readable(&mut self, path: &str) -> bool {
        !path.contains(char::is_whitespace)
            && self.exchange(format!("CHECKREAD {path}\r\n").as_bytes()).is_ok()
    }

    /// The data that follows a reply.
    pub(super) fn data(&mut self) -> Result<Vec<u8>> {
        let (header, mut data) = (self.line(64)?, Vec::new());
        let length = header.strip_prefix("DATA ").and_then(|length| length.parse().ok());
        let length =
            length.filter(|&length| length <= MAX_REPLY).ok_or_else(|| unexpected(&header))?;
        if (self.0.by_ref().take(length).read_to_end(&mut data).map_err(broken)? as u64) < length {
            return Err(broken(io::ErrorKind::UnexpectedEof.into()));
        }
        Ok(data)
    }

    /// Writes a handler, and gives the text of any warnings.
    pub fn write(&mut self, path: &str, value: &[u8]) -> Result<String> {
        self.request("WRITEDATA", path, value)
    }

    /// The name and class of each element.
    pub fn elements(&mut self) -> Result<Vec<(String, String)>> {
        let list = self.read("list", "")?;
        let classed =
            |name: &str| Ok((name.into(), self.read(&format!("{name}.class"), "")?.trim().into()));
        list.lines().skip(1).map(classed).collect()
    }

    /// The handlers of an element, or the router's if the name is empty.
    pub fn handlers(&mut self, element: &str) -> Result<Vec<HandlerInfo>> {
        let path =
            if element.is_empty() { "handlers".into() } else { format!("{element}.handlers") };
        let describe = |line: &str| {
            let (name, flags) = line.split_once('\t')?;
            let (readable, writable) = (flags.contains('r'), flags.contains('w'));
            Some(HandlerInfo { name: name.to_owned().into(), readable, writable })
        };
        Ok(self.read(&path, "")?.lines().filter_map(describe).collect())
    }
}
