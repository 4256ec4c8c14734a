use engine::prelude::*;
use wire::gtp;

arguments! {
    pub struct Args {
        /// The tunnel's identifier; 0 takes each packet's aggregate annotation.
        positional teid: u32,
    }
}

#[derive(Clone)]
pub struct GtpEncap {
    teid: u32,
}

impl Element for GtpEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("GTPEncap", "Puts a GTP-U header in front of each packet.")
            .manual(
                "Follow it by `UDPIPEncap` to port 2152. `GTPTunnel` does both, for many tunnels.",
            )
            .field("teid", "The TEID argument.", |this| &mut this.teid)
    }

    fn new(Args { teid }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { teid })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let teid = if self.teid == 0 { packet.anno(anno::AGGREGATE) } else { self.teid };
            packet.prepend(gtp::HEADER).ok_or(Reason::NO_BUFFER)?;
            gtp::write_data(packet.data_mut(), teid, None);
            Ok(())
        });
    }
}
