use std::sync::{Arc, OnceLock};
use std::time::Duration;

use control::network::ROOM_FOR_TAGS;
use control::{Endpoint, Tunnel};
use engine::DeviceHandle;
use engine::prelude::*;
use rules::PortId;
use switch::Watch;
use wire::tunnel::Kind;

use super::link_queues::{BACKLOG, FULL, LinkQueues, OVERLOADED};
use super::link_watch::shared_watch;
use super::packet_state::{Flags, PacketState, Phase};
use super::port_list::{Backing, PortList, by_port};
use super::reason::{MESSAGE_LOST, NO_HOST};
use super::remark::{Remark, remark, remark_on_state};
use super::too_big::{self, TOO_BIG};
use super::tunnel;
use crate::io::linux::two_way::{CUT, finish_offloads};

const DOWN: Reason = Reason("switch down");
const NO_LINK: Reason = Reason("no such fabric port");

const USUAL_MTU: u16 = 1500;
const LEAST_MTU: u16 = 1280;

const LONGEST_BURST: usize = 2 * BURST;
const SHORTEST_BURST: usize = 8;
/// Bursts shrink while a round takes longer than this, so that BFD's timers stay on time.
const SLOW_ROUND: Duration = Duration::from_millis(5);

arguments! {
    pub struct Args {
        /// The ports of hosts. A bare number N is DPDK's port N-1. A device is a DPDK port, or a Linux interface as `pcap:NAME` or `af_packet:NAME`.
        keyword hosts: PortList = "",
        /// The ports of links to other switches, written likewise.
        keyword fabric: PortList = "",
        /// The longest IP packet that a host may send; at least 1280. NICs on host ports are set up for it. By default only those limit it.
        keyword mtu: Option<u16>,
        /// The MTU that NICs on fabric ports need. By default they get 2,000, or 1,500 if they refuse that.
        keyword link_mtu: Option<u16>,
        /// For how many further DPDK ports the pool has buffers, so that they can be added while it runs.
        keyword spare: u16 = "0",
    }
}

#[derive(Clone, Copy)]
struct Port {
    number: u16,
    /// 0 for a host and 1 for the fabric: the element's input and output for this port.
    side: usize,
    /// Whether a Linux host is behind it, which leaves work to the card.
    has_offloads: bool,
    rx: DeviceHandle,
    tx: DeviceHandle,
}

/// The numbered ports of a DIFANE switch.
pub struct SwitchPorts {
    /// In order of number.
    ports: Vec<Port>,
    mtu: Option<u16>,
    active: bool,
    copies: u64,
    watch: Arc<OnceLock<Watch>>,
    /// For each port, if it is a link. Empty unless links are watched.
    links: Vec<Option<LinkQueues>>,
    burst: usize,
    last_turn: Time,
}

impl Port {
    #[inline(always)]
    fn send(&self, run: &mut Batch, cx: &mut Context) {
        if cx.is_tracing() {
            self.announce(run, cx);
        }
        cx.transmit(self.tx, run);
        cx.drop_all(run, FULL);
    }

    #[cold]
    fn announce(&self, run: &mut Batch, cx: &mut Context) {
        let port = self.number;
        run.iter_mut().for_each(|packet| remark(packet, cx, move || Remark::Transmitted { port }));
    }

    #[cold]
    fn refuse_too_big(&self, batch: &mut Batch, mtu: u16, cx: &mut Context) {
        let mut answers = cx.batch();
        for packet in batch.extract_if(.., |packet| too_big::exceeds(packet.data(), mtu)) {
            answers.extend(too_big::answer(packet.data(), mtu, cx));
            cx.drop(packet, TOO_BIG);
        }
        self.send(&mut answers, cx);
        cx.recycle(answers);
    }
}

impl SwitchPorts {
    /// The DPDK port behind each number, but for in-memory links.
    pub fn devices(&self, cx: &Context) -> Vec<(PortId, Arc<dpdk::Port>)> {
        let device = |port: &Port| Some((PortId(port.number), cx.port(port.rx)?.clone()));
        self.ports.iter().filter_map(device).collect()
    }

