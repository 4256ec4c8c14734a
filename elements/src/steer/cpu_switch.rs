use engine::prelude::*;

#[derive(Clone)]
pub struct CpuSwitch<const EXACT: bool> {
    output: usize,
}

impl<const EXACT: bool> Element for CpuSwitch<EXACT> {
    type Args = ();

    fn declare() -> Declaration<Self> {
        let (name, summary) = match EXACT {
            false => (
                "CPUSwitch",
                "Chooses an output by the worker's number, modulo the number of outputs.",
            ),
            true => (
                "ExactCPUSwitch",
                "Deals its outputs out to the workers that reach it, one each, in turn.",
            ),
        };
        Declaration::new(name, summary).read_only().ports("1/1-", "h/h")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self { output: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        let rank = cx.holders().iter().take_while(|&other| other < cx.worker()).count();
        self.output = if EXACT { rank } else { cx.worker() } % cx.outputs();
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.send_all(self.output, batch);
    }
}
