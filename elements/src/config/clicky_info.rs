use engine::prelude::*;
use engine::value::Raw;

arguments! {
    pub struct Args {
        /// Any text.
        rest style: Vec<Raw>,
    }
}

pub struct ClickyInfo;

impl Element for ClickyInfo {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("ClickyInfo", "Holds styles for Click's viewer; it has no effect.")
            .ports("0/0", "a/a")
    }

    fn new(Args { style: _style }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }
}
