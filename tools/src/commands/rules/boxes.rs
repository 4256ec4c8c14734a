//! Boxes in JSON. Not through `serde_json::Value`, which cannot hold an IPv6 address as an integer.

use std::collections::BTreeMap;

use rules::Match;
use serde::Serialize;

/// Two integers for each of some fields.
pub type Pairs = BTreeMap<&'static str, [u128; 2]>;

/// The least and greatest value of each constrained field.
pub fn ranges(pattern: &Match) -> Pairs {
    pattern.iter().map(|(field, side)| (field.name(), [side.low, side.high])).collect()
}

/// A box that may have masks with holes.
#[derive(Serialize)]
pub struct Described {
    r#match: String,
    ranges: Pairs,
    /// The value and mask of each field that its range alone does not describe.
    masks: Pairs,
}

impl Described {
    pub fn new(pattern: &Match) -> Described {
        let holed = pattern.iter().filter(|(_, side)| !side.is_range());
        let masks =
            holed.map(|(field, side)| (field.name(), [side.value, side.mask & field.max()]));
        Described { r#match: pattern.to_string(), ranges: ranges(pattern), masks: masks.collect() }
    }
}
