use engine::prelude::*;

use super::grow_to;

arguments! {
    pub struct Args {
        /// Where to write it. A shorter packet grows.
        keyword offset: Option<u16>,
        /// Whether to append it instead.
        keyword tail: bool = "false",
    }
}

#[derive(Clone)]
pub struct StoreTimestamp(Option<usize>);

impl Element for StoreTimestamp {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("StoreTimestamp", "Writes each packet's timestamp into its data.")
            .manual("It takes 8 bytes: nanoseconds since 1970, in the machine's byte order.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        if args.offset.is_some() == args.tail {
            return Err(Diagnostic::new("the timestamp needs one place")
                .help("give either OFFSET or `TAIL true`"));
        }
        Ok(Self(args.offset.map(usize::from)))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let (offset, time) =
                (self.0.unwrap_or(packet.len()), packet.timestamp().0.to_ne_bytes());
            grow_to(packet, offset + time.len())?;
            packet.data_mut()[offset..][..time.len()].copy_from_slice(&time);
            Ok(())
        });
    }
}
