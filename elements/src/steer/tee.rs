use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The number of outputs, as a check.
        positional n: Option<usize>,
    }
}

pub struct Tee;

impl Element for Tee {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Tee", "Sends a copy of each packet to every output.")
            .manual("Outputs are served in order. Each copy has its own bytes, so one branch may rewrite what another reads.")
            .ports("1/1-", "h/h")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.expect_outputs(args.n.unwrap_or(setup.outputs()))?;
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self)
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let last = cx.outputs() - 1;
        for output in 0..last {
            for packet in batch.iter() {
                if let Some(copy) = cx.copy(packet) {
                    cx.send(output, copy);
                }
            }
        }
        cx.send_all(last, batch);
    }
}
