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
.manual("The side path starts at output 1, and may come back at input 1. When pulled, the side path ends at input 1, and has a source of its own.")
.ports("1-2/1-2", "a/a").hints(&["INLINE"]).field("active", "The ACTIVE argument.", |this| &mut this.active)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        if setup.output_is_pull(1) {
            let error =
                Diagnostic::new("a pull cannot come back through the element that it passed");
            return Err(error.help("put the `Bypass` before the queue, or after an `Unqueue`"));
        }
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

    fn pull(&mut self, _: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        cx.pull(usize::from(self.active && cx.inputs() > 1), most, batch);
    }
}
