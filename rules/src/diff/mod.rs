//! The packets that two policies treat differently.
//!
//! The space of arriving packets is cut up, and in each `area` both policies are reduced to the
//! rules that still matter there (`view`). Where the two reductions are the same, nothing changes,
//! however many rules remain; so the work follows the size of the difference and not of the
//! policies. Where both are constant, the area is an answer. Otherwise it is cut along a rule that
//! differs.
//!
//! Programs run on a whole area at once (`packet`, `headers`), so a later module's rule becomes a
//! cut in the fields with which the packet arrived. What no key holds, the tag under a popped one
//! or the frame that a branch gives back, is a further layer of the area.

mod area;
mod headers;
mod merge;
mod outcome;
mod packet;
mod view;
mod witness;
mod written;

use rustc_hash::FxHashSet;

use crate::shadow::{FEW_STEPS, Ranked, Reach};
use crate::{Field, Match, Policy};
use area::{Area, Cut, all};
pub use outcome::{Outcome, describe};
use view::{Offer, Rest, Table};
pub use witness::witness;

/// The most comparisons of a rule with a box that [`diff`] makes, beyond a few for each rule.
pub const MAX_STEPS: usize = 150_000_000;
const STEPS_PER_RULE: usize = 200;
/// What a box costs, apart from its rules.
const STEPS_PER_BOX: usize = 50;
/// How many differing rules offer their sides as cuts, and on how many those are tried.
const OFFERS: usize = 6;
const SAMPLES: usize = 24;

/// A box of packets whose outcome changes in one way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// The packets, as they arrive.
    pub packets: Match,
    /// What the tags under the outermost must be as well, from the second tag inward.
    pub inner_tags: Vec<Match>,
    /// Whether it also depends on what a branch makes of them.
    pub depends_on_branch: bool,
    /// Their outcome under the old policy.
    pub before: Outcome,
    /// Their outcome under the new.
    pub after: Outcome,
}

/// The difference was too large to finish.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TooLarge {
    /// It takes more boxes than the caller's limit.
    #[error("the difference takes more than {limit} boxes")]
    Boxes {
        /// The limit.
        limit: usize,
        /// One of the boxes.
        example: Option<Box<Change>>,
    },
    /// It takes more than [`MAX_STEPS`].
    #[error("the comparison takes more than {MAX_STEPS} steps")]
    Steps,
}

/// What to compare two policies on.
#[derive(Clone, Debug)]
pub struct Comparison {
    /// The packets.
    pub within: Match,
    /// The most boxes, before neighbours are joined.
    pub limit: usize,
    /// Whether packets may come with metadata, as from earlier modules. Otherwise it is zero, unless
    /// `within` says what it is.
    pub any_metadata: bool,
    /// Whether a packet that passes takes its metadata on to further modules.
    pub keeps_metadata: bool,
    /// Whether a `visit` may give back any frame. Otherwise it gives back the one that it got.
    pub branches_rewrite: bool,
}

/// Disjoint boxes that hold exactly the keys of `within` whose outcome differs, if each `visit`
/// gives back the frame that it got. `limit` bounds the boxes found, before neighbours are joined.
pub fn diff(
    old: &Policy,
    new: &Policy,
    within: &Match,
    limit: usize,
) -> Result<Vec<Change>, TooLarge> {
    Comparison {
        within: within.clone(),
        limit,
        any_metadata: true,
        keeps_metadata: false,
        branches_rewrite: false,
    }
    .changes(old, new)
}

impl Comparison {
    /// That of two policies which no module comes before or after, and whose branches change nothing.
    pub fn of_whole_policies(within: Match, limit: usize) -> Self {
        Self { within, limit, any_metadata: false, keeps_metadata: false, branches_rewrite: false }
    }

