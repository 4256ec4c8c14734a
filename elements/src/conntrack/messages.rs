//! What switches say to each other about connections.
//!
//! A message is a delivery that holds the headers of a host's packet, and has a [`Message`] in place of a port.

use std::net::Ipv4Addr;
use std::time::Duration;

use control::Endpoint;
use engine::prelude::*;
use rules::PortId;
use switch::{Decision, Kind};

use super::edge::Testimony;
use crate::difane::packet_state::{Flags, PacketState, Phase, QUESTION};

/// The output that leads to `Encap(deliver)`.
const ONWARD: usize = 2;
/// On each worker, a port's packets cause about this many questions in a period, to all switches together.
const MOST: usize = 200;
const PERIOD: Duration = Duration::from_millis(100);
/// Ports whose numbers differ by a multiple of this share their allowance.
const PORTS: usize = 256;

#[derive(Clone, Copy)]
pub enum Message {
    Question,
    Answer(Testimony),
    /// The connection has just changed to this.
    Change(Testimony),
}

impl Message {
    const CHANGE: u16 = 16;

    fn number(self) -> u16 {
        match self {
            Self::Question => 0,
            Self::Answer(testimony) => testimony.number(),
            Self::Change(testimony) => Self::CHANGE + testimony.number(),
        }
    }

    pub fn numbered(number: u16) -> Option<Self> {
        match number {
            0 => Some(Self::Question),
            1..Self::CHANGE => Testimony::numbered(number).map(Self::Answer),
            _ => Testimony::numbered(number - Self::CHANGE).map(Self::Change),
        }
    }

    pub fn send(self, headers: &[u8], to: Ipv4Addr, cx: &mut Context) {
        let Some(mut message) = cx.packet(headers) else { return };
        let state = PacketState::begin(&mut message, Phase::Leaving, Flags::FROM_HOST, 0);
        let to = Endpoint { address: to, port: PortId(self.number()) };
        (state.decision, state.hash, state.connection) =
            (Decision::tunnel(Kind::Deliver, to), 0, QUESTION);
        cx.send(ONWARD, message);
    }
}

pub struct Questions {
    /// For each port, when its period ends, and its questions in that.
    periods: Box<[(Time, usize); PORTS]>,
    /// How many packets have been asked about.
    pub asked: u64,
}

impl Default for Questions {
    fn default() -> Self {
        Self { periods: Box::new([(Time::ZERO, 0); PORTS]), asked: 0 }
    }
}

impl Questions {
    /// Asks these switches about a packet from a port, unless that has had its share.
    pub fn ask<'a>(
        &mut self,
        (headers, port): (&[u8], u16),
        switches: impl ExactSizeIterator<Item = &'a Ipv4Addr>,
        cx: &mut Context,
    ) {
        let (now, (end, sent)) = (cx.now(), &mut self.periods[usize::from(port) % PORTS]);
        if now >= *end {
            // In a large network one round of questions uses up several periods.
            (*end, *sent) = (now + PERIOD * (switches.len() / MOST).max(1) as u32, 0);
        }
        if *sent < MOST && switches.len() > 0 {
            (*sent, self.asked) = (*sent + switches.len(), self.asked + 1);
            switches.for_each(|&switch| Message::Question.send(headers, switch, cx));
        }
    }
}
