//! The groups of a switch: checking them, chaining them, and knowing which buckets are live.
//!
//! A group is *above* those that its buckets send to or watch. That relation has no loops, and its
//! depth and the work that it can cause for one packet are bounded, so a datapath may recurse.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use wire::openflow::multipart::Prefixed;
use wire::openflow::{
    ALL_GROUPS, ANY_GROUP, Action, Bucket, ErrorCode, GroupDescription, GroupFeatures, GroupMod,
    GroupStats, GroupType, MAX_GROUP, PortNumber,
};

use super::actions::{self, Holder};
use super::datapath::{Datapath, Group, GroupBucket};
use super::error::Result;
use super::references::References;

/// The most groups of a switch.
pub const MAX_GROUPS: usize = 65_536;
/// The most buckets of a group.
pub const MAX_BUCKETS: usize = 512;
/// The most actions in all the buckets of a group, so that its description fits in a message.
const MAX_GROUP_ACTIONS: usize = 2048;
/// The most groups in a chain.
pub const MAX_CHAIN: usize = 8;
/// The most buckets that a packet can take, from one group down.
const MAX_WORK: usize = 4096;

/// What a group and those below it can ask of a datapath.
#[derive(Clone, Copy, Default)]
struct Extent {
    depth: usize,
    work: usize,
}

/// The port and the group that a bucket watches. There is no port 0, so a bucket with zeros in both
/// fields, as some controllers leave them, watches nothing.
fn watched(bucket: &Bucket) -> (Option<PortNumber>, Option<u32>) {
    match (bucket.watch_port, bucket.watch_group) {
        (PortNumber(0), 0) => (None, None),
        (port, group) => {
            ((port != PortNumber::ANY).then_some(port), (group != ANY_GROUP).then_some(group))
        }
    }
}

struct Held {
    description: GroupDescription,
    /// As the datapath has it.
    group: Group,
    born: Duration,
    is_live: bool,
    extent: Extent,
    /// The groups directly above it.
    above: BTreeSet<u32>,
}

impl Held {
    fn sends_to(&self) -> impl Iterator<Item = u32> {
        self.group.buckets.iter().flat_map(|bucket| actions::groups(&bucket.actions))
    }

    /// Those that it names, even by an action that a later one in its bucket displaces.
    fn below(&self) -> BTreeSet<u32> {
        let buckets = self.description.buckets.iter().map(|Prefixed(bucket)| bucket);
        let watched = buckets.clone().filter_map(|bucket| watched(bucket).1);
        let named = buckets.flat_map(|bucket| &bucket.actions).filter_map(|action| match action {
            Action::Group(group) => Some(*group),
            _ => None,
        });
        watched.chain(named).collect()
    }

    fn measure(&self, mut of: impl FnMut(u32) -> Extent) -> Extent {
        let depth = 1 + self.below().into_iter().map(|group| of(group).depth).max().unwrap_or(0);
        let each = self.group.buckets.iter().map(|bucket| {
            1 + actions::groups(&bucket.actions).map(|group| of(group).work).sum::<usize>()
        });
        let takes_all = self.description.kind == GroupType::ALL;
        let work = if takes_all { each.sum() } else { each.max().unwrap_or(0) };
        Extent { depth, work }
    }
}

#[derive(Default)]
pub(super) struct Groups {
    all: BTreeMap<u32, Held>,
    /// The ports that can carry packets.
    live_ports: BTreeSet<PortNumber>,
}

impl Groups {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn contains(&self, group: u32) -> bool {
        self.all.contains_key(&group)
    }

