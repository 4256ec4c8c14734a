//! Bidirectional Forwarding Detection: control packets (RFC 5880) over one IPv4 hop (RFC 5881).

use std::net::Ipv4Addr;
use std::time::Duration;

use crate::tunnel::ether_address;
use crate::{Error, Ethernet, Ipv4, Udp, ethernet, ipv4, udp};

/// Bytes in a control packet without authentication.
pub const SIZE: usize = 24;
/// Bytes in a frame that holds one.
pub const FRAME: usize = BODY + SIZE;
/// The UDP port of single-hop control packets.
pub const PORT: u16 = 3784;

const UDP: usize = ethernet::HEADER + ipv4::HEADER;
const BODY: usize = UDP + udp::HEADER;
const VERSION: u8 = 1;
/// Only a packet that no router has forwarded still has this time to live.
const ONE_HOP: u8 = 255;
const NETWORK_CONTROL: u8 = 0xc0;
const FIRST_SOURCE_PORT: u16 = 0xc000;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

/// The diagnostic code for no reason.
pub const NO_DIAGNOSTIC: u8 = 0;
/// The diagnostic code for a peer that fell silent.
pub const TIME_EXPIRED: u8 = 1;
/// The diagnostic code for a peer that said it was down.
pub const NEIGHBOR_DOWN: u8 = 3;

/// The state of one end of a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// Held down on purpose.
    AdminDown,
    /// It has not heard its peer.
    Down,
    /// It hears its peer, which does not yet hear it.
    Init,
    /// Each hears the other.
    Up,
}

view! {
    /// A control packet.
    Bfd, SIZE;
    /// The version in the high three bits, and the diagnostic code below.
    version_and_diagnostic, set_version_and_diagnostic: u8 = 0;
    /// The state in the high two bits, and the flags below.
    state_and_flags, set_state_and_flags: u8 = 1;
    /// How many packets in a row the receiver may miss.
    multiplier, set_multiplier: u8 = 2;
    /// The stated length.
    length, set_length: u8 = 3;
    /// The sender's name for the session.
    mine, set_mine: u32 = 4;
    /// The receiver's name for it, or zero.
    yours, set_yours: u32 = 8;
    /// The interval at which the sender would like to send, in microseconds.
    desired_tx, set_desired_tx: u32 = 12;
    /// The shortest interval at which it can receive, in microseconds.
    required_rx, set_required_rx: u32 = 16;
}

/// The contents of a control packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Control {
    /// The sender's state.
    pub state: State,
    /// Why that last changed.
    pub diagnostic: u8,
    /// Whether it asks for an answer.
    pub poll: bool,
    /// Whether it is such an answer.
    pub is_final: bool,
    /// Whether the sender wants no periodic packets.
    pub demand: bool,
    /// How many packets in a row the receiver may miss; never zero.
    pub multiplier: u8,
    /// The sender's discriminator; never zero.
    pub mine: u32,
    /// The receiver's, or zero while the sender does not know it.
    pub yours: u32,
    /// The interval at which the sender would like to send.
    pub desired_tx: Duration,
    /// The shortest interval at which it can receive.
    pub required_rx: Duration,
}

