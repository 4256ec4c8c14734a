//! TCP's sequence numbers, where data has grown or shrunk on its way forward.

use wire::{Tcp, tcp};

use super::edit;
use super::lifetime::Direction;

/// A connection forgets all but this many changes. Those are long acknowledged.
const REMEMBERED: usize = 8;
const SELECTIVE_ACKNOWLEDGMENT: u8 = 5;

/// From each of the sender's sequence numbers on, how far the receiver's are ahead. Oldest first.
#[derive(Default)]
pub struct Shifts {
    before: u32,
    changes: Vec<(u32, u32)>,
}

fn is_from(number: u32, start: u32) -> bool {
    number.wrapping_sub(start) as i32 >= 0
}

impl Shifts {
    /// Notes that the data before `end` has grown, unless that is known from an earlier copy of it.
    pub fn grow(&mut self, end: u32, growth: i32) {
        let last = self.changes.last().copied();
        if last.is_some_and(|(start, _)| is_from(start, end)) {
            return;
        }
        let shift = last.map_or(self.before, |(_, shift)| shift);
        self.changes.push((end, shift.wrapping_add_signed(growth)));
        if self.changes.len() > REMEMBERED {
            self.before = self.changes.remove(0).1;
        }
    }

    fn forward(&self, number: u32) -> u32 {
        let change = self.changes.iter().rfind(|(start, _)| is_from(number, *start));
        number.wrapping_add(change.map_or(self.before, |change| change.1))
    }

    fn back(&self, number: u32) -> u32 {
        let is_past = |(start, shift): &&(u32, u32)| is_from(number, start.wrapping_add(*shift));
        number
            .wrapping_sub(self.changes.iter().rfind(is_past).map_or(self.before, |change| change.1))
    }

    pub fn apply(&self, header: &mut [u8], direction: Direction) {
        let Ok(segment) = Tcp::new(&*header) else { return };
        let end = tcp::HEADER + segment.options().len();
        if direction == Direction::Forward {
            return edit::sequence_number(header, 4, |number| self.forward(number));
        }
        if segment.flags() & tcp::ACK != 0 {
            edit::sequence_number(header, 8, |number| self.back(number));
        }
        let mut at = tcp::HEADER;
        while let &[kind @ 1..=255, length, ..] = &header[at.min(end)..end] {
            let length = if kind == 1 { 1 } else { usize::from(length).max(2) };
            if kind == SELECTIVE_ACKNOWLEDGMENT && at + length <= end {
                for edge in 0..(length - 2) / 4 {
                    edit::sequence_number(header, at + 2 + 4 * edge, |number| self.back(number));
                }
            }
            at += length;
        }
    }
}
