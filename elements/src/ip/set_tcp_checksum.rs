use engine::prelude::*;
use wire::{Ipv4, Tcp, tcp};

use super::segment::{self, BAD_LENGTH};

arguments! {
    pub struct Args {
        /// Whether to first bring an impossible TCP header length into range.
        positional fixoff: bool = "false",
    }
}

#[derive(Clone)]
pub struct SetTcpChecksum {
    fix_offset: bool,
}

impl SetTcpChecksum {
    /// One that leaves the header length as it is.
    pub(super) const PLAIN: Self = Self { fix_offset: false };

    pub(super) fn set(&self, packet: &mut Packet) -> Result<(), Reason> {
        let ip = Ipv4::new(packet.network()).map_err(|_| BAD_LENGTH)?;
        let (length, is_fragment) = (segment::stated_length(&ip)?, ip.is_fragment());
        let bytes = packet.transport_mut().get_mut(..length).ok_or(BAD_LENGTH)?;
        let mut header = Tcp::new(bytes).map_err(|_| BAD_LENGTH)?;
        if self.fix_offset {
            let most = if is_fragment { usize::MAX } else { length };
            let words = header.header_len().clamp(tcp::HEADER, most) / 4;
            header.set_data_offset((words as u8) << 4 | header.data_offset() & 0xf);
        }
        header.set_checksum(0);
        let sum = segment::checksum(packet, length)?;
        Tcp::new(packet.transport_mut()).map_err(|_| BAD_LENGTH)?.set_checksum(sum);
        Ok(())
    }
}

impl Element for SetTcpChecksum {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("SetTCPChecksum", "Computes the TCP checksum.")
            .manual("Needs the headers to be marked. Drops a packet that is shorter than its IP length, or has no whole TCP header.")
            .drops(&[BAD_LENGTH])
            .all_deliberate()
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { fix_offset: args.fixoff })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| self.set(packet));
    }
}
