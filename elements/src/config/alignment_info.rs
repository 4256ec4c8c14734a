use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// `ELEMENT [MODULUS OFFSET]...`, as `click-align` writes it.
        rest alignment: Vec<Raw>,
    }
}

pub struct AlignmentInfo;

impl Element for AlignmentInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("AlignmentInfo", "States how packets are aligned; it has no effect.")
            .manual("Detent's elements read headers at any alignment.")
            .ports("0/0", "a/a")
    }

    fn new(_: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }
}
