use engine::prelude::*;
use wire::udp::sent_checksum;
use wire::{Ipv4, Udp};

use super::segment::{self, BAD_LENGTH};

const FRAGMENT: Reason = Reason("fragment");

#[derive(Clone)]
pub struct SetUdpChecksum {
    warned: bool,
}

pub(super) fn set(packet: &mut Packet) -> Result<(), Reason> {
    if Ipv4::new(packet.network()).map_err(|_| BAD_LENGTH)?.is_fragment() {
        return Err(FRAGMENT);
    }
    let mut header = Udp::new(packet.transport_mut()).map_err(|_| BAD_LENGTH)?;
    let length = usize::from(header.length());
    if length > header.bytes().len() {
        return Err(BAD_LENGTH);
    }
    header.set_checksum(0);
    let sum = segment::checksum(packet, length)?;
    Udp::new(packet.transport_mut()).map_err(|_| BAD_LENGTH)?.set_checksum(sent_checksum(sum));
    Ok(())
}

impl Element for SetUdpChecksum {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("SetUDPChecksum", "Computes the UDP checksum.")
            .manual("Needs the headers to be marked, and does not look at the protocol number. A fragment, or a packet that is shorter than its UDP length, leaves by output 1; without that output it is dropped, with a message for the first.")
            .ports("1/1-2", "a/ah")
            .drops(&[FRAGMENT, BAD_LENGTH])
            .all_deliberate()
    }

    fn new((): (), setup: &mut Setup) -> Result<Self> {
        Ok(Self { warned: setup.outputs() > 1 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let arrived = batch.len();
        cx.filter(batch, set);
        if batch.len() < arrived && !std::mem::replace(&mut self.warned, true) {
            cx.console().complain(
                cx.name(),
                format_args!("{} :: SetUDPChecksum: fragment or short packet", cx.name()),
            );
        }
    }
}
