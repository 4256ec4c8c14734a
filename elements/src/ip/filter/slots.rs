//! Lends the fields of the classifier's key to whatever a filter's patterns look at.

use rules::{Field, Key};
use wire::Ipv4;

use super::expression::{Headers, Layer, Place};

/// A number that can be read from any packet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Probe {
    /// A place under a mask, with zeros for missing bytes.
    Bits(Place, u32),
    /// How many bytes a layer has, up to 65,535.
    Length(Layer),
}

impl Probe {
    pub const fn whole(place: Place) -> Self {
        Self::Bits(place, place.max())
    }

    fn max(self) -> u32 {
        match self {
            Self::Bits(_, mask) => mask,
            Self::Length(_) => u16::MAX.into(),
        }
    }

    #[inline(always)]
    fn read(self, headers: &Headers) -> u32 {
        match self {
            Self::Bits(place, mask) => place.read(headers) & mask,
            Self::Length(layer) => headers.layer(layer).len().min(u16::MAX.into()) as u32,
        }
    }
}

/// What nearly every access list needs. These six fill exactly the lanes that the classifier
/// compares at once, and no two share a half word.
const USUAL: [(Probe, Field); 6] = [
    (Probe::whole(Place::ADDRESSES[0]), Field::NwSrc),
    (Probe::whole(Place::ADDRESSES[1]), Field::NwDst),
    (Probe::whole(Place::PORTS[0]), Field::TpSrc),
    (Probe::whole(Place::PORTS[1]), Field::TpDst),
    (Probe::whole(Place::PROTOCOL), Field::NwProto),
    (Probe::Length(Layer::Transport), Field::DlType),
];

/// The other fields, narrowest first.
const SPARE: [Field; 10] = {
    use Field::*;
    [IcmpType, IcmpCode, TcpFlags, Vlan, InSwitch, InPort, DlSrc, DlDst, Ipv6Src, Ipv6Dst]
};

/// The spare fields that are in use.
#[derive(Default)]
pub struct Slots(Vec<(Probe, Field)>);

impl Slots {
    /// The field that holds `probe`, unless none is left for it.
    pub fn field(&mut self, probe: Probe) -> Option<Field> {
        if let Some(&(_, field)) = USUAL.iter().chain(&self.0).find(|slot| slot.0 == probe) {
            return Some(field);
        }
        let is_free = |field: &Field| self.0.iter().all(|slot| slot.1 != *field);
        let field = SPARE.into_iter().filter(is_free).find(|&f| f.max() >= probe.max().into())?;
        self.0.push((probe, field));
        Some(field)
    }

    /// Sets the fields in use, and no others. Says whether there was a whole IP header, without
    /// which the key means nothing.
    #[inline(always)]
    pub fn fill(&self, headers: &Headers, key: &mut Key) -> bool {
        let Ok(ip) = Ipv4::new(headers.layer(Layer::Network)) else { return false };
        let mut put = |field: Field, value: u32| {
            let (word, _, shift) = Key::position(field);
            key.words[word] = value << shift;
        };
        put(Field::NwSrc, ip.source().to_bits());
        put(Field::NwDst, ip.destination().to_bits());
        // Both ports at once: the source lies above the destination, in the key as on the wire.
        put(Field::TpDst, headers.word(Layer::Transport, 0));
        put(Field::NwProto, ip.protocol().into());
        put(Field::DlType, Probe::Length(Layer::Transport).read(headers));
        for &(probe, field) in &self.0 {
            key.set(field, probe.read(headers).into());
        }
        true
    }
}
