//! The frames in which neighbouring switches pass on which ports of each switch are up.
//!
//! A frame has the EtherType [`ETHER_TYPE`], and holds reports one after another. Each is a
//! [`Head`], then a bit for each port, port 0 in the lowest bit of the first byte. Switch 0 ends
//! the list, so that padding is harmless.

use std::net::Ipv4Addr;

use crate::tunnel::ether_address;
use crate::{Ethernet, ethernet};

/// IEEE 802's second local experimental EtherType.
pub const ETHER_TYPE: u16 = 0x88b6;

const HEAD: usize = 8;
/// Fits any link that can carry IPv6.
const MAX_FRAME: usize = 1280;
/// A bit for each port that a switch may have.
const MAX_BITMAP: usize = 512;

view! {
    /// The fixed part of a report.
    Head, HEAD;
    /// The number of the switch whose ports these are.
    switch, set_switch: u16 = 0;
    /// The bytes of bits that follow.
    length, set_length: u16 = 2;
    /// Counts that switch's reports.
    sequence, set_sequence: u32 = 4;
}

/// One switch's word on its ports.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Report<'a> {
    /// The switch's number.
    pub switch: u16,
    /// A report replaces those with lower numbers.
    pub sequence: u32,
    /// A bit for each port that is up.
    pub ports: &'a [u8],
}

/// The reports in a frame, as far as they are whole. `None` for a frame of another kind.
pub fn read(frame: &[u8]) -> Option<impl Iterator<Item = Report<'_>>> {
    Ethernet::new(frame).ok().filter(|frame| frame.ether_type() == ETHER_TYPE)?;
    let mut rest = &frame[ethernet::HEADER..];
    Some(std::iter::from_fn(move || {
        let head = Head::new(rest).ok().filter(|head| head.switch() != 0)?;
        let length = Some(head.length().into()).filter(|&length| length <= MAX_BITMAP)?;
        let ports;
        (ports, rest) = rest[HEAD..].split_at_checked(length)?;
        Some(Report { switch: head.switch(), sequence: head.sequence(), ports })
    }))
}

/// As many frames as the reports need, between the switches with these tunnel addresses.
pub fn write<'a>(
    reports: impl Iterator<Item = Report<'a>>,
    from: Ipv4Addr,
    to: Ipv4Addr,
) -> Vec<Vec<u8>> {
    let link = ethernet::header(ether_address(to), ether_address(from), ETHER_TYPE);
    let mut frames: Vec<Vec<u8>> = Vec::new();
    for report in reports {
        let mut head = Head([0; HEAD]);
        head.set_switch(report.switch);
        head.set_length(report.ports.len() as u16);
        head.set_sequence(report.sequence);
        let bytes = [&head.0, report.ports].concat();
        match frames.last_mut().filter(|frame| frame.len() + bytes.len() <= MAX_FRAME) {
            Some(frame) => frame.extend(bytes),
            None => frames.push([&link, &bytes[..]].concat()),
        }
    }
    frames
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_read_back_from_several_padded_frames_and_cut_ones_give_only_whole_reports() {
        let reports: Vec<_> =
            (1..=300).map(|switch| Report { switch, sequence: 70_000, ports: &[6, 1] }).collect();
        let mut frames = write(reports.iter().copied(), Ipv4Addr::LOCALHOST, Ipv4Addr::LOCALHOST);
        assert_eq!(frames.len(), 3);
        frames[2].extend([0; 20]);
        let back: Vec<_> = frames.iter().flat_map(|frame| read(frame).unwrap()).collect();
        assert_eq!(back, reports);
        for length in ethernet::HEADER..100 {
            let whole = (length - ethernet::HEADER) / (HEAD + 2);
            assert_eq!(read(&frames[0][..length]).unwrap().count(), whole);
        }
    }
}
