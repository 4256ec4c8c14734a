//! Which items of a list stay when it changes.

use std::hash::Hash;
use std::ops::Range;

use rustc_hash::FxHashMap;

/// Neighbouring items that two lists have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The position of the first in the old list.
    pub old: usize,
    /// Its position in the new.
    pub new: usize,
    /// How many there are.
    pub length: usize,
}

impl Run {
    /// Their old positions.
    pub fn olds(&self) -> Range<usize> {
        self.old..self.old + self.length
    }

    /// Their new positions.
    pub fn news(&self) -> Range<usize> {
        self.new..self.new + self.length
    }
}

/// Pairs items of a new list with equal ones of the old, in the same order in both. Its size is
/// that of the change, not of the lists.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Difference {
    runs: Vec<Run>,
    old_len: usize,
    new_len: usize,
}

impl Difference {
    /// Of lists with these lengths, before anything is [paired](Difference::pair).
    pub fn unpaired(old_len: usize, new_len: usize) -> Self {
        Self { runs: Vec::new(), old_len, new_len }
    }

    /// Of a list and itself.
    pub fn none(len: usize) -> Self {
        let mut same = Self::unpaired(len, len);
        same.pair(Run { old: 0, new: 0, length: len });
        same
    }

    /// Of lists with these lengths, if the runs lie within them, and in order.
    pub fn checked(old_len: usize, new_len: usize, runs: &[Run]) -> Option<Self> {
        let mut all = Self::unpaired(old_len, new_len);
        runs.iter().all(|&run| all.pair(run)).then_some(all)
    }

    /// Adds a run, unless it leaves the lists or does not come after the others in both.
    pub fn pair(&mut self, run: Run) -> bool {
        let (old, new) = self.runs.last().map_or((0, 0), |it| (it.olds().end, it.news().end));
        let fits = |start: usize, from, len| {
            start >= from && start.checked_add(run.length).is_some_and(|end| end <= len)
        };
        if !fits(run.old, old, self.old_len) || !fits(run.new, new, self.new_len) {
            return false;
        }
        match self.runs.last_mut() {
            Some(last) if (run.old, run.new) == (old, new) => last.length += run.length,
            _ => self.runs.extend((run.length > 0).then_some(run)),
        }
        true
    }

    /// Pairs what it can in linear time. It need not find the most pairs: that costs only speed.
    pub fn between<T: Eq + Hash>(old: &[T], new: &[T]) -> Self {
        Self::unpaired(old.len(), new.len()).refined(|at| &old[at], |at| &new[at])
    }

    /// The same pairs, and those that it finds between them. It looks at no item that is paired.
    pub fn refined<T: Eq + Hash>(
        &self,
        old: impl Fn(usize) -> T,
        new: impl Fn(usize) -> T,
    ) -> Self {
        let mut refined = Self::unpaired(self.old_len, self.new_len);
        for (at, (mut olds, mut news)) in self.gaps().enumerate() {
            while let Some((from, to)) = nearest_pair((&olds, &old), (&news, &new)) {
                let pairs = (from..olds.end).zip(to..news.end);
                let length = pairs.take_while(|&(a, b)| old(a) == new(b)).count();
                refined.pair(Run { old: from, new: to, length });
                (olds.start, news.start) = (from + length, to + length);
            }
            self.runs.get(at).into_iter().for_each(|&run| _ = refined.pair(run));
        }
        refined
    }

    /// The difference from this one's old list to the new list of `next`.
    pub fn then(&self, next: &Self) -> Self {
        let (mut whole, mut first) = (Self::unpaired(self.old_len, next.new_len), 0);
        for later in &next.runs {
            first += self.runs[first..].partition_point(|run| run.news().end <= later.old);
            for run in self.runs[first..].iter().take_while(|run| run.new < later.olds().end) {
                let (start, end) = (run.new.max(later.old), run.news().end.min(later.olds().end));
                let (old, new) = (run.old + start - run.new, later.new + start - later.old);
                whole.pair(Run { old, new, length: end - start });
            }
        }
        whole
    }

