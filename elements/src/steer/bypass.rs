use engine::prelude::*;

arguments! {
    pub struct Args {
        /// Whether packets take the side path.
        positional active: bool = "false",
    }
}

#[derive(Clone)]
pub struct Bypass {
    active: bool,
}

impl Element for Bypass {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("Bypass", "Leads packets through a side path while it is active.").read_only()
.manual("The side path starts at output 1, and may come back at input 1. It works pushed or pulled.")
.ports("1-2/1-2", "a/a").hints(&["INLINE"]).field("active", "The ACTIVE argument.", |this| &mut this.active)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { active: args.active })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        if self.active && input == 0 && cx.outputs() > 1 {
            cx.send_all(1, batch);
        }
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        cx.pull(usize::from(self.active && output == 0 && cx.inputs() > 1), most, batch);
    }
}
