//! How many flows use each group and meter, and go to each table.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use wire::openflow::{ALL_GROUPS, ALL_METERS};

use super::instructions::Instructions;

#[derive(Default)]
pub(super) struct References {
    groups: BTreeMap<u32, u32>,
    meters: BTreeMap<u32, u32>,
    tables: BTreeMap<u32, u32>,
}

fn lower(counts: &mut BTreeMap<u32, u32>, id: u32) {
    if let Entry::Occupied(mut count) = counts.entry(id) {
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            count.remove();
        }
    }
}

impl References {
    /// A flow has these instructions now.
    pub fn add(&mut self, instructions: &Instructions) {
        instructions.groups().into_iter().for_each(|id| *self.groups.entry(id).or_default() += 1);
        instructions.meter.into_iter().for_each(|id| *self.meters.entry(id).or_default() += 1);
        instructions
            .goto
            .into_iter()
            .for_each(|id| *self.tables.entry(id.into()).or_default() += 1);
    }

    /// It has them no longer.
    pub fn remove(&mut self, instructions: &Instructions) {
        instructions.groups().into_iter().for_each(|id| lower(&mut self.groups, id));
        instructions.meter.into_iter().for_each(|id| lower(&mut self.meters, id));
        instructions.goto.into_iter().for_each(|id| lower(&mut self.tables, id.into()));
    }

    /// Whether any flow uses a group, or any of [`ALL_GROUPS`].
    pub fn has_group(&self, group: u32) -> bool {
        if group == ALL_GROUPS { !self.groups.is_empty() } else { self.to_group(group) > 0 }
    }

    /// Whether any flow uses a meter, or any of [`ALL_METERS`].
    pub fn has_meter(&self, meter: u32) -> bool {
        if meter == ALL_METERS { !self.meters.is_empty() } else { self.to_meter(meter) > 0 }
    }

    /// The last table that a flow goes to.
    pub fn last_table(&self) -> u8 {
        self.tables.last_key_value().map_or(0, |(&table, _)| table as u8)
    }

    pub fn to_group(&self, group: u32) -> u32 {
        self.groups.get(&group).copied().unwrap_or(0)
    }

    pub fn to_meter(&self, meter: u32) -> u32 {
        self.meters.get(&meter).copied().unwrap_or(0)
    }
}
