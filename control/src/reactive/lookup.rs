//! A packet's rule in one module, and whether its whole microflow meets the same action there.
//!
//! OpenFlow 1.3 cannot match a field that has no OXM number, such as the TCP flags, or a tag under
//! the outermost. Where a module tells the packets of one microflow apart by those, no rule is safe,
//! and each must be asked about.

use rules::classifier::{Classifier, Entry};
use rules::space::{Notation, frag};
use rules::{Field, FieldMatch, Key, Module, ModuleId, Target};

use crate::{CounterId, Endpoint, Outcome, Verdict};

/// The most bits of unmatchable fields whose combinations are all tried.
const MAX_BITS: u32 = 10;

/// Whether a field can differ among the packets of one microflow. The switch cannot.
fn is_unmatchable(field: Field) -> bool {
    field.row().oxm.is_empty() && field != Field::InSwitch
}

fn is_of_tag(field: Field) -> bool {
    matches!(field, Field::Vlan | Field::VlanPcp)
}

/// Whether a later fragment, which has no transport header, falls into this key's microflow.
pub(super) fn resembles_later_fragment(key: &Key) -> bool {
    let transport = [Field::TpSrc, Field::TpDst, Field::IcmpType, Field::IcmpCode];
    transport.iter().all(|&field| key.get(field) == 0)
}

/// The bits on which it depends whether a side holds a value. An action may count a number down
/// before a rule tests it, so all its bits do.
fn tested_bits(side: FieldMatch, field: Field) -> u128 {
    let is_flags = field.row().notation == Notation::TcpFlags;
    if is_flags && side.is_ternary() { side.mask & field.max() } else { field.max() }
}

/// The rules that test a field that is `sought`, with that and the unmatchable ones left open.
fn rules_testing(module: &Module, sought: fn(Field) -> bool) -> Option<Classifier> {
    let rules = module.rules.iter().filter(|rule| rule.pattern.fields().any(sought));
    let entries = Vec::from_iter(rules.zip(0..).map(|(rule, value)| {
        let others = rule.pattern.iter().filter(|it| !sought(it.0) && !is_unmatchable(it.0));
        Entry { pattern: others.collect(), rank: 0, value }
    }));
    (!entries.is_empty()).then(|| Classifier::build(entries))
}

/// One module, ready for lookups.
pub(super) struct ModuleTable {
    pub id: ModuleId,
    classifier: Classifier,
    outcomes: Vec<Outcome>,
    /// The outcome where no rule matches.
    otherwise: Outcome,
    testing_unmatchable: Option<Classifier>,
    testing_tag: Option<Classifier>,
    /// The bits of the unmatchable fields that any rule tests.
    tested: Key,
}

impl ModuleTable {
    pub fn new(module: &Module, known: impl Fn(&Target) -> Option<Endpoint> + Copy) -> Self {
        let outcome =
            |rule: &rules::Rule| Outcome::of(&rule.action, module.id, CounterId::NONE, known);
        let mut tested = Key::default();
        let sides = module.rules.iter().flat_map(|rule| rule.pattern.iter());
        for (field, side) in sides.filter(|it| is_unmatchable(it.0)) {
            tested.set(field, tested.get(field) | tested_bits(side, field));
        }
        Self {
            id: module.id,
            classifier: Classifier::of(module),
            outcomes: module.rules.iter().map(outcome).collect(),
            otherwise: Outcome::plain(Verdict::Drop, CounterId::NONE),
            testing_unmatchable: rules_testing(module, is_unmatchable),
            testing_tag: rules_testing(module, is_of_tag),
            tested,
        }
    }

    pub fn outcome(&self, key: &Key) -> &Outcome {
        self.classifier.lookup(key).map_or(&self.otherwise, |rule| &self.outcomes[rule as usize])
    }

    /// Whether every packet of the key's microflow has the key's outcome. `is_tag_unseen` says that
    /// the key's tag lay under another when the packet arrived.
    pub fn is_uniform(&self, key: &Key, is_tag_unseen: bool) -> bool {
        let meets =
            |rules: &Option<Classifier>| rules.as_ref().and_then(|it| it.lookup(key)).is_some();
        if is_tag_unseen && meets(&self.testing_tag) {
            return false;
        }
        if !meets(&self.testing_unmatchable) {
            return true;
        }
        let own = self.outcome(key);
        self.siblings(key).is_some_and(|all| all.iter().all(|other| self.outcome(other) == own))
    }

    /// A key for each kind of packet in a microflow, unless there are too many.
    fn siblings(&self, key: &Key) -> Option<Vec<Key>> {
        let states: &[u8] = match key.carries(Field::Frag) {
            false => &[0],
            true if resembles_later_fragment(key) => &[0, frag::ANY, frag::ANY | frag::LATER],
            true => &[0, frag::ANY],
        };
        let mut all = Vec::new();
        for &state in states {
            let model = key.with(Field::Frag, state.into());
            let (mut kinds, mut count) = (vec![model], 0);
            for field in Field::ALL.into_iter().filter(|&f| is_unmatchable(f) && f != Field::Frag) {
                let bits = if model.carries(field) { self.tested.get(field) } else { 0 };
                count += bits.count_ones();
                if count > MAX_BITS {
                    return None;
                }
                if bits == 0 && model.carries(field) {
                    continue;
                }
                let subsets = std::iter::successors(Some(bits), |&set| {
                    set.checked_sub(1).map(|below| below & bits)
                });
                let with = |set| kinds.iter().map(move |key| key.with(field, set));
                kinds = subsets.flat_map(with).collect();
            }
            all.append(&mut kinds);
        }
        Some(all)
    }
}
