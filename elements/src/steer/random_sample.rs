use engine::prelude::*;

use crate::probability::Probability;

const NOT_SAMPLED: Reason = Reason("not sampled");

arguments! {
    pub struct Args {
        /// The probability that a packet passes.
        positional p: Option<Probability>,
        /// The same as P.
        keyword sample: Option<Probability>,
        /// The probability that it does not, in place of P.
        keyword drop: Option<Probability>,
        /// If false, every packet passes.
        keyword active: bool = "true",
    }
}

#[derive(Clone)]
pub struct RandomSample {
    passes: Probability,
    active: bool,
    drops: u64,
}

impl Element for RandomSample {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("RandomSample", "Passes a random share of the packets.")
            .read_only()
            .manual("The others leave by output 1, or are dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[NOT_SAMPLED])
            .all_deliberate()
            .field("sampling_prob", "The probability that a packet passes.", |this| {
                &mut this.passes
            })
            .read("drop_prob", "The probability that it does not.", |this| this.passes.complement())
            .write("drop_prob", "", |this, drop: Probability, _| {
                this.passes = drop.complement();
                Ok(())
            })
            .field("active", "The ACTIVE argument.", |this| &mut this.active)
            .sum("drops", "Packets that did not pass.", |this| this.drops)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let passes = match (args.sample.or(args.p), args.drop.map(Probability::complement)) {
            (Some(passes), None) | (None, Some(passes)) => passes,
            (Some(passes), Some(other)) if (passes.0 - other.0).abs() < 1e-9 => passes,
            _ => {
                return Err(Diagnostic::new("RandomSample needs one probability")
                    .help("give either P or DROP, as in `RandomSample(0.1)`"));
            }
        };
        Ok(Self { passes, active: args.active, drops: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.drops += old.drops;
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if self.active {
            cx.route(batch, |_, cx| {
                if cx.random().f64() < self.passes.0 {
                    return Next::Output(0);
                }
                self.drops += 1;
                Next::Reject(NOT_SAMPLED)
            });
        }
    }
}
