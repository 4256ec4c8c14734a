use std::net::Ipv6Addr;
use std::time::Duration;

use engine::prelude::*;
use wire::icmpv6::{self, Neighbor};
use wire::{EtherAddr, ethernet, ipv6};

use crate::ethernet::frame::Shown;
use crate::ethernet::neighbors::{Limits, Neighbors, OVERFLOW, Pace, UNANSWERED};
use crate::ethernet::resolver::{Counts, NO_NEXT_HOP, Protocol, Resolver};

const UNWANTED: Reason = Reason("not an awaited advertisement");

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// This host's IPv6 address.
        positional ip: Ipv6Addr,
        /// This host's Ethernet address.
        positional eth: EtherAddr,
        /// The most packets that wait for one address; 0 for no limit but 2,048 in all.
        keyword entry_packet_capacity: usize = "1",
        /// How long an entry lasts; 0 for ever.
        keyword timeout: Duration = "300",
        /// The age from which an entry in use is asked for again; 0 for never.
        keyword poll_timeout: Duration = "60",
    }
}

impl Protocol for Args {
    type Address = Ipv6Addr;
    const ETHER_TYPE: u16 = ethernet::IPV6;

    fn ether(&self) -> EtherAddr {
        self.eth
    }

    #[inline(always)]
    fn next_hop(packet: &Packet) -> Option<Ipv6Addr> {
        Some(super::next_hop(packet)).filter(|address| !address.is_unspecified())
    }

    #[inline(always)]
    fn group(&self, address: Ipv6Addr) -> Option<EtherAddr> {
        address.is_multicast().then(|| ipv6::group_ether(address))
    }

    fn query(&self, target: Ipv6Addr, _: Option<EtherAddr>) -> impl AsRef<[u8]> {
        let (kind, destination) = (icmpv6::SOLICITATION, icmpv6::solicited_node(target));
        Neighbor {
            kind,
            flags: 0,
            from: self.eth,
            source: self.ip,
            destination,
            target,
            ether: None,
        }
        .to_frame(ipv6::group_ether(destination))
    }
}

pub struct Ip6NdSolicitor(Resolver<Args>);

impl Element for Ip6NdSolicitor {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IP6NDSolicitor", "Puts IPv6 packets in Ethernet frames, finding the next hop's address by Neighbor Discovery.")
            .manual("Input 0 takes IPv6 packets with the destination annotation set, and input 1 takes neighbor advertisements with their Ethernet headers. Only addresses that were asked for are learned, at most 65,536. A packet for an unknown next hop waits, and sends a solicitation, by output 1 if there is one; after ten unanswered, one goes every two seconds. Multicast needs none. Workers share the table as they do `ARPQuerier`'s.")
            .ports("2/1-2", "h/h")
            .drops(&[NO_NEXT_HOP, UNWANTED, OVERFLOW, UNANSWERED])
            .deliberate(&[NO_NEXT_HOP, UNWANTED])
            .deferred_query("table", "A line for each entry: IPv6 address, 1 if it is valid, Ethernet address.", |this, _, cx| {
                let rows: Vec<_> = this.0.table.lock().rows(cx.now()).collect();
                let lines = rows.into_iter().map(|row| {
                    format!("{} {} {}\n", row.address, u8::from(row.is_valid), Shown(row.ether.unwrap_or_default()))
                });
                Ok(Box::new(|| lines.collect()))
            })
            .gathered("stats", "Drops and solicitations, in words.", |this| this.0.counts(), |all| {
                let (drops, queries) = Counts::total(&all);
                format!("{drops} packets killed\n{queries} ND Solicitation Message sent\n")
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let limits = Limits {
            packets: 2048,
            entries: 0,
            packets_per_entry: args.entry_packet_capacity,
            slim_factor: 2,
            timeout: args.timeout,
        };
        let pace = Pace { gap: Duration::ZERO, poll: args.poll_timeout };
        Ok(Self(Resolver::new(args, Neighbors::new(limits, setup), pace)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0.replica()))
    }

    fn inherit(&mut self, old: &mut Self, cx: &mut Context) {
        self.0.inherit(&old.0, cx);
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if input == 0 {
            return self.0.resolve(batch, cx);
        }
        self.0.hear(batch, UNWANTED, cx, |frame, table| {
            let answer = Neighbor::in_frame(frame, icmpv6::ADVERTISEMENT).ok()?;
            Some((answer.target, answer.ether?)).filter(|_| table.lock().contains(answer.target))
        });
    }

    fn on_timer(&mut self, _: &mut Batch, cx: &mut Context) {
        self.0.table.lock().sweep(cx);
    }

    fn held(&self) -> usize {
        self.0.table.held()
    }
}
