use engine::prelude::*;

use super::tee::send_copies;

#[derive(Clone)]
pub struct Hub;

impl Element for Hub {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "Hub",
            "Sends each packet to every output but the one with its input's number.",
        )
        .read_only()
        .ports("2-/=", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        let last = cx.outputs() - 1 - usize::from(input + 1 == cx.outputs());
        (0..last)
            .filter(|&output| output != input)
            .for_each(|output| send_copies(output, &*batch, cx));
        cx.send_all(last, batch);
    }
}
