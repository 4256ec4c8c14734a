use engine::prelude::*;

use super::DISCARDED;

#[derive(Clone)]
pub struct Idle;

impl Element for Idle {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Idle", "Fills ports that are not used.")
            .also_called(&["SimpleIdle"])
            .read_only()
            .manual("It never pushes or pulls, and drops what is pushed to it.")
            .ports("-/-", "a/a")
            .independent_ports()
            .drops(&[DISCARDED])
            .all_deliberate()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.drop_all(batch, DISCARDED);
    }

    fn pull(&mut self, _: usize, _: usize, _: &mut Batch, _: &mut Context) {}
}
