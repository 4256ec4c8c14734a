//! What workers look packets up in: the TCAM at one moment.

use std::net::Ipv4Addr;
use std::sync::Arc;

use control::{CacheSource, Lineage, SwitchConfig};
use rules::classifier::{Kernel, MISS, Snapshot};
use rules::{Key, SwitchId};
use rustc_hash::FxHashMap;
use tables::SlotReader;

use crate::program::Catalogue;
use crate::{Origins, Prepared, ProgramRef, RuleAction, dynamic};

/// The most keys in one [search](Rules::search).
pub const BURST: usize = 64;
/// In [`Layout::first_module`]: there is none.
pub const NO_MODULE: u16 = 256;
/// The slot of a key that no rule of any kind matches: a blank one.
const STRANDED: u32 = 0;

/// What a pass needs to know of the switch, beside its rules.
#[derive(PartialEq)]
pub struct Layout {
    /// The switch's number.
    pub id: SwitchId,
    /// Its tunnel address.
    pub address: Ipv4Addr,
    /// Whose counters its rules have.
    pub lineage: Option<Lineage>,
    /// Who computes cache rules; `None` if nothing is cached.
    pub cache_source: Option<CacheSource>,
    /// Whether the cache manager needs the misses of the switch's own hosts, to find periodic flows.
    pub has_periodic_flows: bool,
    /// For each module ID, and one past the last, the first module from there on.
    pub first_module: [u16; 257],
    switches: Arc<FxHashMap<Ipv4Addr, SwitchId>>,
}

impl Layout {
    pub(crate) fn of(config: &SwitchConfig) -> Self {
        let first = |from: usize| {
            let mut ids = config.modules.iter().map(|id| u16::from(id.0));
            ids.find(|&id| usize::from(id) >= from).unwrap_or(NO_MODULE)
        };
        Self {
            id: config.id,
            address: config.address,
            lineage: config.lineage,
            cache_source: (config.cache.capacity > 0).then_some(config.cache_source),
            has_periodic_flows: !config.replacement.scheduled_flows().is_empty(),
            first_module: std::array::from_fn(first),
            switches: config.switches.clone(),
        }
    }

    /// The number of the switch with this tunnel address, or 0.
    #[inline]
    pub fn switch_at(&self, address: Ipv4Addr) -> SwitchId {
        self.switches.get(&address).copied().unwrap_or_default()
    }
}

/// The rules of one module. Each lookup gives a slot.
#[derive(Clone, Default)]
pub(crate) struct ModuleRules {
    pub cache: Snapshot,
    pub authority: Snapshot,
    /// The slot for keys that no authority rule matches, when the switch holds the whole flow space.
    pub no_match: Option<u32>,
}

/// One edition of a switch's rules.
pub struct Rules {
    /// The last epoch that could give a header another result without removing any of its rules.
    pub reordered: u64,
    /// The last epoch that removed a rule.
    pub pruned: u64,
    /// Whether there are cache rules, whose hits must be stamped with the time.
    pub is_timed: bool,
    /// The switch around the rules.
    pub layout: Arc<Layout>,
    /// Each rule's action and counters.
    pub slots: SlotReader<RuleAction>,
    /// Where the authority rules came from.
    pub origins: Arc<Origins>,
    /// The dynamic rules, if the switch has any.
    pub dynamic: Option<Arc<dynamic::Tables>>,
    /// By module ID, as far as the last that has rules here.
    pub(crate) modules: Vec<ModuleRules>,
    /// These serve all modules.
    pub(crate) partition: Snapshot,
    pub(crate) programs: Catalogue,
}

/// Looks up the keys that have no slot yet, and returns whether any is still without.
#[inline(never)]
fn search_misses(rules: &Snapshot, keys: &[&Key], slots: &mut [u32]) -> bool {
    let (mut missed, mut positions, mut count) = ([keys[0]; BURST], [0; BURST], 0);
    for ((&key, &slot), position) in keys.iter().zip(&*slots).zip(0u8..) {
        (missed[count % BURST], positions[count % BURST]) = (key, position);
        count += usize::from(slot == MISS);
    }
    let mut found = [MISS; BURST];
    rules.lookup_batch(&missed[..count], &mut found);
    for (&position, &slot) in positions.iter().zip(&found).take(count) {
        slots[usize::from(position)] = slot;
    }
    has_miss(slots)
}

#[inline(always)]
fn has_miss(slots: &[u32]) -> bool {
    slots.iter().fold(false, |any, &slot| any | (slot == MISS))
}

impl Rules {
    /// One pass for up to [`BURST`] keys: the slot of each key's best rule in `module`. Cache rules
    /// outrank authority rules, which outrank partition rules.
    #[inline(always)]
    pub fn search(&self, module: u8, keys: &[&Key], slots: &mut [u32]) {
        let slots = &mut slots[..keys.len()];
        let own = self.modules.get(usize::from(module));
        let no_match = own.and_then(|own| own.no_match);
        let partition = no_match.is_none().then_some(&self.partition);
        let tables = [own.map(|own| &own.cache), own.map(|own| &own.authority), partition];
        let mut tables = tables.into_iter().flatten().filter(|rules| !rules.is_empty());
        match tables.next() {
            Some(first) => first.lookup_batch(keys, slots),
            None => slots.fill(MISS),
        }
        if has_miss(slots) && tables.all(|rules| search_misses(rules, keys, slots)) {
            let otherwise = no_match.unwrap_or(STRANDED);
            slots.iter_mut().for_each(|slot| *slot = if *slot == MISS { otherwise } else { *slot });
        }
    }

    /// How many cache and authority rules a module has.
    #[inline]
    pub fn rule_count(&self, module: u8) -> usize {
        self.modules.get(usize::from(module)).map_or(0, |own| own.cache.len() + own.authority.len())
    }

    /// The program of this number.
    #[inline]
    pub fn program(&self, number: u32) -> Option<&Arc<Prepared>> {
        self.programs.get(number)
    }

    /// A name for it that later editions know too.
    #[inline]
    pub fn name_program(&self, number: u32) -> ProgramRef {
        self.programs.name(number)
    }

    /// The program of this name, unless its rules went very long ago.
    #[inline]
    pub fn find_program(&self, name: ProgramRef) -> Option<&Arc<Prepared>> {
        self.programs.find(name)
    }

    /// The vector instructions that lookups use.
    pub fn kernel(&self) -> Kernel {
        self.partition.kernel()
    }
}
