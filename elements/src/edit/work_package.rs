use std::hint::black_box;
use std::sync::Arc;

use engine::prelude::*;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The megabytes of an array to read from, up to 1024.
        keyword s: f64 = "0",
        /// The reads for each packet.
        keyword n: u16 = "0",
        /// The percentage of them that go to the packet instead.
        keyword r: u8 = "0",
        /// Whether those go to all of the packet, and not only its first 54 bytes.
        keyword payload: bool = "false",
        /// The random numbers to draw for each packet.
        keyword w: u16 = "0",
    }
}

const HEADERS: usize = 54;
const MOST_MEGABYTES: f64 = 1024.0;

#[derive(Clone)]
pub struct WorkPackage {
    args: Args,
    array: Arc<[u8]>,
}

impl Element for WorkPackage {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "WorkPackage",
            "Spends CPU time and cache on each packet, to stand for a network function.",
        )
        .read_only()
        .manual(
            "Packets leave by the output with their input's number. The workers share the array.",
        )
        .ports("1-/=", "h/h")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if !(0.0..=MOST_MEGABYTES).contains(&args.s) {
            return Err(setup
                .at("S")
                .error("the array's size is out of range")
                .help(format!("write 0 to {MOST_MEGABYTES}")));
        }
        let bytes = (args.s * f64::from(1 << 20)) as usize;
        setup.reserve_memory(bytes)?;
        // Not zeros, whose pages would all be one page.
        Ok(Self { args, array: std::iter::repeat_n(1, bytes).collect() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { n: reads, r: percent, payload, w: draws, .. } = self.args;
        let random = cx.random();
        for packet in batch.iter() {
            (0..draws).for_each(|_| _ = black_box(random.u64(..)));
            let own =
                &packet.data()[..packet.len().min(if payload { usize::MAX } else { HEADERS })];
            for _ in 0..reads {
                let bytes = if random.u8(..100) < percent { own } else { &self.array };
                black_box(bytes.get(random.usize(..bytes.len().max(1))).copied());
            }
        }
        cx.send_all(input, batch);
    }
}
