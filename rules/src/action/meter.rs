//! The definition of a meter.

use std::fmt;

/// What a meter counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RateUnit {
    /// Packets.
    Packets,
    /// Thousands of bits of whole frames.
    Kilobits,
}

/// A token bucket that drops what exceeds its rate. Rules that name one ID share one bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Meter {
    /// Its number in `meter:N`.
    pub id: u32,
    /// The unit of its rate and its burst.
    pub unit: RateUnit,
    /// Units a second; at least 1.
    pub rate: u32,
    /// The units that a full bucket holds; at least 1. If a file gives none, it is the rate.
    pub burst: u32,
}

/// The syntax of `ovs-ofctl add-meter`.
impl fmt::Display for Meter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Meter { id, unit, rate, burst } = self;
        let unit = if *unit == RateUnit::Packets { "pktps" } else { "kbps" };
        if burst == rate {
            write!(f, "meter={id},{unit},bands=type=drop,rate={rate}")
        } else {
            write!(f, "meter={id},{unit},burst,bands=type=drop,rate={rate},burst_size={burst}")
        }
    }
}