    /// Makes the whole change, or none of it. The caller removes the flows of a deleted group.
    pub fn change(
        &mut self,
        change: GroupMod,
        now: Duration,
        datapath: &mut impl Datapath,
    ) -> Result {
        let GroupMod { command, kind, group, buckets } = change;
        let born = match (command, self.all.get(&group)) {
            (GroupMod::DELETE, _) if group == ALL_GROUPS => {
                let all = std::mem::take(&mut self.all);
                all.into_keys().for_each(|group| datapath.set_group(group, None));
                return Ok(());
            }
            (3.., _) => return Err(ErrorCode::BAD_GROUP_COMMAND),
            _ if group > MAX_GROUP => return Err(ErrorCode::INVALID_GROUP),
            (GroupMod::ADD, Some(_)) => return Err(ErrorCode::GROUP_EXISTS),
            (GroupMod::ADD, None) if self.len() >= MAX_GROUPS => {
                return Err(ErrorCode::OUT_OF_GROUPS);
            }
            (GroupMod::ADD, None) => now,
            (GroupMod::MODIFY, held) => held.ok_or(ErrorCode::UNKNOWN_GROUP)?.born,
            (GroupMod::DELETE, None) => return Ok(()),
            (GroupMod::DELETE, Some(held)) if !held.above.is_empty() => {
                return Err(ErrorCode::CHAINED_GROUP);
            }
            (GroupMod::DELETE, Some(_)) => {
                self.unlink(group);
                datapath.set_group(group, None);
                return Ok(());
            }
        };
        let mut held = self.check(GroupDescription { kind, group, buckets }, born)?;
        let extents = self.measure(&held)?;
        held.above = self.unlink(group).map(|old| old.above).unwrap_or_default();
        for below in held.below() {
            self.all.entry(below).and_modify(|below| _ = below.above.insert(group));
        }
        self.weigh(&mut held);
        datapath.set_group(group, Some(&held.group));
        self.all.insert(group, held);
        for (&group, &extent) in &extents {
            self.all.entry(group).and_modify(|held| held.extent = extent);
        }
        self.review(extents.into_keys(), datapath);
        Ok(())
    }

    fn check(&self, description: GroupDescription, born: Duration) -> Result<Held> {
        let GroupDescription { kind, group, ref buckets } = description;
        if kind > GroupType::FAST_FAILOVER {
            return Err(ErrorCode::BAD_GROUP_TYPE);
        } else if kind == GroupType::INDIRECT && buckets.len() != 1 {
            return Err(ErrorCode::INVALID_GROUP);
        } else if buckets.len() > MAX_BUCKETS {
            return Err(ErrorCode::OUT_OF_BUCKETS);
        } else if buckets.iter().map(|it| it.0.actions.len()).sum::<usize>() > MAX_GROUP_ACTIONS {
            return Err(ErrorCode::TOO_MANY_ACTIONS);
        }
        // A group that names itself is a loop, and is refused as one.
        let exists = |other| other == group || self.contains(other);
        let buckets = buckets.iter().map(|Prefixed(bucket)| {
            let (port, other) = watched(bucket);
            match (kind, port.is_some() || other.is_some()) {
                _ if kind != GroupType::SELECT && bucket.weight != 0 => {
                    Err(ErrorCode::INVALID_GROUP)
                }
                (GroupType::ALL | GroupType::INDIRECT, true) => Err(ErrorCode::WATCH_UNSUPPORTED),
                (GroupType::FAST_FAILOVER, false) => Err(ErrorCode::BAD_WATCH),
                _ if !(port.is_none_or(actions::is_real_port) && other.is_none_or(exists)) => {
                    Err(ErrorCode::BAD_WATCH)
                }
                _ => {
                    let list = actions::check(&bucket.actions, Holder::Bucket, &exists)?;
                    Ok(GroupBucket { weight: 0, actions: actions::as_set(&list) })
                }
            }
        });
        let buckets = buckets.collect::<Result<_>>()?;
        let group = Group { selects: kind == GroupType::SELECT, buckets };
        let (extent, above) = Default::default();
        Ok(Held { description, group, born, is_live: false, extent, above })
    }

    /// The extents that `new` and all the groups above it would have.
    fn measure(&self, new: &Held) -> Result<BTreeMap<u32, Extent>> {
        let id = new.description.group;
        let (mut above, mut frontier) = (BTreeSet::new(), vec![id]);
        while let Some(held) = frontier.pop().and_then(|group| self.all.get(&group)) {
            frontier.extend(held.above.iter().filter(|&&group| above.insert(group)));
        }
        if new.below().iter().any(|group| *group == id || above.contains(group)) {
            return Err(ErrorCode::GROUP_LOOP);
        }
        let mut extents = BTreeMap::new();
        for held in [new].into_iter().chain(self.lowest_first(above).iter().map(|it| &self.all[it]))
        {
            let extent = held.measure(|group| {
                extents.get(&group).copied().unwrap_or_else(|| self.all[&group].extent)
            });
            if extent.depth > MAX_CHAIN {
                return Err(ErrorCode::CHAINING_UNSUPPORTED);
            } else if extent.work > MAX_WORK {
                return Err(ErrorCode::OUT_OF_BUCKETS);
            }
            extents.insert(held.description.group, extent);
        }
        Ok(extents)
    }

