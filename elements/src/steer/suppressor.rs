use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use engine::Handler;
use engine::prelude::*;
use engine::value::{Numbered, Raw};

const SUPPRESSED: Reason = Reason("suppressed");

#[derive(Clone)]
pub struct Suppressor {
    /// Shared by the replicas, so that an `EtherSpanTree` on one worker sets it for all.
    active: Arc<[AtomicBool]>,
}

impl Suppressor {
    pub fn set_active(&self, port: usize, active: bool) {
        if let Some(flag) = self.active.get(port) {
            flag.store(active, Relaxed);
        }
    }
}

impl Element for Suppressor {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Suppressor", "Passes packets from each input to the output of that number, unless told not to.").read_only()
.manual("A suppressed port drops what is pushed, and gives nothing when pulled. The ports are all push or all pull.")
.ports("-/=", "a/a").drops(&[SUPPRESSED]).all_deliberate()
.query(Handler::OTHER, "`active0` and so on: whether each port passes packets.", |this, call, cx| {
let Numbered(port, Raw(_)) = cx.parse(call)?;
Ok(this.active[port].load(Relaxed).to_string())
})
.write(Handler::OTHER, "", |this, Numbered(port, active), _| { this.set_active(port, active); Ok(()) })
.action("reset", "Makes every port active.", |this, _| this.active.iter().for_each(|flag| flag.store(true, Relaxed)))
    }

    fn new((): (), setup: &mut Setup) -> Result<Self> {
        (0..setup.inputs()).for_each(|port| setup.add_handler(&format!("active{port}"), true));
        Ok(Self { active: (0..setup.inputs()).map(|_| true.into()).collect() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if self.active[input].load(Relaxed) {
            cx.send_all(input, batch)
        } else {
            cx.drop_all(batch, SUPPRESSED)
        }
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        if self.active[output].load(Relaxed) {
            cx.pull(output, most, batch);
        }
    }
}
