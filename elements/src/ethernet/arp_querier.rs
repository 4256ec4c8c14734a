use std::net::Ipv4Addr;
use std::time::Duration;

use engine::Peer;
use engine::prelude::*;
use engine::value::{Ipv4Network, Ipv4Prefix, Raw};
use wire::{Arp, EtherAddr, arp, ethernet};

use super::arp_table::{self, ArpTable, Binding, HasTable};
use super::neighbors::{Limits, Neighbors, OVERFLOW, Pace, UNANSWERED};
use super::resolver::{Counts, NO_NEXT_HOP, Protocol, Resolver};

const NOT_A_REPLY: Reason = Reason("not an ARP reply");

arguments! {
    pub struct Args {
        /// This host's IP address, with or without a prefix length.
        positional ip: Raw,
        /// This host's Ethernet address. It may be left out if IP is a name that has one.
        positional eth: Option<EtherAddr>,
        /// An `ARPTable` to use, whose own capacities and TIMEOUT then apply.
        keyword table: Option<String>,
        /// As for `ARPTable`.
        keyword capacity: usize = "2048",
        /// As for `ARPTable`.
        keyword entry_capacity: usize = "0",
        /// As for `ARPTable`.
        keyword entry_packet_capacity: usize = "0",
        /// As for `ARPTable`.
        keyword capacity_slim_factor: usize = "2",
        /// How long an entry lasts; 0 for ever.
        keyword timeout: Duration = "300",
        /// The age from which an entry in use is asked for again; 0 for never.
        keyword poll_timeout: Duration = "60",
        /// The link's broadcast address. The default comes from IP's prefix.
        keyword broadcast: Option<Ipv4Addr>,
        /// Whether queries that confirm an entry are broadcast.
        keyword broadcast_poll: bool = "false",
    }
}

#[derive(Clone)]
struct Host {
    ip: Ipv4Addr,
    ether: EtherAddr,
    broadcast: Ipv4Addr,
    broadcast_poll: bool,
}

impl Protocol for Host {
    type Address = Ipv4Addr;
    const ETHER_TYPE: u16 = ethernet::IPV4;

    fn ether(&self) -> EtherAddr {
        self.ether
    }

    #[inline(always)]
    fn next_hop(packet: &Packet) -> Option<Ipv4Addr> {
        Some(packet.dst_ip()).filter(|address| !address.is_unspecified())
    }

    #[inline(always)]
    fn group(&self, address: Ipv4Addr) -> Option<EtherAddr> {
        if address.is_broadcast() || address == self.broadcast {
            return Some(EtherAddr::BROADCAST);
        }
        let [_, b, c, d] = address.octets();
        address.is_multicast().then_some(EtherAddr([0x01, 0x00, 0x5e, b & 0x7f, c, d]))
    }

    fn query(&self, address: Ipv4Addr, believed: Option<EtherAddr>) -> impl AsRef<[u8]> {
        let to = believed.filter(|_| !self.broadcast_poll).unwrap_or(EtherAddr::BROADCAST);
        arp::frame(arp::REQUEST, to, (self.ether, self.ip), (EtherAddr::default(), address))
    }
}

pub struct ArpQuerier {
    resolver: Resolver<Host>,
    shared_table: Option<Peer<ArpTable>>,
    responses: u64,
}

impl HasTable for ArpQuerier {
    fn table(&self) -> &Neighbors<Ipv4Addr> {
        &self.resolver.table
    }
}

impl Host {
    fn new(args: &Args, setup: &Setup) -> Result<Self> {
        let (scope, text) = (setup.scope(), args.ip.0.as_str());
        let at_ip = |error: Diagnostic| error.context("IP").at(setup.at("IP"));
        let Ipv4Prefix { addr: ip, .. } = scope.parse(text).map_err(at_ip)?;
        let ether = args.eth.or_else(|| scope.parse(text).ok()).ok_or_else(|| {
            Diagnostic::new("the argument ETH is missing").help(
                "write ARPQuerier(IP, ETH), or give the name both addresses with `AddressInfo`",
            )
        })?;
        let network = scope.parse(text).ok().map(|Ipv4Network(prefix)| prefix);
        // A /31 or /32 has no broadcast address: its last address is a host.
        let network = network.filter(|prefix| prefix.mask.to_bits().count_zeros() > 1);
        let broadcast = args.broadcast.or(network.map(|prefix| prefix.addr | !prefix.mask));
        let broadcast = broadcast.unwrap_or(Ipv4Addr::BROADCAST);
        Ok(Self { ip, ether, broadcast, broadcast_poll: args.broadcast_poll })
    }
}

