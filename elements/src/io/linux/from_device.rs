use dpdk::CaptureFilter;
use engine::prelude::*;
use engine::{Device, DeviceHandle, PacketType, Queues};
use wire::{EtherAddr, Ethernet};

use super::kernel_filter::Block;
use super::{Existing, OPTIONS, offloads};
use crate::io::capture::LinkType;
use crate::io::force_ip::{NOT_IP, mark_ip};
use crate::io::port_handlers::OnPort;

const FILTERED: Reason = Reason("not taken by BPF_FILTER");
const OTHER_PROTOCOL: Reason = Reason("other protocol");

arguments! {
    pub struct Args {
        /// The interface: its name, or its Ethernet address.
        positional devname: Existing,
        /// Has no effect: the driver always makes the interface promiscuous.
        positional promisc: bool = "false",
        /// Cuts longer packets, and keeps the difference in the extra-length annotation.
        positional snaplen: Option<u32>,
        /// Whether Linux goes on handling the packets too. If false, IP packets are kept from it as by `KernelFilter`; where that fails, there is a warning.
        keyword sniffer: bool = "true",
        /// Whether to mark IP headers, and reject packets that have none.
        keyword force_ip: bool = "false",
        /// Whether to emit what is sent on the interface too, by Linux or by `ToDevice`.
        keyword outbound: bool = "false",
        /// If not zero, the only EtherType to emit.
        keyword protocol: u16 = "0",
        /// Whether to set the timestamp annotation.
        keyword timestamp: bool = "true",
        /// A filter as tcpdump takes it. Other packets are dropped, and not counted in `count`.
keyword bpf_filter: String = "",
/// Whether to receive.
        keyword active: bool = "true",
    }
}

pub struct FromDevice {
    args: Args,
    device: DeviceHandle,
    /// `None` for an interface of bare IP packets.
    address: Option<EtherAddr>,
    mtu: usize,
    filter: Option<CaptureFilter>,
    block: Option<Block>,
    has_warned: bool,
    count: u64,
}

impl OnPort for FromDevice {
    fn device(&self) -> DeviceHandle {
        self.device
    }
}

fn compile(filter: &str, is_ethernet: bool) -> Result<Option<CaptureFilter>> {
    let compiled =
        (!filter.is_empty()).then(|| CaptureFilter::new(filter, is_ethernet)).transpose();
    compiled.map_err(|error| {
        Diagnostic::new(format!("BPF_FILTER: {error}"))
            .help("`man pcap-filter` describes the syntax")
    })
}

impl FromDevice {
    fn link(&self) -> LinkType {
        if self.address.is_some() { LinkType::ETHERNET } else { LinkType::RAW }
    }

    fn warn_of_offloads(&mut self, cx: &Context) {
        if !std::mem::replace(&mut self.has_warned, true) {
            let name = self.args.devname.interface.name();
            let problem = format!(
                "`{name}` delivers TCP packets of over 16 KB, whose ends are lost and must be sent again"
            );
            let fix = format!(
                "for full speed, run `ethtool -K PEER tso off` on a veth's other end, or `ethtool -K {name} gro off` on a card"
            );
            cx.warn(Diagnostic::new(problem).help(fix));
        }
    }

    fn annotate(&self, packet: &mut Packet, now: Time) -> Result<(), Reason> {
        let header = Ethernet::new(packet.data())
            .ok()
            .map(|frame| (frame.destination(), frame.source(), frame.ether_type()));
        if let (Some(own), Some((destination, source, ether_type))) = (self.address, header) {
            if ![0, ether_type].contains(&self.args.protocol) {
                return Err(OTHER_PROTOCOL);
            }
            packet.set_mac(0);
            packet.set_packet_type(match destination {
                _ if self.args.outbound && source == own => PacketType::Outgoing,
                EtherAddr::BROADCAST => PacketType::Broadcast,
                _ if destination.is_group() => PacketType::Multicast,
                _ if destination == own => PacketType::Host,
                _ => PacketType::OtherHost,
            });
        }
        if self.args.timestamp {
            packet.set_timestamp(now);
        }
        if let Some(length) = self.args.snaplen.filter(|&length| length > 0) {
            packet.set_anno(anno::EXTRA_LENGTH, (packet.len() as u32).saturating_sub(length));
            packet.truncate(length as usize);
        }
        if self.args.force_ip { mark_ip(packet, self.link()) } else { Ok(()) }
    }
}

