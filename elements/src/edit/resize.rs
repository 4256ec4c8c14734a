use engine::prelude::*;

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// Bytes to add in front; negative to remove.
        positional head: i16,
        /// Bytes to add at the end; negative to remove.
        positional tail: i16,
    }
}

#[derive(Clone)]
pub struct Resize(Args);

impl Element for Resize {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Resize", "Adds or removes bytes at both ends of each packet.").manual("Bytes added in front are those last stripped, as with `Unstrip`. Those at the end are zeros.")
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { head, tail } = self.0;
        let [front, back] = [head, tail].map(|change| usize::from(change.unsigned_abs()));
        cx.filter(batch, |packet| {
            if head < 0 {
                packet.strip(front);
            } else {
                packet.prepend(front).ok_or(Reason::NO_BUFFER)?;
            }
            if tail < 0 {
                packet.truncate(packet.len().saturating_sub(back));
            } else {
                packet.append(back).ok_or(Reason::NO_BUFFER)?.fill(0);
            }
            Ok(())
        });
    }
}
