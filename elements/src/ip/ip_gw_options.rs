use std::net::Ipv4Addr;

use engine::prelude::*;
use wire::Ipv4;

use super::address_list::{AddressList, joined};
use super::options::{self, RECORD_ROUTE, TIMESTAMP};

const BAD_OPTION: Reason = Reason("bad IP option");
/// Where an option has the position, from 1, of its first free byte.
const POINTER: usize = 2;
/// Where a timestamp option has its count of overflows and its format.
const FLAGS: usize = 3;
const MILLISECONDS_A_DAY: u128 = 86_400_000;

arguments! {
    pub struct Args {
        /// The address to record: that of the interface that the packets leave by.
        positional myaddr: Ipv4Addr,
        /// The router's other addresses, for timestamp options that name their routers.
        positional otheraddrs: Vec<AddressList<Ipv4Addr>>,
    }
}

#[derive(Clone)]
pub struct IpGwOptions {
    address: Ipv4Addr,
    others: Vec<Ipv4Addr>,
    drops: u64,
}

#[inline(always)]
pub(super) fn has_options(packet: &Packet) -> bool {
    packet.network().first().is_some_and(|byte| byte & 0xf > 5)
}

/// The offset of the first free byte of `option`, which may not be below `least`.
fn free_offset(option: &[u8], least: usize) -> Result<usize, usize> {
    let pointer = usize::from(*option.get(POINTER).ok_or(POINTER)?);
    if pointer > least { Ok(pointer - 1) } else { Err(POINTER) }
}

/// Writes `entry` at `free` and moves the pointer past it, if it fits.
fn append(option: &mut [u8], free: usize, entry: &[u8]) -> bool {
    let Some(room) = option.get_mut(free..free + entry.len()) else { return false };
    room.copy_from_slice(entry);
    option[POINTER] += entry.len() as u8;
    true
}

// Each error below is the offset of the offending byte.
impl IpGwOptions {
    fn record_route(&self, option: &mut [u8]) -> Result<(), usize> {
        let free = free_offset(option, 3)?;
        let is_full = free == option.len();
        if is_full || append(option, free, &self.address.octets()) { Ok(()) } else { Err(POINTER) }
    }

    fn stamp(&self, option: &mut [u8], now: Time) -> Result<(), usize> {
        let free = free_offset(option, 4)?;
        let flags = *option.get(FLAGS).ok_or(FLAGS)?;
        let time = (now.since_epoch().as_millis() % MILLISECONDS_A_DAY) as u32;
        let pair = |address: Ipv4Addr| [address.octets(), time.to_be_bytes()];
        let fitted = match flags & 0xf {
            0 => append(option, free, &time.to_be_bytes()),
            1 => append(option, free, pair(self.address).as_flattened()),
            3 => {
                let entry = option.get(free..free + 8).and_then(<[u8]>::first_chunk::<4>);
                let named = Ipv4Addr::from(*entry.ok_or(FLAGS)?);
                let is_ours = named == self.address || self.others.contains(&named);
                !is_ours || append(option, free, pair(named).as_flattened())
            }
            _ => return Err(FLAGS),
        };
        if !fitted {
            option[FLAGS] = flags.checked_add(0x10).ok_or(FLAGS)?;
        }
        Ok(())
    }

    pub(super) fn update(&self, packet: &mut Packet, now: Time) -> Result<(), usize> {
        let length = Ipv4::new(packet.network()).map_err(|_| 0_usize)?.header_len();
        let header = packet.network_mut().get_mut(..length).ok_or(0_usize)?;
        let (mut from, mut changed) = (wire::ipv4::HEADER, false);
        while let Some(range) = options::next(header, from)? {
            from = range.end;
            let (start, option) = (range.start, &mut header[range]);
            match option[0] {
                RECORD_ROUTE => self.record_route(option),
                TIMESTAMP => self.stamp(option, now),
                _ => continue,
            }
            .map_err(|offset| start + offset)?;
            changed = true;
        }
        if let (true, Ok(mut ip)) = (changed, Ipv4::new(header)) {
            ip.fill_checksum();
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn process_options(&mut self, batch: &mut Batch, cx: &mut Context) {
        let now = cx.now();
        cx.filter(batch, |packet| {
            if has_options(packet)
                && let Err(offset) = self.update(packet, now)
            {
                packet.set_anno(anno::ICMP_PARAMPROB, offset as u8);
                self.drops += 1;
                return Err(BAD_OPTION);
            }
            Ok(())
        });
    }
}

impl Element for IpGwOptions {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("IPGWOptions", "Fills in the record-route and timestamp options.")
            .manual("Needs the network header to be marked, and keeps its checksum right. Source routes are not followed. A packet with a malformed option leaves by output 1, with the offset of the bad byte in the ICMP_PARAMPROB annotation for `ICMPError`, or is dropped.")
            .ports("1/1-2", "a/ah")
            .drops(&[BAD_OPTION])
            .all_deliberate()
            .sum("drops", "Packets with a malformed option.", |this| this.drops)
    }

    fn new(args: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self { address: args.myaddr, others: joined(args.otheraddrs), drops: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        if batch.iter().any(has_options) {
            self.process_options(batch, cx);
        }
    }
}
