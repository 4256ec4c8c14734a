use engine::prelude::*;

arguments! {
    pub struct Args {
        /// The bytes that each input is granted in a round; at least 1.
        positional quantum: u32 = "500",
    }
}

#[derive(Default)]
struct Input {
    /// A packet that was pulled, but is longer than the credit.
    head: Option<Packet>,
    credit: usize,
}

pub struct DrrSched {
    quantum: usize,
    inputs: Vec<Input>,
    current: usize,
}

impl Element for DrrSched {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "DRRSched",
            "Pulls equal numbers of bytes from its inputs, by deficit round robin.",
        )
        .read_only()
        .manual("It holds up to one packet for each input.")
        .ports("-/1", "l/l")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if args.quantum == 0 {
            return Err(setup
                .at("QUANTUM")
                .error("no packet could ever leave")
                .help("write a QUANTUM of 1 or more"));
        }
        let inputs = (0..setup.inputs()).map(|_| Input::default()).collect();
        Ok(Self { quantum: args.quantum as usize, inputs, current: 0 })
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.inputs.iter_mut().zip(&mut old.inputs).for_each(|(new, old)| std::mem::swap(new, old));
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        let mut empty_in_a_row = 0;
        while batch.len() < most && empty_in_a_row < self.inputs.len() {
            let input = &mut self.inputs[self.current];
            if input.head.is_none() && cx.pull(self.current, 1, batch) > 0 {
                input.head = batch.pop();
            }
            if input.head.is_some() {
                empty_in_a_row = 0;
            } else {
                (input.credit, empty_in_a_row) = (0, empty_in_a_row + 1);
            }
            if let Some(packet) = input.head.take_if(|packet| packet.len() <= input.credit) {
                input.credit -= packet.len();
                batch.push(packet);
            } else {
                self.current = (self.current + 1) % self.inputs.len();
                self.inputs[self.current].credit += self.quantum;
            }
        }
    }

    fn held(&self) -> usize {
        self.inputs.iter().filter(|input| input.head.is_some()).count()
    }
}
