use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use engine::PacketType;
use engine::prelude::*;
use engine::value::Raw;
use wire::{Icmp, Ipv4, icmp, ipv4};

use super::address_list::{AddressList, joined};
use super::icmp_kind;
use super::options::{self, MAX_HEADER};
use super::outer_header::Fields;

const NO_ERROR: Reason = Reason("no ICMP error allowed");
/// A header, the ICMP header, a quoted header and 8 bytes of its payload.
const LEAST_MTU: u16 = 56;

arguments! {
    pub struct Args {
        /// The source address of the messages.
        positional src: Ipv4Addr,
        /// A number, or a name such as `unreachable`, `redirect`, `timeexceeded` or `parameterproblem`.
        positional r#type: Raw,
        /// A number, or a name such as `net`, `host`, `port`, `needfrag`, `transit` or `reassembly`.
        positional code: Raw = "0",
        /// Packets from or to these addresses get no message: usually the subnets' broadcast addresses.
        positional badaddrs: Vec<AddressList<Ipv4Addr>>,
        /// The longest message; at least 56.
        keyword mtu: u16 = "576",
        /// The next hop's MTU, for `needfrag`.
        keyword pmtu: u16 = "0",
        /// Whether to let `FixIPSrc` replace the source address.
        keyword use_fix_anno: bool = "true",
        /// Another name for USE_FIX_ANNO.
        keyword set_fix_anno: Option<bool>,
    }
}

#[derive(Clone)]
pub struct IcmpError {
    source: Ipv4Addr,
    kind: u8,
    code: u8,
    bad_addresses: Vec<Ipv4Addr>,
    mtu: u16,
    path_mtu: u16,
    fix_source: bool,
    /// One for the whole graph, whose messages may all end up with the same source.
    last_id: Arc<AtomicU16>,
}

fn checked_mtu(mtu: u16) -> Result<u16> {
    if mtu >= LEAST_MTU {
        return Ok(mtu);
    }
    Err(Diagnostic::new(format!("an MTU of {mtu} cannot hold an ICMP error"))
        .help(format!("write at least {LEAST_MTU}")))
}

/// The hops that a well-formed source route has been through, after the option's type.
fn route_so_far<'a>(ip: &'a Ipv4<&[u8]>) -> Option<(u8, &'a [[u8; 4]])> {
    let option = options::of(ip).find(|option| options::is_source_route(option))?;
    let &[kind, _, pointer, ref hops @ ..] = option else { return None };
    let visited = hops.get(..usize::from(pointer).checked_sub(4)?)?;
    let is_aligned = hops.len().is_multiple_of(4) && visited.len().is_multiple_of(4);
    is_aligned.then_some((kind, visited.as_chunks().0))
}

impl IcmpError {
    /// The rules of RFC 1812, section 4.3.2.7.
    fn may_answer(&self, packet: &Packet, ip: &Ipv4<&[u8]>) -> bool {
        let is_unicast = |address: Ipv4Addr| {
            !address.is_broadcast()
                && !address.is_multicast()
                && !self.bad_addresses.contains(&address)
        };
        let is_query = || {
            let message = ip.bytes().get(ip.header_len()..).unwrap_or_default();
            message.len() >= 4 && !icmp::is_error(message[0])
        };
        !matches!(packet.packet_type(), PacketType::Broadcast | PacketType::Multicast)
            && ip.fragment_offset() == 0
            && (ip.protocol() != ipv4::ICMP || is_query())
            && is_unicast(ip.destination())
            && is_unicast(ip.source())
            && !matches!(ip.source().octets()[0], 0 | 127 | 240..)
    }

