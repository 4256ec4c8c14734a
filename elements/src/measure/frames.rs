//! The frames that a generator sends: sized, with room for a stamp, and with right checksums.

use std::net::Ipv4Addr;
use std::path::Path;

use engine::{Diagnostic, Result};
use rustc_hash::FxHashSet;
use wire::checksum::{self, Sum};
use wire::{EtherAddr, ethernet};

use super::stamp::{self, Place, Stamp};
use crate::io::capture::Reader;

/// The bytes of a frame's size that the NIC adds.
pub const CRC: usize = 4;
/// The shortest and the longest size, with the CRC.
pub const SIZES: std::ops::RangeInclusive<usize> = 64..=16_384;
/// The most bytes of a capture that are kept in memory.
const MAX_BYTES: usize = 1 << 30;

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const ICMPV6: u8 = 58;

/// Where an IP packet's parts are in its frame.
#[derive(Clone, Copy)]
struct Layout {
    is_ipv6: bool,
    network: usize,
    transport: usize,
    payload: usize,
    /// Where the IP packet ends, by its own account.
    end: usize,
    /// `None` in a fragment, whose checksum covers bytes that are elsewhere.
    protocol: Option<u8>,
}

fn word(frame: &[u8], at: usize) -> Option<u16> {
    frame.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

#[inline(always)]
fn set_word(frame: &mut [u8], at: usize, value: u16) {
    [frame[at], frame[at + 1]] = value.to_be_bytes();
}

impl Layout {
    /// `None` unless the frame holds whole IP and transport headers.
    fn of(frame: &[u8]) -> Option<Self> {
        let mut network = ethernet::HEADER;
        while matches!(word(frame, network - 2)?, 0x8100 | 0x88a8) {
            network += 4;
        }
        let ip = frame.get(network..)?;
        let (is_ipv6, header, length, protocol) = match (word(frame, network - 2)?, ip.first()?) {
            (0x0800, first @ 0x45..=0x4f) => {
                let is_whole = word(ip, 6)? & 0x3fff == 0;
                let protocol = is_whole.then_some(*ip.get(9)?);
                (false, usize::from(first & 15) * 4, usize::from(word(ip, 2)?), protocol)
            }
            (0x86dd, 0x60..=0x6f) => (true, 40, usize::from(word(ip, 4)?) + 40, Some(*ip.get(6)?)),
            _ => return None,
        };
        let (transport, end) = (network + header, network + length);
        let payload = match protocol {
            Some(TCP) => transport + usize::from(frame.get(transport + 12)? >> 4).max(5) * 4,
            Some(UDP | ICMP | ICMPV6) => transport + 8,
            // What is not understood is kept whole.
            _ => end.max(transport).min(frame.len().max(transport)),
        };
        (payload <= frame.len()).then_some(Self {
            is_ipv6,
            network,
            transport,
            payload,
            end,
            protocol,
        })
    }

    /// How many bytes a stamp must leave alone.
    fn headers(self) -> usize {
        if self.checksum_at().is_some() { self.payload } else { self.transport }
    }

    fn addresses(self, frame: &[u8]) -> &[u8] {
        &frame[self.network..][if self.is_ipv6 { 8..40 } else { 12..20 }]
    }

    fn checksum_at(self) -> Option<usize> {
        match self.protocol? {
            TCP => Some(self.transport + 16),
            UDP => Some(self.transport + 6),
            ICMP | ICMPV6 => Some(self.transport + 2),
            _ => None,
        }
    }

    /// Makes the lengths and checksums agree with the frame.
    fn repair(self, frame: &mut [u8]) {
        let (total, carried) = (frame.len() - self.network, (frame.len() - self.transport) as u16);
        if self.is_ipv6 {
            set_word(frame, self.network + 4, carried);
        } else {
            set_word(frame, self.network + 2, total as u16);
            set_word(frame, self.network + 10, 0);
            let sum = checksum::of(&frame[self.network..self.transport]);
            set_word(frame, self.network + 10, sum);
        }
        let (Some(at), Some(protocol)) = (self.checksum_at(), self.protocol) else { return };
        if protocol == UDP {
            set_word(frame, self.transport + 4, carried);
        }
        set_word(frame, at, 0);
        let pseudo = match protocol {
            ICMP => Sum::default(),
            _ => Sum::default().bytes(self.addresses(frame)).word(protocol.into()).word(carried),
        };
        let sum = pseudo.bytes(&frame[self.transport..]).finish();
        set_word(frame, at, never_zero(sum));
    }
}

/// To UDP, a checksum of zero means none; to all, its other spelling is as good.
#[inline(always)]
fn never_zero(sum: u16) -> u16 {
    if sum == 0 { 0xffff } else { sum }
}

/// The ports of a TCP or UDP frame, and the checksum over them.
#[derive(Clone, Copy)]
struct Ports {
    at: usize,
    source: u16,
    destination: u16,
    checksum_at: usize,
    /// UDP may go without.
    checksum: Option<u16>,
}

/// A frame that lacks only its flow and its stamp.
pub struct Frame {
    pub bytes: Vec<u8>,
    /// Whether no frame before it in its list is of its flow.
    pub is_first: bool,
    ports: Option<Ports>,
}

impl Frame {
    /// `original`, cut or padded to `size` as far as its headers and the stamp allow.
    pub fn new(original: &[u8], size: Option<usize>, place: Place) -> Self {
        let layout = Layout::of(original);
        let (headers, own_length) = layout.map_or((original.len(), 0), |it| (it.payload, it.end));
        let least = match place {
            Place::End => headers + stamp::LENGTH,
            Place::At(offset) => headers.max((offset + stamp::LENGTH).min(SIZES.end() - CRC)),
            Place::Nowhere => headers,
        };
        let length = size.map_or(own_length, |size| size - CRC).min(SIZES.end() - CRC);
        let is_kept = place == Place::Nowhere && size.is_none() && own_length <= original.len();
        let length = if is_kept { original.len() } else { length.max(least) };
        let mut bytes = original.to_vec();
        bytes.resize(length.max(SIZES.start() - CRC), 0);
        let room = layout.map_or(ethernet::HEADER, Layout::headers);
        if !matches!(place, Place::At(offset) if offset < room) {
            Stamp::default().write(&mut bytes, place);
        }
        let ports = layout.and_then(|layout| {
            if !is_kept {
                layout.repair(&mut bytes);
            }
            let (at, checksum_at) = (layout.transport, layout.checksum_at()?);
            let checksum = word(&bytes, checksum_at)?;
            matches!(layout.protocol?, TCP | UDP).then_some(Ports {
                at,
                source: word(&bytes, at)?,
                destination: word(&bytes, at + 2)?,
                checksum_at,
                checksum: (checksum != 0 || layout.protocol == Some(TCP)).then_some(checksum),
            })
        });
        Self { bytes, is_first: true, ports }
    }

    pub fn has_ports(&self) -> bool {
        self.ports.is_some()
    }

    /// Makes `copy` one of flow `flow`: its low half is added to the source port, and its high half
    /// to the destination port.
    #[inline(always)]
    pub fn vary(&self, copy: &mut [u8], flow: u32) {
        let Some(ports) = &self.ports else { return };
        let join = |source: u16, destination: u16| u32::from(source) << 16 | u32::from(destination);
        let new = join(
            ports.source.wrapping_add(flow as u16),
            ports.destination.wrapping_add((flow >> 16) as u16),
        );
        if let Some(both) = copy[ports.at..].first_chunk_mut() {
            *both = new.to_be_bytes();
        }
        if let Some(old) = ports.checksum.filter(|_| flow != 0) {
            let sum = checksum::update32(old, join(ports.source, ports.destination), new);
            set_word(copy, ports.checksum_at, never_zero(sum));
        }
    }

    /// The bytes that tell its flow from others.
    fn flow(&self) -> Vec<u8> {
        let Some(layout) = Layout::of(&self.bytes) else {
            return self.bytes[..ethernet::HEADER].to_vec();
        };
        let ports = self.ports.map_or(&[][..], |ports| &self.bytes[ports.at..ports.at + 4]);
        [layout.addresses(&self.bytes), ports, layout.protocol.as_slice()].concat()
    }
}

/// The headers of a UDP frame, whose lengths and checksums are left to [`Frame::new`].
pub fn udp(ethers: [EtherAddr; 2], addresses: [Ipv4Addr; 2], ports: [u16; 2]) -> Vec<u8> {
    let mut frame = ethernet::header(ethers[1], ethers[0], ethernet::IPV4).to_vec();
    frame.extend([0x45, 0, 0, 0, 0, 0, 0, 0, 64, UDP, 0, 0]);
    frame.extend(addresses.iter().flat_map(Ipv4Addr::octets));
    frame.extend(ports.into_iter().flat_map(u16::to_be_bytes).chain([0; 4]));
    frame
}

/// Refuses a place that is in some frame's headers, or beyond the size that was asked for.
pub fn check_place(frames: &[Frame], place: Place, size: Option<usize>) -> Result<()> {
    let Place::At(offset) = place else { return Ok(()) };
    let headers = |it: &Frame| Layout::of(&it.bytes).map_or(ethernet::HEADER, Layout::headers);
    let least = frames.iter().map(headers).max().unwrap_or(0);
    let size = size.unwrap_or(*SIZES.end());
    let most = size - CRC - stamp::LENGTH;
    if offset < least {
        Err(Diagnostic::new(format!("a stamp at {offset} would overwrite headers"))
            .help(format!("write {least} or more")))
    } else if offset > most {
        Err(Diagnostic::new(format!("a stamp at {offset} does not fit a frame of {size} bytes"))
            .help(format!("write {most} or less")))
    } else {
        Ok(())
    }
}

/// Refuses a frame that could not be sent with its stamp.
pub fn check_length(frame: &[u8]) -> Result<()> {
    let (least, most) = (ethernet::HEADER, SIZES.end() - CRC - stamp::LENGTH);
    if (least..=most).contains(&frame.len()) {
        return Ok(());
    }
    Err(Diagnostic::new(format!("a frame of {} bytes cannot be sent", frame.len()))
        .help(format!("give an Ethernet frame of {least} to {most} bytes")))
}

/// The frames of a capture, and a warning if it is cut short.
pub fn read(
    path: &Path,
    size: Option<usize>,
    place: Place,
) -> Result<(Vec<Frame>, Option<Diagnostic>)> {
    let (mut reader, mut frames) = (Reader::open(path)?.usable_only()?, Vec::new());
    let (mut flows, mut bytes) = (FxHashSet::default(), 0);
    while let Some(record) = reader.next()? {
        let mut original = record.ethernet()?.into_owned();
        // Captures hold runts, and segments that the NIC had yet to split.
        let most = SIZES.end() - CRC - stamp::LENGTH;
        original.resize(original.len().clamp(ethernet::HEADER, most), 0);
        let mut frame = Frame::new(&original, size, place);
        frame.is_first = flows.insert(frame.flow());
        bytes += frame.bytes.len();
        if bytes > MAX_BYTES {
            return Err(Diagnostic::new(format!(
                "`{}` gives over 1 GiB of frames",
                path.display()
            ))
            .help(format!("keep its first {} packets, as with `editcap -r`", frames.len())));
        }
        frames.push(frame);
    }
    if frames.is_empty() {
        return Err(format!("`{}` holds no packet", path.display()).into());
    }
    Ok((frames, reader.warning().cloned()))
}
