//! Annotations of received packets: from the NIC where it gives them, or else from the CPU.

use std::net::Ipv4Addr;

use dpdk::{MarkRule, Port, RxConfig};
use engine::DeviceHandle;
use engine::lang::words::split_words;
use engine::prelude::*;
use engine::value::{FromArg, IpProtocol, Ipv4Prefix, Scope, TcpPort, UdpPort};
use wire::ipv4;

use super::rss::{Fields, Toeplitz};

/// An argument that gives a rule for marks.
pub struct Mark(pub(super) MarkRule);

impl FromArg for Mark {
    const TYPE: &'static str = "mark rule";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let words = split_words(text);
        let [mark, protocol, source, source_port, destination, destination_port] = &words[..]
        else {
            return Err(Diagnostic::new("expected `N PROTO SADDR SPORT DADDR DPORT`")
                .help("write `-` for any, as in `7 udp 10.0.0.0/8 - - 53`"));
        };
        let mark = Some(scope.parse(mark)?).filter(|&mark| mark != 0).ok_or("marks start at 1")?;
        let protocol = if protocol == "-" { 0 } else { scope.parse::<IpProtocol>(protocol)?.0 };
        let prefix = |word: &str| -> Result<(u32, u32)> {
            let any = Ipv4Prefix { addr: Ipv4Addr::UNSPECIFIED, mask: Ipv4Addr::UNSPECIFIED };
            let prefix = if word == "-" { any } else { scope.parse(word)? };
            Ok((prefix.network().into(), prefix.mask.into()))
        };
        let port = |word: &str| -> Result<u16> {
            let number = match protocol {
                _ if word == "-" => return Ok(0),
                ipv4::TCP => scope.parse::<TcpPort>(word)?.0,
                ipv4::UDP => scope.parse::<UdpPort>(word)?.0,
                _ => return Err("only `tcp` and `udp` have ports".into()),
            };
            Ok(Some(number).filter(|&number| number != 0).ok_or("ports start at 1; `-` is any")?)
        };
        let addresses = [prefix(source)?, prefix(destination)?];
        Ok(Self(MarkRule {
            mark,
            protocol,
            addresses,
            ports: [port(source_port)?, port(destination_port)?],
        }))
    }
}

#[derive(Clone)]
pub(super) struct RxAnnotations {
    wanted: RxConfig,
    /// Set if the hash is to be an annotation.
    hasher: Option<Toeplitz>,
    paints_queue: bool,
    trusts_hashes: bool,
    trusts_marks: bool,
}

impl RxAnnotations {
    /// `None` if there is nothing to do.
    pub fn new(wanted: &RxConfig, hashes: bool, paints_queue: bool) -> Option<Self> {
        (hashes || paints_queue || wanted.timestamps || !wanted.marks.is_empty()).then(|| Self {
            wanted: wanted.clone(),
            hasher: wanted.key.filter(|_| hashes).map(Toeplitz::new),
            paints_queue,
            trusts_hashes: false,
            trusts_marks: false,
        })
    }

    /// A port keeps the key and the rules of the element that started it, which may be another.
    /// A virtual port may pass on what some NIC wrote long ago.
    pub fn rely_on(&mut self, port: &Port) {
        self.trusts_hashes = port.is_nic() && port.rss_key() == self.wanted.key;
        self.trusts_marks = port.marks_flows() && port.config().rx.marks == self.wanted.marks;
    }

    #[inline(never)]
    pub fn receive(
        &self,
        device: DeviceHandle,
        batch: &mut Batch,
        burst: usize,
        cx: &mut Context,
    ) -> usize {
        let received = cx.receive_by_queue(device, batch, burst, |queue, packets| {
            for packet in packets {
                self.annotate(packet, queue);
            }
        });
        if self.wanted.timestamps && received > 0 {
            let (nic, now) = (cx.port(device).and_then(|port| port.clock()), cx.clock().now());
            for packet in batch {
                let age = nic.and_then(|nic| nic.age(packet.mbuf())).unwrap_or_default();
                packet.set_timestamp(Time(now.0.saturating_sub(age.as_nanos() as u64)));
            }
        }
        received
    }

    #[inline]
    fn annotate(&self, packet: &mut Packet, queue: usize) {
        if self.paints_queue {
            packet.set_anno(anno::PAINT, queue as u8);
        }
        if let Some(hasher) = &self.hasher {
            let given = packet.mbuf().rss_hash().filter(|_| self.trusts_hashes);
            packet.set_anno(anno::AGGREGATE, given.unwrap_or_else(|| hasher.hash(packet.data())));
        }
        if !self.wanted.marks.is_empty() {
            // The NIC may hold only some of the rules, and may not see through tags.
            let given = packet.mbuf().flow_mark().filter(|_| self.trusts_marks);
            packet
                .set_anno(anno::FLOW_MARK, given.or_else(|| self.mark(packet.data())).unwrap_or(0));
        }
    }

    fn mark(&self, frame: &[u8]) -> Option<u32> {
        let Fields { protocol, addresses, ports } = Fields::of(frame)?;
        let (addresses, ports) = (
            u64::from_be_bytes(addresses.try_into().ok()?),
            ports.map_or(0, |&it| u32::from_be_bytes(it)),
        );
        let (addresses, ports) =
            ([(addresses >> 32) as u32, addresses as u32], [(ports >> 16) as u16, ports as u16]);
        let rule = self.wanted.marks.iter().find(|rule| rule.matches(protocol, addresses, ports));
        rule.map(|rule| rule.mark)
    }
}
