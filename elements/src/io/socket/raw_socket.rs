use engine::prelude::*;
use engine::value::IpProtocol;
use socket2::Type;

use super::endpoint::Endpoint;
use super::transport::{self, Settings, Transport};

arguments! {
    pub struct Args {
        /// The IP protocol, such as `UDP`, `TCP`, `ICMP` or `GRE`.
        positional r#type: IpProtocol,
        /// Has no effect, as in Click outside PlanetLab: Linux gives a raw socket every packet of its protocol.
        positional port: Option<u32>,
        /// The most bytes in a received packet.
        keyword snaplen: u16 = "2048",
    }
}

pub struct RawSocket(Transport);

impl Element for RawSocket {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::new("RawSocket", "Sends and receives IPv4 packets through the host's own stack.")
            .also_called(&["FromRawSocket", "ToRawSocket"])
            .manual("Needs CAP_NET_RAW. Packets start with their IP headers, and Linux routes them by the destination there. Linux goes on handling what it gives to the socket. Sending is as for `Socket`.")
            .hints(&["HEADROOM", "PROPER"]);
        transport::declare(class, |this: &Self| &this.0)
    }

    fn new(Args { r#type, port: _port, snaplen }: Args, setup: &mut Setup) -> Result<Self> {
        let protocol = Some(i32::from(r#type.0).into());
        let endpoint = Endpoint {
            r#type: Type::RAW,
            protocol,
            local: None,
            remote: None,
            nodelay: false,
            buffers: [None; 2],
        };
        let settings =
            Settings { snaplen, stamps: true, is_verbose: false, allow: None, deny: None };
        Transport::new(endpoint, settings, setup).map(Self)
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.0.start(cx)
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
