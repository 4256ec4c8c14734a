//! The narrowest OpenFlow match around a packet.

use rules::space::{Header, ether_type};
use rules::{Field, FieldMatch, Key, PortId};
use wire::openflow::{Match, OxmField};

/// Overwrites `fields` with all that both a policy and OpenFlow 1.3 can tell of this packet.
pub(super) fn describe(port: PortId, key: &Key, fields: &mut Match) {
    // To OpenFlow, RARP is no kind of ARP.
    let is_known = |header: &Header| {
        header.is_announced(|field| FieldMatch::exact(key.get(field)))
            && (*header != Header::Arp || key.get(Field::DlType) == ether_type::ARP.into())
    };
    fields.clear();
    fields.push(OxmField::InPort, port.0.into(), None);
    // In the order of their numbers, each field follows its prerequisites.
    for &name in OxmField::ALL {
        if let Some((field, headers)) = Field::of_oxm(name as u8)
            && headers.iter().any(is_known)
        {
            fields.push(name, key.get(field), None);
        }
    }
}
