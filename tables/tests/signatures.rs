//! The flow table's signature is written by hand, so it is held to the table of fields.

use detent_tables::flows::Signature;
use rules::file::parse_match;
use rules::{Field, Key};

/// A flow table belongs to one switch, and sees packets before any module writes metadata. Its
/// client makes the state part of the port.
const ALIKE: [Field; 3] = [Field::InSwitch, Field::Metadata, Field::CtState];

#[test]
fn every_bit_of_every_field_changes_the_signature() {
    let kinds = ["arp", "tcp", "udp", "sctp", "icmp", "tcp6", "udp6", "sctp6", "icmp6"];
    let key = |text: &str| parse_match(text).unwrap().usual_key();
    let models = kinds.map(|kind| [key(kind), key(&format!("{kind},dl_vlan=1"))]);
    for field in Field::ALL.into_iter().filter(|field| !ALIKE.contains(field)) {
        let models = models.as_flattened().iter().filter(|model| model.carries(field));
        let models: Vec<&Key> = models.collect();
        assert!(!models.is_empty(), "no packet here has {field}");
        for model in models {
            for bit in 0..field.bits() {
                let other = model.with(field, model.get(field) ^ 1 << bit);
                let is_told = Signature::of(model) != Signature::of(&other);
                assert!(is_told, "the signature of {model} lacks bit {bit} of {field}");
            }
        }
    }
}
