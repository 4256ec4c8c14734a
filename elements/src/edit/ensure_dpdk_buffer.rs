use engine::prelude::*;

#[derive(Clone)]
pub struct EnsureDpdkBuffer;

impl Element for EnsureDpdkBuffer {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("EnsureDPDKBuffer", "Passes packets on unchanged, for FastClick's graphs.")
            .read_only()
            .manual("In Detent every packet is already in a DPDK buffer of its own.")
            .hints(&["FORCE_COPY", "EXTRA_HEADROOM", "FAIL"])
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }
}
