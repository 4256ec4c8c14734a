//! Packets through the host's own sockets: `Socket` and `RawSocket`.
//!
//! `endpoint` opens a socket, and `transport` moves packets through it without ever waiting.

mod endpoint;
mod raw_socket;
mod transport;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use engine::Registry;
use engine::prelude::*;
use engine::value::{FromArg, Raw, TcpPort, UdpPort};
use socket2::{SockAddr, Type};

use self::endpoint::Endpoint;
use self::transport::{Settings, Transport};

pub(super) fn register(registry: &mut Registry) {
    registry.add::<Socket>().add::<raw_socket::RawSocket>();
}

arguments! {
    pub struct Args {
        /// `TCP`, `UDP`, `UNIX` or `UNIX_DGRAM`.
        positional r#type: String,
        /// The address that a server has or that a client reaches, or a Unix socket's file. A UDP client with 0.0.0.0 sends to each packet's destination annotation.
        positional addr: Option<Raw>,
        /// Its port. For a Unix socket, this position is LOCAL_FILENAME.
        positional port: Option<Raw>,
        /// A client's own address.
        positional local_addr: Option<Ipv4Addr>,
        /// A client's own port.
        positional local_port: Option<u16>,
        /// A Unix socket's file, in place of ADDR.
        keyword filename: Option<Raw>,
        /// The file of a Unix client's own.
        keyword local_filename: Option<Raw>,
        /// Whether it is a client. By default it is if it has no output, or an address of its own.
        keyword client: Option<bool>,
        /// The most bytes in a received packet. What is cut from a datagram is in the extra-length annotation.
        keyword snaplen: u16 = "2048",
        /// Whether TCP sends small pieces at once.
        keyword nodelay: bool = "true",
        /// The bytes of the kernel's buffer for sending.
        keyword sndbuf: Option<u32>,
        /// And for receiving.
        keyword rcvbuf: Option<u32>,
        /// Whether to set the timestamp annotation.
        keyword timestamp: bool = "true",
        /// A route lookup. A server takes the addresses that it has routes for, whatever DENY says.
        keyword allow: Option<String>,
        /// Another. A server refuses the addresses that it has routes for.
        keyword deny: Option<String>,
        /// Whether to tell of connections that begin and end.
        keyword verbose: bool = "false",
    }
}

pub struct Socket(Transport);

fn parse<T: FromArg>(text: &Raw, keyword: &str, setup: &Setup) -> Result<T> {
    setup.scope().parse(&text.0).map_err(|error| error.context(keyword).at(setup.at(keyword)))
}

/// The main address, and a client's own.
fn addresses(args: &Args, kind: &str, setup: &Setup) -> Result<(SockAddr, Option<SockAddr>)> {
    if kind.starts_with("UNIX") {
        let file = |text: &Raw, keyword| {
            let path: PathBuf = parse(text, keyword, setup)?;
            SockAddr::unix(path).map_err(|error| setup.at(keyword).error(error.to_string()))
        };
        let main =
            args.filename.as_ref().or(args.addr.as_ref()).ok_or("the socket's file is missing")?;
        let own = args.local_filename.as_ref().or(args.port.as_ref());
        return Ok((file(main, "ADDR")?, own.map(|own| file(own, "PORT")).transpose()?));
    }
    let (Some(address), Some(port)) = (&args.addr, &args.port) else {
        return Err(Diagnostic::new("the address or the port is missing")
            .help("write `Socket(UDP, 127.0.0.1, 5000)`"));
    };
    let port = match kind {
        "TCP" => parse::<TcpPort>(port, "PORT", setup)?.0,
        _ => parse::<UdpPort>(port, "PORT", setup)?.0,
    };
    let own = (args.local_addr.is_some() || args.local_port.is_some())
        .then(|| (args.local_addr.unwrap_or(Ipv4Addr::UNSPECIFIED), args.local_port.unwrap_or(0)));
    let main = SocketAddr::from((parse::<Ipv4Addr>(address, "ADDR", setup)?, port));
    Ok((main.into(), own.map(|own| SocketAddr::from(own).into())))
}

impl Element for Socket {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::new("Socket", "Sends and receives packets through a TCP, UDP or Unix socket.")
            .also_called(&["FromSocket", "ToSocket"])
            .manual(
                "Each datagram is a packet. A stream has no boundaries: a packet is whatever one read gives. A stream server \
                 has one connection at a time, and a datagram server answers whoever spoke last. A client connects as the \
                 graph starts, for up to 5 s, and not again.\n\n\
                 The worker never waits. Up to 1,024 pushed packets wait for a socket that is full or has no peer, and later \
                 ones are dropped; a pull input is pulled only when there is room. There is no authentication. Each packet \
                 costs a system call, so for speed use `FromDPDKDevice`.",
            )
            .hints(&["HEADROOM", "PROPER"]);
        transport::declare(class, |this: &Self| &this.0)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let kind = args.r#type.to_ascii_uppercase();
        let r#type = match kind.as_str() {
            "TCP" | "UNIX" => Type::STREAM,
            "UDP" | "UNIX_DGRAM" => Type::DGRAM,
            _ => {
                let error = setup.at("TYPE").error(format!("there is no TYPE `{kind}`"));
                return Err(error.help("write TCP, UDP, UNIX or UNIX_DGRAM"));
            }
        };
        let (main, own) = addresses(&args, &kind, setup)?;
        let is_client = args.client.unwrap_or(setup.outputs() == 0 || own.is_some());
        let (local, remote) = if is_client { (own, Some(main)) } else { (Some(main), None) };
        let mut table = |name: Option<String>, keyword| {
            let Some(name) = name else { return Ok(None) };
            setup.any_peer(&name).map_err(|error| error.at(setup.at(keyword)))?;
            Ok::<_, Diagnostic>(Some(format!("{name}.lookup")))
        };
        let (allow, deny) = (table(args.allow, "ALLOW")?, table(args.deny, "DENY")?);
        let buffers = [args.sndbuf, args.rcvbuf];
        let endpoint =
            Endpoint { r#type, protocol: None, local, remote, nodelay: args.nodelay, buffers };
        let settings = Settings {
            snaplen: args.snaplen,
            stamps: args.timestamp,
            is_verbose: args.verbose,
            allow,
            deny,
        };
        Transport::new(endpoint, settings, setup).map(Self)
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.0.start(cx)
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.0.inherit(&mut old.0);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.send(batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.0.run(batch, cx)
    }

    fn held(&self) -> usize {
        self.0.held()
    }

    fn finish(&mut self, cx: &mut Context) -> Result<()> {
        self.0.finish(cx);
        Ok(())
    }
}
