use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// Without one, the seed is itself random.
        positional seed: Option<u64>,
    }
}

#[derive(Clone)]
pub struct RandomSeed(u64);

impl RandomSeed {
    fn apply(&self, cx: &mut Context) {
        let seed = self.0.wrapping_add(cx.worker() as u64);
        cx.random().seed(seed);
    }
}

impl Element for RandomSeed {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RandomSeed", "Makes the workers' random numbers repeatable.")
            .manual("They are not the numbers that Click draws. The secrets of hashes stay random.")
            .ports("0/0", "a/a")
            .read("seed", "The seed. Writing one, or nothing, starts the numbers afresh.", |this| {
                this.0
            })
            .write("seed", "", |this, Raw(text), cx| {
                this.0 = if text.is_empty() { fastrand::u64(..) } else { cx.parse(&text)? };
                this.apply(cx);
                Ok(())
            })
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        // Only a task brings an element to every worker.
        if setup.workers() > 1 {
            setup.task_on_workers(setup.workers());
        }
        Ok(Self(args.seed.unwrap_or_else(|| fastrand::u64(..))))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.apply(cx);
        Ok(())
    }
}
