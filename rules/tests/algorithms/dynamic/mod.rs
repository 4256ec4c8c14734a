//! Dynamic rules: the paper's examples, mistakes in files, and all realisations against an oracle.

mod examples;
mod mistakes;
mod oracle;
mod properties;

use std::sync::Arc;
use std::time::Duration;

use detent_rules::Key;
use detent_rules::dynamic::{
    Change, Effect, Live, Lookup, Program, Realisation, Refusal, Ruling, Side, Table,
};
use detent_rules::file::read_dynamic;
use text::Source;

#[track_caller]
fn program(text: &str) -> Arc<Program> {
    Arc::new(read_dynamic(&Source::new("test.flows", text)).unwrap())
}

/// The place of the rule that a packet met, its action, and whether it changed the table.
type Outcome = Option<(usize, Effect, Result<bool, Refusal>)>;

/// A table, and its lookups in one realisation, kept in step as a switch keeps them.
struct Switch {
    table: Table,
    lookups: [Lookup<Live>; 2],
    now: Duration,
    changes: Vec<Change>,
}

impl Switch {
    fn new(text: &str, realisation: Realisation) -> Self {
        let lookups = [(); 2].map(|()| Lookup::new(realisation, []));
        let mut switch =
            Self { table: Table::default(), lookups, now: Duration::ZERO, changes: Vec::new() };
        switch.load(program(text), Vec::new());
        switch
    }

    fn load(&mut self, program: Arc<Program>, rulings: Vec<Ruling>) {
        self.table.load(program, rulings);
        self.follow();
    }

    fn follow(&mut self) {
        for id in self.table.take_touched() {
            match self.table.rule(id) {
                Some(rule) => self.lookups[rule.side as usize].insert(rule.clone(), rule),
                None => self.lookups.iter_mut().for_each(|lookup| lookup.remove(id)),
            }
        }
    }

    fn wait(&mut self, time: Duration) {
        self.now += time;
        self.changes.extend(std::iter::from_fn(|| self.table.expire(self.now)));
        self.follow();
    }

    fn meet(&mut self, side: Side, key: &Key) -> Outcome {
        let mut found = None;
        let snapshot = self.lookups[side as usize].snapshot();
        snapshot.search(&[key], |_, hit| found = Some((hit.payload.clone(), hit.is_new)));
        let (rule, is_new) = found?;
        let change = if is_new { self.table.trigger(rule.id, key, self.now) } else { Ok(None) };
        self.changes.extend(change.clone().ok().flatten());
        self.follow();
        let effect = rule.effects[usize::from(is_new)].clone();
        Some((rule.definition, effect, change.map(|change| change.is_some())))
    }

    fn entries(&self) -> usize {
        self.lookups.iter().map(Lookup::entries).sum()
    }
}