impl Element for FromDevice {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("FromDevice", "Receives packets from a Linux interface.")
            .manual(
                "Uses DPDK's pcap driver, and needs CAP_NET_RAW. Linux keeps the interface, which is promiscuous \
                 meanwhile. Sets the link header mark and the packet type; VLAN tags and fragments arrive as they \
                 were sent. Rejected packets leave by output 1, if it is connected.\n\n\
                 Offloads are undone, so that a veth works with its defaults: a checksum that Linux left to the \
                 card is filled in, and a TCP packet longer than the interface's MTU is split to fit it. TCP is \
                 slower for it, since the driver keeps only 16 KB of such a packet. \
                 For full speed, and for UDP segmentation, run `ethtool -K PEER tx off` on a \
                 veth's other end, or `ethtool -K DEVNAME gro off` on a card.\n\n\
                 The driver hands packets over about once a millisecond. For speed use `FromDPDKDevice`.",
            )
            .ports("0/1-2", "h/h")
            .hints(&["METHOD", "CAPTURE", "HEADROOM", "BURST", "ENCAP"])
            .drops(&[NOT_IP, OTHER_PROTOCOL, FILTERED, offloads::CUT])
            .deliberate(&[NOT_IP, OTHER_PROTOCOL, FILTERED])
            .read("count", "Packets received.", |this| this.count)
            .action("reset_counts", "Sets the count to zero.", |this, _| this.count = 0)
            .field("active", "The ACTIVE argument.", |this| &mut this.args.active)
            .read("encap", "The link type: `ETHER` or `IP`.", Self::link)
            .deferred_query("kernel_drops", "Packets that Linux dropped because they were not read in time.", |this, _, cx| this.counter(cx, |stats| stats.rx_missed))
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let wanted = args.devname.clone();
        let name = wanted.interface.name();
        let filter = compile(&args.bpf_filter, true).map_err(|it| it.at(setup.at("BPF_FILTER")))?;
        let arguments =
            format!("{}={name}", if args.outbound { "rx_iface" } else { "rx_iface_in" });
        let device = setup.receive_from(
            Device::Virtual { driver: "net_pcap", arguments },
            OPTIONS,
            Queues::SINGLE,
        );
        setup.before_opening(device, move || wanted.check_usable());
        Ok(Self {
            args,
            device,
            address: None,
            mtu: 0,
            filter,
            block: None,
            has_warned: false,
            count: 0,
        })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let interface = &self.args.devname.interface;
        let unknown = |error| format!("cannot ask Linux about `{}`: {error}", interface.name());
        self.address = interface.ether_address().map_err(unknown)?.map(EtherAddr);
        self.mtu = interface.mtu().map_err(unknown)?;
        if self.address.is_none() {
            self.filter = compile(&self.args.bpf_filter, false)?;
        }
        if !self.args.sniffer {
            self.block = Block::new(interface, None).map_err(|error| cx.warn(error)).ok();
        }
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count = old.count;
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let mut received = cx.batch();
        let busy = self.args.active && cx.receive(self.device, &mut received, BURST) > 0;
        for packet in received.drain(..) {
            if offloads::finish(packet, self.link(), self.mtu, batch, cx) > 0 {
                self.warn_of_offloads(cx);
            }
        }
        cx.recycle(received);
        if let Some(filter) = &self.filter {
            cx.route(batch, |it, _| {
                if filter.matches(it.data()) { Next::Output(0) } else { Next::Drop(FILTERED) }
            });
        }
        if busy {
            let now = cx.now();
            self.count += batch.len() as u64;
            cx.filter(batch, |packet| self.annotate(packet, now));
        }
        busy
    }
}
