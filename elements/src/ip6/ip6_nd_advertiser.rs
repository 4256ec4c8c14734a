use std::cmp::Reverse;

use engine::prelude::*;
use engine::value::Ipv6Prefix;
use wire::EtherAddr;
use wire::icmpv6::{self, Neighbor};

use crate::ethernet::frame::{Claim, NOT_OURS, answer_each};

const NOT_A_SOLICITATION: Reason = Reason("not a neighbor solicitation");

arguments! {
    pub struct Args {
        /// IPv6 addresses or prefixes, then the Ethernet address that answers for them.
        rest entry: Vec<Claim<Ipv6Prefix>>,
    }
}

/// Longest prefix first.
#[derive(Clone)]
pub struct Ip6NdAdvertiser(Vec<(Ipv6Prefix, EtherAddr)>);

impl Ip6NdAdvertiser {
    fn answer(&self, frame: &[u8]) -> Result<[u8; icmpv6::NEIGHBOR_FRAME], Reason> {
        let asked =
            Neighbor::in_frame(frame, icmpv6::SOLICITATION).map_err(|_| NOT_A_SOLICITATION)?;
        let &(_, from) =
            self.0.iter().find(|(prefix, _)| prefix.contains(asked.target)).ok_or(NOT_OURS)?;
        // A host that is checking whether an address is taken has none to be answered at.
        let (to, destination, flags) = if asked.source.is_unspecified() {
            (wire::ipv6::group_ether(icmpv6::ALL_NODES), icmpv6::ALL_NODES, icmpv6::ROUTER)
        } else {
            (asked.from, asked.source, icmpv6::ROUTER | icmpv6::SOLICITED)
        };
        let (kind, target) = (icmpv6::ADVERTISEMENT, asked.target);
        Ok(Neighbor { kind, flags, from, source: target, destination, target, ether: None }
            .to_frame(to))
    }
}

impl Element for Ip6NdAdvertiser {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("IP6NDAdvertiser", "Answers IPv6 neighbor solicitations.")
            .manual("Takes solicitations with their Ethernet headers, and answers as a router from the longest matching prefix. A solicitation with a bad checksum, or a hop limit other than 255, is dropped.")
            .drops(&[NOT_A_SOLICITATION, NOT_OURS])
            .all_deliberate()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let mut entries: Vec<_> = args.entry.into_iter().flat_map(Claim::entries).collect();
        entries.sort_by_key(|(prefix, _)| Reverse(prefix.mask));
        Ok(Self(entries))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        answer_each(batch, cx, |frame| self.answer(frame));
    }
}
