use std::net::Ipv6Addr;

use engine::PacketType;
use engine::prelude::*;
use wire::icmpv6::{self, FIRST_INFORMATIONAL, PARAMETER_PROBLEM, REDIRECT, TOO_BIG};
use wire::{Ipv6, ipv6};

use super::{NOT_IP6, next_hop};

const FORBIDDEN: Reason = Reason("no ICMP error allowed");
/// The most bytes of the offending packet that are quoted.
const QUOTED: usize = 568;
/// The code of Parameter Problem for an unknown option, which multicast packets may get.
const UNKNOWN_OPTION: u8 = 2;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The error's source address.
        positional src: Ipv6Addr,
        /// The ICMPv6 type: 1 unreachable, 2 too big, 3 time exceeded, 4 parameter problem, 137 redirect.
        positional r#type: u8,
        /// The ICMPv6 code.
        positional code: u8,
        /// The MTU that a type 2 error reports.
        keyword mtu: u32 = "1500",
    }
}

#[derive(Clone)]
pub struct Icmp6Error(Args);

impl Icmp6Error {
    /// RFC 4443, section 2.4 (e).
    fn is_allowed(&self, packet: &Packet, ip: &Ipv6<&[u8]>) -> bool {
        let to_group = ip.destination().is_multicast()
            || matches!(packet.packet_type(), PacketType::Broadcast | PacketType::Multicast);
        let suits_groups = matches!(
            (self.0.r#type, self.0.code),
            (TOO_BIG, _) | (PARAMETER_PROBLEM, UNKNOWN_OPTION)
        );
        let is_error =
            matches!(ip.upper_layer(), Some((ipv6::ICMP, [..FIRST_INFORMATIONAL | REDIRECT, ..])));
        let has_sender = !ip.source().is_unspecified() && !ip.source().is_multicast();
        has_sender && !is_error && (suits_groups || !to_group)
    }

    fn error_for(&self, packet: &Packet, cx: &mut Context) -> Result<Packet, Reason> {
        let Args { src, r#type: kind, code, mtu } = self.0;
        let ip = Ipv6::new(packet.network()).map_err(|_| NOT_IP6)?;
        if !self.is_allowed(packet, &ip) {
            return Err(FORBIDDEN);
        }
        let word = match kind {
            TOO_BIG => mtu,
            PARAMETER_PROBLEM => packet.anno::<u8>(anno::ICMP_PARAMPROB).into(),
            _ => 0,
        };
        let addresses = [next_hop(packet).octets(), ip.destination().octets()];
        let parts: [&[u8]; 4] = [
            &[kind, code, 0, 0],
            &word.to_be_bytes(),
            if kind == REDIRECT { addresses.as_flattened() } else { &[] },
            &ip.bytes()[..ip.bytes().len().min(QUOTED)],
        ];
        let length: usize = parts.iter().map(|part| part.len()).sum();

        let mut error = cx.alloc(ipv6::HEADER + length).ok_or(Reason::NO_BUFFER)?;
        let (header, message) = error.data_mut().split_at_mut(ipv6::HEADER);
        header.copy_from_slice(&ipv6::header(src, ip.source(), ipv6::ICMP, u8::MAX, length as u16));
        parts.iter().fold(0, |at, part| {
            message[at..][..part.len()].copy_from_slice(part);
            at + part.len()
        });
        let checksum = icmpv6::checksum(src, ip.source(), message);
        message[2..4].copy_from_slice(&checksum.to_be_bytes());
        error.mark_network(0, ipv6::HEADER);
        error.set_anno(anno::DST_IP, ip.source().octets());
        error.set_anno(anno::FIX_IP_SRC, 1_u8);
        Ok(error)
    }
}

impl Element for Icmp6Error {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("ICMP6Error", "Replaces an IPv6 packet by an ICMPv6 error about it.")
            .manual("Needs the network header to be marked. The error quotes up to 568 bytes, and has its destination annotation set, ready for routing. As RFC 4443 requires, there is no error about an error or a redirect, about a packet without a unicast source, or (but for types 2 and 4 code 2) about multicast. The rate is not limited: follow it with a `RatedSplitter`.")
            .drops(&[NOT_IP6, FORBIDDEN])
            .all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.r#type >= FIRST_INFORMATIONAL && args.r#type != REDIRECT {
            let error =
                setup.at("TYPE").error(format!("ICMPv6 type {} is not an error", args.r#type));
            return Err(error.help("write a type below 128, or 137 for a redirect"));
        }
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, cx| match self.error_for(packet, cx) {
            Ok(error) => {
                cx.consume(std::mem::replace(packet, error));
                Next::Output(0)
            }
            Err(reason) => Next::Drop(reason),
        });
    }
}
