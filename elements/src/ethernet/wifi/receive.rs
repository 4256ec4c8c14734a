//! Reading what a wireless interface in monitor mode says about each frame.

use engine::prelude::*;

use super::extra::{
    self, DAMAGED, EXTRA, FLAGS, MAGIC, NOISE, POWER, RATE, RETRIES, SEND_FAILED, SENT, SIGNAL,
};
use super::frame::Frame;

const RECEIVED_DAMAGED: Reason = Reason("damaged on the air");
const OWN_FRAME: Reason = Reason("sent by this radio");

const PRISM2_HEADER: usize = 144;

/// The size and alignment of radiotap's fields, by their bit, as far as they are read.
const RADIOTAP_FIELDS: [(usize, usize); 18] = [
    (8, 8),
    (1, 1),
    (1, 1),
    (4, 2),
    (2, 2),
    (1, 1),
    (1, 1),
    (2, 2),
    (2, 2),
    (2, 2),
    (1, 1),
    (1, 1),
    (1, 1),
    (1, 1),
    (2, 2),
    (2, 2),
    (1, 1),
    (1, 1),
];
const HAS_FCS: u8 = 0x10;
const IS_PADDED: u8 = 0x20;
const BAD_FCS: u8 = 0x40;
const BAD_PREAMBLE: u8 = 0x02;

fn strip_extra(packet: &mut Packet) {
    if let Some(&header) = packet.data().first_chunk::<{ EXTRA.end - EXTRA.start }>()
        && header.starts_with(&MAGIC.to_ne_bytes())
    {
        packet.annotations_mut()[EXTRA].copy_from_slice(&header);
        packet.strip(header.len());
    }
}

fn strip_prism2(packet: &mut Packet) {
    let Some(header) = packet.data().first_chunk::<PRISM2_HEADER>() else { return };
    let word = |nth: usize| u32::from_ne_bytes(header.as_chunks().0[nth]);
    if ![0x41, 0x44].contains(&word(0)) || word(1) != PRISM2_HEADER as u32 {
        return;
    }
    // Six words, then items of three words, of which the last is the value.
    let [signal, noise, rate, is_sent] = [3, 6, 7, 8].map(|item| word(8 + 3 * item) as u8);
    extra::clear(packet);
    packet.set_anno(SIGNAL, signal);
    packet.set_anno(NOISE, noise);
    packet.set_anno(RATE, rate);
    packet.set_anno(FLAGS, if is_sent == 0 { 0 } else { SENT });
    packet.strip(PRISM2_HEADER);
}

/// A radiotap header's length, and the low byte of each field that it has.
fn radiotap(data: &[u8]) -> Option<(usize, [Option<u8>; RADIOTAP_FIELDS.len()])> {
    let &[0, _, low, high] = data.first_chunk()? else { return None };
    let header = data.get(..u16::from_le_bytes([low, high]).into())?;
    let word = |at: usize| Some(u32::from_le_bytes(*header.get(at..)?.first_chunk()?));
    let present = word(4)?;
    let mut at = 8;
    while word(at - 4)? >> 31 == 1 {
        at += 4;
    }
    let mut fields = [None; RADIOTAP_FIELDS.len()];
    for (bit, (size, alignment)) in RADIOTAP_FIELDS.into_iter().enumerate() {
        if present >> bit & 1 == 1 {
            at = at.next_multiple_of(alignment);
            fields[bit] = Some(header.get(at..at + size)?[0]);
            at += size;
        }
    }
    Some((header.len(), fields))
}

fn strip_radiotap(packet: &mut Packet) {
    let Some((length, fields)) = radiotap(packet.data()) else { return };
    let [flags, rx_flags] = [1, 14].map(|bit| fields[bit].unwrap_or(0));
    let is_damaged = flags & BAD_FCS != 0 || rx_flags & BAD_PREAMBLE != 0;
    let sent = fields[15].map_or(0, |tx| if tx & 1 == 1 { SENT | SEND_FAILED } else { SENT });
    extra::clear(packet);
    packet.set_anno(FLAGS, sent | if is_damaged { DAMAGED } else { 0 });
    for (offset, value) in [
        (RATE, fields[2]),
        (SIGNAL, fields[12].or(fields[5])),
        (NOISE, fields[13].or(fields[6])),
        (POWER, fields[10]),
        (RETRIES, fields[17]),
    ] {
        packet.set_anno(offset, value.unwrap_or(0));
    }
    packet.strip(length);
    if flags & HAS_FCS != 0 {
        packet.truncate(packet.len().saturating_sub(4));
    }
    if flags & IS_PADDED != 0
        && let Some(header) = Frame::new(packet.data()).map(Frame::header_len)
        && header.next_multiple_of(4) <= packet.len()
    {
        let padding = header.next_multiple_of(4) - header;
        packet.data_mut().copy_within(..header, padding);
        packet.strip(padding);
    }
}

#[derive(Clone)]
pub struct ExtraDecap;

impl Element for ExtraDecap {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "ExtraDecap",
            "Moves the header that `ExtraEncap` makes to the WIFI_EXTRA annotation.",
        )
        .manual("A packet without one passes unchanged.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(strip_extra);
    }
}

#[derive(Clone)]
pub struct Prism2Decap;

impl Element for Prism2Decap {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("Prism2Decap", "Removes a Prism2 header, and keeps its signal, noise and rate in the WIFI_EXTRA annotation.")
            .manual("A packet without one passes unchanged.")
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(strip_prism2);
    }
}

#[derive(Clone)]
pub struct RadiotapDecap;

impl Element for RadiotapDecap {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("RadiotapDecap", "Removes a radiotap header, and keeps what it says in the WIFI_EXTRA annotation.")
            .manual("A packet without one passes unchanged. The check sequence and padding go too, where the header announces them.").hints(&["DEBUG"])
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, _: &mut Context) {
        batch.iter_mut().for_each(strip_radiotap);
    }
}

#[derive(Clone)]
pub struct FilterPhyErr;

impl Element for FilterPhyErr {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new(
            "FilterPhyErr",
            "Rejects frames that the WIFI_EXTRA annotation marks as damaged.",
        )
        .manual("They leave by output 1, if it is connected.")
        .read_only()
        .ports("1/1-2", "a/ah")
        .drops(&[RECEIVED_DAMAGED])
        .all_deliberate()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(
            batch,
            |it| if extra::has_flag(it, DAMAGED) { Err(RECEIVED_DAMAGED) } else { Ok(()) },
        );
    }
}

#[derive(Clone)]
pub struct FilterTx;

impl Element for FilterTx {
    type Args = ();

    fn declare() -> Declaration<Self> {
        Declaration::new("FilterTX", "Rejects the radio's reports of frames that it sent itself.")
            .manual("They leave by output 1, if it is connected.")
            .read_only()
            .ports("1/1-2", "a/ah")
            .drops(&[OWN_FRAME])
            .all_deliberate()
    }

    fn new((): (), _: &mut Setup) -> Result<Self> {
        Ok(Self)
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |it| if extra::has_flag(it, SENT) { Err(OWN_FRAME) } else { Ok(()) });
    }
}