    fn answer(&self, packet: &Packet, cx: &mut Context) -> Result<Packet, Reason> {
        let ip = Ipv4::new(packet.network()).ok().filter(|ip| self.may_answer(packet, ip));
        let ip = ip.ok_or(NO_ERROR)?;
        let (mut header, mut header_len) = ([0; MAX_HEADER], ipv4::HEADER);
        match route_so_far(&ip) {
            Some(_) if self.kind == icmp::REDIRECT => return Err(NO_ERROR),
            None => {}
            Some((kind, hops)) => {
                let (front, back) = header[ipv4::HEADER..].split_at_mut(3);
                front.copy_from_slice(&[kind, 3 + 4 * hops.len() as u8, 4]);
                std::iter::zip(back.as_chunks_mut().0, hops.iter().rev())
                    .for_each(|(to, hop)| *to = *hop);
                header_len += 4 + 4 * hops.len();
            }
        }
        let room = usize::from(self.mtu).checked_sub(header_len + icmp::HEADER).ok_or(NO_ERROR)?;
        let quote = &ip.bytes()[..room.min(ip.bytes().len())];
        let length = header_len + icmp::HEADER + quote.len();
        let mut reply = cx.alloc(length).ok_or(Reason::NO_BUFFER)?;

        let id = self.last_id.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
        let fields = Fields::icmp(self.source, ip.source(), id);
        header[..ipv4::HEADER].copy_from_slice(&fields.header(length));
        if let Ok(mut outer) = Ipv4::new(&mut header) {
            outer.set_version_and_length(0x40 | (header_len / 4) as u8);
            outer.fill_checksum();
        }
        let (front, message) = reply.data_mut().split_at_mut(header_len);
        front.copy_from_slice(&header[..header_len]);
        message[..icmp::HEADER].fill(0);
        message[icmp::HEADER..].copy_from_slice(quote);
        if let Ok(mut message) = Icmp::new(message) {
            message.set_kind(self.kind);
            message.set_code(self.code);
            match (self.kind, self.code) {
                (icmp::PARAMETER_PROBLEM, 0) => {
                    message.set_pointer(packet.anno(anno::ICMP_PARAMPROB))
                }
                (icmp::REDIRECT, _) => message.set_gateway(packet.dst_ip()),
                (icmp::UNREACHABLE, icmp::NEEDS_FRAGMENTATION) => message.set_mtu(self.path_mtu),
                _ => {}
            }
            message.fill_checksum();
        }
        reply.mark_network(0, header_len);
        reply.set_dst_ip(ip.source());
        reply.set_anno(anno::FIX_IP_SRC, u8::from(self.fix_source));
        reply.set_timestamp(cx.now());
        Ok(reply)
    }
}

impl Element for IcmpError {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("ICMPError", "Replaces each packet by an ICMP error for its sender.")
            .manual("Needs the network header to be marked. The message quotes as much as MTU allows, retraces a source route, and is ready for a routing table. A redirect names the packet's next-hop annotation, and a parameter problem points where its ICMP_PARAMPROB annotation says.\n\nThere is no message for an ICMP error, a fragment other than the first, a broadcast or multicast, or a source that is not one host.")
            .drops(&[NO_ERROR])
            .all_deliberate()
            .field("src", "The SRC argument.", |this| &mut this.source)
            .field("pmtu", "The PMTU argument.", |this| &mut this.path_mtu)
            .read("mtu", "The MTU argument.", |this| this.mtu)
            .write("mtu", "", |this, mtu, _| checked_mtu(mtu).map(|mtu| this.mtu = mtu))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (kind, code) = icmp_kind::parse(&args.r#type, &args.code, setup)?;
        if !icmp::is_error(kind) {
            let error = setup.at("TYPE").error(format!("ICMP type {kind} is not an error"));
            return Err(error.help("write `unreachable`, `sourcequench`, `redirect`, `timeexceeded` or `parameterproblem`"));
        }
        Ok(Self {
            source: args.src,
            kind,
            code,
            bad_addresses: joined(args.badaddrs),
            mtu: checked_mtu(args.mtu).map_err(|error| error.at(setup.at("MTU")))?,
            path_mtu: args.pmtu,
            fix_source: args.set_fix_anno.unwrap_or(args.use_fix_anno),
            last_id: setup
                .all_earlier::<Self>()
                .next()
                .map(|other| other.last_id.clone())
                .unwrap_or_default(),
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.route(batch, |packet, cx| match self.answer(packet, cx) {
            Ok(reply) => {
                cx.consume(std::mem::replace(packet, reply));
                Next::Output(0)
            }
            Err(reason) => Next::Drop(reason),
        });
    }
}