    fn of(ports: Vec<Port>, mtu: Option<u16>) -> Self {
        Self {
            ports,
            mtu,
            active: true,
            copies: 0,
            watch: Arc::default(),
            links: Vec::new(),
            burst: LONGEST_BURST,
            last_turn: Time::NEVER,
        }
    }

    /// Whether links are watched, which may begin at any time.
    #[inline(always)]
    fn has_links(&mut self, cx: &mut Context) -> bool {
        if let (true, Some(watch)) = (self.links.is_empty(), self.watch.get()) {
            let queues = |port: &Port| {
                let link = watch.link(PortId(port.number)).filter(|_| port.side == 1)?;
                Some(LinkQueues::new(link, cx.now()))
            };
            self.links = self.ports.iter().map(queues).collect();
        }
        !self.links.is_empty()
    }

    /// Keeps rounds short and timers punctual, however costly packets are.
    fn keep_time(&mut self, cx: &mut Context) {
        let now = cx.now();
        let is_slow = now - std::mem::replace(&mut self.last_turn, now) > SLOW_ROUND;
        let burst = if is_slow { self.burst / 2 } else { self.burst * 2 };
        self.burst = burst.clamp(SHORTEST_BURST, LONGEST_BURST);
        cx.check_timers_next_round();
    }

    fn transmit(&mut self, side: usize, number: Option<u16>, run: &mut Batch, cx: &mut Context) {
        let found = number
            .and_then(|number| self.ports.binary_search_by_key(&number, |port| port.number).ok());
        let found = found.map(|position| (self.ports[position], self.links.get_mut(position)));
        match found.filter(|(port, _)| port.side == side) {
            Some((port, Some(Some(link)))) => {
                if cx.is_tracing() {
                    port.announce(run, cx);
                }
                link.send(port.tx, run, cx);
            }
            Some((port, _)) => port.send(run, cx),
            None if (side, number) == (0, Some(Endpoint::ANY_PORT.0)) => self.send_to_all(run, cx),
            None => cx.drop_all(run, if side == 0 { NO_HOST } else { NO_LINK }),
        }
    }

    #[cold]
    fn send_to_all(&mut self, run: &mut Batch, cx: &mut Context) {
        let mut copies = cx.batch();
        for port in self.ports.iter().filter(|port| port.side == 0) {
            let is_sender = |state: &PacketState| state.decision.port() == port.number;
            for packet in run.iter().filter(|packet| !packet.extension().is_some_and(is_sender)) {
                copies.extend(cx.copy(packet));
                self.copies += 1;
            }
            port.send(&mut copies, cx);
        }
        cx.recycle(copies);
        cx.consume_all(run);
    }
}

