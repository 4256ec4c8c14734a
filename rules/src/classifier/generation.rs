//! Which tree takes an update, and when trees are rebuilt.

use std::sync::Arc;

use super::directory::{Address, Directory};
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

/// All trees, the oldest and largest generation first.
#[derive(Default)]
pub(super) struct Generations {
    list: Vec<Generation>,
    directory: Directory,
    scratch: Scratch,
}

impl Generations {
    /// `rules` are in rank order, and their values differ.
    pub fn new(rules: Vec<Rule>) -> Generations {
        let mut generations = Generations::default();
        generations.push(rules, Occasion::Load);
        generations
    }

    pub fn len(&self) -> usize {
        self.directory.len()
    }

    pub fn memory(&self) -> usize {
        self.directory.memory() + self.trees().map(Tree::memory).sum::<usize>()
    }

    fn trees(&self) -> impl Iterator<Item = &Tree> {
        self.list.iter().flat_map(|generation| &generation.trees)
    }

    /// Makes `views` those of the trees that hold any rule: in place, if no snapshot shares them.
    pub fn refresh(&self, views: &mut Arc<[View]>) {
        let current = || self.trees().filter(|tree| tree.len() > 0).map(|tree| &tree.view);
        match Arc::get_mut(views) {
            Some(old) if old.len() == current().count() => {
                old.iter_mut().zip(current()).for_each(|(old, new)| old.catch_up(new));
            }
            _ => *views = current().cloned().collect(),
        }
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
                    let address = Address { generation: at as u16, tree, id };
                    self.directory.set(rule.value, address, self.directory.len());
                    return;
                }
            }
        }
        self.rebuild(self.list.len(), vec![rule]);
    }

    pub fn remove(&mut self, value: u32) -> bool {
        let Some(address) = self.directory.remove(value) else { return false };
        let generation = &mut self.list[usize::from(address.generation)];
        generation.trees[usize::from(address.tree)].remove(address.id);
        generation.patience = generation.patience.saturating_sub(1);
        if generation.patience == 0 {
            self.rebuild(address.generation.into(), Vec::new());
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
        rules.sort_by_key(|rule| rule.rank);
        self.push(rules, if self.list.is_empty() { Occasion::Rebuild } else { Occasion::Merge });
    }

    fn push(&mut self, rules: Vec<Rule>, occasion: Occasion) {
        if rules.is_empty() {
            return;
        }
        let (generation, patience) = (self.list.len() as u16, rules.len());
        let all = self.len().max(rules.len());
        let trees = forest::grow(rules, occasion);
        for (tree, built) in (0..).zip(&trees) {
            for (id, record) in built.records() {
                self.directory.set(record.value, Address { generation, tree, id }, all);
            }
        }
        self.list.push(Generation { trees, patience });
    }
}