    /// The items that stay, in order.
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    /// The old and the new positions that have no pair: before each run, and after the last.
    pub fn gaps(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + Clone {
        let starts = self.runs.iter().map(|run| (run.olds().end, run.news().end));
        let ends = self.runs.iter().map(|run| (run.old, run.new));
        let gaps = [(0, 0)].into_iter().chain(starts).zip(ends.chain([self.lengths()]));
        gaps.map(|(start, end)| (start.0..end.0, start.1..end.1))
    }

    /// The old positions of the items that go.
    pub fn removed(&self) -> impl Iterator<Item = usize> + Clone {
        self.gaps().flat_map(|(olds, _)| olds)
    }

    /// The positions of the items that are new.
    pub fn added(&self) -> impl Iterator<Item = usize> + Clone {
        self.gaps().flat_map(|(_, news)| news)
    }

    /// The lengths of the old list and of the new.
    pub fn lengths(&self) -> (usize, usize) {
        (self.old_len, self.new_len)
    }

    /// How many items stay.
    pub fn kept(&self) -> usize {
        self.runs.iter().map(|run| run.length).sum()
    }

    /// How many go or come.
    pub fn changes(&self) -> usize {
        self.old_len + self.new_len - 2 * self.kept()
    }

    /// The old position of the new list's item at `position`; `None` if it is new.
    pub fn origin(&self, position: usize) -> Option<usize> {
        self.locate(position).ok()
    }

    /// As [`Difference::origin`], but of a new item it gives the old position after the last
    /// paired one before it.
    pub fn locate(&self, position: usize) -> Result<usize, usize> {
        match self.runs[..self.runs.partition_point(|run| run.new <= position)].last() {
            Some(run) if position < run.news().end => Ok(run.old + position - run.new),
            before => Err(before.map_or(0, |run| run.olds().end)),
        }
    }

    /// The new position of the old list's item at `position`; `None` if it goes.
    pub fn destination(&self, position: usize) -> Option<usize> {
        let run = self.runs[..self.runs.partition_point(|run| run.old <= position)].last()?;
        (position < run.olds().end).then(|| run.new + position - run.old)
    }

    /// Whether any item is new.
    pub fn adds(&self) -> bool {
        self.kept() < self.new_len
    }

    /// A value for each item of the new list: the one that it has in `old`, or else what `fresh`
    /// gives for its position.
    pub fn carry<V: Copy>(&self, old: &[V], mut fresh: impl FnMut(usize) -> V) -> Vec<V> {
        let mut values = Vec::with_capacity(self.new_len);
        for (at, (_, news)) in self.gaps().enumerate() {
            values.extend(news.map(&mut fresh));
            values.extend_from_slice(self.runs.get(at).map_or(&[], |run| &old[run.olds()]));
        }
        values
    }
}

/// The positions of two equal items, as near the starts of both ranges as there are any. It reads
/// no further than that, so a small change in long lists costs little.
fn nearest_pair<T: Eq + Hash>(
    (olds, old): (&Range<usize>, &impl Fn(usize) -> T),
    (news, new): (&Range<usize>, &impl Fn(usize) -> T),
) -> Option<(usize, usize)> {
    if olds.is_empty() || news.is_empty() {
        return None;
    }
    let (mut seen_old, mut seen_new) = (FxHashMap::default(), FxHashMap::default());
    for step in 0..olds.len().max(news.len()) {
        if let Some(from) = olds.clone().nth(step) {
            if let Some(&to) = seen_new.get(&old(from)) {
                return Some((from, to));
            }
            if step < news.len() {
                seen_old.entry(old(from)).or_insert(from);
            }
        }
        if let Some(to) = news.clone().nth(step) {
            if let Some(&from) = seen_old.get(&new(to)) {
                return Some((from, to));
            }
            if step < olds.len() {
                seen_new.entry(new(to)).or_insert(to);
            }
        }
    }
    None
}
