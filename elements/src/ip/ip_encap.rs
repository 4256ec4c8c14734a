use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::{FromArg, IpProtocol, Scope};
use wire::ipv4;

use super::dscp::Dscp;
use super::outer_header::{Destination, OuterHeader};

/// The ECN bits of a sender that can react to congestion.
pub struct Ect(u8);

impl FromArg for Ect {
    const TYPE: &'static str = "boolean or 2";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        Ok(Self(if text == "2" { 2 } else { scope.parse::<bool>(text)?.into() }))
    }
}

arguments! {
    pub struct Args {
        /// The protocol of the payload.
        positional proto: IpProtocol,
        /// The source address.
        positional src: Ipv4Addr,
        /// The destination address; `DST_ANNO` takes it from the next-hop annotation.
        positional dst: Destination,
        /// The time to live.
        keyword ttl: u8 = "250",
        /// The code point.
        keyword dscp: Option<Dscp>,
        /// Sets the ECN bits to 1, or to 2.
        keyword ect: Option<Ect>,
        /// Whether the ECN bits say that congestion was met.
        keyword ce: bool = "false",
        /// The whole type-of-service byte, instead of DSCP, ECT and CE.
        keyword tos: Option<u8>,
        /// Whether to forbid fragmentation.
        keyword df: bool = "false",
    }
}

#[derive(Clone)]
pub struct IpEncap(OuterHeader);

impl Element for IpEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IPEncap", "Adds an IPv4 header.")
            .manual("Marks the new header, and sets the next-hop annotation to its destination. IDs count up from 0, across all workers.")
            .field("src", "The SRC argument.", |this| &mut this.0.fields.source)
            .field("dst", "The DST argument.", |this| &mut this.0.destination)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.tos.is_some() && (args.dscp.is_some() || args.ect.is_some() || args.ce) {
            let error = setup.at("TOS").error("TOS sets the same bits as DSCP, ECT and CE");
            return Err(error.help("give TOS alone, or leave it out"));
        }
        let ecn = match (args.ect.map_or(0, |ect| ect.0), args.ce) {
            (ect, false) => ect,
            (0, true) => 3,
            _ => return Err(setup.at("CE").error("CE and ECT set the same bits").help("give one")),
        };
        let mut header = OuterHeader::new(args.proto.0, args.src, args.dst);
        header.fields.tos = args.tos.unwrap_or(args.dscp.unwrap_or_default().within(ecn));
        header.fields.ttl = args.ttl;
        header.fields.fragment = if args.df { ipv4::DONT_FRAGMENT } else { 0 };
        Ok(Self(header))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.0.inherit(&old.0);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.push(0, batch, cx, |_, _| {});
    }
}
