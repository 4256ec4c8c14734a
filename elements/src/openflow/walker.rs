//! A packet on its way through the flow tables.

use control::openflow::fields::key_of;
use engine::Packet;
use rules::Key;
use wire::openflow::PortNumber;

use super::flow_cache::Recall;
use super::transit::Transit;

pub struct Walker {
    pub packet: Packet,
    pub transit: Transit,
    /// Its place in the batch, and so that of its key and its trail.
    pub index: u32,
    /// The latest of its writes to the action set.
    pub written: Option<u32>,
    pub recall: Recall,
    /// How many flows it has met.
    pub met: u8,
    /// Whether its key is that of its present bytes.
    pub is_parsed: bool,
}

impl Walker {
    #[inline(always)]
    pub fn new(packet: Packet, in_port: PortNumber, index: u32) -> Self {
        let (transit, recall) = (Transit::new(in_port), Recall::Nothing);
        Self { packet, transit, index, written: None, recall, met: 0, is_parsed: false }
    }

    /// Brings its key up to date. False if it is malformed.
    #[inline(always)]
    pub fn parse(&mut self, keys: &mut [Key]) -> bool {
        let (Transit { in_port, metadata, .. }, key) =
            (self.transit, &mut keys[self.index as usize]);
        if std::mem::replace(&mut self.is_parsed, true) {
            key.set_metadata(metadata);
            return true;
        }
        key_of(self.packet.data(), PortNumber(in_port), metadata, key).is_ok()
    }
}
