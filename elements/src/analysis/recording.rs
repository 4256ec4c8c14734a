//! Packets kept as plain bytes, so that a long trace takes no mbufs.

use engine::PacketType;
use engine::prelude::*;

/// With the records.
pub const MAX_BYTES: usize = 2 << 30;

struct Record {
    annotations: [u8; anno::SIZE],
    timestamp: Time,
    start: u32,
    end: u32,
    /// Leading bytes that were stripped, which `Unstrip` may want back.
    stripped: u16,
    input: u16,
    /// The link, network and transport headers.
    marks: [Option<i32>; 3],
    packet_type: PacketType,
}

#[derive(Default)]
pub struct Recording {
    records: Vec<Record>,
    bytes: Vec<u8>,
}

impl Recording {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() + size_of_val(&self.records[..]) >= MAX_BYTES
    }

    pub fn add(&mut self, packet: &Packet, input: usize) {
        let marks = [packet.mac_offset(), packet.network_offset(), packet.transport_offset()];
        let marked = marks.iter().flatten().fold(0, |least, &offset| offset.min(least));
        let headroom = packet.headroom();
        let stripped = headroom.saturating_sub(dpdk::HEADROOM).max(marked.unsigned_abs());
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(&packet.mbuf().buffer()[headroom - stripped..]);
        self.records.push(Record {
            annotations: *packet.annotations(),
            timestamp: packet.timestamp(),
            start,
            end: self.bytes.len() as u32,
            stripped: stripped as u16,
            input: input as u16,
            marks: marks.map(|offset| offset.map(|offset| offset as i32)),
            packet_type: packet.packet_type(),
        });
    }

    pub fn input(&self, nth: usize) -> usize {
        self.records[nth].input.into()
    }

    pub fn timestamp(&self, nth: usize) -> Time {
        self.records[nth].timestamp
    }

    /// `None` if the pool is empty.
    #[inline]
    pub fn packet(&self, nth: usize, cx: &mut Context) -> Option<Packet> {
        let record = &self.records[nth];
        let mut packet = cx.packet(&self.bytes[record.start as usize..record.end as usize])?;
        packet.strip(record.stripped.into());
        *packet.annotations_mut() = record.annotations;
        packet.set_timestamp(record.timestamp);
        packet.set_packet_type(record.packet_type);
        let [mac, network, transport] = record.marks;
        mac.into_iter().for_each(|offset| packet.set_mac(offset as isize));
        network.into_iter().for_each(|offset| packet.set_network(offset as isize));
        transport.into_iter().for_each(|offset| packet.set_transport(offset as isize));
        Some(packet)
    }
}
