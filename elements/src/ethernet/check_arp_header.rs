use engine::prelude::*;
use wire::{arp, ethernet};

use crate::ip::failures::{Checker, Failures};

const TINY: Reason = Reason("tiny packet");
const LENGTH: Reason = Reason("too small for addresses");
const HARDWARE: Reason = Reason("bad hardware type/length");
const PROTOCOL: Reason = Reason("bad protocol type/length");
const REASONS: &[Reason] = &[TINY, LENGTH, HARDWARE, PROTOCOL];
/// The bytes before the addresses.
const FIXED: usize = 8;

arguments! {
    pub struct Args {
        /// Where the header starts.
        positional offset: u16 = "0",
        /// Whether to print every failure, and not only the first.
        keyword verbose: bool = "false",
        /// Has no effect: `drop_details` is always there.
        keyword details: bool = "false",
    }
}

#[derive(Clone)]
pub struct CheckArpHeader {
    offset: usize,
    failures: Failures,
}

/// The length of a sound message.
fn check(message: &[u8]) -> Result<usize, Reason> {
    let &[a, b, c, d, hardware_len, protocol_len, ..] =
        message.first_chunk::<FIXED>().ok_or(TINY)?;
    let length = FIXED + 2 * (usize::from(hardware_len) + usize::from(protocol_len));
    match (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])) {
        _ if message.len() < length => Err(LENGTH),
        (arp::ETHERNET, _) if hardware_len != 6 => Err(HARDWARE),
        (_, ethernet::IPV4) if protocol_len != 4 => Err(PROTOCOL),
        (_, ethernet::IPV6) if protocol_len != 16 => Err(PROTOCOL),
        _ => Ok(length),
    }
}

impl Checker for CheckArpHeader {
    fn failures(&self) -> &Failures {
        &self.failures
    }
}

impl Element for CheckArpHeader {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Self::checker(Declaration::new(
            "CheckARPHeader",
            "Checks the lengths in an ARP message, and marks it as the network header.",
        ))
        .manual("A bad one leaves by output 1, or is dropped.")
        .drops(REASONS)
        .all_deliberate()
    }

    fn new(Args { offset, verbose, details: _ }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { offset: offset.into(), failures: Failures::new(REASONS, verbose) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| {
            let message = packet.data().get(self.offset..).unwrap_or_default();
            let length = check(message).map_err(|reason| self.failures.note(reason))?;
            packet.mark_network(self.offset, length);
            Ok(())
        });
        self.failures.report(cx, |_| "ARP".into());
    }
}