    /// The packets whose fate, bytes or side effects differ. The boxes are disjoint, their inner
    /// tags counted, but for those that depend on a branch.
    pub fn changes(&self, old: &Policy, new: &Policy) -> Result<Vec<Change>, TooLarge> {
        let whole = Area { arrival: self.within.clone(), hidden: Default::default() };
        let mut table = Table::new(self);
        let views = [old, new].map(|policy| table.view(policy, &whole));
        // Programs do what they like to keys that are no packet's.
        let must_be_real = table.has_programs();
        let max_steps = MAX_STEPS + STEPS_PER_RULE * (old.rule_count() + new.rule_count());
        let (mut pending, mut changes, mut steps) = (vec![(whole, views)], Vec::new(), 0);
        while let Some((area, [before, after])) = pending.pop() {
            // One frame from a branch is as good as all.
            let is_known =
                |last: &Change| last.depends_on_branch && last.packets.contains(&area.arrival);
            if changes.last().is_some_and(is_known)
                || before.is_open_like(&after, self.keeps_metadata)
            {
                continue;
            }
            let cut = if let (Rest::Decided(was), Rest::Decided(is)) = (&before.rest, &after.rest) {
                let (ours, theirs) = (&before.packet.history, &after.packet.history);
                let is_kept = self.keeps_metadata && *is == Outcome::Pass;
                let metadata =
                    is_kept.then(|| before.packet.metadata.equals(&after.packet.metadata, &area));
                let rest = if was == is { ours.equals(theirs, is, &area) } else { Ok(false) };
                match all([rest].into_iter().chain(metadata)) {
                    Ok(true) => continue,
                    Ok(false) if must_be_real && !is_real(&area) => continue,
                    Ok(false) if changes.len() == self.limit => {
                        let example = changes.into_iter().next().map(Box::new);
                        return Err(TooLarge::Boxes { limit: self.limit, example });
                    }
                    Ok(false) => {
                        changes.push(Change::new(area, ours.outcome(was), theirs.outcome(is)));
                        continue;
                    }
                    Err(cut) => cut,
                }
            } else {
                let needed = before.needed_cut().or(after.needed_cut());
                needed.unwrap_or_else(|| {
                    choose_cut(&area, &table.offers([&before, &after]), &mut steps)
                })
            };
            let sides = area.divide(&cut);
            let operations = before.packet.history.len() + after.packet.history.len();
            steps += sides.len() * (STEPS_PER_BOX * (1 + operations) + before.len() + after.len());
            if steps > max_steps {
                return Err(TooLarge::Steps);
            }
            for side in sides.into_iter().rev() {
                let piece = area.piece(&cut, side);
                let views = [&before, &after].map(|view| table.narrow(view, &piece, cut.field));
                pending.push((piece, views));
            }
        }
        Ok(merge::neighbours(changes))
    }

    /// The boxes, beside the `known` changes, whose packets could fare differently if a branch
    /// rewrote them. If that is too hard to tell, it is all packets.
    pub fn doubts(&self, old: &Policy, new: &Policy, known: &[Change]) -> Vec<Match> {
        if !old.visits() && !new.visits() {
            return Vec::new();
        }
        let found = Comparison { branches_rewrite: true, ..self.clone() }.changes(old, new);
        let Ok(found) = found else { return vec![self.within.clone()] };
        let whole = known.iter().filter(|change| change.inner_tags.is_empty());
        let (count, whole) = (whole.clone().count(), whole.map(|change| &change.packets));
        let (whole, mut seen) = (Ranked::new(whole.collect()), FxHashSet::default());
        let is_new = |packets: &Match| {
            seen.insert(packets.clone())
                && !matches!(
                    whole.reach(packets.clone(), count, &mut { FEW_STEPS }),
                    Reach::Hidden(_)
                )
        };
        let doubtful = found.into_iter().filter(|change| change.depends_on_branch);
        doubtful.map(|change| change.packets).filter(is_new).collect()
    }
}

fn is_real(area: &Area) -> bool {
    [&area.arrival].into_iter().chain(area.hidden.values()).all(|it| witness(it).is_some())
}

impl Change {
    fn new(area: Area, before: Outcome, after: Outcome) -> Change {
        let depends_on_branch = area.hidden.keys().any(|layer| layer.visits > 0);
        let tags = area.hidden.into_iter().filter(|_| !depends_on_branch);
        let inner_tags = tags.map(|(_, tag)| tag).collect();
        Change { packets: area.arrival, inner_tags, depends_on_branch, before, after }
    }
}

/// A cut along a side of one of `rules` that separates them well.
fn choose_cut(area: &Area, rules: &[Offer], steps: &mut usize) -> Cut {
    let some = |count: usize| rules.iter().step_by(rules.len().div_ceil(count));
    let cut =
        |rule: &Offer, field| rule.packet.get(field).is_in(&rule.pattern.get(field), area).err();
    // Cutting the kind of packet first keeps boxes of impossible packets out of the answer.
    if let Some(cut) =
        cut(&rules[0], Field::DlType).filter(|_| rules[0].fields.contains(Field::DlType))
    {
        return cut;
    }
    let offers = some(OFFERS).flat_map(|rule| rule.fields.iter().filter_map(|it| cut(rule, it)));
    let crowding = |cut: &Cut| {
        let sides = area.divide(cut);
        *steps += sides.len() * some(SAMPLES).len();
        let tests = some(SAMPLES).map(|it| (it.packet.get(cut.field), it.pattern.get(cut.field)));
        let tests = Vec::from_iter(tests);
        let meets = |side| {
            tests.iter().filter(|(value, own)| value.is_in_given(own, side) != Ok(false)).count()
        };
        sides.iter().map(|side| meets(side).pow(2)).sum::<usize>()
    };
    offers.min_by_key(crowding).expect("an undecided view has a rule that cuts its area")
}
