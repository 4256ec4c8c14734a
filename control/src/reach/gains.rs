//! The access that one network has and another lacks.

use rules::Match;
use rules::diff::TooLarge;
use rustc_hash::FxHashMap;

use super::access::Access;
use super::blocks::{self, AlikePorts, Block, add_alike};
use super::ends::{End, Ends, union};
use super::search::Search;
use super::wording::Wording;

/// A network's ends. Those that the other network has too lack the addresses that it gives to another end, or a new host
/// would seem to take access from its subnet.
fn lasting(own: &Ends, other: &Ends) -> Vec<End> {
    let owned = union(other.all.iter().map(|it| &it.addresses));
    let kept = |end: &End| {
        let Some(&twin) = other.positions.get(&end.name) else { return end.clone() };
        let addresses = [0, 1].map(|family| {
            let gone = end.addresses[family].minus(&other.all[twin].addresses[family]);
            end.addresses[family].minus(&gone.intersection(&owned[family]))
        });
        End { addresses, ..end.clone() }
    };
    own.all.iter().map(kept).collect()
}

/// What a sender gets through in the network `own` alone. A port that it has in only one is left out, if any is in both.
fn only_in(
    [own, other]: [&Ends; 2],
    ours: &[AlikePorts],
    theirs: &[AlikePorts],
) -> Vec<AlikePorts> {
    let renumbered = |block: &Block| {
        let receiver = *own.positions.get(&other.all[block.receiver].name)?;
        Some(Block { receiver, ..block.clone() })
    };
    let blocks = theirs.iter().map(|it| Vec::from_iter(it.1.iter().filter_map(renumbered)));
    let blocks = Vec::from_iter(blocks);
    let ports =
        theirs.iter().zip(0..).flat_map(|(alike, nth)| alike.0.iter().map(move |&it| (it, nth)));
    let sets: FxHashMap<_, usize> =
        ports.map(|(it, nth)| (&other.network.hosts[it].name, nth)).collect();
    let set_of = |port: &usize| sets.get(&own.network.hosts[*port].name).copied();
    let has_common = ours.iter().flat_map(|it| &it.0).any(|it| set_of(it).is_some());
    let mut left = Vec::new();
    for (ports, arrivals) in ours {
        let mut known = FxHashMap::default();
        for port in ports.iter().filter(|it| set_of(it).is_some() || !has_common) {
            let lacking = known.entry(set_of(port)).or_insert_with_key(|set| match *set {
                Some(nth) => blocks::minus(arrivals, &blocks[nth]),
                None => blocks::minus(arrivals, &blocks.concat()),
            });
            add_alike(&mut left, *port, lacking);
        }
    }
    left
}

/// The access that only the first network has, and that which only the second has, among the packets of `within`. Only
/// the senders that have a port which `may_differ`, by its name, are looked at.
pub(super) fn lost_and_gained(
    ends: [&Ends; 2],
    may_differ: impl Fn(&str) -> bool,
    within: &Match,
    limit: usize,
) -> Result<[Vec<Access>; 2], TooLarge> {
    let lists = [lasting(ends[0], ends[1]), lasting(ends[1], ends[0])];
    let searches = [0, 1].map(|it| Search::new(ends[it].network, &lists[it], within, limit));
    let mut wordings = [0, 1].map(|it| Wording::new(ends[it], &lists[it]));
    let added = lists[1].iter().filter(|it| !ends[0].positions.contains_key(&it.name));
    for name in lists[0].iter().chain(added).map(|it| &it.name) {
        let senders = [0, 1].map(|it| Some(&lists[it][*ends[it].positions.get(name)?]));
        let ports = |it: usize| senders[it].into_iter().flat_map(|end| &end.entrances);
        if !(0..2).any(|it| ports(it).any(|port| may_differ(&ends[it].network.hosts[port.0].name)))
        {
            continue;
        }
        let from =
            |it: usize| senders[it].map_or(Ok(Default::default()), |end| searches[it].from(end));
        let arrivals: [[Vec<AlikePorts>; 2]; 2] = [from(0)?, from(1)?];
        for (own, other) in [(0, 1), (1, 0)] {
            let Some(sender) = senders[own] else { continue };
            let pair = [ends[own], ends[other]];
            let left = [0, 1].map(|it| only_in(pair, &arrivals[own][it], &arrivals[other][it]));
            wordings[own].add(sender, &left);
        }
    }
    Ok(wordings.map(Wording::finish))
}
