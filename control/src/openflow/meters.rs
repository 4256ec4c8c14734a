//! The meters of a switch: checking them, and describing them.

use std::collections::BTreeMap;
use std::time::Duration;

use rules::action::RateUnit;
use wire::openflow::{
    ALL_METERS, Band, ErrorCode, MAX_METER, MeterConfig, MeterFeatures, MeterMod, MeterStats,
};

use super::datapath::{Datapath, Meter, MeterBand};
use super::error::Result;
use super::references::References;

/// The most meters of a switch.
pub const MAX_METERS: usize = 65_536;
/// The most bands of a meter.
pub const MAX_BANDS: usize = 8;

const UNITS: u16 = MeterMod::KILOBITS | MeterMod::PACKETS;
const KNOWN_FLAGS: u16 = UNITS | MeterMod::BURST | MeterMod::STATS;

impl Meter {
    fn new(flags: u16, bands: &[Band]) -> Result<Self> {
        if flags & !KNOWN_FLAGS != 0 || flags & UNITS == UNITS {
            return Err(ErrorCode::BAD_METER_FLAGS);
        }
        if bands.len() > MAX_BANDS {
            return Err(ErrorCode::OUT_OF_BANDS);
        }
        let check = |band: &Band| {
            let (rate, burst, remark) = match *band {
                Band::Drop(rate, burst) => (rate, burst, None),
                Band::RemarkDscp(_, _, 0) => return Err(ErrorCode::BAD_BAND_VALUE),
                Band::RemarkDscp(rate, burst, levels) => (rate, burst, Some(levels)),
                Band::Other(..) => return Err(ErrorCode::BAD_BAND),
            };
            let burst = if flags & MeterMod::BURST != 0 && burst > 0 { burst } else { rate };
            if rate == 0 { Err(ErrorCode::BAD_RATE) } else { Ok(MeterBand { rate, burst, remark }) }
        };
        let bands = bands.iter().map(check).collect::<Result<_>>()?;
        let counts_packets = flags & MeterMod::PACKETS != 0;
        Ok(Self {
            unit: if counts_packets { RateUnit::Packets } else { RateUnit::Kilobits },
            bands,
        })
    }
}

/// Each meter as the controller wrote it, and when it came.
#[derive(Default)]
pub(super) struct Meters(BTreeMap<u32, (MeterConfig, Duration)>);

impl Meters {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The number, if a flow may name it.
    pub fn find(&self, meter: u32) -> Result<u32> {
        match meter {
            _ if self.0.contains_key(&meter) => Ok(meter),
            1..=MAX_METER => Err(ErrorCode::UNKNOWN_METER),
            _ => Err(ErrorCode::INVALID_METER),
        }
    }

    /// Makes the whole change, or none of it. The caller removes the flows of a deleted meter.
    pub fn change(
        &mut self,
        change: MeterMod,
        now: Duration,
        datapath: &mut impl Datapath,
    ) -> Result {
        let MeterMod { command, flags, meter, bands } = change;
        let born = match (command, self.0.get(&meter)) {
            (MeterMod::DELETE, _) if meter == ALL_METERS => {
                std::mem::take(&mut self.0).into_keys().for_each(|it| datapath.set_meter(it, None));
                return Ok(());
            }
            (3.., _) => return Err(ErrorCode::BAD_METER_COMMAND),
            _ if !(1..=MAX_METER).contains(&meter) => return Err(ErrorCode::INVALID_METER),
            (MeterMod::ADD, Some(_)) => return Err(ErrorCode::METER_EXISTS),
            (MeterMod::ADD, None) if self.len() >= MAX_METERS => {
                return Err(ErrorCode::OUT_OF_METERS);
            }
            (MeterMod::ADD, None) => now,
            (MeterMod::MODIFY, held) => held.ok_or(ErrorCode::UNKNOWN_METER)?.1,
            (MeterMod::DELETE, _) => {
                if self.0.remove(&meter).is_some() {
                    datapath.set_meter(meter, None);
                }
                return Ok(());
            }
        };
        datapath.set_meter(meter, Some(&Meter::new(flags, &bands)?));
        self.0.insert(meter, (MeterConfig { flags, meter, bands }, born));
        Ok(())
    }

    fn chosen(&self, meter: u32) -> impl Iterator<Item = &(MeterConfig, Duration)> {
        let first = if meter == ALL_METERS { 0 } else { meter };
        self.0.range(first..=meter).map(|(_, held)| held)
    }

    pub fn configs(&self, meter: u32) -> impl Iterator<Item = MeterConfig> {
        self.chosen(meter).map(|(config, _)| config.clone())
    }

    pub fn stats(
        &self,
        meter: u32,
        references: &References,
        now: Duration,
        datapath: &impl Datapath,
    ) -> impl Iterator<Item = MeterStats> {
        self.chosen(meter).map(move |&(MeterConfig { meter, .. }, born)| {
            let (whole, bands) = datapath.meter_counts(meter);
            MeterStats {
                meter,
                flows: references.to_meter(meter),
                packets: whole.packets,
                bytes: whole.bytes,
                age: now.saturating_sub(born),
                bands: bands.iter().map(|band| [band.packets, band.bytes]).collect(),
            }
        })
    }

    pub fn features() -> MeterFeatures {
        let kinds = [Band::Drop(0, 0), Band::RemarkDscp(0, 0, 0)];
        MeterFeatures {
            capacity: MAX_METERS as u32,
            band_types: kinds.iter().map(|band| 1 << band.kind()).sum(),
            flags: KNOWN_FLAGS.into(),
            bands: MAX_BANDS as u8,
            colours: 0,
        }
    }
}
