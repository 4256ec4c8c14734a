//! Click's control protocol: the `ControlSocket` element, and a [`Client`] for it.
//!
//! `listener` owns a socket and its connections, on threads of their own. `session` speaks the
//! protocol on one connection, and reaches the router only through its `Remote`. `watch` is both
//! sides of the command that serves `detent top`, `trace` and `capture`. `chatter` is the socket that only tells.

mod chatter;
mod client;
mod listener;
mod session;
mod watch;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

pub(super) use chatter::ChatterSocket;
pub use client::Client;
use engine::prelude::*;
use engine::value::Raw;
pub use watch::{Haul, trace_filter};

use self::listener::{Claim, Endpoint};

/// What the server says first, before its version.
const GREETING: &str = "Click::ControlSocket/";

arguments! {
    /// The arguments of `ControlSocket`.
    pub(super) struct Args {
        /// `TCP` or `UNIX`.
        positional r#type: String,
        /// A port, or the socket's file. `PORT+` takes the first free one of ten; 0 takes any.
        positional port: Raw,
        /// Whether to refuse writes.
        keyword readonly: bool = "false",
        /// Whether a TCP socket listens on the loopback address only. Unlike Click's, it does by default.
        keyword localhost: bool = "true",
        /// How many more times to try, a second apart, if the address is in use.
        keyword retries: u32 = "0",
        /// Whether to warn of each failed try.
        keyword retry_warnings: bool = "true",
    }
}

pub(super) struct ControlSocket {
    endpoint: Endpoint,
    args: Args,
    claim: Option<Claim>,
}

impl Endpoint {
    fn parse(kind: &str, place: &Raw, is_local: bool, setup: &Setup) -> Result<Self> {
        let at_port = |error: Diagnostic| error.at(setup.at("PORT"));
        if kind.eq_ignore_ascii_case("UNIX") {
            return setup.scope().parse::<PathBuf>(&place.0).map(Self::Unix).map_err(at_port);
        }
        if !kind.eq_ignore_ascii_case("TCP") {
            let error = setup.at("TYPE").error(format!("there is no TYPE `{kind}`"));
            return Err(error.help("write TCP or UNIX"));
        }
        let text: String = setup.scope().parse(&place.0).map_err(at_port)?;
        let port = setup.scope().parse(text.trim_end_matches('+')).map_err(at_port)?;
        let host = if is_local { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
        Ok(Self::Tcp {
            first: SocketAddr::new(IpAddr::V4(host), port),
            or_next: text.ends_with('+'),
        })
    }
}

impl ControlSocket {
    fn open(&mut self, cx: &mut Context) -> Result<()> {
        match Claim::new(&self.endpoint, self.args.readonly, cx.remote()) {
            Ok(claim) => self.claim = Some(claim),
            Err(error) if self.args.retries == 0 => return Err(error),
            Err(error) => {
                if self.args.retry_warnings {
                    cx.warn(error);
                }
                self.args.retries -= 1;
                cx.wake_after(Duration::from_secs(1));
            }
        }
        Ok(())
    }
}

impl Element for ControlSocket {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ControlSocket", "Lets other programs read and write handlers.")
            .manual(
                "It speaks version 1.3 of Click's protocol, without LLRPC; `detent ctl` is a \
                 client. There is no authentication: whoever can connect controls the router, so a \
                 Unix socket is made for its owner alone. A stale socket file is replaced. \
                 Connections last through any reload that leaves an element on the same address.\n\n\
                 Limits: 64 connections, 1 MiB a line, 16 MiB of data a command, and 30 s for a \
                 client to take more of a reply. A further connection displaces an idle one.",
            )
            .ports("0/0", "a/a")
            .privileged()
            .hints(&["VERBOSE"])
            .read("port", "The TCP port, or 0.", |this| this.claim.as_ref().map_or(0, Claim::port))
            .read("filename", "The Unix socket's file.", |this| match &this.endpoint {
                Endpoint::Unix(path) => path.display().to_string(),
                Endpoint::Tcp { .. } => String::new(),
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            endpoint: Endpoint::parse(&args.r#type, &args.port, args.localhost, setup)?,
            args,
            claim: None,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.open(cx)
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        if let Err(error) = self.open(cx) {
            cx.fail(error);
        }
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        self.claim = None;
        Ok(())
    }
}
