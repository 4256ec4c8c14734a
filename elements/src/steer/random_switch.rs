use engine::prelude::*;

#[derive(Clone)]
pub struct RandomSwitch;

impl Element for RandomSwitch {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("RandomSwitch", "Sends each packet to an output chosen at random.")
            .read_only()
            .ports("1/1-", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let outputs = cx.outputs();
        cx.route(batch, |_, cx| Next::Output(cx.random().usize(..outputs)));
    }
}
