use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use engine::prelude::*;

/// Where a packet has its number of 8 bytes.
#[derive(Clone, Copy)]
pub struct Place {
    pub offset: u16,
    pub net_order: bool,
}

impl Place {
    #[inline]
    pub fn read(self, packet: &Packet) -> Option<u64> {
        let number = u64::from_ne_bytes(*packet.data().get(self.offset.into()..)?.first_chunk()?);
        Some(if self.net_order { u64::from_be(number) } else { number })
    }

    #[inline]
    fn write(self, packet: &mut Packet, number: u64) -> Option<()> {
        let (start, end) = (usize::from(self.offset), usize::from(self.offset) + 8);
        if packet.len() < end {
            packet.append(end - packet.len())?.fill(0);
        }
        let number = if self.net_order { number.to_be() } else { number };
        packet.data_mut()[start..end].copy_from_slice(&number.to_ne_bytes());
        Some(())
    }
}

arguments! {
    pub struct Args {
        /// Where the number's 8 bytes go.
        positional offset: u16 = "40",
        /// Whether they are in network order, rather than the machine's.
        keyword net_order: bool = "false",
    }
}

#[derive(Clone)]
pub struct NumberPacket {
    pub(super) place: Place,
    count: Arc<AtomicU64>,
}

impl Element for NumberPacket {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("NumberPacket", "Writes a serial number into each packet.")
            .manual("Numbers start at 0, and no two workers give the same. A short packet is extended with zeros. No checksum is updated.")
            .early()
            .read("count", "Packets numbered.", |this| this.count.load(Relaxed))
    }

    fn new(Args { offset, net_order }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { place: Place { offset, net_order }, count: Arc::default() })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        self.count.fetch_max(old.count.load(Relaxed), Relaxed);
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let mut numbers = self.count.fetch_add(batch.len() as u64, Relaxed)..;
        cx.filter(batch, |packet| {
            numbers.next().and_then(|it| self.place.write(packet, it)).ok_or(Reason::NO_BUFFER)
        });
    }
}
