//! The server's side of one connection.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};

use engine::{Diagnostic, Router};
use listen::Client;
use text::Source;

use super::GREETING;
use super::listener::Service;
use super::watch::Watch;

const MAX_LINE: usize = 1 << 20;
const MAX_DATA: usize = 16 << 20;

const OK: u16 = 200;
const WARNINGS: u16 = 220;
const SYNTAX: u16 = 500;
const UNIMPLEMENTED: u16 = 501;
const NO_ELEMENT: u16 = 510;
const NO_HANDLER: u16 = 511;
const HANDLER_ERROR: u16 = 520;
const PERMISSION: u16 = 530;
const NO_ROUTER: u16 = 540;

struct Reply {
    code: u16,
    message: String,
    data: Option<Vec<u8>>,
}

impl Reply {
    fn new(code: u16, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), data: None }
    }

    fn encode(&self) -> Vec<u8> {
        let mut text = String::new();
        let mut lines = self.message.split(['\r', '\n']).filter(|line| !line.is_empty()).peekable();
        while let Some(line) = lines.next() {
            let mark = if lines.peek().is_some() { '-' } else { ' ' };
            text += &format!("{}{mark}{line}\r\n", self.code);
        }
        let Some(data) = &self.data else { return text.into() };
        [format!("{text}DATA {}\r\n", data.len()).as_bytes(), data].concat()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Read,
    Write,
}

/// Checks that a handler allows `access`, and gives its path with any element number replaced.
fn find(router: &Router, path: &str, access: Access) -> Result<String, Reply> {
    let cx = router.context();
    let (element, name) = path.split_once('.').unwrap_or(("", path));
    let element = match element.parse::<usize>() {
        Ok(0) => "",
        Ok(number) => cx.plan().flat.elements.get(number - 1).map_or(element, |it| &it.name),
        Err(_) => element,
    };
    let unknown = |code, problem: String, error: Diagnostic| {
        Reply::new(code, [&[problem], error.fixes()].concat().join("\n"))
    };
    cx.handlers(element)
        .map_err(|error| unknown(NO_ELEMENT, format!("No element named '{element}'"), error))?;
    let (written, path) = (path, format!("{element}.{name}"));
    let handler = cx
        .handler(&path)
        .map_err(|error| unknown(NO_HANDLER, format!("No handler named '{written}'"), error))?;
    match access {
        Access::Read if !handler.readable => Err("read"),
        Access::Write if !handler.writable => Err("written"),
        _ => Ok(path),
    }
    .map_err(|verb| Reply::new(PERMISSION, format!("error: the handler `{name}` cannot be {verb}")))
}

/// The first word and the rest. Unlike in a graph, quotes and comments mean nothing.
fn shift(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace)
        .map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

fn too_long(what: &str, limit: usize) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("error: {what} is over {} MiB", limit >> 20))
}

pub struct Session<'a> {
    input: BufReader<&'a Client>,
    service: &'a Service,
    /// The last line ended in CR, so an LF that follows is part of it.
    after_return: bool,
    watch: Watch,
}

impl<'a> Session<'a> {
    pub fn new(client: &'a Client, service: &'a Service) -> Self {
        Self {
            input: BufReader::new(client),
            service,
            after_return: false,
            watch: Watch::default(),
        }
    }

    pub fn serve(mut self) -> io::Result<()> {
        let mut output = *self.input.get_ref();
        output.write_all(format!("{GREETING}1.3\r\n").as_bytes())?;
        loop {
            let (reply, is_last) = match self.next_reply() {
                Ok(Some(reply)) => (reply, false),
                Ok(None) => (Reply::new(OK, "Goodbye!"), true),
                // Past a limit there is no telling where the next command starts.
                Err(error) if error.kind() == ErrorKind::InvalidData => {
                    (Reply::new(SYNTAX, error.to_string()), true)
                }
                Err(error) => return Err(error),
            };
            output.write_all(&reply.encode())?;
            if is_last {
                return Ok(());
            }
        }
    }

