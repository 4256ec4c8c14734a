//! Short names for lists of ends: subnets, groups and `any`, with what they hold too much.

use std::collections::BTreeSet;

use super::ends::Ends;

/// A list that is no longer than this is clearer than "any but ...".
const SHORT: usize = 8;

/// A name for several ends, by their positions.
struct Set<'a> {
    name: &'a str,
    members: Vec<usize>,
    /// For a subnet, the end of the hosts that are learnt in it.
    learnt: Option<usize>,
}

pub(super) struct Names<'a> {
    ends: &'a Ends<'a>,
    /// The largest first.
    sets: Vec<Set<'a>>,
    /// For each end, the positions of its sets.
    memberships: Vec<Vec<usize>>,
    /// For each, that of the end that is learnt in its subnet, if it is a listed host that lies wholly in one.
    neighbours: Vec<Option<usize>>,
}

impl<'a> Names<'a> {
    pub fn new(ends: &'a Ends<'a>) -> Self {
        let is_subnet = |name: &str| ends.network.subnets.iter().any(|it| it.name == name);
        // An uplink's address in a subnet does not keep that from having a name.
        let whole = |name: &str| {
            let parts = ends.named(name).ok()?.into_iter();
            let parts = parts.map(|it| ends.positions.get(&it.name).copied());
            let is_subnet = is_subnet(name);
            parts.filter(|it| it.is_some() || !is_subnet).collect::<Option<Vec<_>>>()
        };
        let groups = ends.vocabulary.groups.keys().map(String::as_str).chain(["any"]);
        let groups = groups.filter_map(|name| {
            let members = ends.vocabulary.members(name).into_iter().map(whole);
            let members = BTreeSet::from_iter(members.collect::<Option<Vec<_>>>()?.concat());
            Some(Set { name, members: members.into_iter().collect(), learnt: None })
        });
        let subnets = ends.network.subnets.iter().filter_map(|it| {
            let learnt = ends.positions.get(&it.name).copied();
            Some(Set { name: &it.name, members: whole(&it.name)?, learnt })
        });
        let mut sets = Vec::from_iter(groups.chain(subnets));
        let size = |it: &Set| std::cmp::Reverse(it.members.len());
        sets.sort_by_key(|it| (size(it), it.learnt.is_none(), it.name == "any", it.name));
        let count = ends.all.len();
        let (mut memberships, mut neighbours) = (vec![Vec::new(); count], vec![None; count]);
        for (position, set) in sets.iter().enumerate() {
            for &member in &set.members {
                memberships[member].push(position);
                neighbours[member] = neighbours[member].or(set.learnt.filter(|&it| it != member));
            }
        }
        Self { ends, sets, memberships, neighbours }
    }

    /// Puts sets in the place of their members, and returns the names of those members that were not there. A subnet's
    /// name then stands for its listed hosts too.
    pub fn shorten(&self, names: &mut Vec<String>) -> Vec<String> {
        let position = |name: &String| self.ends.positions.get(name).copied();
        let present = BTreeSet::from_iter(names.iter().filter_map(position));
        let touched = BTreeSet::from_iter(present.iter().flat_map(|&it| &self.memberships[it]));
        let (mut left, mut lacking) = (present.clone(), BTreeSet::new());
        let (mut replaced, mut chosen) = (Vec::new(), Vec::new());
        for set in touched.into_iter().map(|&it| &self.sets[it]) {
            let own = Vec::from_iter(set.members.iter().copied().filter(|it| left.contains(it)));
            let absent = || set.members.iter().copied().filter(|it| !present.contains(it));
            // To except a subnet would except these hosts too.
            let is_stranded =
                |it: &usize| self.neighbours[*it].is_some_and(|it| !present.contains(&it));
            let is_better = match (set.learnt, absent().count()) {
                (Some(learnt), _) => left.contains(&learnt),
                (None, 0) => own.len() > if set.name == "any" { SHORT } else { 1 },
                (None, count) => {
                    own.len() > SHORT.max(2 * count) && !present.iter().any(is_stranded)
                }
            };
            if is_better {
                lacking.extend(absent());
                own.iter().for_each(|it| _ = left.remove(it));
                replaced.extend(own.into_iter().map(|it| (it, chosen.len())));
                chosen.push(Some(set.name));
            }
        }
        replaced.sort_unstable();
        let short = std::mem::take(names).into_iter().filter_map(|name| {
            let found =
                position(&name).and_then(|it| replaced.binary_search_by_key(&it, |it| it.0).ok());
            found.map_or(Some(name), |at| chosen[replaced[at].1].take().map(String::from))
        });
        *names = short.collect();
        // Of the sets that are lacking whole, only the largest need a name.
        let touched = BTreeSet::from_iter(lacking.iter().flat_map(|&it| &self.memberships[it]));
        let (mut unnamed, mut except) = (lacking, Vec::new());
        for set in touched.into_iter().map(|&it| &self.sets[it]) {
            if set.members.iter().filter(|it| unnamed.contains(it)).nth(1).is_some()
                && set.members.iter().all(|it| !present.contains(it))
            {
                set.members.iter().for_each(|it| _ = unnamed.remove(it));
                except.push(set.name.into());
            }
        }
        except.extend(unnamed.into_iter().map(|it| self.ends.all[it].name.clone()));
        except
    }
}
