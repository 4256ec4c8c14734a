use std::fmt;

use engine::prelude::*;
use engine::value::{FromArg, Scope};

use crate::probability::Probability;

#[derive(Clone, Copy)]
pub enum Kind {
    Flip,
    Set,
    Clear,
}

impl FromArg for Kind {
    const TYPE: &'static str = "`flip`, `set` or `clear`";

    fn from_arg(text: &str, scope: &Scope) -> Result<Self> {
        let name: String = scope.parse(text)?;
        let known =
            [Self::Flip, Self::Set, Self::Clear].into_iter().find(|kind| kind.to_string() == name);
        known.ok_or_else(|| {
            Diagnostic::new(format!("`{name}` is not a kind of error"))
                .help(format!("write {}", Self::TYPE))
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["flip", "set", "clear"][*self as usize])
    }
}

arguments! {
    #[derive(Clone)]
    pub struct Args {
        /// The chance for each bit.
        positional p: Probability,
        /// What happens to the bit.
        positional kind: Kind = "flip",
        /// Whether to do anything.
        positional active: bool = "true",
    }
}

#[derive(Clone)]
pub struct RandomBitErrors(Args);

impl Element for RandomBitErrors {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RandomBitErrors", "Changes bits at random.")
            .field("p_bit_error", "The P argument.", |this| &mut this.0.p)
            .field("error_kind", "The KIND argument.", |this| &mut this.0.kind)
            .field("active", "The ACTIVE argument.", |this| &mut this.0.active)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(args))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let Args { p: Probability(chance), kind, active } = self.0;
        if !active || chance == 0.0 {
            return;
        }
        // The gaps between errors are geometric, so one draw serves each error.
        let scale = (-chance).ln_1p();
        let mut gap = || ((1.0 - cx.random().f64()).ln() / scale) as usize;
        for packet in batch {
            let mut bit = gap();
            while let Some(byte) = packet.data_mut().get_mut(bit / 8) {
                let mask = 1 << (bit % 8);
                match kind {
                    Kind::Flip => *byte ^= mask,
                    Kind::Set => *byte |= mask,
                    Kind::Clear => *byte &= !mask,
                }
                bit = gap().saturating_add(bit + 1);
            }
        }
    }
}
