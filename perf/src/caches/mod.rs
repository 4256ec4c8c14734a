//! Caches under virtual time, on the switch's own code for replacement and covers.
//!
//! A `trace` is the packets. `exact` holds a rule for each flow, and `wildcard` is a DIFANE ingress.

pub(crate) mod exact;
pub(crate) mod trace;
pub(crate) mod wildcard;

/// A packet, of a flow or with a header that has this number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Arrival {
    /// In nanoseconds.
    pub time: u64,
    pub flow: u32,
}