impl Element for SwitchPorts {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("SwitchPorts", "The numbered DPDK ports of a DIFANE switch.")
            .manual(
                "Output 0 gives packets from hosts, and output 1 tunnels from the fabric. Input 0 sends to the host port that \
                 `Egress` chose, and input 1 to the fabric port that `Underlay` chose. Neither input can reach the other's ports, \
                 so no rule can put a host's frame on the fabric without a tunnel around it.\n\n\
                 A host's packet beyond MTU is dropped, and answered with ICMP's \"too big\". Offloads are undone on a host's \
                 Linux interface, as in `FromDevice`. The af_packet driver is prompter than pcap, but only fit for Geneve \
                 tunnels below 2 KB.\n\n\
                 While `LinkWatch` watches the links, their control frames go ahead of their data in both directions.",
            )
            .ports("2/2", "h/h")
            .hands_over()
            .drops(&[FULL, OVERLOADED, NO_HOST, NO_LINK, DOWN, MESSAGE_LOST, TOO_BIG, CUT]).deliberate(&[NO_HOST, TOO_BIG])
            .sum("copies", "Copies of flooded packets made for hosts.", |this| this.copies)
            .field("active", "While false, all that arrives is dropped, as if the switch had failed.", |this| &mut this.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.mtu.is_some_and(|mtu| mtu < LEAST_MTU) {
            return Err(setup.at("MTU").error(format!("MTU is at least {LEAST_MTU}")));
        }
        // A further port has a receive ring, a transmit ring and perhaps a backlog.
        let queues = args.fabric.0.len() + 3 * usize::from(args.spare);
        setup.reserve_packets(queues * setup.workers() * BACKLOG);
        let mut ports = Vec::new();
        // Some NICs allow for no tag beyond their MTU. One that is given none has room to spare.
        let jumbo = args.mtu.filter(|&mtu| mtu > USUAL_MTU);
        let host_mtu = jumbo.map(|mtu| mtu.saturating_add(ROOM_FOR_TAGS));
        let sides = [(args.hosts, host_mtu), (args.fabric, args.link_mtu)];
        for (side, (PortList(list), mtu)) in sides.into_iter().enumerate() {
            for (number, backing) in list {
                let [rx, tx] = backing.open(mtu.filter(|&mtu| mtu > USUAL_MTU), setup);
                let has_offloads = side == 0 && matches!(backing, Backing::Linux(..));
                ports.push(Port { number, side, has_offloads, rx, tx });
            }
        }
        ports.sort_by_key(|port| port.number);
        match ports.windows(2).find(|pair| pair[0].number == pair[1].number) {
            Some(pair) => Err(Diagnostic::new(format!("port {} is listed twice", pair[0].number))
                .help("a port is for hosts or for the fabric")),
            None => Ok(Self::of(ports, args.mtu)),
        }
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self::of(self.ports.clone(), self.mtu))
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.watch = shared_watch(cx);
        Ok(())
    }

    fn held(&self) -> usize {
        self.links.iter().flatten().map(LinkQueues::held).sum()
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        (self.active, self.copies) = (old.active, old.copies);
        if !self.links.is_empty() || !self.has_links(cx) {
            return;
        }
        for (port, link) in self.ports.iter().zip(&mut self.links).filter(|it| it.1.is_some()) {
            let mut earlier = old.ports.iter().zip(&mut old.links);
            if let Some((_, kept @ Some(_))) = earlier.find(|it| it.0.number == port.number) {
                *link = kept.take();
            }
        }
    }

    fn explain(&mut self, packet: &mut Packet, cx: &mut Context) {
        remark_on_state(packet, cx, |state| Remark::Received {
            port: state.port,
            from_host: state.flags.has(Flags::FROM_HOST),
        });
    }

    fn process(&mut self, side: usize, batch: &mut Batch, cx: &mut Context) {
        self.has_links(cx);
        by_port(batch, cx, |number, run, cx| self.transmit(side, number, run, cx));
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        let mut busy = false;
        if self.has_links(cx) {
            self.keep_time(cx);
        }
        for (position, port) in self.ports.iter().enumerate() {
            if let Some(Some(link)) = self.links.get_mut(position) {
                link.send_due(port.tx, cx);
                link.receive(port.rx, batch, (self.burst, self.active), cx);
            } else {
                cx.receive(port.rx, batch, self.burst);
            }
            if batch.is_empty() {
                continue;
            }
            busy = true;
            if port.has_offloads {
                finish_offloads(batch, self.mtu.unwrap_or(USUAL_MTU).into(), cx);
            }
            if let (0, Some(mtu), true) = (port.side, self.mtu, self.active)
                && batch.iter().any(|packet| too_big::exceeds(packet.data(), mtu))
            {
                port.refuse_too_big(batch, mtu, cx);
            }
            if self.active {
                let (phase, flags) = if port.side == 0 {
                    (Phase::Arrived, Flags::FROM_HOST)
                } else {
                    (Phase::InTransit, Flags::NONE)
                };
                batch.iter_mut().for_each(|packet| {
                    PacketState::begin(packet, phase, flags, port.number);
                });
                cx.send_all(port.side, batch);
            } else {
                let is_message = |frame: &[u8]| {
                    let header = [Tunnel::Geneve, Tunnel::Vlan]
                        .into_iter()
                        .find_map(|form| tunnel::peek(form, frame));
                    port.side == 1 && header.is_some_and(|header| header.tag.kind == Kind::Cache)
                };
                cx.route(batch, |packet, _| {
                    Next::Drop(if is_message(packet.data()) { MESSAGE_LOST } else { DOWN })
                });
            }
        }
        busy
    }
}
