//! Values as Click's handlers print them. Each result parses back to the same value.

use std::time::Duration;

use wire::EtherAddr;

use super::Bandwidth;

/// `00-1B-21-0A-0B-0C`
pub fn ether(address: EtherAddr) -> String {
    address.0.map(|byte| format!("{byte:02X}")).join("-")
}

/// Seconds with six decimals, or nine if it takes them: `1.500000`.
pub fn timestamp(time: Duration) -> String {
    match time.subsec_nanos() % 1_000 {
        0 => format!("{}.{:06}", time.as_secs(), time.subsec_micros()),
        _ => format!("{}.{:09}", time.as_secs(), time.subsec_nanos()),
    }
}

/// `1.500000s`, or below a second a whole number of the largest unit: `250ms`, `1500us`.
pub fn interval(time: Duration) -> String {
    match time.subsec_nanos() {
        _ if time.as_secs() > 0 => timestamp(time) + "s",
        nanos if nanos % 1_000_000 == 0 => format!("{}ms", time.subsec_millis()),
        nanos if nanos % 1_000 == 0 => format!("{}us", time.subsec_micros()),
        nanos => format!("{nanos}ns"),
    }
}

/// `0.8kbps`, `10Mbps`, `1.5Gbps`. Where the bits would not fit 32 bits, Click prints `MBps`.
pub fn bandwidth(Bandwidth(bytes): Bandwidth) -> String {
    let (amount, places, unit) = match u32::try_from(bytes.saturating_mul(8)).map(u64::from) {
        Err(_) => (bytes, 6, "MBps"),
        Ok(bits @ 1_000_000_000..) => (bits, 9, "Gbps"),
        Ok(bits @ 1_000_000..) => (bits, 6, "Mbps"),
        Ok(bits) => (bits, 3, "kbps"),
    };
    let one = 10_u64.pow(places);
    let number = format!("{}.{:02$}", amount / one, amount % one, places as usize);
    number.trim_end_matches('0').trim_end_matches('.').to_owned() + unit
}
