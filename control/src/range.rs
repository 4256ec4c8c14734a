//! An authority's share of the policy, and the cache manager's computation on it.

use std::fmt;
use std::sync::OnceLock;

use rules::classifier::{Classifier, Entry};
use rules::cover::{Covers, Shape};
use rules::partition::Part;
use rules::scan::KeyPacket;
use rules::{Action, Key, Match, ModuleId, Policy, Priority, Rule, RuleId};

use crate::cache_rule::CacheRule;
use crate::{Digest, Outcome, Verdict, Version};

/// One module's rules within a range.
pub struct RangeModule {
    /// The module.
    pub id: ModuleId,
    /// Clipped to the range, and ordered so that the first match wins. All but the patterns is
    /// erased, so that an edit elsewhere in the file leaves these equal.
    rules: Vec<Rule>,
    outcomes: Vec<Outcome>,
    covers: OnceLock<Covers>,
    /// Only a controller that computes cache rules has to find winners itself.
    winners: OnceLock<Classifier>,
}

impl RangeModule {
    /// A module of these rules, of which the first that matches wins.
    pub fn new(id: ModuleId, rules: impl IntoIterator<Item = (Match, Outcome)>) -> Self {
        let bare = |(pattern, outcome)| (Rule::new(pattern, Priority(0), Action::Drop), outcome);
        let (rules, outcomes) = rules.into_iter().map(bare).unzip();
        Self { id, rules, outcomes, covers: OnceLock::new(), winners: OnceLock::new() }
    }

    /// The rules, in an order in which the first match wins.
    pub fn rules(&self) -> impl ExactSizeIterator<Item = (&Match, Outcome)> {
        self.rules.iter().map(|rule| &rule.pattern).zip(self.outcomes.iter().cloned())
    }

    /// The rule at a position in [`RangeModule::rules`].
    pub fn rule(&self, position: usize) -> Option<(&Match, Outcome)> {
        Some((&self.rules.get(position)?.pattern, self.outcomes[position].clone()))
    }

    fn winner(&self, key: &Key) -> Option<usize> {
        let entry = |((pattern, _), value): ((&Match, Outcome), u32)| Entry {
            pattern: pattern.clone(),
            rank: value.into(),
            value,
        };
        let winners =
            self.winners.get_or_init(|| Classifier::build(self.rules().zip(0..).map(entry)));
        winners.lookup(key).map(|position| position as usize)
    }
}

/// The rules of every module within one region of the flow space.
pub struct Range {
    /// The region.
    pub region: Match,
    /// The version in which these rules last changed. Cache rules carry it.
    pub version: Version,
    /// The modules, in order.
    pub modules: Vec<RangeModule>,
    /// What the sides of its cache rules may be.
    pub shape: Shape,
    digest: OnceLock<Digest>,
}

impl Range {
    /// The range of one part of `policy`. `outcome` resolves a rule.
    pub fn new(
        policy: &Policy,
        part: &Part,
        version: Version,
        shape: Shape,
        outcome: impl Fn(RuleId, &Rule) -> Outcome,
    ) -> Self {
        let mut clipped: Vec<(RuleId, Rule)> = part.clipped(policy).collect();
        clipped.sort_by_key(|(id, rule)| (id.module, std::cmp::Reverse(rule.priority), id.index));
        let mut clipped = clipped.into_iter().peekable();
        let mut module = |id: ModuleId| {
            let own = std::iter::from_fn(|| clipped.next_if(|(rule, _)| rule.module == id));
            RangeModule::new(
                id,
                own.map(|(id, rule)| {
                    let outcome = outcome(id, &rule);
                    (rule.pattern, outcome)
                }),
            )
        };
        let modules = policy.modules.iter().map(|each| module(each.id)).collect();
        Self::of_modules(part.region.clone(), version, shape, modules)
    }

    /// A range of rules that are clipped to `region` already.
    pub fn of_modules(
        region: Match,
        version: Version,
        shape: Shape,
        modules: Vec<RangeModule>,
    ) -> Self {
        Self { region, version, modules, shape, digest: OnceLock::new() }
    }

    /// The digest of all but its version.
    pub fn digest(&self) -> Digest {
        *self.digest.get_or_init(|| {
            let mut bytes = vec![u8::from(self.shape == Shape::Prefixes)];
            self.region.encode(&mut bytes);
            for module in &self.modules {
                bytes.push(module.id.0);
                bytes.extend_from_slice(&(module.rules.len() as u32).to_be_bytes());
                for (pattern, outcome) in module.rules() {
                    let (_, operand, address) = outcome.verdict.to_wire();
                    pattern.encode(&mut bytes);
                    let at = bytes.len();
                    bytes.push(0);
                    bytes[at] = outcome.encode_program(&mut bytes);
                    bytes.extend_from_slice(&operand.to_be_bytes());
                    bytes.extend_from_slice(&address.octets());
                    bytes.extend_from_slice(&outcome.counter.0.to_be_bytes());
                }
            }
            Digest::of(&bytes)
        })
    }

    /// How many rules it holds.
    pub fn rule_count(&self) -> usize {
        self.modules.iter().map(|module| module.rules.len()).sum()
    }

    /// Whether both treat every packet alike, rule for rule, whatever their versions.
    pub fn has_same_rules(&self, other: &Self) -> bool {
        let same = |(a, b): (&RangeModule, &RangeModule)| {
            a.id == b.id && a.rules == b.rules && a.outcomes == b.outcomes
        };
        self.region == other.region
            && self.shape == other.shape
            && self.modules.len() == other.modules.len()
            && self.modules.iter().zip(&other.modules).all(same)
    }

    /// The largest cache rule around `key` that is safe and inside the range. `module` is a
    /// position in [`Range::modules`], and `winner` one in its rules, or `None` for no match.
    /// There is no rule if that is not the key's winner, or is not [cacheable](Outcome::is_cacheable).
    pub fn cache_rule(&self, module: usize, key: &Key, winner: Option<usize>) -> Option<CacheRule> {
        let module = self.modules.get(module)?;
        let covers =
            module.covers.get_or_init(|| Covers::new(&module.rules, &self.region, self.shape));
        let pattern = covers.cover(key, winner)?;
        let outcome = winner.map_or(Outcome::NO_MATCH, |winner| module.outcomes[winner].clone());
        outcome.is_cacheable().then_some(CacheRule {
            module: module.id,
            version: self.version,
            pattern,
            outcome,
        })
    }

    /// A cache rule for each module that a packet with this key visits, from `first` on, for as
    /// long as its rewrites leave it in the range.
    pub fn cache_rules_from(&self, mut first: ModuleId, key: &Key) -> Vec<CacheRule> {
        let (mut found, mut packet) = (Vec::new(), KeyPacket::new(*key));
        for (position, module) in self.modules.iter().enumerate() {
            if module.id < first {
                continue;
            }
            let key = packet.key();
            let Some(rule) = self.cache_rule(position, key, module.winner(key)) else { break };
            let verdict = rule.outcome.verdict;
            let goes_on =
                packet.run(&rule.outcome.program).is_ok() && self.region.matches(packet.key());
            found.push(rule);
            match verdict {
                Verdict::After(ModuleId(last)) if goes_on && last < u8::MAX => {
                    first = ModuleId(last + 1)
                }
                _ => break,
            }
        }
        found
    }
}

impl PartialEq for Range {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.version == other.version && self.has_same_rules(other)
    }
}

impl fmt::Debug for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Range({}, version {}, {} rules)", self.region, self.version.0, self.rule_count())
    }
}
