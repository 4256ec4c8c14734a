//! Meters: limits on the rate of the flows that name them.

use std::time::Duration;

use super::ErrorCode;
use super::codec::{Reader, Result, Wire, set_length};
use super::multipart::{Prefixed, Reply, Request};

/// The highest number of a meter. The lowest is 1.
pub const MAX_METER: u32 = 0xffff_0000;
/// In a deletion or a request, every meter.
pub const ALL_METERS: u32 = u32::MAX;

tagged! {
    /// What a meter does to packets beyond a rate. Each begins with the rate and the burst, in
    /// kilobits or packets as the meter's flags say.
    Band: u16 {
        /// Drops them.
        1 Drop(rate: u32, burst: u32 => 4),
        /// Raises the drop precedence of their DSCP by this many levels.
        2 RemarkDscp(rate: u32, burst: u32, levels: u8 => 3),
    }
}

framed!(Band, BAD_LENGTH);

record! {
    /// A change to the meters. It travels as a [`Message::Other`](super::Message::Other).
    MeterMod {
        /// [`MeterMod::ADD`] or one of its siblings.
        command: u16,
        /// [`MeterMod::KILOBITS`] and its siblings.
        flags: u16,
        /// The meter; a deletion may name [`ALL_METERS`].
        meter: u32,
        /// Its bands.
        bands: Vec<Band>,
    }
}

message_beside!(MeterMod, 29);

impl MeterMod {
    /// Command: adds a meter that does not exist.
    pub const ADD: u16 = 0;
    /// Command: replaces the flags and bands of one that does.
    pub const MODIFY: u16 = 1;
    /// Command: removes a meter, and the flows that use it.
    pub const DELETE: u16 = 2;

    /// Flag: rates are in kilobits a second.
    pub const KILOBITS: u16 = 1;
    /// Flag: rates are in packets a second.
    pub const PACKETS: u16 = 2;
    /// Flag: the bands' bursts count.
    pub const BURST: u16 = 4;
    /// Flag: keep statistics.
    pub const STATS: u16 = 8;

    /// Adds a meter.
    pub fn add(meter: u32, flags: u16, bands: Vec<Band>) -> Self {
        Self { command: Self::ADD, flags, meter, bands }
    }

    /// Deletes a meter, or [`ALL_METERS`].
    pub fn delete(meter: u32) -> Self {
        Self { command: Self::DELETE, meter, ..Self::default() }
    }
}

tagged! {
    /// What a controller asks about meters. It travels as a [`Request::Other`].
    MeterRequest: u16 {
        /// The counts of one meter, or of [`ALL_METERS`].
        9 Stats(meter: u32 => 4),
        /// The bands of one meter, or of [`ALL_METERS`].
        10 Configs(meter: u32 => 4),
        /// What meters can do.
        11 Features,
    }
}

tagged! {
    /// The answer to the [`MeterRequest`] of the same name. It travels as a [`Reply::Other`].
    MeterReply: u16 {
        /// Meters' counts.
        9 Stats(meters: Vec<MeterStats>),
        /// Meters' bands.
        10 Configs(meters: Vec<Prefixed<MeterConfig>>),
        /// What meters can do.
        11 Features(features: MeterFeatures),
    }
}

part_beside!(MeterRequest, Request);
part_beside!(MeterReply, Reply);

/// A meter's counts.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MeterStats {
    /// The meter.
    pub meter: u32,
    /// How many flows use it.
    pub flows: u32,
    /// The packets that it was given.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// How long it has been there.
    pub age: Duration,
    /// The packets and bytes that each band acted on.
    pub bands: Vec<[u64; 2]>,
}

/// Its length comes second, so it is no [`Prefixed`] record.
impl Wire for MeterStats {
    fn read(reader: &mut Reader) -> Result<Self> {
        let (meter, [length, _, _, _]): (u32, [u16; 4]) = (reader.get()?, reader.get()?);
        let mut rest = reader.inner(length, 12, ErrorCode::BAD_LENGTH)?;
        let (flows, [packets, bytes], age) = (rest.get()?, rest.get()?, rest.get()?);
        Ok(Self { meter, flows, packets, bytes, age, bands: rest.get()? })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let start = out.len();
        [self.meter, 0, 0, self.flows].write(out);
        [self.packets, self.bytes].write(out);
        self.age.write(out);
        self.bands.write(out);
        set_length(out, start + 4, start);
    }
}

record! {
    /// A meter, as it was last set.
    MeterConfig {
        /// [`MeterMod::KILOBITS`] and its siblings.
        flags: u16,
        /// Its number.
        meter: u32,
        /// Its bands.
        bands: Vec<Band>,
    }
}

record! {
    /// What a switch's meters can do.
    MeterFeatures {
        /// The most meters.
        capacity: u32,
        /// A bit for each type of [`Band`].
        band_types: u32,
        /// The flags that a meter may have.
        flags: u32,
        /// The most bands of one meter.
        bands: u8,
        /// The most colours.
        colours: u8 => 2,
    }
}
