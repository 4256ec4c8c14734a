//! IP prefixes in the flow space.

use std::net::IpAddr;

use rules::{Field, FieldMatch};

/// The address `address/length` as the side of a box: in `v4` or in `v6`, by its family.
pub(crate) fn prefix_side(
    address: IpAddr,
    length: u8,
    [v4, v6]: [Field; 2],
) -> (Field, FieldMatch) {
    match address {
        IpAddr::V4(address) => {
            (v4, FieldMatch::prefix(v4, address.to_bits().into(), length.into()))
        }
        IpAddr::V6(address) => (v6, FieldMatch::prefix(v6, address.to_bits(), length.into())),
    }
}
