//! Partitions that fit the authorities' tables.
//!
//! A fixed series of partitions is tried, coarse ones first, and each is packed by putting the
//! largest parts where there is most room. Neither step depends on how large equal capacities are,
//! so whatever fits one capacity fits any greater.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use rules::partition::{self, Partition};
use rules::{Policy, SwitchId};
use text::Diagnostic;

use super::copies::Authorities;
use crate::Network;

/// Finer partitions, with this many parts for each authority, fill unequal tables better.
const FINER: [usize; 3] = [2, 4, 16];
/// None of those has more parts than this, since every switch holds a partition rule for each.
const MAX_FINE_PARTS: usize = 512;

/// Gives each part up to `copies` authorities, as far as they have `room`.
pub(super) fn pack(
    sizes: &[usize],
    holders: &mut [Vec<SwitchId>],
    mut room: BTreeMap<SwitchId, usize>,
    copies: usize,
) {
    for (&size, holders) in sizes.iter().zip(&*holders) {
        for holder in holders {
            room.entry(*holder).and_modify(|room| *room = room.saturating_sub(size));
        }
    }
    // The parts with fewest copies have the first claim.
    let mut order = Vec::from_iter(0..sizes.len());
    order.sort_by_key(|&part| (holders[part].len(), Reverse(sizes[part])));
    for part in order {
        while holders[part].len() < copies {
            let free = room.iter_mut().filter(|(switch, _)| !holders[part].contains(switch));
            match free.min_by_key(|(_, room)| Reverse(**room)) {
                Some((&switch, room)) if *room >= sizes[part] => {
                    *room -= sizes[part];
                    holders[part].push(switch);
                }
                _ => break,
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Cut {
    Balanced(usize),
    ByFullest(usize),
}

/// A search for a partition that fits. It makes each candidate once.
pub(super) struct Search<'a> {
    policy: &'a Policy,
    made: Vec<(Cut, Partition)>,
}

impl<'a> Search<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        Self { policy, made: Vec::new() }
    }

    fn candidates(authorities: usize, copies: usize) -> Vec<Cut> {
        // The fewest parts whose copies go evenly round the authorities, and so the fewest cuts.
        let even = (1..authorities).find(|parts| (parts * copies).is_multiple_of(authorities));
        let mut cuts = [authorities, even.unwrap_or(authorities), 1].map(Cut::Balanced).to_vec();
        if copies < authorities {
            cuts.push(Cut::ByFullest(authorities));
            let finer = FINER.into_iter().map(|each| each * authorities);
            cuts.extend(finer.filter(|&parts| parts <= MAX_FINE_PARTS).map(Cut::Balanced));
        }
        cuts
    }

    fn partition(&mut self, cut: Cut) -> usize {
        self.made.iter().position(|(made, _)| *made == cut).unwrap_or_else(|| {
            let partition = match cut {
                Cut::Balanced(parts) => partition::into_parts(self.policy, parts),
                Cut::ByFullest(parts) => partition::by_fullest(self.policy, parts),
            };
            self.made.push((cut, partition));
            self.made.len() - 1
        })
    }

    /// The first partition of which these tables can hold so many copies, and each part's holders.
    pub fn fit(
        &mut self,
        capacities: &BTreeMap<SwitchId, usize>,
        copies: usize,
    ) -> Option<(&Partition, Vec<Vec<SwitchId>>)> {
        let (at, holders) =
            Self::candidates(capacities.len(), copies).into_iter().find_map(|cut| {
                let at = self.partition(cut);
                let sizes =
                    Vec::from_iter(self.made[at].1.parts.iter().map(|part| part.rules.len()));
                let mut holders = vec![Vec::new(); sizes.len()];
                pack(&sizes, &mut holders, capacities.clone(), copies);
                holders.iter().all(|it| it.len() == copies).then_some((at, holders))
            })?;
        Some((&self.made[at].1, holders))
    }

    /// The least capacity to which the smaller tables must be raised, if they are too small.
    fn least(&mut self, capacities: &BTreeMap<SwitchId, usize>, copies: usize) -> Option<usize> {
        // With room for every rule, one part fits.
        let (mut too_little, mut enough) = (0, self.policy.rule_count());
        if capacities.values().all(|&it| it >= enough) || self.fit(capacities, copies).is_some() {
            return None;
        }
        while too_little + 1 < enough {
            let tried = too_little.midpoint(enough);
            let raised = capacities.iter().map(|(&id, &capacity)| (id, capacity.max(tried)));
            match self.fit(&raised.collect(), copies) {
                Some(_) => enough = tried,
                None => too_little = tried,
            }
        }
        Some(enough)
    }

    /// Refuses a policy of which these authorities cannot hold so many copies.
    pub fn check(
        &mut self,
        network: &Network,
        authorities: &Authorities,
        copies: usize,
    ) -> Result<(), Diagnostic> {
        let Some(least) = self.least(&authorities.capacities, copies) else { return Ok(()) };
        let short = authorities.capacities.iter().filter(|(_, capacity)| **capacity < least);
        let short = Vec::from_iter(short.map(|(&id, _)| network.switch(id)));
        let mut names = Vec::from_iter(short.iter().take(5).map(|it| format!("`{}`", it.name)));
        names.extend((short.len() > 5).then(|| format!("{} more", short.len() - 5)));
        let counted = |count: usize, one: &str, many: &str| {
            format!("{count} {}", if count == 1 { one } else { many })
        };
        let error = Diagnostic::new(format!(
            "the policy does not fit its authorities: the least capacity that would do is {least}"
        ))
        .note(format!(
            "it has {}, with those that lead to hosts, and {} must hold {} of each range",
            counted(self.policy.rule_count(), "rule", "rules"),
            counted(authorities.capacities.len(), "authority", "authorities"),
            counted(copies, "copy", "copies"),
        ))
        .help(format!(
            "set `capacity = {least}` for {}, or add authorities{}",
            names.join(", "),
            if copies > 1 { ", or lower `copies`" } else { "" }
        ));
        let smallest = short.iter().filter_map(|it| it.capacity.as_ref()).min_by_key(|it| it.rules);
        Err(match smallest.and_then(|capacity| capacity.written.clone()) {
            Some(span) => error.at(span),
            None => error,
        })
    }
}

impl Network {
    /// Refuses a policy that cannot be cut to fit the authorities' capacities, and gives the least
    /// capacity that would do.
    pub fn check_capacity(&self) -> Result<(), Diagnostic> {
        let authorities = Authorities::of(self, &BTreeSet::new());
        if !authorities.are_limited() {
            return Ok(());
        }
        Search::new(&self.full_policy()).check(self, &authorities, authorities.copies)
    }
}
