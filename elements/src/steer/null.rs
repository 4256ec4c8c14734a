use engine::prelude::*;

pub const EITHER: u8 = 0;
pub const PUSH: u8 = 1;
pub const PULL: u8 = 2;

#[derive(Clone)]
pub struct Null<const MODE: u8>;

impl<const MODE: u8> Element for Null<MODE> {
    type Args = ();

    fn declare() -> Declaration<Self> {
        let declaration = match MODE {
            EITHER => Declaration::new("Null", "Passes packets on unchanged.").also_called(&[
                "Null1", "Null2", "Null3", "Null4", "Null5", "Null6", "Null7", "Null8",
            ]),
            PUSH => {
                Declaration::new("PushNull", "A `Null` that must be pushed.").ports("1/1", "h/h")
            }
            _ => Declaration::new("PullNull", "A `Null` that must be pulled.").ports("1/1", "l/l"),
        };
        declaration.read_only()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }
}
