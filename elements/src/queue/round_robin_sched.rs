use engine::prelude::*;

#[derive(Clone)]
pub struct RoundRobinSched {
    next: usize,
}

impl Element for RoundRobinSched {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("RoundRobinSched", "Pulls one packet from each input in turn.")
            .also_called(&["SimpleRoundRobinSched"])
            .read_only()
            .manual("Inputs that have none are skipped. Each worker keeps its own turn.")
            .ports("-/1", "l/l")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { next: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        let (inputs, mut empty_in_a_row) = (cx.inputs(), 0);
        while batch.len() < most && empty_in_a_row < inputs {
            empty_in_a_row = if cx.pull(self.next, 1, batch) > 0 { 0 } else { empty_in_a_row + 1 };
            self.next = if self.next + 1 < inputs { self.next + 1 } else { 0 };
        }
    }
}
