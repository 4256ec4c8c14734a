use engine::prelude::*;

#[derive(Clone)]
pub struct PrioSched;

impl Element for PrioSched {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("PrioSched", "Pulls from the lowest-numbered input that has a packet.")
            .also_called(&["SimplePrioSched"])
            .read_only()
            .ports("-/1", "l/l")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        for input in 0..cx.inputs() {
            // A short batch may only mean that a filter upstream dropped some.
            while cx.pull(input, most.saturating_sub(batch.len()), batch) > 0 {}
        }
    }
}
