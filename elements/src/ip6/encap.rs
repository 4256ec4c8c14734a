use std::fmt;
use std::net::Ipv6Addr;

use engine::prelude::*;
use engine::value::{FromArg, IpProtocol, Scope, UdpPort};
use wire::checksum::Sum;
use wire::{Udp, ipv4, ipv6, udp};

use super::next_hop;

/// An address, or `DST_ANNO` for each packet's destination annotation.
#[derive(Clone, Copy)]
pub struct Destination(Option<Ipv6Addr>);

impl FromArg for Destination {
    const TYPE: &'static str = "IPv6 address or `DST_ANNO`";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        (text != "DST_ANNO").then(|| scope.parse(text)).transpose().map(Self)
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("DST_ANNO"),
        }
    }
}

#[derive(Clone)]
struct Header {
    source: Ipv6Addr,
    destination: Destination,
    protocol: u8,
    hop_limit: u8,
    class: u8,
}

impl Header {
    /// Puts it in front of the packet, and returns the destination.
    fn push(&self, packet: &mut Packet) -> Result<Ipv6Addr, Reason> {
        let destination = self.destination.0.unwrap_or(next_hop(packet));
        let mut header = ipv6::header(
            self.source,
            destination,
            self.protocol,
            self.hop_limit,
            packet.len() as u16,
        );
        (header[0], header[1]) = (header[0] | self.class >> 4, self.class << 4);
        packet.prepend(ipv6::HEADER).ok_or(Reason::NO_BUFFER)?.copy_from_slice(&header);
        packet.set_anno(anno::DST_IP, destination.octets());
        packet.mark_network(0, ipv6::HEADER);
        Ok(destination)
    }
}

arguments! {
    pub struct Args {
        /// The protocol of the payload.
        positional proto: IpProtocol,
        /// The source address.
        positional src: Ipv6Addr,
        /// The destination address; `DST_ANNO` takes it from the annotation.
        positional dst: Destination,
        /// The hop limit.
        keyword hlim: u8 = "250",
        /// The traffic class.
        keyword class: u8 = "0",
    }
}

#[derive(Clone)]
pub struct Ip6Encap(Header);

impl Element for Ip6Encap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IP6Encap", "Adds an IPv6 header.")
            .manual("Marks the new header, and sets the destination annotation.")
            .field("src", "The SRC argument.", |this| &mut this.0.source)
            .field("dst", "The DST argument.", |this| &mut this.0.destination)
    }

    fn new(Args { proto, src, dst, hlim, class }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(Header {
            source: src,
            destination: dst,
            protocol: proto.0,
            hop_limit: hlim,
            class,
        }))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| self.0.push(packet).map(drop));
    }
}

arguments! {
    pub struct UdpArgs {
        /// The source address.
        positional src: Ipv6Addr,
        /// The source port.
        positional sport: UdpPort,
        /// The destination address; `DST_ANNO` takes it from the annotation.
        positional dst: Destination,
        /// The destination port.
        positional dport: UdpPort,
    }
}

#[derive(Clone)]
pub struct UdpIp6Encap {
    header: Header,
    source_port: u16,
    destination_port: u16,
}

impl Element for UdpIp6Encap {
    type Args = UdpArgs;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("UDPIP6Encap", "Adds a UDP and an IPv6 header.")
            .manual(
                "Marks the new headers, and sets the destination annotation. The hop limit is 255.",
            )
            .field("src", "The SRC argument.", |this| &mut this.header.source)
            .field("dst", "The DST argument.", |this| &mut this.header.destination)
            .field("sport", "The SPORT argument.", |this| &mut this.source_port)
            .field("dport", "The DPORT argument.", |this| &mut this.destination_port)
    }

    fn new(UdpArgs { src, sport, dst, dport }: UdpArgs, _: &mut Setup) -> Result<Self> {
        let header = Header {
            source: src,
            destination: dst,
            protocol: ipv4::UDP,
            hop_limit: u8::MAX,
            class: 0,
        };
        Ok(Self { header, source_port: sport.0, destination_port: dport.0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let length = (packet.len() + udp::HEADER) as u16;
            let words = [self.source_port, self.destination_port, length, 0].map(u16::to_be_bytes);
            packet
                .prepend(udp::HEADER)
                .ok_or(Reason::NO_BUFFER)?
                .copy_from_slice(words.as_flattened());
            let destination = self.header.push(packet)?;
            let pseudo = Sum::pseudo_v6(self.header.source, destination, ipv4::UDP, length.into());
            if let Ok(mut datagram) = Udp::new(&mut packet.data_mut()[ipv6::HEADER..]) {
                datagram.set_checksum(udp::sent_checksum(pseudo.bytes(datagram.bytes()).finish()));
            }
            Ok(())
        });
    }
}
