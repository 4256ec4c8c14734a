//! Which fields of the key operations and policies write.

use crate::action::{Operation, SetField};
use crate::space::{FieldSet, Header};
use crate::{Action, Field, Policy};

pub const TAG: [Field; 2] = [Field::Vlan, Field::VlanPcp];
/// What a branch of the graph cannot change.
pub const BESIDE_FRAME: [Field; 4] =
    [Field::InSwitch, Field::InPort, Field::Metadata, Field::CtState];

impl SetField {
    /// The field of the key that it writes, if it writes one, and the headers that hold it.
    pub fn place(&self) -> (Option<Field>, &'static [Header]) {
        use wire::openflow::OxmField::{ArpSha, ArpTha, Ipv6Flabel};
        match (Field::of_oxm(self.field() as u8), self.field()) {
            (Some((field, headers)), _) => (Some(field), headers),
            (None, ArpSha | ArpTha) => (None, &[Header::Arp]),
            (None, Ipv6Flabel) => (None, &[Header::Ipv6]),
            (None, _) => (None, &[Header::Ipv4, Header::Ipv6]),
        }
    }
}

impl<T> Operation<T> {
    /// The fields of the key that may differ after it.
    pub fn written_fields(&self) -> FieldSet {
        match self {
            Self::Set(set) => match set.place().0 {
                Some(field) if TAG.contains(&field) => TAG.into_iter().collect(),
                field => field.into_iter().collect(),
            },
            Self::PushVlan(_) | Self::PopVlan => TAG.into_iter().collect(),
            Self::DecrementTtl | Self::SetTtl(_) => FieldSet::of(Field::NwTtl),
            Self::WriteMetadata { .. } => FieldSet::of(Field::Metadata),
            other if other.writes_bytes() => !FieldSet::from_iter(BESIDE_FRAME),
            _ => FieldSet::EMPTY,
        }
    }
}

impl Policy {
    fn operations(&self) -> impl Iterator<Item = (&Action, &Operation)> {
        let actions = self.modules.iter().flat_map(|module| &module.rules).map(|rule| &rule.action);
        actions.flat_map(|action| action.program().iter().map(move |it| (action, it)))
    }

    /// Whether any rule has a `visit`.
    pub fn visits(&self) -> bool {
        self.operations().any(|(_, operation)| matches!(operation, Operation::Visit(_)))
    }

    /// The fields in which a module may see a packet other than as it arrived.
    pub fn rewritten_fields(&self) -> FieldSet {
        let goes_on = |action: &Action| matches!(action.end(), Action::Next | Action::Goto(_));
        let operations = self.operations().filter(|(action, _)| goes_on(action));
        operations.fold(FieldSet::EMPTY, |all, (_, operation)| all | operation.written_fields())
    }
}
