//! The part of a capture that a `FromDump` wants.

use std::collections::VecDeque;
use std::time::Duration;

use engine::prelude::*;
use wire::{Ipv4, ethernet};

use super::capture::{LinkType, Reader, Record};
use super::force_ip::{NOT_IP, mark_ip};
use super::from_dump::Args;
use super::player::{Item, Player};

/// The most that PRELOAD holds.
const MAX_PRELOADED_BYTES: usize = 2 << 30;

/// A record that PRELOAD has read.
struct Preloaded {
    data: Vec<u8>,
    time: Time,
    original_len: usize,
    link: LinkType,
}

pub(super) struct Capture {
    pub args: Args,
    preloaded: VecDeque<Preloaded>,
    reader: Option<Reader>,
    /// The start and the end, which are known from the first packet on.
    window: Option<(Time, Time)>,
    /// The packet that lay past the end, in case the end moves.
    beyond: Option<(Packet, LinkType)>,
}

/// Makes a frame `length` bytes long. On a link without a header, an Ethernet header counts as there.
fn force_length(packet: &mut Packet, link: LinkType, length: usize, is_own: bool) -> Option<()> {
    let network = link.network(packet.data()).ok();
    let absent = if network.is_some_and(|(_, offset)| offset == 0) && !is_own {
        ethernet::HEADER
    } else {
        0
    };
    let length = length - absent;
    packet.append(length.saturating_sub(packet.len()))?.fill(0);
    packet.truncate(length);
    packet.set_anno(anno::EXTRA_LENGTH, 0_u32);
    if let (Some((ethernet::IPV4, offset)), false) = (network, is_own)
        && let Some(Ok(mut ip)) = packet.data_mut().get_mut(offset..).map(Ipv4::new)
    {
        let total = (length - offset) as u16;
        ip.set_checksum(wire::checksum::update(ip.checksum(), ip.total_len(), total));
        ip.set_total_len(total);
    }
    Some(())
}

impl Capture {
    pub fn new(args: Args) -> Self {
        Self { args, preloaded: VecDeque::new(), reader: None, window: None, beyond: None }
    }

    pub fn preload(&mut self) -> Result<()> {
        self.reader()?;
        let mut bytes = 0;
        while self.preloaded.len() < self.args.preload && bytes < MAX_PRELOADED_BYTES {
            let Some(Record { data, time, original_len, link }) = self.reader()?.next()? else {
                break;
            };
            let record = Preloaded { data: data.to_vec(), time, original_len, link };
            bytes += size_of::<Preloaded>() + record.data.len();
            self.preloaded.push_back(record);
        }
        Ok(())
    }

    pub fn seek(&mut self, position: u64) -> Result<()> {
        self.preloaded.clear();
        self.reader()?.input().seek(position)
    }

    /// Moves the end later.
    pub fn extend(&mut self, more: Duration) {
        let args = &mut self.args;
        for end in [&mut args.end, &mut args.end_after, &mut args.interval].into_iter().flatten() {
            *end = end.saturating_add(more);
        }
        self.window = self.window.map(|(start, end)| (start, end + more));
    }

    pub fn warning(&self) -> Option<&Diagnostic> {
        self.reader.as_ref().and_then(Reader::warning)
    }

    pub fn held(&self) -> usize {
        self.beyond.iter().len()
    }

    /// Opened on first use, since an element that starts earlier may ask for the link type.
    pub fn reader(&mut self) -> Result<&mut Reader> {
        if let Some(reader) = self.reader.take() {
            return Ok(self.reader.insert(reader));
        }
        let mut reader = Reader::open(&self.args.filename)?;
        // Otherwise FORCE_IP rejects such packets one by one, as it does all that are not IP.
        if self.args.force_ether || (self.args.force_ip && reader.link().network(&[]).is_err()) {
            reader = reader.usable_only()?;
        }
        if let Some(position) = self.args.filepos {
            reader.input().seek(position)?;
        }
        Ok(self.reader.insert(reader))
    }

    pub fn read(&mut self, cx: &mut Context) -> Result<Item> {
        let (mut packet, link) = match self.beyond.take() {
            Some(beyond) => beyond,
            None => {
                let Args { force_ether, force_len, .. } = self.args;
                let preloaded = self.preloaded.pop_front();
                let record = match &preloaded {
                    Some(it) => Some(Record {
                        data: &it.data,
                        time: it.time,
                        original_len: it.original_len,
                        link: it.link,
                    }),
                    None => self.reader()?.next()?,
                };
                let Some(record) = record else { return Ok(Item::End) };
                let (data, link) = match force_ether {
                    true => (record.ethernet()?, LinkType::ETHERNET),
                    false => (record.data.into(), record.link),
                };
                let Some(mut packet) = cx.packet(&data) else {
                    cx.count_lost(Reason::NO_BUFFER, 1);
                    return Ok(Item::Skip);
                };
                packet.set_timestamp(record.time);
                packet
                    .set_anno(anno::EXTRA_LENGTH, (record.original_len - record.data.len()) as u32);
                packet.set_mac(0);
                let on_wire = data.len() + record.original_len - record.data.len();
                let forced =
                    usize::try_from(force_len).ok().map(|it| if it == 0 { on_wire } else { it });
                if forced
                    .is_some_and(|it| force_length(&mut packet, link, it, force_len == 0).is_none())
                {
                    cx.drop(packet, Reason::NO_BUFFER);
                    return Ok(Item::Skip);
                }
                (packet, link)
            }
        };
        let time = packet.timestamp();
        let (start, end) = self.window.get_or_insert_with(|| self.args.window(time));
        if time >= *start {
            // Once begun, a packet that is stamped out of order is not skipped.
            *start = Time::ZERO;
            // A timestamp too large to hold reads as `NEVER`, which is also what no end is.
            if time >= *end && *end != Time::NEVER {
                self.beyond = Some((packet, link));
                return Ok(Item::End);
            }
        }
        if time < *start || !Player::samples(self.args.sample, cx) {
            cx.consume(packet);
        } else if self.args.force_ip && mark_ip(&mut packet, link).is_err() {
            cx.reject(packet, NOT_IP);
        } else {
            return Ok(Item::Packet(packet));
        }
        Ok(Item::Skip)
    }
}

impl Args {
    fn window(&self, first: Time) -> (Time, Time) {
        let after = |origin: Time, offset: Option<Duration>| offset.map(|offset| origin + offset);
        let start = after(Time::ZERO, self.start).or(after(first, self.start_after));
        let end = after(Time::ZERO, self.end).or(after(first, self.end_after));
        let end = end.or(after(start.unwrap_or(first), self.interval));
        (start.unwrap_or(Time::ZERO), end.unwrap_or(Time::NEVER))
    }
}
