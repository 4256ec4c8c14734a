//! An authority's share of the policy, and the cache manager's computation on it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use rules::cover::Shape;
use rules::list::Difference;
use rules::partition::Part;
use rules::scan::KeyPacket;
use rules::{Key, Match, ModuleId, Policy, Rule, RuleId};

use crate::cache_rule::CacheRule;
use crate::digest::Digester;
use crate::{Digest, Outcome, RangeModule, Verdict, Version};

/// How many earlier forms of a range it can be sent as a difference from.
const ANCESTORS: usize = 16;

/// How one module of a range changes.
pub struct Amendment {
    /// The module.
    pub module: ModuleId,
    /// Which of its rules stay. If the range lacks the module, it has none.
    pub difference: Difference,
    /// The others, in order.
    pub added: Vec<(Match, Outcome)>,
}

/// An earlier form of a range, and the difference from it in each of the present modules.
struct Ancestor {
    digest: Digest,
    differences: Vec<Difference>,
}

fn encode_rule((pattern, outcome): (&Match, &Outcome), bytes: &mut Vec<u8>) {
    let (_, operand, address) = outcome.verdict.to_wire();
    pattern.encode(bytes);
    let at = bytes.len();
    bytes.push(0);
    bytes[at] = outcome.encode_program(bytes);
    bytes.extend_from_slice(&operand.to_be_bytes());
    bytes.extend_from_slice(&address.octets());
    bytes.extend_from_slice(&outcome.counter.0.to_be_bytes());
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
    /// The latest first.
    ancestors: Arc<[Ancestor]>,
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
        Self { region, version, modules, shape, digest: OnceLock::new(), ancestors: [].into() }
    }

    /// The same rules at another version. Nothing long is copied.
    pub fn at_version(&self, version: Version) -> Self {
        let Self { region, modules, shape, digest, ancestors, .. } = self;
        let (region, modules) = (region.clone(), modules.clone());
        let (digest, ancestors) = (digest.clone(), ancestors.clone());
        Self { region, version, modules, shape: *shape, digest, ancestors }
    }

    fn position_of(&self, module: ModuleId) -> Option<usize> {
        self.modules.iter().position(|own| own.id == module)
    }

    /// The module with this ID.
    pub fn module(&self, id: ModuleId) -> Option<&RangeModule> {
        Some(&self.modules[self.position_of(id)?])
    }

    /// The range with these modules, at the cost of what changes in them. `None` if the amendments
    /// are not for this range.
    pub fn amended(&self, amendments: Vec<Amendment>) -> Option<Self> {
        let (mut modules, mut differences) = (Vec::new(), Vec::new());
        for Amendment { module, difference, added } in amendments {
            let absent = RangeModule::new(module, []);
            modules.push(self.module(module).unwrap_or(&absent).amended(&difference, added)?);
            differences.push(difference);
        }
        let range = Self::of_modules(self.region.clone(), self.version, self.shape, modules);
        Some(range.descending(self, differences))
    }

    /// The same range, knowing how it differs from an earlier one.
    pub fn after(self, old: &Self) -> Self {
        let is_known = self.differences_from(old.digest()).is_some();
        if is_known || (&self.region, self.shape) != (&old.region, old.shape) {
            return self;
        }
        let difference = |new: &RangeModule| match old.module(new.id) {
            Some(old) => Difference::unpaired(old.rule_count(), new.rule_count())
                .refined(|at| old.entry(at), |at| new.entry(at)),
            None => Difference::unpaired(0, new.rule_count()),
        };
        let differences = self.modules.iter().map(difference).collect();
        self.descending(old, differences)
    }

    fn descending(self, parent: &Self, differences: Vec<Difference>) -> Self {
        let through = |earlier: &Ancestor| {
            let steps = self.modules.iter().zip(&differences);
            let whole = steps.map(|(module, last)| match parent.position_of(module.id) {
                Some(at) => earlier.differences[at].then(last),
                None => last.clone(),
            });
            Ancestor { digest: earlier.digest, differences: whole.collect() }
        };
        let mut ancestors =
            Vec::from_iter(parent.ancestors.iter().take(ANCESTORS - 1).map(through));
        ancestors.insert(0, Ancestor { digest: parent.digest(), differences });
        Self { ancestors: ancestors.into(), ..self }
    }

    /// The difference in each module from the range with this digest, if that is a recent form of it.
    pub fn differences_from(&self, digest: Digest) -> Option<&[Difference]> {
        self.ancestors.iter().find(|it| it.digest == digest).map(|it| &it.differences[..])
    }

    fn digest_of(&self, mut module: impl FnMut(usize, &RangeModule, &mut Digester)) -> Digest {
        let mut digester = Digester::default();
        digester.bytes().push(u8::from(self.shape == Shape::Prefixes));
        self.region.encode(digester.bytes());
        for (at, own) in self.modules.iter().enumerate() {
            digester.bytes().push(own.id.0);
            digester.bytes().extend_from_slice(&(own.rule_count() as u32).to_be_bytes());
            module(at, own, &mut digester);
        }
        digester.finish()
    }

    /// The digest of all but its version.
    pub fn digest(&self) -> Digest {
        *self.digest.get_or_init(|| {
            self.digest_of(|_, module, digester| {
                module.entries().for_each(|rule| encode_rule(rule, digester.bytes()))
            })
        })
    }

    /// The digest of how it [differs](Range::differences_from) from `base`, and of the `claim` that it
    /// then has that digest. It reads only the rules that are new.
    pub fn proof(&self, base: Digest, claim: Digest) -> Option<Digest> {
        let differences = self.differences_from(base)?;
        let changes = self.digest_of(|at, module, digester| {
            let runs = differences[at].runs();
            let numbers = runs.iter().flat_map(|run| [run.old, run.new, run.length]);
            for number in std::iter::once(runs.len()).chain(numbers) {
                digester.bytes().extend_from_slice(&(number as u32).to_be_bytes());
            }
            differences[at].added().for_each(|at| encode_rule(module.entry(at), digester.bytes()));
        });
        Some(Digest::of([base.0, claim.0, changes.0].as_flattened()))
    }

    /// Takes the sender's word for its digest, if the sender has the same [proof](Range::proof). So
    /// the rules that stay are not read again.
    pub fn proven(self, base: Digest, claim: Digest, proof: Digest) -> Option<Self> {
        (self.proof(base, claim)? == proof).then(|| Self { digest: claim.into(), ..self })
    }

    /// How many rules it holds.
    pub fn rule_count(&self) -> usize {
        self.modules.iter().map(RangeModule::rule_count).sum()
    }

    /// Whether both treat every packet alike, rule for rule, whatever their versions.
    pub fn has_same_rules(&self, other: &Self) -> bool {
        if let (Some(own), Some(other)) = (self.digest.get(), other.digest.get()) {
            return own == other;
        }
        let same =
            |(a, b): (&RangeModule, &RangeModule)| a.id == b.id && a.entries().eq(b.entries());
        self.region == other.region
            && self.shape == other.shape
            && self.modules.len() == other.modules.len()
            && self.modules.iter().zip(&other.modules).all(same)
    }

    /// Builds now what the first call of [`Range::cache_rules_from`] otherwise would.
    pub(crate) fn index(&self) {
        self.modules.iter().for_each(|module| module.index(&self.region, self.shape));
    }

    /// The largest cache rule around `key` that is safe and inside the range. `module` is a
    /// position in [`Range::modules`], and `winner` one in its rules, or `None` for no match.
    /// There is no rule if that is not the key's winner, or is not [cacheable](Outcome::is_cacheable).
    pub fn cache_rule(&self, module: usize, key: &Key, winner: Option<usize>) -> Option<CacheRule> {
        let module = self.modules.get(module)?;
        let pattern = module.cover((&self.region, self.shape), key, winner)?;
        let outcome = winner.map_or(Outcome::NO_MATCH, |winner| module.entry(winner).1.clone());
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
            let winner = module.winner((&self.region, self.shape), key);
            let Some(rule) = self.cache_rule(position, key, winner) else { break };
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
