use engine::prelude::*;
use std::ops::Range;

use super::switch::in_use;

arguments! {
    pub struct Args {
        /// Where the hashed bytes start.
        positional offset: u16,
        /// How many they are; at least 1.
        positional length: u16,
        /// How many outputs to use; all by default.
        keyword max: Option<usize>,
    }
}

#[derive(Clone)]
pub struct HashSwitch {
    hashed: Range<usize>,
    outputs: usize,
}

impl Element for HashSwitch {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("HashSwitch", "Chooses an output by a hash of some of the packet's bytes.")
            .read_only()
            .manual("The hash is built on the sum of the bytes, so both directions of a flow go the same way. A packet that is too short goes to output 0.")
            .ports("1/1-", "h/h")
    }

    fn new(Args { offset, length, max }: Args, setup: &mut Setup) -> Result<Self> {
        if length == 0 {
            return Err(setup
                .at("LENGTH")
                .error("there are no bytes to hash")
                .help("write a LENGTH of 1 or more"));
        }
        let hashed = offset.into()..usize::from(offset) + usize::from(length);
        Ok(Self { hashed, outputs: in_use(max, setup.outputs())? })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let outputs = self.outputs as u32;
        // So few outputs would see only the sum's low digit; folding chooses as Click does.
        let folds = matches!(outputs, 2 | 4 | 8);
        cx.route(batch, |packet, _| {
            let bytes = packet.data().get(self.hashed.clone()).unwrap_or_default();
            let sum: u32 = bytes.iter().copied().map(u32::from).sum();
            Next::Output((if folds { sum ^ (sum >> 4) } else { sum } % outputs) as usize)
        });
    }
}
