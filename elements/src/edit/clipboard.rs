use engine::prelude::*;
use engine::value::{FromArg, Scope};

/// Some bytes, and where in a packet they belong.
#[derive(Clone)]
pub struct Clipping {
    offset: usize,
    bytes: Vec<u8>,
}

impl FromArg for Clipping {
    const TYPE: &'static str = "OFFSET/LENGTH";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let (offset, length) = text.split_once('/').ok_or_else(|| {
            Diagnostic::new(format!("`{text}` is not a range"))
                .help("write OFFSET/LENGTH, such as 6/6")
        })?;
        let (offset, length): (u16, u16) = (scope.parse(offset)?, scope.parse(length)?);
        Ok(Self { offset: offset.into(), bytes: vec![0; length.into()] })
    }
}

arguments! {
    pub struct Args {
        /// The bytes to carry over.
        rest range: Vec<Clipping>,
    }
}

#[derive(Clone)]
pub struct Clipboard(Vec<Clipping>);

impl Clipboard {
    fn copy_or_paste(&mut self, port: usize, batch: &mut Batch) {
        for packet in batch {
            for Clipping { offset, bytes } in &mut self.0 {
                match packet.data_mut().get_mut(*offset..*offset + bytes.len()) {
                    Some(place) if port == 0 => bytes.copy_from_slice(place),
                    Some(place) => place.copy_from_slice(bytes),
                    None => {}
                }
            }
        }
    }
}

impl Element for Clipboard {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("Clipboard", "Copies bytes from the packets on port 0 into those on port 1.")
.manual("A range that a packet does not hold whole is left out. Each worker has its own bytes, zeros at first. The ports are all push or all pull.").ports("2/2", "a/a")
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_memory(
            args.range.iter().map(|it| it.bytes.len()).sum::<usize>() * setup.workers(),
        )?;
        Ok(Self(args.range))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, input: usize, batch: &mut Batch, cx: &mut Context) {
        self.copy_or_paste(input, batch);
        cx.send_all(input, batch);
    }

    fn pull(&mut self, output: usize, most: usize, batch: &mut Batch, cx: &mut Context) {
        cx.pull(output, most, batch);
        self.copy_or_paste(output, batch);
    }
}
