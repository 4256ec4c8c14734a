use engine::prelude::*;
use wire::checksum;
use wire::gre::Header;

use super::{BAD_CHECKSUM, MALFORMED, UNKNOWN};
use crate::ip::failures::{Checker, Failures};

const OUT_OF_ORDER: Reason = Reason("bad sequence number");
const REASONS: &[Reason] = &[MALFORMED, BAD_CHECKSUM, UNKNOWN, OUT_OF_ORDER];

arguments! {
    pub struct Args {
        /// Where the header starts.
        keyword offset: u16 = "0",
        /// Whether there must be a checksum. One that is there must always be right.
        keyword checksum: bool = "false",
        /// The key that there must be; 0 for any or none.
        keyword key: u32 = "0",
        /// Whether there must be a sequence number, later than the last that this worker saw.
        keyword sequence: bool = "false",
        /// Whether to report every failure, and not only the first.
        keyword verbose: bool = "false",
        /// Has no effect: `drop_details` is always kept.
        keyword details: bool = "false",
    }
}

#[derive(Clone)]
pub struct CheckGreHeader {
    offset: usize,
    needs_checksum: bool,
    key: u32,
    needs_sequence: bool,
    last: Option<u32>,
    failures: Failures,
}

impl CheckGreHeader {
    fn check(&mut self, packet: &Packet) -> Result<(), Reason> {
        let bytes = packet.data().get(self.offset..).unwrap_or_default();
        let header = Header::parse(bytes).map_err(|_| MALFORMED)?;
        if if header.has_checksum { checksum::of(bytes) != 0 } else { self.needs_checksum } {
            return Err(BAD_CHECKSUM);
        } else if self.key != 0 && header.key != Some(self.key) {
            return Err(UNKNOWN);
        } else if self.needs_sequence {
            let is_later =
                |new: &u32| self.last.is_none_or(|last| new.wrapping_sub(last) as i32 > 0);
            self.last = Some(header.sequence.filter(is_later).ok_or(OUT_OF_ORDER)?);
        }
        Ok(())
    }
}

impl Checker for CheckGreHeader {
    fn failures(&self) -> &Failures {
        &self.failures
    }
}

impl Element for CheckGreHeader {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        let class = Declaration::new("CheckGREHeader", "Checks each packet's GRE header.")
            .manual("A packet that fails is dropped, or leaves by output 1.");
        Self::checker(class.drops(REASONS).all_deliberate())
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        let Args { offset, checksum, key, sequence, verbose, details: _details } = args;
        Ok(Self {
            offset: offset.into(),
            needs_checksum: checksum,
            key,
            needs_sequence: sequence,
            last: None,
            failures: Failures::new(REASONS, verbose),
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| self.check(packet).map_err(|reason| self.failures.note(reason)));
        self.failures.report(cx, |_| "GRE".into());
    }
}
