//! Which tree takes an update, and when trees are rebuilt.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::forest::{self, Occasion};
use super::pattern::Rule;
use super::store::View;
use super::tree::{Scratch, Tree};

/// A generation joins a rebuild of the younger ones unless it is this many times their size.
const SIZE_RATIO: usize = 2;

/// Trees that were built together.
struct Generation {
    trees: Vec<Tree>,
    /// How many more changes it takes before it is rebuilt.
    patience: usize,
}

/// Where a rule lives.
#[derive(Clone, Copy)]
struct Place {
    generation: u16,
    tree: u16,
    id: u32,
}

/// All trees, the oldest and largest generation first.
#[derive(Default)]
pub(super) struct Generations {
    list: Vec<Generation>,
    /// By the rule's value.
    places: FxHashMap<u32, Place>,
    scratch: Scratch,
}

impl Generations {
    pub fn new(mut rules: Vec<Rule>) -> Generations {
        let mut seen = FxHashSet::with_capacity_and_hasher(rules.len(), Default::default());
        rules.reverse();
        rules.retain(|rule| seen.insert(rule.value));
        rules.reverse();
        let mut generations = Generations::default();
        generations.places.reserve(rules.len());
        generations.push(rules, Occasion::Load);
        generations
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn memory(&self) -> usize {
        let places = self.places.capacity() * (size_of::<(u32, Place)>() + 1) * 8 / 7;
        places + self.trees().map(Tree::memory).sum::<usize>()
    }

    fn trees(&self) -> impl Iterator<Item = &Tree> {
        self.list.iter().flat_map(|generation| &generation.trees)
    }

    /// The trees that hold any rule.
    pub fn views(&self) -> Arc<[View]> {
        self.trees().filter(|tree| tree.len() > 0).map(|tree| tree.view.clone()).collect()
    }

    /// Adds a rule whose value is not in use.
    pub fn insert(&mut self, rule: Rule) {
        for (at, generation) in self.list.iter_mut().enumerate() {
            // A rule that passes by counts too, so that younger generations are absorbed in time.
            if generation.patience == 0 {
                return self.rebuild(at, vec![rule]);
            }
            generation.patience -= 1;
            for (tree, candidate) in (0..).zip(&mut generation.trees) {
                if let Some(id) = candidate.insert(&rule, &mut self.scratch) {
                    self.places.insert(rule.value, Place { generation: at as u16, tree, id });
                    return;
                }
            }
        }
        self.rebuild(self.list.len(), vec![rule]);
    }

    pub fn remove(&mut self, value: u32) -> bool {
        let Some(place) = self.places.remove(&value) else { return false };
        let generation = &mut self.list[usize::from(place.generation)];
        generation.trees[usize::from(place.tree)].remove(place.id);
        generation.patience = generation.patience.saturating_sub(1);
        if generation.patience == 0 {
            self.rebuild(place.generation.into(), Vec::new());
        }
        true
    }

    /// Makes one generation of `rules`, the generations from `first` on, and older ones of like size.
    fn rebuild(&mut self, first: usize, mut rules: Vec<Rule>) {
        while let Some(last) = self.list.last() {
            let size: usize = last.trees.iter().map(Tree::len).sum();
            if self.list.len() <= first && size > SIZE_RATIO * rules.len() {
                break;
            }
            rules.extend(last.trees.iter().flat_map(Tree::rules));
            self.list.pop();
        }
        self.push(rules, if self.list.is_empty() { Occasion::Rebuild } else { Occasion::Merge });
    }

    fn push(&mut self, rules: Vec<Rule>, occasion: Occasion) {
        if rules.is_empty() {
            return;
        }
        let (generation, patience) = (self.list.len() as u16, rules.len());
        let trees = forest::grow(rules, occasion);
        for (tree, built) in (0..).zip(&trees) {
            let place = |id| Place { generation, tree, id };
            self.places.extend(built.records().map(|(id, record)| (record.value, place(id))));
        }
        self.list.push(Generation { trees, patience });
    }
}