impl Element for ArpQuerier {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::<Self>::new("ARPQuerier", "Puts IP packets in Ethernet frames, finding the next hop's address by ARP.")
            .manual("Input 0 takes IP packets with the destination annotation set, and input 1 takes ARP replies with their Ethernet headers. A packet for an unknown next hop waits for the reply. Queries leave by output 1 if there is one: ten a second for one address, and after ten unanswered, one every two seconds. Broadcast and multicast addresses need no query.\n\nAll workers share the table, and a reply may arrive on any of them. Packets for a known next hop take no lock.")
            .ports("2/1-2", "h/h")
            .drops(&[NO_NEXT_HOP, NOT_A_REPLY, OVERFLOW, UNANSWERED])
            .deliberate(&[NO_NEXT_HOP, NOT_A_REPLY])
            .field("ipaddr", "This host's IP address.", |this| &mut this.resolver.protocol.ip)
            .field("broadcast", "The BROADCAST argument.", |this| &mut this.resolver.protocol.broadcast)
            .sum("queries", "Queries sent.", |this| this.resolver.queries)
            .sum("responses", "Packets that came to input 1.", |this| this.responses)
            .gathered("drops", "IP packets dropped.", |this| this.resolver.counts(), |all| Counts::total(&all).0)
            .gathered("stats", "Drops and queries, in words.", |this| this.resolver.counts(), |all| {
                let (drops, queries) = Counts::total(&all);
                format!("{drops} packets killed\n{queries} ARP queries sent\n")
            })
            .write("insert", "Adds an entry, written `IP ETH`, and sends what waits for it.", |this, Binding(ip, ether), cx| {
                let mut released = cx.batch();
                this.resolver.learn(ip, ether, &mut released, cx);
                cx.send_all(0, &mut released);
                cx.recycle(released);
                Ok(())
            });
        arp_table::with_handlers(class)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let host = Host::new(&args, setup)?;
        let (table, shared_table) = if let Some(name) = &args.table {
            let at = setup.at("TABLE");
            let peer = setup.peer::<ArpTable>(name).map_err(|error| error.at(at))?;
            (setup.earlier::<ArpTable>(name)?.table().share(), Some(peer))
        } else {
            let limits = Limits {
                packets: args.capacity,
                entries: args.entry_capacity,
                packets_per_entry: args.entry_packet_capacity,
                slim_factor: args.capacity_slim_factor,
                timeout: args.timeout,
            };
            (Neighbors::new(limits, setup), None)
        };
        let pace = Pace { gap: Duration::from_millis(100), poll: args.poll_timeout };
        Ok(Self { resolver: Resolver::new(host, table, pace), shared_table, responses: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { resolver: self.resolver.replica(), ..*self })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        // A reload keeps an unchanged table, and throws away the twin that `new` saw.
        let live = self.shared_table.and_then(|peer| cx.with(peer, |live, _| live.table().share()));
        if let Some(table) = live {
            self.resolver.table = table;
        }
        Ok(())
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.responses += old.responses;
        self.resolver.inherit(&old.resolver, cx);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if input == 0 {
            return self.resolver.resolve(batch, cx);
        }
        self.responses += batch.len() as u64;
        self.resolver.hear(batch, NOT_A_REPLY, cx, |frame, _| {
            let reply = Arp::in_frame(frame, arp::REPLY).ok()?;
            Some((reply.sender_ip(), reply.sender_ether()))
        });
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.table().lock().sweep(cx);
    }

    fn held(&self) -> usize {
        self.table().held()
    }
}
