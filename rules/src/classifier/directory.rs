//! Where each rule lives, by its value.

use rustc_hash::FxHashMap;

/// Values up to this many times the number of rules are looked up by index.
const SPREAD: usize = 4;

/// A rule's tree, and its number there.
#[derive(Clone, Copy)]
pub(super) struct Address {
    pub generation: u16,
    pub tree: u16,
    pub id: u32,
}

impl Address {
    /// No rule has the number 0.
    const NONE: Address = Address { generation: 0, tree: 0, id: 0 };
}

/// Values are mostly positions or slots, for which an array is smaller and faster than a hash table.
#[derive(Default)]
pub(super) struct Directory {
    dense: Vec<Address>,
    /// The values that were too large for the array when they came.
    sparse: FxHashMap<u32, Address>,
    len: usize,
}

impl Directory {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory(&self) -> usize {
        let sparse = self.sparse.capacity() * (size_of::<(u32, Address)>() + 1) * 8 / 7;
        sparse + self.dense.capacity() * size_of::<Address>()
    }

    /// Adds or moves a value, which is one of about `rules`.
    #[inline]
    pub fn set(&mut self, value: u32, address: Address, rules: usize) {
        self.remove(value);
        self.len += 1;
        let at = value as usize;
        if (self.dense.len()..SPREAD * rules).contains(&at) {
            self.dense.resize(at + 1, Address::NONE);
        }
        match self.dense.get_mut(at) {
            Some(place) => *place = address,
            None => _ = self.sparse.insert(value, address),
        }
    }

    #[inline]
    pub fn remove(&mut self, value: u32) -> Option<Address> {
        let address = match self.dense.get_mut(value as usize) {
            Some(place) if place.id != 0 => std::mem::replace(place, Address::NONE),
            _ if self.sparse.is_empty() => return None,
            _ => self.sparse.remove(&value)?,
        };
        self.len -= 1;
        Some(address)
    }
}
