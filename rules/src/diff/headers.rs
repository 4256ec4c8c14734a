//! The headers of all packets of an area at once, after some edits. This is `action::edit` again,
//! on [`Value`]s instead of bytes; the property tests hold the two together.

use std::collections::BTreeMap;

use super::area::{Answer, Area, Layer, Value, all};
use super::written::{BESIDE_FRAME, TAG};
use crate::action::{Operation, SetField};
use crate::space::{Header, VLAN_PRESENT, frag};
use crate::{Field, FieldMatch};

#[derive(Clone, Copy, PartialEq)]
struct Tag {
    /// The EtherType of a tag that was pushed; `None` for one of the frame's own.
    kind: Option<u16>,
    /// In the order of [`TAG`].
    values: [Value; 2],
}

#[derive(Clone, Default, PartialEq)]
pub struct Headers {
    /// How many branches have given back a frame of which nothing is known.
    visits: u32,
    /// The fields of the key that were written, but for the tag's.
    fields: BTreeMap<Field, Value>,
    /// The bits and mask written to each field that no key holds, by its OpenFlow number.
    others: BTreeMap<u8, (u128, u128)>,
    /// The tags that stand in the place of the frame's first `replaced`, the innermost first.
    tags: Vec<Tag>,
    replaced: u32,
}

/// What came of an operation.
pub enum Edit {
    Done,
    /// The packet is dropped.
    Expired,
    /// It is none of the edits that are known here.
    Unknown,
}

impl Headers {
    pub fn get(&self, field: Field) -> Value {
        if let Some(at) = TAG.iter().position(|&own| own == field) {
            return self.tags.last().copied().unwrap_or(self.own_tag(self.replaced)).values[at];
        }
        let visits = if BESIDE_FRAME.contains(&field) { 0 } else { self.visits };
        let unchanged = Value::unchanged(field, Layer { visits, depth: 0 });
        self.fields.get(&field).copied().unwrap_or(unchanged)
    }

    fn own_tag(&self, depth: u32) -> Tag {
        let layer = Layer { visits: self.visits, depth };
        Tag { kind: None, values: TAG.map(|field| Value::unchanged(field, layer)) }
    }

    /// How many more tags the frame has than it came with.
    pub fn growth(&self) -> i64 {
        self.tags.len() as i64 - i64::from(self.replaced)
    }

    /// Takes the frame to be any at all.
    pub fn forget(&mut self) {
        *self = Headers { visits: self.visits + 1, ..Headers::default() };
    }

    fn is(&self, field: Field, value: impl Into<u128>, area: &Area) -> Answer {
        self.get(field).is_in(&FieldMatch::exact(value.into()), area)
    }

    fn has(&self, header: Header, area: &Area) -> Answer {
        let mut is_of_kind = header.ether_types().is_empty();
        for &kind in header.ether_types() {
            is_of_kind = is_of_kind || self.is(Field::DlType, kind, area)?;
        }
        let Some(protocol) = header.protocol().filter(|_| is_of_kind) else {
            return Ok(is_of_kind);
        };
        if !self.is(Field::NwProto, protocol, area)? {
            return Ok(false);
        }
        // A later fragment has zero in these, so an area that excludes zero needs no cut.
        let layer = Layer { visits: self.visits, depth: 0 };
        let transport = [Field::TpSrc, Field::TpDst, Field::IcmpType, Field::IcmpCode];
        if transport.into_iter().any(|field| area.get(layer, field).low > 0) {
            return Ok(true);
        }
        self.get(Field::Frag).is_in(&FieldMatch::masked(Field::Frag, 0, frag::LATER.into()), area)
    }

    fn has_any(&self, headers: &[Header], area: &Area) -> Answer {
        headers.iter().try_fold(false, |found, &header| Ok(found || self.has(header, area)?))
    }

    /// Whether the frame has a tag, which is then the last of `tags`.
    fn expose_tag(&mut self, area: &Area) -> Answer {
        let tagged = FieldMatch::masked(Field::Vlan, VLAN_PRESENT, VLAN_PRESENT);
        if self.tags.is_empty() && self.get(Field::Vlan).is_in(&tagged, area)? {
            self.replace_tags(self.replaced + 1);
        }
        Ok(!self.tags.is_empty())
    }

