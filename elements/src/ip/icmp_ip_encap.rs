use std::net::Ipv4Addr;
use std::sync::atomic::Ordering::Relaxed;

use engine::prelude::*;
use engine::value::Raw;
use wire::{Icmp, icmp, ipv4};

use super::icmp_kind;
use super::outer_header::{Destination, OuterHeader};

const TIMESTAMP: u8 = 13;
const TIMESTAMP_REPLY: u8 = 14;
const INFORMATION_REPLY: u8 = 16;
/// The bytes of a timestamp message's three times.
const TIMES: usize = 12;

arguments! {
    pub struct Args {
        /// The source address.
        positional src: Ipv4Addr,
        /// The destination address; `DST_ANNO` takes it from the next-hop annotation.
        positional dst: Destination,
        /// A number or a name, as for `ICMPError`.
        positional r#type: Raw = "echo",
        /// Likewise.
        positional code: Raw = "0",
        /// The identifier, for the types that have one.
        keyword identifier: u16 = "0",
    }
}

#[derive(Clone)]
pub struct IcmpIpEncap {
    header: OuterHeader,
    kind: u8,
    code: u8,
    identifier: u16,
}

impl Element for IcmpIpEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ICMPIPEncap", "Adds an ICMP and an IPv4 header.").also_called(&["ICMPPingEncap"])
.manual("Marks the new headers, and sets the next-hop annotation to the destination. The TTL is 255. IDs and sequence numbers count up from 1, across all workers.")
.field("src", "The SRC argument.", |this| &mut this.header.fields.source).field("dst", "The DST argument.", |this| &mut this.header.destination)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (kind, code) = icmp_kind::parse(&args.r#type, &args.code, setup)?;
        let mut header = OuterHeader::new(ipv4::ICMP, args.src, args.dst);
        header.fields.ttl = u8::MAX;
        header.next_id.store(1, Relaxed);
        Ok(Self { header, kind, code, identifier: args.identifier })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.header.inherit(&old.header);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let length =
            icmp::HEADER + if matches!(self.kind, TIMESTAMP | TIMESTAMP_REPLY) { TIMES } else { 0 };
        let is_numbered =
            matches!(self.kind, icmp::ECHO | icmp::ECHO_REPLY | TIMESTAMP..=INFORMATION_REPLY);
        self.header.push(length, batch, cx, |ip, message| {
            message[..length].fill(0);
            message[..2].copy_from_slice(&[self.kind, self.code]);
            if is_numbered {
                message[4..icmp::HEADER]
                    .copy_from_slice([self.identifier, ip.id].map(u16::to_be_bytes).as_flattened());
            }
            if let Ok(mut message) = Icmp::new(message) {
                message.fill_checksum();
            }
        });
    }
}