    /// A group is deeper than any below it, so each then comes after those.
    fn lowest_first(&self, groups: impl IntoIterator<Item = u32>) -> Vec<u32> {
        let mut groups = Vec::from_iter(groups);
        groups.sort_by_key(|group| self.all[group].extent.depth);
        groups
    }

    fn unlink(&mut self, group: u32) -> Option<Held> {
        let held = self.all.remove(&group)?;
        for below in held.below() {
            self.all.entry(below).and_modify(|below| _ = below.above.remove(&group));
        }
        Some(held)
    }

    /// Gives each bucket the weight that its liveness allows.
    fn weigh(&self, held: &mut Held) {
        let written = held.description.buckets.iter().map(|Prefixed(bucket)| bucket);
        let live = Vec::from_iter(written.clone().map(watched).map(|(port, group)| {
            (port, group) == (None, None)
                || port.is_some_and(|port| self.live_ports.contains(&port))
                || group.and_then(|group| self.all.get(&group)).is_some_and(|group| group.is_live)
        }));
        let first = live.iter().position(|&is_live| is_live);
        let is_weighted = written.clone().zip(&live).any(|(it, &is_live)| is_live && it.weight > 0);
        for (at, (bucket, written)) in held.group.buckets.iter_mut().zip(written).enumerate() {
            bucket.weight = match held.description.kind {
                GroupType::FAST_FAILOVER => u16::from(first == Some(at)),
                _ if is_weighted && live[at] => written.weight,
                _ => u16::from(live[at]),
            };
        }
        held.is_live = first.is_some();
    }

    /// Weighs groups again, and tells the datapath of those that have changed.
    fn review(&mut self, groups: impl IntoIterator<Item = u32>, datapath: &mut impl Datapath) {
        let weights = |held: &Held| Vec::from_iter(held.group.buckets.iter().map(|it| it.weight));
        for group in self.lowest_first(groups) {
            let Some(mut held) = self.all.remove(&group) else { continue };
            let before = weights(&held);
            self.weigh(&mut held);
            let after = weights(&held);
            if after != before {
                datapath.weigh_buckets(group, &after);
            }
            self.all.insert(group, held);
        }
    }

    /// Says whether a port can carry packets.
    pub fn set_port(&mut self, port: PortNumber, is_live: bool, datapath: &mut impl Datapath) {
        if if is_live { self.live_ports.insert(port) } else { self.live_ports.remove(&port) } {
            self.review(Vec::from_iter(self.all.keys().copied()), datapath);
        }
    }

    pub fn descriptions(&self) -> impl Iterator<Item = GroupDescription> {
        self.all.values().map(|held| held.description.clone())
    }

    pub fn stats(
        &self,
        group: u32,
        references: &References,
        now: Duration,
        datapath: &impl Datapath,
    ) -> impl Iterator<Item = GroupStats> {
        let range = if group == ALL_GROUPS { 0..=MAX_GROUP } else { group..=group };
        self.all.range(range).map(move |(&group, held)| {
            let (whole, buckets) = datapath.group_counts(group);
            let senders =
                held.above.iter().filter(|it| self.all[it].sends_to().any(|to| to == group));
            GroupStats {
                group,
                references: references.to_group(group) + senders.count() as u32,
                packets: whole.packets,
                bytes: whole.bytes,
                age: now.saturating_sub(held.born),
                buckets: buckets.iter().map(|bucket| [bucket.packets, bucket.bytes]).collect(),
            }
        })
    }

    pub fn features() -> GroupFeatures {
        GroupFeatures {
            types: 0b1111,
            capabilities: GroupFeatures::SELECT_WEIGHT
                | GroupFeatures::SELECT_LIVENESS
                | GroupFeatures::CHAINING
                | GroupFeatures::CHAINING_CHECKS,
            capacity: [MAX_GROUPS as u32; 4],
            actions: [actions::kinds().iter().map(|kind| 1 << kind).sum(); 4],
        }
    }
}
