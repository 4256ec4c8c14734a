use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use engine::prelude::*;
use wire::gre::Header;

arguments! {
    pub struct Args {
        /// The payload's EtherType, such as `0x0800`.
        positional protocol: u16,
        /// Whether to add a checksum.
        keyword checksum: bool = "false",
        /// A key; 0 for none.
        keyword key: u32 = "0",
        /// Whether to number the packets.
        keyword sequence: bool = "false",
    }
}

#[derive(Clone)]
pub struct GreEncap {
    header: Header,
    /// The next number, if packets have them. Workers share it.
    sequence: Option<Arc<AtomicU32>>,
}

impl Element for GreEncap {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("GREEncap", "Puts a GRE header in front of each packet.").manual(
            "Follow it by `IPEncap` with protocol 47. `GRETunnel` does both, for many tunnels.",
        )
    }

    fn new(Args { protocol, checksum, key, sequence }: Args, _: &mut Setup) -> Result<Self> {
        let key = (key != 0).then_some(key);
        let header = Header { protocol, has_checksum: checksum, key, sequence: None };
        Ok(Self { header, sequence: sequence.then(Arc::default) })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn inherit(&mut self, old: &mut Self, _: &mut Context) {
        if let (Some(new), Some(old)) = (&self.sequence, &old.sequence) {
            new.store(old.load(Relaxed), Relaxed);
        }
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let sequence =
            self.sequence.as_ref().map(|next| next.fetch_add(batch.len() as u32, Relaxed));
        let mut header = Header { sequence, ..self.header };
        cx.filter(batch, |packet| {
            packet.prepend(header.size()).ok_or(Reason::NO_BUFFER)?;
            header.write(packet.data_mut());
            header.sequence = header.sequence.map(|number| number.wrapping_add(1));
            Ok(())
        });
    }
}
