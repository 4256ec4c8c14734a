//! Which switches get a flow's rule when one of them misses.

use serde::Deserialize;

/// How far ahead of a packet its rule is sent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Prefetch {
    /// To every switch that the packet has yet to pass, as in FDRC's first algorithm.
    #[default]
    Path,
    /// Only to the switch that missed, so that each asks in turn.
    None,
}

impl Prefetch {
    /// The hops that get the rule when the one at position `missed` lacks it. The farthest comes
    /// first, so that rules are ahead of the packet, and the one that missed comes last.
    pub fn targets<H>(self, path: &[H], missed: usize) -> impl Iterator<Item = &H> {
        let count = if self == Self::Path { path.len() } else { 1 };
        path.iter().skip(missed).take(count).rev()
    }
}
