//! How a switch asks the others about a TCP connection that it does not know, as after its host's move.
//!
//! A question and an answer are deliveries that hold the headers of a host's packet. An answer has a
//! [`Testimony`](super::edge::Testimony) in place of a port, and a question 0.

use std::net::Ipv4Addr;
use std::time::Duration;

use control::Endpoint;
use engine::prelude::*;
use rules::PortId;
use switch::{Decision, Kind, Routes};

use crate::difane::packet_state::{Flags, PacketState, Phase, QUESTION};

/// The output that leads to `Encap(deliver)`.
const ONWARD: usize = 2;
/// On each worker, a port's packets cause about this many questions in a period, to all switches together.
const MOST: usize = 200;
const PERIOD: Duration = Duration::from_millis(100);
/// Ports whose numbers differ by a multiple of this share their allowance.
const PORTS: usize = 256;

/// For each port, when its period ends, and its questions in that.
pub struct Questions(Box<[(Time, usize); PORTS]>);

impl Questions {
    pub fn new() -> Self {
        Self(Box::new([(Time::ZERO, 0); PORTS]))
    }

    /// Asks each switch that can be reached, unless the port has had its share. Says whether it did.
    pub fn ask(&mut self, headers: &[u8], port: u16, routes: &Routes, cx: &mut Context) -> bool {
        let (now, (end, asked)) = (cx.now(), &mut self.0[usize::from(port) % PORTS]);
        if now >= *end {
            // In a large network one round of questions uses up several periods.
            (*end, *asked) = (now + PERIOD * (routes.len() / MOST).max(1) as u32, 0);
        }
        let may_ask = *asked < MOST && !routes.is_empty();
        if may_ask {
            *asked += routes.len();
            routes.keys().for_each(|&switch| send(headers, switch, 0, cx));
        }
        may_ask
    }
}

pub fn send(headers: &[u8], to: Ipv4Addr, testimony: u16, cx: &mut Context) {
    let Some(mut message) = cx.packet(headers) else { return };
    let state = PacketState::begin(&mut message, Phase::Leaving, Flags::FROM_HOST, 0);
    let to = Endpoint { address: to, port: PortId(testimony) };
    (state.decision, state.hash, state.connection) =
        (Decision::tunnel(Kind::Deliver, to), 0, QUESTION);
    cx.send(ONWARD, message);
}