    fn finish_line_ending(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.after_return) && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        Ok(())
    }

    /// A line that ends in CR, LF, CRLF or the end of the input.
    fn line(&mut self) -> io::Result<String> {
        self.finish_line_ending()?;
        let mut line = Vec::new();
        for byte in self.input.by_ref().bytes() {
            match byte? {
                end @ (b'\r' | b'\n') => {
                    self.after_return = end == b'\r';
                    return Ok(String::from_utf8_lossy(&line).into());
                }
                _ if line.len() == MAX_LINE => return Err(too_long("a line", MAX_LINE)),
                byte => line.push(byte),
            }
        }
        if line.is_empty() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(String::from_utf8_lossy(&line).into())
    }

    fn counted_data(&mut self, length: usize) -> io::Result<Vec<u8>> {
        if length > MAX_DATA {
            return Err(too_long("the data", MAX_DATA));
        }
        let mut data = Vec::new();
        if length > 0 {
            self.finish_line_ending()?;
        }
        if self.input.by_ref().take(length as u64).read_to_end(&mut data)? < length {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(data)
    }

    fn data_until(&mut self, terminator: &str) -> io::Result<Vec<u8>> {
        let mut data = Vec::new();
        loop {
            let line = self.line()?;
            if line.trim_end() == terminator {
                return Ok(data);
            }
            data.extend(line.bytes().chain([b'\n']));
            if data.len() > MAX_DATA {
                return Err(too_long("the data", MAX_DATA));
            }
        }
    }

    /// Reads one command and answers it. `None` for QUIT.
    fn next_reply(&mut self) -> io::Result<Option<Reply>> {
        // Commands that were read ahead are not obeyed once the socket has gone.
        if self.input.get_ref().is_closing() {
            return Err(ErrorKind::ConnectionAborted.into());
        }
        let mut line = self.line()?;
        while line.trim().is_empty() {
            line = self.line()?;
        }
        let (command, operands) = shift(&line);
        let (command, (path, rest)) = (command.to_ascii_uppercase(), shift(operands));
        let access = if command.contains("WRITE") || command == "SET" {
            Access::Write
        } else {
            Access::Read
        };
        let refuse = |code, problem: &str| Ok(Some(Reply::new(code, format!("error: {problem}"))));
        let data = match command.as_str() {
            "QUIT" | "CLOSE" => return Ok(None),
            "WATCH" => return Ok(Some(self.watch(operands))),
            "READ" | "GET" | "WRITE" | "SET" => Some(rest.into()),
            "READDATA" | "WRITEDATA" => match rest.parse() {
                Ok(length) => Some(self.counted_data(length)?),
                Err(_) => return refuse(SYNTAX, "expected a handler and a number of bytes"),
            },
            "READUNTIL" | "WRITEUNTIL" => Some(self.data_until(rest)?),
            "CHECKREAD" | "CHECKWRITE" => None,
            "LLRPC" => {
                self.counted_data(rest.parse().unwrap_or(0))?;
                return refuse(UNIMPLEMENTED, "LLRPC is not supported");
            }
            _ => {
                return refuse(
                    UNIMPLEMENTED,
                    "the commands are READ, WRITE, CHECKREAD, CHECKWRITE, READDATA, WRITEDATA, READUNTIL, WRITEUNTIL and QUIT",
                );
            }
        };
        if path.is_empty() {
            return refuse(SYNTAX, "expected a handler");
        }
        Ok(Some(self.call(path, access, data)))
    }

    fn watch(&mut self, request: &str) -> Reply {
        let remote = &self.service.remote;
        // The claims are counted once the driver answers, that is, after start-up or a reload.
        let is_read_only = || remote.call(|_| Ok(())).is_err() || self.service.is_read_only();
        match self.watch.serve(request, remote, self.service.is_read_only() && is_read_only()) {
            Ok(data) => Reply { data: Some(data), ..Reply::new(OK, "Watch OK") },
            Err(error) => Reply::new(HANDLER_ERROR, format!("Watch error:\n{error}")),
        }
    }

    /// Calls a handler with `data`, or with `None` only checks that it could.
    fn call(&self, path: &str, access: Access, data: Option<Vec<u8>>) -> Reply {
        let remote = &self.service.remote;
        // The claims are counted once the driver answers, that is, after start-up or a reload.
        let may_write = || remote.call(|_| Ok(())).is_ok() && !self.service.is_read_only();
        if access == Access::Write && self.service.is_read_only() && !may_write() {
            return Reply::new(PERMISSION, "error: this socket is READONLY");
        }
        let title =
            format!("{} handler '{path}'", if access == Access::Read { "Read" } else { "Write" });
        let answer = move |result: engine::Result<(Option<String>, Vec<Diagnostic>)>| match result {
            Ok((data, warnings)) if warnings.is_empty() => {
                Reply { data: data.map(Vec::from), ..Reply::new(OK, format!("{title} OK")) }
            }
            Ok((_, warnings)) => {
                let lines: Vec<String> = warnings.iter().map(Diagnostic::to_string).collect();
                Reply::new(WARNINGS, format!("{title} OK with warnings:\n{}", lines.join("\n")))
            }
            Err(error) => Reply::new(HANDLER_ERROR, format!("{title} error:\n{error}")),
        };
        let path = path.to_owned();
        let path = match remote.call(move |router| Ok(find(router, &path, access))) {
            Ok(Ok(path)) => path,
            Ok(Err(refusal)) => return refusal,
            Err(error) => return Reply::new(NO_ROUTER, error.to_string()),
        };
        let Some(data) = data else { return answer(Ok((None, Vec::new()))) };
        // Values are put together and elements are built on this thread, so packets keep moving.
        let written = |warnings| (None, warnings);
        let result = match access {
            Access::Read => remote
                .read_handler(&path, &String::from_utf8_lossy(&data))
                .map(|value| (Some(value), Vec::new())),
            Access::Write if path == ".hotconfig" => Source::from_bytes("hotconfig", data)
                .and_then(|source| remote.hotconfig(&source))
                .map(written),
            Access::Write => {
                remote.write_handler(&path, &String::from_utf8_lossy(&data)).map(written)
            }
        };
        match result {
            Err(error) if remote.is_closed() => Reply::new(NO_ROUTER, error.to_string()),
            result => answer(result),
        }
    }
}