    /// Lists the frame's own tags down to this depth. It has that many.
    fn replace_tags(&mut self, depth: u32) {
        while self.replaced < depth {
            self.tags.insert(0, self.own_tag(self.replaced));
            self.replaced += 1;
        }
    }

    fn push_tag(&mut self, kind: u16) {
        let blank = [Value::constant(TAG[0], VLAN_PRESENT), Value::constant(TAG[1], 0)];
        let values = self.tags.last().map_or(blank, |covered| covered.values);
        self.tags.push(Tag { kind: Some(kind), values });
    }

    fn write(&mut self, field: Field, bits: u128, mask: u128) {
        self.fields.insert(field, self.get(field).overwritten(bits, mask));
    }

    fn set(&mut self, set: &SetField, area: &Area) -> Answer<()> {
        let ((field, headers), bits, mask) = (set.place(), set.value(), set.mask());
        if let Some(at) = TAG.iter().position(|&own| Some(own) == field) {
            if !self.expose_tag(area)? {
                self.push_tag(wire::ethernet::VLAN);
            }
            let value = &mut self.tags.last_mut().expect("there is a tag now").values[at];
            *value = value.overwritten(bits | VLAN_PRESENT, mask | VLAN_PRESENT);
            return Ok(());
        }
        if !self.has_any(headers, area)? {
            return Ok(());
        }
        // ARP's operation is wider than the key's field, which is zero for all that do not fit.
        let is_wider = |field: Field| mask > field.max() && !(1..=field.max()).contains(&bits);
        match field {
            Some(field) if !is_wider(field) => {
                self.others.remove(&(set.field() as u8));
                self.write(field, bits, mask);
            }
            _ => {
                field.into_iter().for_each(|field| self.write(field, 0, u128::MAX));
                let other = self.others.entry(set.field() as u8).or_default();
                *other = (other.0 & !mask | bits, other.1 | mask);
            }
        }
        Ok(())
    }

    /// Makes the operation's edit, if it is one.
    pub fn edit(&mut self, operation: &Operation, area: &Area) -> Answer<Edit> {
        const IP: [Header; 2] = [Header::Ipv4, Header::Ipv6];
        match operation {
            Operation::Set(set) => self.set(set, area)?,
            Operation::PushVlan(kind) => {
                self.expose_tag(area)?;
                self.push_tag(*kind);
            }
            Operation::PopVlan => {
                self.expose_tag(area)?;
                self.tags.pop();
            }
            Operation::SetTtl(_) | Operation::DecrementTtl if !self.has_any(&IP, area)? => {}
            Operation::SetTtl(ttl) => self.write(Field::NwTtl, (*ttl).into(), u128::MAX),
            Operation::DecrementTtl => {
                let ttl = self.get(Field::NwTtl);
                if ttl.is_in(&FieldMatch::range(0, 1), area)? {
                    return Ok(Edit::Expired);
                }
                self.fields.insert(Field::NwTtl, ttl.decremented(area)?);
            }
            _ => return Ok(Edit::Unknown),
        }
        Ok(Edit::Done)
    }

    /// Whether both make the same bytes of every frame.
    pub fn equals(&self, other: &Headers, area: &Area) -> Answer {
        if self == other {
            return Ok(true);
        }
        let [ours, theirs] = [self, other].map(|headers| {
            let mut headers = headers.clone();
            headers.replace_tags(self.replaced.max(other.replaced));
            headers.tags
        });
        let kinds = |tags: &[Tag]| Vec::from_iter(tags.iter().map(|tag| tag.kind));
        if self.others != other.others || kinds(&ours) != kinds(&theirs) {
            return Ok(false);
        }
        let written = self.fields.keys().chain(other.fields.keys());
        let fields = written.map(|&field| (self.get(field), other.get(field)));
        let tags = ours.iter().zip(&theirs).flat_map(|(a, b)| a.values.into_iter().zip(b.values));
        all(fields.chain(tags).map(|(a, b)| a.equals(&b, area)))
    }
}
