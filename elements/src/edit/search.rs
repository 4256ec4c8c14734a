use engine::prelude::*;
use engine::value::{Anno, Bytes};

const NOT_FOUND: Reason = Reason("pattern not found");

arguments! {
    pub struct Args {
        /// The bytes to look for.
        positional pattern: Bytes,
        /// Whether the pattern itself is stripped too.
        keyword strip_after: bool = "true",
        /// The two-byte annotation for the number of bytes stripped.
        keyword anno: Anno = "16",
        /// Whether to set it.
        keyword set_anno: bool = "true",
    }
}

#[derive(Clone)]
pub struct Search {
    pattern: Vec<u8>,
    beyond: usize,
    anno: Option<usize>,
}

impl Element for Search {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Search", "Strips each packet up to the first place that has a pattern.")
.manual("`UnstripAnno` puts the bytes back. A packet without the pattern leaves by output 1, with 0 in the annotation, or is dropped.")
.ports("1/1-2", "h/h").drops(&[NOT_FOUND]).all_deliberate()
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (Bytes(pattern), offset) = (args.pattern, args.anno.offset_for(2)?);
        if pattern.is_empty() {
            return Err(setup.at("PATTERN").error("the pattern is empty"));
        }
        let beyond = if args.strip_after { pattern.len() } else { 0 };
        Ok(Self { pattern, beyond, anno: args.set_anno.then_some(offset) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let is_here = |bytes: &[u8]| bytes[0] == self.pattern[0] && bytes == self.pattern;
            let found = packet.data().windows(self.pattern.len()).position(is_here);
            let stripped = found.map_or(0, |position| position + self.beyond);
            packet.strip(stripped);
            self.anno.into_iter().for_each(|offset| packet.set_anno(offset, stripped as u16));
            found.map(drop).ok_or(NOT_FOUND)
        });
    }
}

arguments! {
    pub struct UnstripArgs {
        /// The two-byte annotation that says how many.
        positional anno: Anno = "16",
    }
}

#[derive(Clone)]
pub struct UnstripAnno(usize);

impl Element for UnstripAnno {
    type Args = UnstripArgs;

    fn declare() -> Declaration<Self> {
        Declaration::new("UnstripAnno", "Puts back as many stripped bytes as an annotation says.")
    }

    fn new(args: UnstripArgs, _: &mut Setup) -> Result<Self> {
        args.anno.offset_for(2).map(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            packet.prepend(packet.anno::<u16>(self.0).into()).map(drop).ok_or(Reason::NO_BUFFER)
        });
    }
}
