use engine::prelude::*;

#[derive(Clone)]
pub struct RoundRobinSwitch {
    next: usize,
}

impl Element for RoundRobinSwitch {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("RoundRobinSwitch", "Sends packets to each output in turn.")
            .read_only()
            .manual("Each worker keeps its own turn.")
            .ports("1/1-", "h/h")
            .hints(&["SPLITBATCH"])
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { next: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let outputs = cx.outputs();
        for packet in batch.drain(..) {
            cx.send(self.next, packet);
            self.next = if self.next + 1 < outputs { self.next + 1 } else { 0 };
        }
    }
}
