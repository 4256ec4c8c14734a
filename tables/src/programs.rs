//! Numbers for the distinct action programs of a table's rules. Many rules share a few.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::sync::Arc;

/// Programs come in pages, so that a change copies only one.
const PAGE: usize = 256;

/// The programs at one moment, for an edition to hold. `P` is a program in the form that workers run.
pub struct ProgramReader<P>(Arc<Vec<Arc<[Arc<P>; PAGE]>>>);

impl<P> Clone for ProgramReader<P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<P> Default for ProgramReader<P> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<P> ProgramReader<P> {
    /// The program of this number. For a number that is not in use, any or none.
    #[inline(always)]
    pub fn get(&self, number: u32) -> Option<&Arc<P>> {
        self.0.get(number as usize / PAGE).map(|page| &page[number as usize % PAGE])
    }

    /// Every program, some more than once, and some that no rule has any longer.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<P>> {
        self.0.iter().flat_map(|page| page.iter())
    }
}

/// The writer's side. `K` is a program as rules give it.
pub struct Programs<K, P> {
    reader: ProgramReader<P>,
    numbers: HashMap<K, u32>,
    /// By number: the key, and how many rules have it.
    uses: Vec<(K, usize)>,
    free: VecDeque<u32>,
}

impl<K, P> Default for Programs<K, P> {
    fn default() -> Self {
        let (reader, numbers, uses, free) = Default::default();
        Self { reader, numbers, uses, free }
    }
}

impl<K: Clone + Eq + Hash, P> Programs<K, P> {
    /// The programs so far. Clones do not see later changes.
    pub fn reader(&self) -> &ProgramReader<P> {
        &self.reader
    }

    /// The number of a program, for one more rule. `prepare` is called if no other rule has it.
    pub fn share(&mut self, key: &K, prepare: impl FnOnce() -> P) -> u32 {
        if let Some(&number) = self.numbers.get(key) {
            self.uses[number as usize].1 += 1;
            return number;
        }
        let number = self.free.pop_front().unwrap_or(self.uses.len() as u32);
        match self.uses.get_mut(number as usize) {
            Some(entry) => *entry = (key.clone(), 1),
            None => self.uses.push((key.clone(), 1)),
        }
        self.numbers.insert(key.clone(), number);
        let (program, pages) = (Arc::new(prepare()), Arc::make_mut(&mut self.reader.0));
        match pages.get_mut(number as usize / PAGE) {
            Some(page) => Arc::make_mut(page)[number as usize % PAGE] = program,
            None => pages.push(Arc::new(std::array::from_fn(|_| program.clone()))),
        }
        number
    }

    /// Undoes one [`Programs::share`], and returns the program if no rule has it now. Older
    /// editions keep their own pages, so the number can be used again at once.
    pub fn release(&mut self, number: u32) -> Option<Arc<P>> {
        let (key, uses) = self.uses.get_mut(number as usize).filter(|(_, uses)| *uses > 0)?;
        *uses -= 1;
        if *uses > 0 {
            return None;
        }
        self.numbers.remove(key);
        self.free.push_back(number);
        self.reader.get(number).cloned()
    }
}
