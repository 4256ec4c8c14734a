//! A bounded queue of short records, between two threads that never wait for each other.
//!
//! A channel of values would synchronise for each one, and give each the room of the longest. Here
//! a side touches the other's cache line once for a whole batch, and a record takes only its own
//! length and one word.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

const WORD: usize = size_of::<u64>();

/// A value with its cache line, and the one that is fetched with that, to itself.
#[derive(Default)]
#[repr(align(128))]
struct Apart<T>(T);

/// Records of a number and some bytes. Positions count words, and wrap.
pub(crate) struct Ring {
    words: Box<[AtomicU64]>,
    /// The most words in use, which need not be a power of two.
    limit: usize,
    written: Apart<AtomicUsize>,
    read: Apart<AtomicUsize>,
    has_reader: Apart<AtomicBool>,
}

const fn words_for(length: usize) -> usize {
    1 + length.div_ceil(WORD)
}

impl Ring {
    /// The bytes that [`Ring::new`] takes.
    pub const fn memory(count: usize, length: usize) -> usize {
        (count * words_for(length)).next_power_of_two() * WORD
    }

    /// Room for `count` records of this length.
    pub fn new(count: usize, length: usize) -> Self {
        let words = (0..Self::memory(count, length) / WORD).map(|_| AtomicU64::new(0)).collect();
        let (written, read, has_reader) = Default::default();
        Self { words, limit: count * words_for(length), written, read, has_reader }
    }

    #[inline(always)]
    fn word(&self, position: usize) -> &AtomicU64 {
        &self.words[position & (self.words.len() - 1)]
    }

    #[inline]
    fn used(&self) -> usize {
        let read = self.read.0.load(Acquire);
        self.written.0.load(Acquire).wrapping_sub(read)
    }

    /// Whether more than one part in `parts` is in use.
    pub fn is_fuller_than(&self, parts: usize) -> bool {
        self.used() > self.limit / parts
    }

    /// The writing end. No two threads may hold one at a time.
    #[inline]
    pub fn writer(&self) -> Writer<'_> {
        let (start, end) =
            (self.written.0.load(Relaxed), self.read.0.load(Acquire).wrapping_add(self.limit));
        Writer { ring: self, start, position: start, end }
    }

    /// The reading end, unless there is nothing to read or another thread holds it.
    #[inline]
    pub fn reader(&self) -> Option<Reader<'_>> {
        (self.used() > 0 && !self.has_reader.0.swap(true, Acquire)).then(|| Reader {
            ring: self,
            position: self.read.0.load(Relaxed),
            end: self.written.0.load(Acquire),
        })
    }
}

/// Its records become readable when it is dropped.
pub(crate) struct Writer<'a> {
    ring: &'a Ring,
    start: usize,
    position: usize,
    end: usize,
}

impl Writer<'_> {
    #[inline(always)]
    pub fn has_room(&self, length: usize) -> bool {
        words_for(length) <= self.end.wrapping_sub(self.position)
    }

    #[inline(always)]
    fn put(&mut self, word: u64) {
        self.ring.word(self.position).store(word, Relaxed);
        self.position = self.position.wrapping_add(1);
    }

    /// Adds a record, and says whether there was room.
    #[inline(always)]
    pub fn push(&mut self, number: u32, bytes: &[u8]) -> bool {
        if !self.has_room(bytes.len()) {
            return false;
        }
        self.put((bytes.len() as u64) << 32 | u64::from(number));
        let (whole, rest) = bytes.as_chunks::<WORD>();
        whole.iter().for_each(|&word| self.put(u64::from_ne_bytes(word)));
        if !rest.is_empty() {
            let mut last = [0; WORD];
            last[..rest.len()].copy_from_slice(rest);
            self.put(u64::from_ne_bytes(last));
        }
        true
    }
}

impl Drop for Writer<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.position != self.start {
            self.ring.written.0.store(self.position, Release);
        }
    }
}

/// The room of the records that it took becomes free when it is dropped.
pub(crate) struct Reader<'a> {
    ring: &'a Ring,
    position: usize,
    end: usize,
}

impl Reader<'_> {
    /// Takes the oldest record. Its bytes are cut to the whole words that `buffer` holds.
    #[inline]
    pub fn pop<'b>(&mut self, buffer: &'b mut [u8]) -> Option<(u32, &'b [u8])> {
        if self.position == self.end {
            return None;
        }
        let head = self.ring.word(self.position).load(Relaxed);
        let (length, words) = ((head >> 32) as usize, buffer.as_chunks_mut::<WORD>().0);
        for (word, offset) in words.iter_mut().zip(1..words_for(length)) {
            *word = self.ring.word(self.position.wrapping_add(offset)).load(Relaxed).to_ne_bytes();
        }
        self.position = self.position.wrapping_add(words_for(length));
        let bytes = words.as_flattened();
        Some((head as u32, &bytes[..length.min(bytes.len())]))
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        self.ring.read.0.store(self.position, Release);
        self.ring.has_reader.0.store(false, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(number: u32) -> Vec<u8> {
        (0..number * 7 % 41).map(|at| (number + at) as u8).collect()
    }

    #[test]
    fn it_holds_as_many_records_as_it_was_made_for() {
        let ring = Ring::new(5, 20);
        let mut writer = ring.writer();
        assert_eq!((0..9).filter(|&number| writer.push(number, &[0; 20])).count(), 5);
        assert!(ring.reader().is_none());
        drop(writer);
        assert_eq!(ring.reader().unwrap().pop(&mut [1; 8]), Some((0, &[0; 8][..])));
        assert!(ring.writer().has_room(20) && !ring.writer().has_room(25));
    }

    #[test]
    fn rival_readers_get_each_record_once_and_whole() {
        const RECORDS: u32 = 2000;
        let (ring, is_done) = (Ring::new(30, 40), AtomicBool::new(false));
        let read = || {
            let mut numbers = Vec::new();
            while !is_done.load(Acquire) || ring.used() > 0 {
                if let Some((number, bytes)) =
                    ring.reader().as_mut().and_then(|it| it.pop(&mut [0; 40]).map(own))
                {
                    assert_eq!(bytes, record(number));
                    numbers.push(number);
                } else {
                    std::thread::yield_now();
                }
            }
            numbers
        };
        let taken = std::thread::scope(|scope| {
            let readers = [scope.spawn(read), scope.spawn(read)];
            for number in 0..RECORDS {
                while !ring.writer().push(number, &record(number)) {
                    std::thread::yield_now();
                }
            }
            is_done.store(true, Release);
            readers.map(|reader| reader.join().unwrap())
        });
        assert!(taken.iter().all(|numbers| numbers.is_sorted()));
        let mut all = taken.concat();
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter(0..RECORDS));
    }

    fn own((number, bytes): (u32, &[u8])) -> (u32, Vec<u8>) {
        (number, bytes.to_vec())
    }
}
