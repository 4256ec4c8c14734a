//! The packets that two policies treat differently.
//!
//! The flow space is cut up, and in each box both policies are reduced to the rules that still
//! matter there (`view`). Where the two reductions are the same, nothing changes, however many
//! rules remain; so the work follows the size of the difference and not of the policies. Where
//! both are constant, the box is an answer. Otherwise it is cut along a rule that differs.

mod merge;
mod view;

use std::fmt;

use crate::{Field, FieldMatch, Match, Policy, PortId, Target};
use view::{Entry, Table, View};

/// The most comparisons of a rule with a box that [`diff`] makes, beyond a few for each rule.
pub const MAX_STEPS: usize = 150_000_000;
const STEPS_PER_RULE: usize = 200;
/// What a box costs, apart from its rules.
const STEPS_PER_BOX: usize = 50;
/// How many differing rules offer their sides as cuts, and how many judge them.
const OFFERS: usize = 6;
const JUDGES: usize = 24;

/// What happens to a packet, whichever rule decides it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    /// A rule drops it, or none matches.
    Drop,
    /// It goes on past the last module.
    Pass,
    /// It leaves by a port.
    Output(PortId),
    /// It is sent to a target.
    Forward(Target),
}

impl From<crate::Fate> for Outcome {
    fn from(fate: crate::Fate) -> Outcome {
        use crate::Fate;
        match fate {
            Fate::Dropped(_) | Fate::Rejected(_) | Fate::Stopped(..) | Fate::NoMatch(_) => {
                Outcome::Drop
            }
            Fate::Passed => Outcome::Pass,
            Fate::Output(port) => Outcome::Output(port),
            Fate::Forward(target) => Outcome::Forward(target),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Outcome::Drop => f.write_str("drop"),
            Outcome::Pass => f.write_str("pass"),
            Outcome::Output(port) => write!(f, "output:{port}"),
            Outcome::Forward(target) => write!(f, "forward:{target}"),
        }
    }
}

/// A box of packets whose outcome changes in one way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// The packets.
    pub packets: Match,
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
        example: Option<Change>,
    },
    /// It takes more than [`MAX_STEPS`].
    #[error("the comparison takes more than {MAX_STEPS} steps")]
    Steps,
}

/// Disjoint boxes that hold exactly the packets of `within` whose outcome differs. `limit` bounds
/// the boxes found, before neighbours are joined.
pub fn diff(
    old: &Policy,
    new: &Policy,
    within: &Match,
    limit: usize,
) -> Result<Vec<Change>, TooLarge> {
    let mut table = Table::default();
    let views = [old, new].map(|policy| table.view(policy, within));
    let max_steps = MAX_STEPS + STEPS_PER_RULE * (old.rule_count() + new.rule_count());
    let (mut pending, mut changes, mut steps) = (vec![(within.clone(), views)], Vec::new(), 0);
    while let Some((area, [before, after])) = pending.pop() {
        if before == after {
            continue;
        }
        if let (View::Decided(before), View::Decided(after)) = (&before, &after) {
            if changes.len() == limit {
                return Err(TooLarge::Boxes { limit, example: changes.into_iter().next() });
            }
            changes.push(Change { packets: area, before: before.clone(), after: after.clone() });
            continue;
        }
        let (field, sides) = choose_cut(&table, &area, &before.differing(&after), &mut steps);
        steps += sides.len() * (STEPS_PER_BOX + before.len() + after.len());
        if steps > max_steps {
            return Err(TooLarge::Steps);
        }
        for side in sides.into_iter().rev() {
            let views = [&before, &after].map(|view| table.narrow(view, field, &side));
            pending.push((area.clone().with(field, side), views));
        }
    }
    Ok(merge::neighbours(changes))
}

/// Divides one side of the area along a side of one of `rules`, so as to separate them well.
fn choose_cut(
    table: &Table,
    area: &Match,
    rules: &[Entry],
    steps: &mut usize,
) -> (Field, Vec<FieldMatch>) {
    let some = |count: usize| rules.iter().step_by(rules.len().div_ceil(count));
    let cut = |rule: &Entry, field| {
        let (whole, side) = (area.get(field), table.pattern(rule).get(field));
        let mut sides = whole.minus(&side);
        sides.extend(whole.intersect(&side));
        sides.sort_by_key(|side| side.low);
        (field, sides)
    };
    // Cutting the kind of packet first keeps boxes of impossible packets out of the answer.
    if rules[0].open().any(|field| field == Field::DlType) {
        return cut(&rules[0], Field::DlType);
    }
    let offers = some(OFFERS).flat_map(|rule| rule.open().map(|field| cut(rule, field)));
    let crowding = |(field, sides): &(Field, Vec<FieldMatch>)| {
        *steps += sides.len() * some(JUDGES).len();
        let meets =
            |side| some(JUDGES).filter(|r| table.pattern(r).get(*field).intersects(side)).count();
        sides.iter().map(|side| meets(side).pow(2)).sum::<usize>()
    };
    offers.min_by_key(crowding).expect("an undecided view has a rule that cuts its area")
}
