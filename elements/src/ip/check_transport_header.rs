//! `CheckUDPHeader`, `CheckTCPHeader` and `CheckICMPHeader`.

use std::marker::PhantomData;

use engine::prelude::*;
use wire::{Icmp, Ipv4, Tcp, Udp, checksum, icmp, ipv4, tcp, udp};

use super::failures::{Checker, Failures};
use super::segment::{self, BAD_LENGTH};

arguments! {
    pub struct Args {
        /// Whether to print every failure, and not only the first.
        keyword verbose: bool = "false",
        /// Has no effect: `drop_details` is always there.
        keyword details: bool = "false",
    }
}

/// What differs between the three classes.
pub trait Protocol: Clone + Send + 'static {
    const CLASS: &'static str;
    const SUMMARY: &'static str;
    const NUMBER: u8;
    /// For another protocol, a bad length and a bad checksum.
    const REASONS: [Reason; 3];

    /// How the element `name` opens its message.
    fn subject(name: &str) -> String;

    /// Whether the checksum is right, or else why it cannot be verified.
    fn is_intact(packet: &Packet, ip: &Ipv4<&[u8]>) -> Result<bool, Reason>;
}

#[derive(Clone)]
pub struct OfUdp;

impl Protocol for OfUdp {
    const CLASS: &'static str = "CheckUDPHeader";
    const SUMMARY: &'static str =
        "Checks the length of a UDP datagram, and its checksum if it has one.";
    const NUMBER: u8 = ipv4::UDP;
    const REASONS: [Reason; 3] = [Reason("not UDP"), BAD_LENGTH, Reason("bad UDP checksum")];

    fn subject(_: &str) -> String {
        "UDP".into()
    }

    fn is_intact(packet: &Packet, _: &Ipv4<&[u8]>) -> Result<bool, Reason> {
        let header = Udp::new(packet.transport()).map_err(|_| BAD_LENGTH)?;
        let length = usize::from(header.length());
        if !(udp::HEADER..=header.bytes().len()).contains(&length) {
            return Err(BAD_LENGTH);
        }
        Ok(header.checksum() == 0 || segment::checksum(packet, length)? == 0)
    }
}

#[derive(Clone)]
pub struct OfTcp;

impl Protocol for OfTcp {
    const CLASS: &'static str = "CheckTCPHeader";
    const SUMMARY: &'static str = "Checks the header length and the checksum of a TCP segment.";
    const NUMBER: u8 = ipv4::TCP;
    const REASONS: [Reason; 3] = [Reason("not TCP"), BAD_LENGTH, Reason("bad TCP checksum")];

    fn subject(name: &str) -> String {
        format!("{name} :: CheckTCPHeader: TCP")
    }

    fn is_intact(packet: &Packet, ip: &Ipv4<&[u8]>) -> Result<bool, Reason> {
        let header = Tcp::new(packet.transport()).map_err(|_| BAD_LENGTH)?;
        let length = segment::stated_length(ip)?;
        if !(tcp::HEADER..=length).contains(&header.header_len()) {
            return Err(BAD_LENGTH);
        }
        Ok(segment::checksum(packet, length)? == 0)
    }
}

#[derive(Clone)]
pub struct OfIcmp;

impl Protocol for OfIcmp {
    const CLASS: &'static str = "CheckICMPHeader";
    const SUMMARY: &'static str =
        "Checks that an ICMP message's length suits its type, and its checksum.";
    const NUMBER: u8 = ipv4::ICMP;
    const REASONS: [Reason; 3] = [Reason("not ICMP"), BAD_LENGTH, Reason("bad ICMP checksum")];

    fn subject(name: &str) -> String {
        format!("{name} :: CheckICMPHeader: ICMP")
    }

    fn is_intact(packet: &Packet, _: &Ipv4<&[u8]>) -> Result<bool, Reason> {
        let message = Icmp::new(packet.transport()).map_err(|_| BAD_LENGTH)?;
        let body = message.payload().len();
        let fits = match message.kind() {
            // An error quotes a header and 8 bytes.
            kind if icmp::is_error(kind) => body >= ipv4::HEADER + 8,
            // Timestamp messages hold three times, and information messages nothing.
            13 | 14 => body == 12,
            15 | 16 => body == 0,
            _ => true,
        };
        if fits { Ok(checksum::of(message.bytes()) == 0) } else { Err(BAD_LENGTH) }
    }
}

#[derive(Clone)]
pub struct CheckTransportHeader<P>(Failures, PhantomData<P>);

fn verify<P: Protocol>(packet: &Packet) -> Result<(), Reason> {
    let [other_protocol, _, bad_checksum] = P::REASONS;
    let ip = Ipv4::new(packet.network()).ok().filter(|ip| ip.protocol() == P::NUMBER);
    if P::is_intact(packet, &ip.ok_or(other_protocol)?)? { Ok(()) } else { Err(bad_checksum) }
}

impl<P: Protocol> Checker for CheckTransportHeader<P> {
    fn failures(&self) -> &Failures {
        &self.0
    }
}

impl<P: Protocol> Element for CheckTransportHeader<P> {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Self::checker(Declaration::new(P::CLASS, P::SUMMARY).read_only())
            .manual("Needs the headers to be marked. A packet that fails, or is of another protocol, leaves by output 1 or is dropped.")
            .drops(&P::REASONS)
            .all_deliberate()
    }

    fn new(Args { verbose, details: _ }: Args, _: &mut Setup) -> Result<Self> {
        Ok(Self(Failures::new(&P::REASONS, verbose), PhantomData))
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        cx.filter(batch, |packet| verify::<P>(packet).map_err(|reason| self.0.note(reason)));
        self.0.report(cx, P::subject);
    }
}
