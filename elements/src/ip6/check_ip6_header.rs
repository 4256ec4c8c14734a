use std::net::Ipv6Addr;

use engine::prelude::*;
use wire::{Error, Ipv6, ipv6};

use super::NOT_IP6;
use crate::ip::address_list::{AddressList, joined};

const BAD_VERSION: Reason = Reason("bad IP version");
const BAD_LENGTH: Reason = Reason("bad IP length");
const BAD_SOURCE: Reason = Reason("bad source address");

arguments! {
    pub struct Args {
        /// Source addresses to refuse, with spaces between. The address of all ones always is.
        positional badaddrs: Vec<AddressList<Ipv6Addr>>,
        /// Where the IPv6 header starts.
        positional offset: u16 = "0",
    }
}

#[derive(Clone)]
pub struct CheckIp6Header {
    bad_sources: Vec<Ipv6Addr>,
    offset: usize,
    seen: u64,
    drops: u64,
}

impl CheckIp6Header {
    #[inline(always)]
    fn check(&self, packet: &mut Packet) -> Result<(), Reason> {
        let bytes = packet.data().get(self.offset..).unwrap_or_default();
        let ip = Ipv6::checked(bytes).map_err(|error| match error {
            Error::Version => BAD_VERSION,
            Error::Length => BAD_LENGTH,
            _ => NOT_IP6,
        })?;
        if self.bad_sources.contains(&ip.source()) {
            return Err(BAD_SOURCE);
        }
        packet.truncate(self.offset + ip.total_len());
        packet.mark_network(self.offset, ipv6::HEADER);
        Ok(())
    }
}

impl Element for CheckIp6Header {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CheckIP6Header", "Checks and marks the IPv6 header.")
            .manual("Checks the version, the length and the source address, and cuts off link padding. The transport mark is put after the fixed header, before any extension header. Bad packets leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[NOT_IP6, BAD_VERSION, BAD_LENGTH, BAD_SOURCE])
            .all_deliberate()
            .sum("count", "Good packets.", |this| this.seen - this.drops)
            .sum("drops", "Bad packets.", |this| this.drops)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let mut bad_sources = joined(args.badaddrs);
        bad_sources.push(Ipv6Addr::from_bits(u128::MAX));
        Ok(Self { bad_sources, offset: args.offset.into(), seen: 0, drops: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.seen += batch.len() as u64;
        cx.filter(batch, |packet| self.check(packet).inspect_err(|_| self.drops += 1));
    }
}
