//! A meter, as workers run it. They share its tokens.

use control::openflow::fields::network_layer;
use control::openflow::{Meter, MeterBand};
use rules::action::{Operation, SetField};
use tables::Policer;
use wire::ethernet::{IPV4, IPV6};
use wire::openflow::OxmField;

pub struct LiveBand {
    pub band: MeterBand,
    policer: Policer,
    pub slot: u32,
}

/// A meter, and the slots in which it and its bands count.
pub struct LiveMeter {
    pub slot: u32,
    pub bands: Box<[LiveBand]>,
}

impl LiveMeter {
    pub fn new(meter: &Meter, mut take_slot: impl FnMut() -> u32) -> Self {
        let live = |&band: &MeterBand| {
            let MeterBand { rate, burst, .. } = band;
            let policer =
                Policer::new(&rules::action::Meter { id: 0, unit: meter.unit, rate, burst });
            LiveBand { band, policer, slot: take_slot() }
        };
        let bands = meter.bands.iter().map(live).collect();
        Self { bands, slot: take_slot() }
    }

    /// Offers every band a frame. Of those that it exceeds, returns the one with the highest rate.
    #[inline]
    pub fn police(&self, length: usize, now: u64) -> Option<&LiveBand> {
        let exceeded = self.bands.iter().filter(|band| !band.policer.admit(length, now));
        exceeded.max_by_key(|live| live.band.rate)
    }
}

/// What raises the drop precedence of a frame in an assured-forwarding class (RFC 2597).
pub fn remark(frame: &[u8], levels: u8) -> Option<Operation> {
    let (kind, at) = network_layer(frame)?;
    let word = u16::from_be_bytes(*frame.get(at..)?.first_chunk()?);
    let dscp = match kind {
        IPV4 => word >> 2 & 0x3f,
        IPV6 => word >> 6 & 0x3f,
        _ => return None,
    };
    let (class, precedence) = (dscp >> 3, dscp >> 1 & 3);
    let raised = class << 3 | (precedence + u16::from(levels)).min(3) << 1;
    let is_assured = (1..=4).contains(&class) && precedence > 0 && dscp & 1 == 0;
    is_assured.then(|| Operation::Set(SetField::new(OxmField::IpDscp, raised.into())))
}
