use detent_router::prelude::*;
use detent_router::wire::Ipv4;

const TOO_FAR: Reason = Reason("TTL too low");
const NOT_IP: Reason = Reason("no IP header");

arguments! {
    pub struct Args {
        /// The lowest TTL that passes.
        positional ttl: u8 = "255",
    }
}

#[derive(Clone)]
pub struct MinTtl {
    ttl: u8,
    passed: u64,
}

impl Element for MinTtl {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("MinTTL", "Passes only packets that come from nearby.")
            .ports("1/1-2", "a/ah")
            .drops(&[TOO_FAR, NOT_IP])
            .sum("count", "Packets passed.", |this| this.passed)
            .field("ttl", "The TTL argument.", |this| &mut this.ttl)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { ttl: args.ttl, passed: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let ip = Ipv4::new(packet.network()).map_err(|_| NOT_IP)?;
            if ip.ttl() >= self.ttl { Ok(()) } else { Err(TOO_FAR) }
        });
        self.passed += batch.len() as u64;
    }
}
