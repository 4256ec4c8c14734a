use engine::prelude::*;

const SWITCHED_OFF: Reason = Reason("switched off");

arguments! {
    pub struct Args {
        /// The output to use. With one that is negative or does not exist, packets are dropped.
        positional output: i32 = "0",
    }
}

/// `port` if it is one of `count`, and otherwise -1.
pub fn existing(port: i32, count: usize) -> i32 {
    if usize::try_from(port).is_ok_and(|port| port < count) { port } else { -1 }
}

#[derive(Clone)]
pub struct Switch<const STATIC: bool> {
    output: i32,
}

impl<const STATIC: bool> Element for Switch<STATIC> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let declaration = if STATIC {
            Declaration::new("StaticSwitch", "Sends every packet to one fixed output.")
        } else {
            Declaration::<Self>::new(
                "Switch",
                "Sends every packet to one output, which a handler can change.",
            )
            .read("switch", "The output in use, or -1.", |this| this.output)
            .write("switch", "", |this, output, cx| {
                this.output = existing(output, cx.outputs());
                Ok(())
            })
        };
        declaration.ports("1/-", "h/h").drops(&[SWITCHED_OFF])
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { output: existing(args.output, setup.outputs()) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        match usize::try_from(self.output) {
            Ok(output) => cx.send_all(output, batch),
            Err(_) => cx.drop_all(batch, SWITCHED_OFF),
        }
    }
}
