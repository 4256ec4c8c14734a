//! The messages of a safe update: experimenter types 21 to 29.

use std::sync::Arc;

use control::update::{Diversion, Held, Order, Report, Scope, Settings};
use rules::{Match, PortId};
use serde::{Deserialize, Serialize};
use wire::openflow::{ErrorCode, Experimenter, Message};

use super::extension::DIFANE;

const BOXES: u32 = 21;
const CLOSE: u32 = 22;
const DRAIN: u32 = 23;
const OPEN: u32 = 24;
const RELEASE: u32 = 25;
const DONE: u32 = 26;
const UNABLE: u32 = 27;
const CLOSED: u32 = 28;
const DIVERTED: u32 = 29;

/// A box takes at most 256 bytes.
const BOXES_PER_MESSAGE: usize = 200;
/// As many as a difference can have in all modules.
const MAX_BOXES: usize = 256 * control::update::Difference::MAX_BOXES;

/// An [`Order::Close`], less the boxes that came before it.
#[derive(Serialize, Deserialize)]
struct Close {
    number: u64,
    boxes: usize,
    regions: Option<Vec<u32>>,
    all: bool,
    to_authority: bool,
    buffer: usize,
}

fn message(kind: u32, bytes: Vec<u8>) -> Message {
    Message::Experimenter(Experimenter { experimenter: DIFANE, kind, bytes })
}

fn numbered(kind: u32, number: u64) -> Message {
    message(kind, number.to_be_bytes().into())
}

fn read_number(bytes: &[u8]) -> Result<u64, ErrorCode> {
    bytes.try_into().map(u64::from_be_bytes).map_err(|_| ErrorCode::BAD_LENGTH)
}

fn packet(kind: u32, held: &Held) -> Message {
    message(kind, [&held.port.0.to_be_bytes(), &held.frame[..]].concat())
}

fn read_packet(bytes: &[u8]) -> Result<Held, ErrorCode> {
    let (port, frame) = bytes.split_first_chunk().ok_or(ErrorCode::BAD_LENGTH)?;
    Ok(Held { port: PortId(u16::from_be_bytes(*port)), frame: frame.into() })
}

fn some_boxes(boxes: &[Match]) -> Message {
    let (mut bytes, mut one) = (Vec::new(), Vec::new());
    for pattern in boxes {
        one.clear();
        pattern.encode(&mut one);
        bytes.extend((one.len() as u16).to_be_bytes());
        bytes.extend(&one);
    }
    message(BOXES, bytes)
}

/// The body of a message, if it is one of these.
pub fn body(message: &Message) -> Option<&Experimenter> {
    match message {
        Message::Experimenter(it)
            if it.experimenter == DIFANE && (BOXES..=DIVERTED).contains(&it.kind) =>
        {
            Some(it)
        }
        _ => None,
    }
}

/// The messages that carry an order.
pub fn of_order(order: &Order) -> Vec<Message> {
    match order {
        Order::Close(number, diversion) => {
            let Diversion { scope, to_authority, buffer } = &**diversion;
            let boxes = if let Scope::Boxes(boxes) = scope { &boxes[..] } else { &[] };
            let close = Close {
                number: *number,
                boxes: boxes.len(),
                regions: if let Scope::Regions(regions) = scope {
                    Some(regions.clone())
                } else {
                    None
                },
                all: *scope == Scope::All,
                to_authority: *to_authority,
                buffer: *buffer,
            };
            let close = message(CLOSE, serde_json::to_vec(&close).expect("it has no maps"));
            boxes.chunks(BOXES_PER_MESSAGE).map(some_boxes).chain([close]).collect()
        }
        Order::Drain(number) => vec![numbered(DRAIN, *number)],
        Order::Open(number) => vec![numbered(OPEN, *number)],
        Order::Release(held) => vec![packet(RELEASE, held)],
    }
}

/// The message that carries a report.
pub fn of_report(report: &Report) -> Message {
    match report {
        Report::Done(number) => numbered(DONE, *number),
        Report::Unable(number) => numbered(UNABLE, *number),
        Report::Closed => message(CLOSED, Vec::new()),
        Report::Diverted(held) => packet(DIVERTED, held),
    }
}

/// Reads a message from a switch.
pub fn read_report(body: &Experimenter) -> Result<Report, ErrorCode> {
    match body.kind {
        DONE => read_number(&body.bytes).map(Report::Done),
        UNABLE => read_number(&body.bytes).map(Report::Unable),
        CLOSED => Ok(Report::Closed),
        DIVERTED => read_packet(&body.bytes).map(Report::Diverted),
        _ => Err(ErrorCode::BAD_EXPERIMENTER_TYPE),
    }
}

/// Reads a controller's orders on one connection. Boxes are gathered aside until all have come.
#[derive(Default)]
pub struct OrderReader(Vec<Match>);

impl OrderReader {
    /// Takes a message, and gives the order that it completes.
    pub fn take(&mut self, body: &Experimenter) -> Result<Option<Order>, ErrorCode> {
        let bytes = &body.bytes[..];
        let order = match body.kind {
            BOXES => return self.gather(bytes).map(|()| None).inspect_err(|_| self.0.clear()),
            CLOSE => self.close(bytes),
            DRAIN => read_number(bytes).map(Order::Drain),
            OPEN => read_number(bytes).map(Order::Open),
            RELEASE => read_packet(bytes).map(Order::Release),
            _ => Err(ErrorCode::BAD_EXPERIMENTER_TYPE),
        };
        order.map(Some)
    }

    fn gather(&mut self, mut bytes: &[u8]) -> Result<(), ErrorCode> {
        while !bytes.is_empty() {
            let (length, rest) = bytes.split_first_chunk().ok_or(ErrorCode::BAD_LENGTH)?;
            let split = rest.split_at_checked(u16::from_be_bytes(*length).into());
            let (one, rest) =
                split.filter(|_| self.0.len() < MAX_BOXES).ok_or(ErrorCode::BAD_LENGTH)?;
            self.0.push(Match::decode(one).map_err(|_| ErrorCode::BAD_VALUE)?);
            bytes = rest;
        }
        Ok(())
    }

    fn close(&mut self, bytes: &[u8]) -> Result<Order, ErrorCode> {
        let boxes = std::mem::take(&mut self.0);
        let close = serde_json::from_slice::<Close>(bytes).ok();
        let Close { number, regions, all, to_authority, buffer, .. } = close
            .filter(|close| close.boxes == boxes.len() && close.buffer <= Settings::MAX_BUFFER)
            .ok_or(ErrorCode::BAD_VALUE)?;
        let scope =
            if all { Scope::All } else { regions.map_or(Scope::Boxes(boxes), Scope::Regions) };
        Ok(Order::Close(number, Arc::new(Diversion { scope, to_authority, buffer })))
    }
}
