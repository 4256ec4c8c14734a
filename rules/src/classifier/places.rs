//! The keys that are looked up together: sets of them, and arrays with a word for each.

use crate::Key;

/// The most keys that are looked up together.
pub(super) const CHUNK: usize = 64;

/// The keys that are transposed together.
pub(super) const GROUP: usize = 16;
/// The neighbouring words of a key that are transposed together.
pub(super) const WINDOW: usize = 4;

/// A word for each key of a chunk.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Column(pub [u32; CHUNK]);

impl Column {
    pub const ZERO: Column = Column([0; CHUNK]);
}

/// The [`WINDOW`] words of a key from `first`, or else its last ones.
#[inline(always)]
pub(super) fn window(key: &Key, first: usize) -> [u32; WINDOW] {
    *key.words[first.min(Key::WORDS - WINDOW)..].first_chunk().expect("a window lies in the key")
}

/// Some keys of a chunk, one bit for each.
#[derive(Clone, Copy)]
pub(super) struct Places(pub u64);

impl Places {
    /// The first `len` places, of which there are from 1 to [`CHUNK`].
    #[inline(always)]
    pub fn first(len: usize) -> Places {
        Places(u64::MAX >> (CHUNK - len))
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Those that pass a test, found with no branch to mispredict.
    #[inline(always)]
    pub fn such_that(self, test: impl Fn(usize) -> bool) -> Places {
        Places(self.fold(0, |passed, at| passed | u64::from(test(at)) << at))
    }

    /// Those whose items pass a test that takes `N` at a time, and gives a bit for each.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn by_vectors<T: Copy, const N: usize>(
        self,
        items: &[T; CHUNK],
        test: impl Fn([T; N]) -> u64,
    ) -> Places {
        let mut passed = 0;
        for (nth, part) in items.as_chunks().0.iter().enumerate() {
            passed |= test(*part) << (nth * N);
        }
        Places(passed & self.0)
    }
}

impl Iterator for Places {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let at = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(at as usize)
    }
}

/// What a kernel does to many keys at once. The default is to take them one by one.
pub(super) trait Vectors: Copy {
    /// For each word of the [`window`] from `first`, its value in each key.
    #[inline(always)]
    fn transpose(self, keys: &[&Key; GROUP], first: usize) -> [[u32; GROUP]; WINDOW] {
        let mut columns = [[0; GROUP]; WINDOW];
        for (at, key) in keys.iter().enumerate() {
            columns.iter_mut().zip(window(key, first)).for_each(|(column, word)| column[at] = word);
        }
        columns
    }

    /// Those `among` whose word is above `limit`.
    #[inline(always)]
    fn above(self, among: Places, words: &[u32; CHUNK], limit: u32) -> Places {
        among.such_that(|at| words[at] > limit)
    }

    /// Those `among` whose rank is above `limit`.
    #[inline(always)]
    fn ranked_after(self, among: Places, ranks: &[u64; CHUNK], limit: u64) -> Places {
        among.such_that(|at| ranks[at] > limit)
    }

    /// Those `among` whose byte has `bit`.
    #[inline(always)]
    fn having(self, among: Places, bytes: &[u8; CHUNK], bit: u8) -> Places {
        among.such_that(|at| bytes[at] & bit != 0)
    }
}
