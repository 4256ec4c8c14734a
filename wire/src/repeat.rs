//! Copies of control frames that a congested link may have lost, and the receipts for them.
//!
//! Both have the EtherType of [link reports](crate::link_report), and begin as an empty list of
//! those does. So a switch that does not know them takes no notice.

use crate::link_report::ETHER_TYPE;
use crate::{EtherAddr, Ethernet, ethernet};

/// The bytes in front of a copied frame.
pub const OVERHEAD: usize = ethernet::HEADER + HEAD;

const HEAD: usize = 8;
const SHORTEST_FRAME: usize = 60;
const COPY: u16 = 1;
const RECEIPT: u16 = 2;

view! {
    /// What follows the Ethernet header.
    Head, HEAD;
    /// Zero, which ends a list of link reports.
    zero, set_zero: u16 = 0;
    /// 1 for a copy, and 2 for a receipt.
    kind, set_kind: u16 = 2;
    /// The sender's number for the copied frame.
    number, set_number: u32 = 4;
}

/// A copy or a receipt.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Repeat<'a> {
    /// A frame that was sent before, with its number.
    Copy(u32, &'a [u8]),
    /// The copy with this number has come. With 0, it only says that copies are understood.
    Receipt(u32),
}

impl<'a> Repeat<'a> {
    /// `None` for a frame of another kind.
    pub fn read(frame: &'a [u8]) -> Option<Self> {
        Ethernet::new(frame).ok().filter(|frame| frame.ether_type() == ETHER_TYPE)?;
        let head = Head::new(&frame[ethernet::HEADER..]).ok().filter(|head| head.zero() == 0)?;
        match head.kind() {
            COPY => Some(Self::Copy(head.number(), &frame[OVERHEAD..])),
            RECEIPT => Some(Self::Receipt(head.number())),
            _ => None,
        }
    }

    /// A frame between these addresses.
    pub fn to_frame(self, from: EtherAddr, to: EtherAddr) -> Vec<u8> {
        let (kind, number, body) = match self {
            Self::Copy(number, frame) => (COPY, number, frame),
            Self::Receipt(number) => (RECEIPT, number, &[][..]),
        };
        let mut head = Head([0; HEAD]);
        head.set_kind(kind);
        head.set_number(number);
        let link = ethernet::header(to, from, ETHER_TYPE);
        let mut frame = [&link, &head.0[..], body].concat();
        frame.resize(frame.len().max(SHORTEST_FRAME), 0);
        frame
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link_report;

    #[test]
    fn both_kinds_read_back_and_are_empty_lists_to_a_reader_of_link_reports() {
        for repeat in [Repeat::Copy(7, &[9; 66]), Repeat::Receipt(70_000)] {
            let frame = repeat.to_frame(EtherAddr::default(), EtherAddr::BROADCAST);
            assert_eq!(Repeat::read(&frame), Some(repeat));
            assert_eq!(link_report::read(&frame).unwrap().count(), 0);
            assert!((0..OVERHEAD).all(|length| Repeat::read(&frame[..length]).is_none()));
        }
    }
}
