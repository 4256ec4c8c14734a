use engine::prelude::*;

#[derive(Clone)]
pub struct Null;

impl Element for Null {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Null", "Passes packets on unchanged.").read_only()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }
}
