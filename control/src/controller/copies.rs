//! Which authorities hold each part: the same number of parts each, within one, and near the
//! switches.

use std::collections::{BTreeMap, BTreeSet};

use rules::SwitchId;

use crate::Network;
use crate::routing::Paths;

/// Later passes of exchanges gain little, and each costs as much as the first choice.
const EXCHANGE_PASSES: usize = 4;

/// The capacity of a switch that has none set.
const UNLIMITED: usize = usize::MAX;

/// The authorities that are up, with their distances to every switch.
#[derive(Clone)]
pub(super) struct Authorities {
    pub distances: BTreeMap<SwitchId, Vec<u64>>,
    pub capacities: BTreeMap<SwitchId, usize>,
    /// How many should hold each part.
    pub copies: usize,
    /// The factor by which the fullest part may exceed the mean.
    pub imbalance: f64,
}

type Loads = BTreeMap<SwitchId, usize>;

impl Authorities {
    pub fn of(network: &Network, down: &BTreeSet<SwitchId>) -> Self {
        let paths = Paths::new(network, down);
        let far = |distance: Option<u64>| distance.unwrap_or(u32::MAX.into());
        let up =
            network.switches.iter().filter(|switch| switch.authority && !down.contains(&switch.id));
        let distances: BTreeMap<_, _> = up
            .map(|switch| (switch.id, paths.distances(switch.id).into_iter().map(far).collect()))
            .collect();
        let capacity = |id| network.switch(id).capacity.as_ref().map_or(UNLIMITED, |it| it.rules);
        Self {
            capacities: distances.keys().map(|&id| (id, capacity(id))).collect(),
            copies: network.settings.copies.min(distances.len()),
            imbalance: network.settings.imbalance,
            distances,
        }
    }

    /// Whether the same is asked of the same switches, however far apart they are.
    pub fn are_same(&self, other: &Self) -> bool {
        (&self.capacities, self.copies, self.imbalance)
            == (&other.capacities, other.copies, other.imbalance)
    }

    /// Whether any has a capacity.
    pub fn are_limited(&self) -> bool {
        self.capacities.values().any(|&capacity| capacity != UNLIMITED)
    }

    pub fn is_empty(&self) -> bool {
        self.distances.is_empty()
    }

    /// The sum over all switches of the distance to the nearest of `copies`, with `switch` in place
    /// of the one at `slot`.
    fn cost(&self, copies: &[SwitchId], slot: usize, switch: SwitchId) -> u64 {
        let mut nearest = self.distances[&switch].clone();
        for (_, copy) in copies.iter().enumerate().filter(|&(other, _)| other != slot) {
            let distances = nearest.iter_mut().zip(&self.distances[copy]);
            distances.for_each(|(nearest, &distance)| *nearest = distance.min(*nearest));
        }
        nearest.iter().sum()
    }

    /// What putting `switch` at `slot` adds to the cost.
    fn change(&self, copies: &[SwitchId], slot: usize, switch: SwitchId) -> i128 {
        i128::from(self.cost(copies, slot, switch))
            - i128::from(self.cost(copies, slot, copies[slot]))
    }

    /// Gives each part its missing copies. Those that it has, which must be up, move only where the
    /// loads would otherwise be uneven.
    pub fn fill(&self, parts: &mut [Vec<SwitchId>]) {
        let held: Vec<usize> = parts.iter().map(Vec::len).collect();
        let mut loads: Loads = self.distances.keys().map(|&switch| (switch, 0)).collect();
        for &copy in parts.iter().flatten() {
            *loads.entry(copy).or_default() += 1;
        }
        for slot in 0..self.copies {
            for copies in parts.iter_mut().filter(|copies| copies.len() == slot) {
                let free = || loads.iter().filter(|(switch, _)| !copies.contains(switch));
                let lightest = free().map(|(_, &load)| load).min();
                let best = free()
                    .filter(|&(_, &load)| Some(load) == lightest)
                    .min_by_key(|&(&switch, _)| self.cost(copies, slot, switch));
                if let Some((&switch, _)) = best {
                    copies.push(switch);
                    *loads.entry(switch).or_default() += 1;
                }
            }
        }
        while self.level(parts, &held, &mut loads).is_some() {}
        for _ in 0..EXCHANGE_PASSES {
            if !self.exchange(parts, &held) {
                break;
            }
        }
    }

    /// Moves a copy from a fullest authority to the emptiest, if they differ by two. The fuller has
    /// a part that the other lacks, so there is always a move. A copy that is new, past the `held`
    /// of its part, goes first, since no rules need to travel for it.
    fn level(&self, parts: &mut [Vec<SwitchId>], held: &[usize], loads: &mut Loads) -> Option<()> {
        let (&emptiest, &least) = loads.iter().min_by_key(|&(_, load)| load)?;
        let most = *loads.values().max().filter(|&&most| most > least + 1)?;
        let (part, slot) = (0..parts.len())
            .filter(|&part| !parts[part].contains(&emptiest))
            .flat_map(|part| (0..parts[part].len()).map(move |slot| (part, slot)))
            .filter(|&(part, slot)| loads[&parts[part][slot]] == most)
            .min_by_key(|&(part, slot)| {
                (slot < held[part], self.change(&parts[part], slot, emptiest))
            })?;
        loads.insert(std::mem::replace(&mut parts[part][slot], emptiest), most - 1);
        loads.insert(emptiest, least + 1);
        Some(())
    }

    /// Lets pairs of parts trade new copies where that lowers their cost, which keeps the loads. The
    /// parts that chose last had little choice. Returns whether any traded.
    fn exchange(&self, parts: &mut [Vec<SwitchId>], held: &[usize]) -> bool {
        let mut has_traded = false;
        for (a, b) in (0..parts.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            for slot in held[a].max(held[b])..self.copies {
                let (of_a, of_b) = (parts[a][slot], parts[b][slot]);
                if !parts[a].contains(&of_b)
                    && !parts[b].contains(&of_a)
                    && self.change(&parts[a], slot, of_b) + self.change(&parts[b], slot, of_a) < 0
                {
                    (parts[a][slot], parts[b][slot], has_traded) = (of_b, of_a, true);
                }
            }
        }
        has_traded
    }
}
