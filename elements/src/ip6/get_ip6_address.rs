use engine::prelude::*;

const TOO_SHORT: Reason = Reason("too short for the address");

arguments! {
    pub struct Args {
        /// Where the address stands; 24 for the destination of a bare IPv6 packet.
        positional offset: u16,
    }
}

pub struct GetIp6Address(usize);

impl Element for GetIp6Address {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "GetIP6Address",
            "Copies an IPv6 address from the packet to its destination annotation.",
        )
        .drops(&[TOO_SHORT])
        .all_deliberate()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args.offset.into()))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self(self.0))
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let address = packet.data().get(self.0..).and_then(<[u8]>::first_chunk::<16>);
            packet.set_anno(anno::DST_IP, *address.ok_or(TOO_SHORT)?);
            Ok(())
        });
    }
}
