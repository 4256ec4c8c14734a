use engine::prelude::*;

pub const SWITCHED_OFF: Reason = Reason("switched off");

arguments! {
    pub struct Args {
        /// The output to use. With a negative one, packets are dropped.
        positional output: i32 = "0",
    }
}

/// `port`, or -1 if it is past the last of `count`.
pub fn existing(port: i32, count: usize) -> i32 {
    if usize::try_from(port).is_ok_and(|port| port >= count) { -1 } else { port }
}

/// The argument MAX: how many of the `outputs` to use.
pub fn in_use(max: Option<usize>, outputs: usize) -> Result<usize> {
    match max.unwrap_or(outputs) {
        count if (1..=outputs).contains(&count) => Ok(count),
        count => Err(Diagnostic::new(format!("{count} outputs cannot be used"))
            .help(format!("write a MAX from 1 to {outputs}"))),
    }
}

#[derive(Clone)]
pub struct Switch<const STATIC: bool> {
    output: i32,
}

impl<const STATIC: bool> Element for Switch<STATIC> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let declaration = if STATIC {
            Declaration::new("StaticSwitch", "Sends every packet to one fixed output.").read_only()
        } else {
            Declaration::<Self>::new(
                "Switch",
                "Sends every packet to one output, which a handler can change.",
            )
            .read_only()
            .read("switch", "The output in use; negative for none.", |this| this.output)
            .write("switch", "", |this, output, cx| {
                this.output = existing(output, cx.outputs());
                Ok(())
            })
        };
        declaration.ports("1/-", "h/h").drops(&[SWITCHED_OFF]).all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let output = existing(args.output, setup.outputs());
        if output != args.output && !STATIC {
            let error =
                setup.at("OUTPUT").error(format!("output {} is not connected", args.output));
            return Err(error.help("connect it, or write -1 to drop all packets"));
        }
        Ok(Self { output })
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
