use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The number of outputs, as a check.
        positional n: Option<usize>,
    }
}

pub fn send_copies<'a>(
    output: usize,
    packets: impl IntoIterator<Item = &'a Packet>,
    cx: &mut Context,
) {
    for packet in packets {
        if let Some(copy) = cx.copy(packet) {
            cx.send(output, copy);
        }
    }
}

#[derive(Clone)]
pub struct Tee<const PULL: bool>;

impl<const PULL: bool> Element for Tee<PULL> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        if PULL {
            return Declaration::new(
                "PullTee",
                "Pushes a copy of each pulled packet to the other outputs.",
            )
            .read_only()
            .ports("1/1-", "l/lh");
        }
        Declaration::new("Tee", "Sends a copy of each packet to every output.")
            .read_only()
            .manual("Outputs are served in order. Each copy has its own bytes, so one branch may rewrite what another reads.")
            .ports("1/1-", "h/h")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.expect_outputs(args.n.unwrap_or(setup.outputs()))?;
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let last = cx.outputs() - 1;
        if PULL {
            (1..=last).for_each(|output| send_copies(output, &*batch, cx));
        } else {
            (0..last).for_each(|output| send_copies(output, &*batch, cx));
            cx.send_all(last, batch);
        }
    }
}
