//! The header fields that an element changed, whatever element it is.

use elements::observe::carried_key;
use rules::{Field, FieldMatch, Key, Match};
use serde::Serialize;

/// A field that a packet left an element with another value of.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct FieldChange {
    /// Its name.
    pub field: &'static str,
    /// Its value as the packet came, as flows write it.
    pub before: String,
    /// Its value as the packet left.
    pub after: String,
}

fn value(key: &Key, field: Field) -> String {
    if field == Field::Vlan && key.get(field) == 0 {
        return "none".into();
    }
    let term = Match::any().with(field, FieldMatch::exact(key.get(field))).to_string();
    term.rsplit('=').next().unwrap_or_default().into()
}

/// Follows one packet's header from element to element, into tunnels and out of them.
pub(super) struct HeaderWatch {
    /// Its last key that could be read, and whether it then had a link header.
    last: Option<(Key, bool)>,
}

impl HeaderWatch {
    pub fn new(head: &[u8], length: usize) -> Self {
        Self { last: carried_key(head, length) }
    }

    /// The changes, now that the packet is `length` bytes that begin with `head`.
    pub fn see(&mut self, head: &[u8], length: usize) -> Vec<FieldChange> {
        let Some((new, has_link)) = carried_key(head, length) else { return Vec::new() };
        // Between kinds, fields do not change but come and go.
        let is_same_kind =
            |(old, _): &(Key, bool)| old.get(Field::DlType) == new.get(Field::DlType);
        let Some((old, had_link)) = self.last.replace((new, has_link)).filter(is_same_kind) else {
            return Vec::new();
        };
        let link = [Field::DlSrc, Field::DlDst, Field::Vlan, Field::VlanPcp];
        let fields = Field::ALL.into_iter().filter(|it| had_link && has_link || !link.contains(it));
        let changed = fields.filter(|&field| old.get(field) != new.get(field));
        let change = |field: Field| FieldChange {
            field: field.name(),
            before: value(&old, field),
            after: value(&new, field),
        };
        changed.map(change).collect()
    }
}
