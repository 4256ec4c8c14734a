//! When a switch asks or tells others about a connection, and what it makes of their word.
//!
//! It asks all others about a TCP connection that it does not know, as after its host's move. Switches whose uplinks have
//! the same route also tell each other of every change, since a reply may come by any of them.

use std::net::Ipv4Addr;

use control::Endpoint;
use control::campus::Learnt;
use engine::flows::{Datagram, Family};
use engine::prelude::*;
use rules::{ConnectionState, PortId};
use switch::Routes;
use tables::Reader;
use wire::ipv4::TCP;

use super::edge::{self, datagram};
use super::messages::{Message, Questions};
use super::tcp::Stage;
use super::tracker::{Stop, Tracker};
use crate::difane::packet_state::PacketState;

#[derive(Default)]
pub struct OtherSwitches {
    pub routes: Reader<Routes>,
    pub learnt: Reader<Learnt>,
    pub questions: Questions,
    /// How many connections have been taken up on an answer.
    pub resumed: u64,
}

/// A frame as far as the end of its fixed TCP header.
fn headers<'a, A>(frame: &'a [u8], ip: &Datagram<A>) -> &'a [u8] {
    let start = ip.payload.as_ptr().addr() - frame.as_ptr().addr();
    &frame[..start + ip.payload.len().min(wire::tcp::HEADER)]
}

/// A frame, its IP packet, and the port of its host here.
type AtPort<'a, A> = (&'a [u8], &'a Datagram<'a, A>, u16);

fn fellows(learnt: &Learnt, port: u16) -> &[Ipv4Addr] {
    learnt.campus.fellow_uplinks(Endpoint { address: learnt.switch, port: PortId(port) })
}

impl OtherSwitches {
    /// Whether a host's packet is from an uplink whose route leads out of another switch too.
    #[inline(always)]
    pub fn share_port_of(&self, packet: &Packet) -> bool {
        self.learnt.campus.has_fellow_uplinks()
            && PacketState::host_port(packet)
                .is_some_and(|it| !fellows(&self.learnt, it).is_empty())
    }

    /// Does `work`, and tells the switches of the port's fellow uplinks if that changes the packet's connection.
    pub fn share<A: Family<W>, const W: usize, T>(
        &self,
        (frame, ip, port): AtPort<A>,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
        work: impl FnOnce(&mut Tracker<A, W>, &mut Context) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let fellows = fellows(&self.learnt, port);
        if fellows.is_empty() {
            return work(tracker, cx);
        }
        let before = tracker.testify(ip, cx);
        let result = work(tracker, cx)?;
        if let Ok(Some(after)) = tracker.testify(ip, cx)
            && before != Ok(Some(after))
        {
            fellows.iter().for_each(|&it| Message::Change(after).send(headers(frame, ip), it, cx));
        }
        Ok(result)
    }

    /// The state of a host's packet. If another switch may know more, that is asked, which helps the packets that follow.
    pub fn state_of<A: Family<W>, const W: usize>(
        &mut self,
        (frame, ip, port): AtPort<A>,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
    ) -> Result<ConnectionState, Stop> {
        let state = self.share((frame, ip, port), tracker, cx, |it, cx| it.state_of(ip, cx))?;
        let (about, fellows) = ((headers(frame, ip), port), fellows(&self.learnt, port));
        match state {
            None => self.questions.ask(about, self.routes.latest().keys(), cx),
            // A fellow's word lapses while the replies come by that fellow.
            Some(_) if !fellows.is_empty() && ip.protocol != TCP && edge::is_tracked(ip) => {
                if tracker.testify(ip, cx) == Ok(None) {
                    self.questions.ask(about, fellows.iter(), cx);
                }
            }
            Some(_) => {}
        }
        Ok(state.unwrap_or(ConnectionState::Invalid))
    }

    /// Answers another switch's question, or takes its word.
    pub fn hear<A: Family<W>, const W: usize>(
        &mut self,
        frame: &[u8],
        state: &PacketState,
        tracker: &mut Tracker<A, W>,
        cx: &mut Context,
    ) -> Result<(), Stop> {
        let Some((ip, message)) = datagram(frame).zip(Message::numbered(state.port)) else {
            return Ok(());
        };
        match message {
            Message::Question => {
                if let Some(it) = tracker.testify(&ip, cx)?.filter(|it| it.stage <= Stage::Closing)
                {
                    Message::Answer(it).send(frame, state.ingress.into(), cx);
                }
            }
            Message::Answer(it) => {
                self.resumed += u64::from(tracker.believe(&ip, (it, false), cx)?)
            }
            Message::Change(it) => drop(tracker.believe(&ip, (it, true), cx)?),
        }
        Ok(())
    }
}
