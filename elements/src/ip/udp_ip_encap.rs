use std::net::Ipv4Addr;

use engine::prelude::*;
use engine::value::UdpPort;
use wire::checksum::Sum;
use wire::udp::sent_checksum;
use wire::{Udp, ipv4, udp};

use super::outer_header::{Destination, OuterHeader};

arguments! {
    pub struct Args {
        /// The source address.
        positional src: Ipv4Addr,
        /// The source port.
        positional sport: UdpPort,
        /// The destination address; `DST_ANNO` takes it from the next-hop annotation.
        positional dst: Destination,
        /// The destination port.
        positional dport: UdpPort,
        /// Whether to compute the UDP checksum.
        positional checksum: bool = "true",
        /// After how many packets, on each worker, both ports rise by one; 0 for never.
        positional interval: u32 = "0",
    }
}

#[derive(Clone)]
pub struct UdpIpEncap {
    header: OuterHeader,
    source_port: u16,
    destination_port: u16,
    checksum: bool,
    interval: u32,
    /// Packets since the ports last rose.
    sent: u32,
}

impl Element for UdpIpEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("UDPIPEncap", "Adds a UDP and an IPv4 header.")
            .also_called(&["DynamicUDPIPEncap"])
            .manual("Marks the new headers, and sets the next-hop annotation to the destination. The TTL is 250. IDs count up from 0, across all workers.")
            .field("src", "The SRC argument.", |this| &mut this.header.fields.source)
            .field("dst", "The DST argument.", |this| &mut this.header.destination)
            .read("sport", "The SPORT argument.", |this| this.source_port)
            .write("sport", "", |this, UdpPort(port), _| {
                this.source_port = port;
                Ok(())
            })
            .read("dport", "The DPORT argument.", |this| this.destination_port)
            .write("dport", "", |this, UdpPort(port), _| {
                this.destination_port = port;
                Ok(())
            })
    }

    fn new(
        Args { src, sport, dst, dport, checksum, interval }: Args,
        _: &mut Setup,
    ) -> Result<Self> {
        let header = OuterHeader::new(ipv4::UDP, src, dst);
        Ok(Self {
            header,
            source_port: sport.0,
            destination_port: dport.0,
            checksum,
            interval,
            sent: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.header.inherit(&old.header);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.header.push(udp::HEADER, batch, cx, |ip, datagram| {
            let length = datagram.len() as u16;
            let Ok(mut udp) = Udp::new(datagram) else { return };
            udp.set_source_port(self.source_port);
            udp.set_destination_port(self.destination_port);
            udp.set_length(length);
            udp.set_checksum(0);
            if self.checksum {
                let pseudo = Sum::pseudo_v4(ip.source, ip.destination, ipv4::UDP, length);
                udp.set_checksum(sent_checksum(pseudo.bytes(udp.bytes()).finish()));
            }
            if self.interval > 0 {
                self.sent = (self.sent + 1) % self.interval;
                let step = u16::from(self.sent == 0);
                self.source_port = self.source_port.wrapping_add(step);
                self.destination_port = self.destination_port.wrapping_add(step);
            }
        });
    }
}
