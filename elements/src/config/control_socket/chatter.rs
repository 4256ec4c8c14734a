use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;
use dpdk::Eal;
use engine::prelude::*;
use engine::value::Raw;
use listen::{Server, Settings};

use super::listener::{Endpoint, MAX_CONNECTIONS, SEND_TIMEOUT};

/// How soon a connection notices that its socket has been closed.
const POLL: Duration = Duration::from_millis(100);

arguments! {
    pub(in crate::config) struct Args {
        /// `TCP` or `UNIX`.
        positional r#type: String,
        /// A port, or the socket's file, as for `ControlSocket`.
        positional port: Raw,
        /// Whether a TCP socket listens on the loopback address only. Unlike Click's, it does by default.
        keyword localhost: bool = "true",
        /// Only `default` has messages.
        keyword channel: String = "default",
        /// Whether to greet each client with `Click::ChatterSocket/1.0`.
        keyword greeting: bool = "true",
    }
}

pub(in crate::config) struct ChatterSocket {
    args: Args,
    endpoint: Endpoint,
    /// A service, so that a reload keeps the connections.
    server: Option<Arc<Server>>,
}

impl ChatterSocket {
    fn open(&self, cx: &Context) -> std::io::Result<Server> {
        let settings = Settings {
            name: "chatter",
            max_clients: MAX_CONNECTIONS,
            refusal: Vec::new(),
            prepare: || Eal::get().into_iter().for_each(Eal::leave_workers),
        };
        let (console, greets, is_heard) =
            (cx.console().clone(), self.args.greeting, self.args.channel == "default");
        Server::start(self.endpoint.bind()?, settings, move |client| {
            let (mut socket, messages) = (client.socket(), console.overhear());
            socket.set_write_timeout(Some(SEND_TIMEOUT))?;
            if greets {
                socket.write_all(b"Click::ChatterSocket/1.0\r\n")?;
            }
            loop {
                match messages.recv_timeout(POLL) {
                    Ok(message) if is_heard => socket.write_all(&message)?,
                    Err(RecvTimeoutError::Disconnected) => return Ok(()),
                    _ if client.is_closing() => return Ok(()),
                    _ => {}
                }
            }
        })
    }
}

impl Element for ChatterSocket {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ChatterSocket", "Sends other programs what the graph prints on standard error.")
            .manual("That includes `Print` and the router's warnings. A client that is 4,096 messages behind is closed.")
            .ports("0/0", "a/a")
            .privileged()
            .hints(&["QUIET_CHANNEL", "RETRIES", "RETRY_WARNINGS"])
            .read("port", "The TCP port, or 0.", |this| {
                this.server.as_ref().and_then(|server| server.address()).map_or(0, |it| it.port())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let endpoint = Endpoint::parse(&args.r#type, &args.port, args.localhost, setup)?;
        Ok(Self { args, endpoint, server: None })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let service =
            format!("chatter {} {} {}", self.endpoint, self.args.channel, self.args.greeting);
        let server = match cx.services().get(&service) {
            Some(server) => server,
            None => Arc::new(self.open(cx).map_err(|error| self.endpoint.refusal(&error))?),
        };
        cx.services().offer(&service, &server);
        self.server = Some(server);
        Ok(())
    }

    fn finish(&mut self, _: &mut Context) -> Result<()> {
        self.server = None;
        Ok(())
    }
}
