//! A space small enough to enumerate, and the paper's example.

use detent_rules::generate::Rng;
use detent_rules::{
    Action, Field, FieldMatch, Key, Match, Module, ModuleId, PortId, Priority, Rule, file,
};
use text::Source;

/// Each field with its number of values.
pub const AXES: [(Field, u128); 3] = [(Field::TpSrc, 16), (Field::NwDst, 8), (Field::Frag, 4)];

pub fn whole() -> Match {
    AXES.into_iter().map(|(field, size)| (field, FieldMatch::range(0, size - 1))).collect()
}

pub fn keys() -> Vec<Key> {
    AXES.into_iter().fold(vec![Key::default()], |keys, (field, size)| {
        keys.iter().flat_map(|key| (0..size).map(move |value| key.with(field, value))).collect()
    })
}

/// A box inside the space.
pub fn pattern(rng: &mut Rng, holes: bool) -> Match {
    let side = |(field, size): (Field, u128)| {
        let [a, b, c, mask] = [(); 4].map(|()| rng.u128(..size));
        let (low, high) = if rng.bool() { (0, size - 1) } else { (a.min(b), a.max(b)) };
        let mask = if holes && rng.bool() { mask & c } else { 0 };
        (field, FieldMatch::new(low, high, a, mask).unwrap())
    };
    AXES.into_iter().map(side).collect()
}

pub fn rule(rng: &mut Rng, module: ModuleId) -> Rule {
    let goto = Action::Goto(ModuleId(module.0 + 2));
    let actions = [Action::Drop, Action::Next, Action::Next, Action::Output(PortId(1)), goto];
    Rule::new(pattern(rng, true), Priority(rng.u32(..4)), rng.choice(actions).unwrap())
}

pub fn module(rng: &mut Rng, id: ModuleId) -> Module {
    Module::new(id, "small", (0..rng.usize(..20)).map(|_| rule(rng, id)).collect())
}

/// The paper's Figure 4, with the ports for F1 and F2.
pub fn figure_4() -> Module {
    let text = "priority=4,tp_src=4,tp_dst=0-15,actions=next
                priority=3,tp_src=0-7,tp_dst=5-6,actions=drop
                priority=2,tp_src=6-7,tp_dst=0-15,actions=next
                priority=1,tp_src=14-15,tp_dst=0-15,actions=next";
    file::read(&Source::new("figure4", text)).unwrap().list(None).unwrap()
}