impl Control {
    /// Reads a packet, with the checks of RFC 5880, section 6.8.6, that need no session.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let view = Bfd::new(bytes)?;
        if view.version_and_diagnostic() >> 5 != VERSION {
            return Err(Error::Version);
        }
        if !(SIZE..=bytes.len()).contains(&view.length().into()) {
            return Err(Error::Length);
        }
        let flags = view.state_and_flags();
        let state =
            [State::AdminDown, State::Down, State::Init, State::Up][usize::from(flags >> 6)];
        if view.multiplier() == 0
            || flags & (MULTIPOINT | AUTHENTICATED) != 0
            || view.mine() == 0
            || view.yours() == 0 && matches!(state, State::Init | State::Up)
        {
            return Err(Error::Protocol);
        }
        Ok(Self {
            state,
            diagnostic: view.version_and_diagnostic() & 0x1f,
            poll: flags & POLL != 0,
            is_final: flags & FINAL != 0,
            demand: flags & DEMAND != 0,
            multiplier: view.multiplier(),
            mine: view.mine(),
            yours: view.yours(),
            desired_tx: Duration::from_micros(view.desired_tx().into()),
            required_rx: Duration::from_micros(view.required_rx().into()),
        })
    }

    /// The packet's bytes.
    pub fn to_bytes(&self) -> [u8; SIZE] {
        let micros = |interval: Duration| u32::try_from(interval.as_micros()).unwrap_or(u32::MAX);
        let flags = [(self.poll, POLL), (self.is_final, FINAL), (self.demand, DEMAND)];
        let flags: u8 = flags.iter().filter(|(is_set, _)| *is_set).map(|(_, bit)| bit).sum();
        let mut view = Bfd([0; SIZE]);
        view.set_version_and_diagnostic(VERSION << 5 | self.diagnostic & 0x1f);
        view.set_state_and_flags((self.state as u8) << 6 | flags);
        view.set_multiplier(self.multiplier);
        view.set_length(SIZE as u8);
        view.set_mine(self.mine);
        view.set_yours(self.yours);
        view.set_desired_tx(micros(self.desired_tx));
        view.set_required_rx(micros(self.required_rx));
        view.0
    }

    /// The packet in a frame from a neighbour, and that neighbour's address.
    pub fn in_frame(frame: &[u8]) -> Result<(Self, Ipv4Addr), Error> {
        if Ethernet::new(frame)?.ether_type() != ethernet::IPV4 {
            return Err(Error::Protocol);
        }
        let ip = Ipv4::checked(&frame[ethernet::HEADER..])?;
        if ip.protocol() != ipv4::UDP || ip.is_fragment() || ip.ttl() != ONE_HOP {
            return Err(Error::Protocol);
        }
        if !ip.checksum_is_valid() {
            return Err(Error::Checksum);
        }
        if Udp::new(ip.payload())?.destination_port() != PORT {
            return Err(Error::Protocol);
        }
        Ok((Self::parse(&ip.payload()[udp::HEADER..])?, ip.source()))
    }

    /// A frame between the switches with these tunnel addresses.
    pub fn to_frame(&self, from: Ipv4Addr, to: Ipv4Addr) -> [u8; FRAME] {
        let mut frame = [0; FRAME];
        let link = ethernet::header(ether_address(to), ether_address(from), ethernet::IPV4);
        frame[..ethernet::HEADER].copy_from_slice(&link);
        let length = (FRAME - UDP) as u16;
        let header = ipv4::header(from, to, ipv4::UDP, NETWORK_CONTROL, ONE_HOP, length);
        frame[ethernet::HEADER..UDP].copy_from_slice(&header);
        let mut udp = Udp::new(&mut frame[UDP..]).expect("the array holds every header");
        udp.set_source_port(FIRST_SOURCE_PORT | self.mine as u16);
        udp.set_destination_port(PORT);
        udp.set_length(length);
        frame[BODY..].copy_from_slice(&self.to_bytes());
        frame
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Laid out by hand from the figure in RFC 5880, section 4.1.
    const UP_WITH_POLL: [u8; SIZE] = [
        0x23, 0xe0, 8, 24, 0, 0, 0, 7, 0, 0, 0, 9, 0, 0, 0x61, 0xa8, 0, 0x0f, 0x42, 0x40, 0, 0, 0,
        0,
    ];

    #[test]
    fn a_packet_reads_back_from_its_frame_but_not_after_a_router_or_a_cut() {
        let control = Control::parse(&UP_WITH_POLL).unwrap();
        assert_eq!((control.state, control.poll, control.diagnostic), (State::Up, true, 3));
        assert_eq!((control.desired_tx.as_millis(), control.required_rx.as_secs()), (25, 1));
        assert_eq!(control.to_bytes(), UP_WITH_POLL);
        let from = Ipv4Addr::new(198, 18, 0, 1);
        let mut frame = control.to_frame(from, Ipv4Addr::new(198, 18, 0, 2));
        assert_eq!(Control::in_frame(&frame), Ok((control, from)));
        assert!((0..FRAME).all(|length| Control::in_frame(&frame[..length]).is_err()));
        crate::tunnel::count_hop(&mut frame);
        assert_eq!(Control::in_frame(&frame), Err(Error::Protocol));
    }

    #[test]
    fn packets_that_the_standard_discards_are_refused() {
        for (index, byte) in
            [(0, 0x43), (1, 0xe1), (1, 0xe4), (2, 0), (3, 23), (3, 25), (7, 0), (11, 0)]
        {
            let mut bytes = UP_WITH_POLL;
            bytes[index] = byte;
            assert!(Control::parse(&bytes).is_err(), "byte {index} = {byte}");
        }
    }
}
