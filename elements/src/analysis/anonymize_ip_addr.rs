use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use engine::lang::words::words;
use engine::prelude::*;
use engine::value::Raw;
use wire::{Ipv4, checksum};

const NOT_IP: Reason = Reason("not IPv4");
/// One hash has a bit for each of the 63 prefixes that are shorter than this.
const STRIDE: u32 = 6;

arguments! {
    pub struct Args {
        /// How many leading one bits are kept, with the zero after fewer: 4 keeps the classes A to D.
        keyword class: u8 = "0",
        /// First bytes that are kept, with spaces between them.
        keyword preserve_8: Raw = "",
    }
}

/// A service, so that a reload keeps it.
#[derive(Default)]
struct Secret(RandomState);

#[derive(Clone)]
pub struct AnonymizeIpAddr {
    secret: Arc<Secret>,
    class: u32,
    preserved: Vec<u8>,
}

impl AnonymizeIpAddr {
    /// Whether each bit is flipped depends only on the bits before it, which keeps prefixes.
    fn map(&self, address: u32) -> u32 {
        if address == 0 || address == u32::MAX {
            return address;
        }
        let shared = |&byte: &u8| (address.to_be_bytes()[0] ^ byte).leading_zeros() + 1;
        let for_preserved = self.preserved.iter().map(shared).max().unwrap_or(0).min(8);
        let kept = for_preserved.max(self.class.min(address.leading_ones() + 1));
        let prefix = |length: u32| u64::from(address) >> (32 - length);
        let (mut flips, mut hash) = (0, 0);
        for bit in 0..32 {
            let depth = bit % STRIDE;
            if depth == 0 {
                hash = self.secret.0.hash_one((bit, prefix(bit)));
            }
            let node = 1 << depth | prefix(bit) & ((1 << depth) - 1);
            flips = flips << 1 | (hash >> node) as u32 & u32::from(bit >= kept);
        }
        address ^ flips
    }
}

impl Element for AnonymizeIpAddr {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AnonymizeIPAddr", "Replaces IPv4 addresses by others that share prefixes in the same way.")
            .manual(
                "The mapping is secret, differs from run to run, is the same on all workers and lasts through a reload. \
                 0.0.0.0 and 255.255.255.255 stay. Only the marked IP header and its checksum change: addresses in the \
                 payload remain, and the transport checksum still tells of the old ones. Packets with no IPv4 header \
                 leave by output 1, if it is connected.",
            )
            .ports("1/1-2", "a/ah")
            .drops(&[NOT_IP])
            .all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.class > 32 {
            return Err(setup.at("CLASS").error("CLASS is out of range").help("write 0 to 32"));
        }
        let preserved = words(&args.preserve_8.0).map(|word| setup.scope().parse(word));
        let preserved =
            preserved.collect::<Result<_>>().map_err(|it| it.at(setup.at("PRESERVE_8")))?;
        Ok(Self { secret: Arc::default(), class: args.class.into(), preserved })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.secret = cx.services().obtain(cx.name(), Secret::default);
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let ip = Ipv4::new(packet.network_mut()).ok();
            let mut ip = ip.filter(|ip| ip.version_and_length() >> 4 == 4).ok_or(NOT_IP)?;
            let old = [ip.source(), ip.destination()].map(u32::from);
            let new = old.map(|address| self.map(address));
            let sum = checksum::update32(ip.checksum(), old[0], new[0]);
            ip.set_checksum(checksum::update32(sum, old[1], new[1]));
            ip.set_source(new[0].into());
            ip.set_destination(new[1].into());
            Ok(())
        });
    }
}
