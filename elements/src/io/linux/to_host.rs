use engine::prelude::*;

use super::Name;
use super::tap::Kind;
use crate::io::sender::{NOT_TAKEN, Sender};

arguments! {
    pub struct Args {
        /// The interface, as given to `FromHost`.
        positional devname: Name,
    }
}

pub struct ToHost(Sender);

impl Element for ToHost {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new(
            "ToHost",
            "Gives Ethernet frames to Linux, on the interface of a `FromHost`.",
        )
        .manual("Linux takes those that are for the interface's Ethernet address, or for a group.")
        .ports("1/0", "a/a")
        .drops(&[NOT_TAKEN])
        .read("count", "Frames given.", |this| this.0.sent)
        .read(
            "drops",
            "Frames that were refused, such as ones longer than the MTU.",
            |this| this.0.dropped,
        )
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self(Kind::Tap.sender(&args.devname.0, setup)))
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.0.send(batch, cx);
    }

    fn run_task(&mut self, batch: &mut Batch, cx: &mut Context) -> bool {
        self.0.pull_and_send(batch, cx)
    }
}
