//! Click's locks. There is nothing for them to guard: each worker has its own replica of an element, and one
//! that cannot be replicated is refused on two.

use engine::prelude::*;
use engine::value::Raw;

const MANUAL: &str = "No lock is needed: an element either works on several workers, or is refused on them. \
                      A `Script` that runs on several at once is not kept from doing so.";

arguments! {
    pub struct Args {
        /// The names of locks.
        rest lock: Vec<Raw>,
    }
}

pub struct SpinlockInfo;

impl Element for SpinlockInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("SpinlockInfo", "Names locks; it has no effect.")
            .manual(MANUAL)
            .ports("0/0", "a/a")
    }

    fn new(Args { lock: _lock }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }
}

pub struct PathSpinlock;

impl Element for PathSpinlock {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "PathSpinlock",
            "Passes each input's packets to the output of the same number.",
        )
        .also_called(&["SpinlockAcquire", "SpinlockRelease", "SpinlockPush"])
        .read_only()
        .manual(MANUAL)
        .ports("1-/=", "a/a")
    }

    fn new(_: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self)
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if input > 0 {
            cx.send_all(input, batch);
        }
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        cx.pull(output, most, batch);
    }
}
