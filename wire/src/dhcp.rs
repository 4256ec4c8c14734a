//! What a relay agent does to DHCP messages (RFC 1542 and 2131), with the circuit ID of RFC 3046.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;

use crate::view::join;
use crate::{Error, EtherAddr};

/// The UDP port of servers and relay agents.
pub const SERVER_PORT: u16 = 67;
/// That of clients.
pub const CLIENT_PORT: u16 = 68;
/// Bytes before the options.
pub const HEADER: usize = 240;

const REQUEST: u8 = 1;
const REPLY: u8 = 2;
const COOKIE: u32 = 0x6382_5363;
const BROADCAST: u16 = 0x8000;
const MAX_HOPS: u8 = 16;
/// Some clients and servers refuse a shorter message.
const SHORTEST: usize = 300;
const PAD: u8 = 0;
const MESSAGE_TYPE: u8 = 53;
const NAK: u8 = 6;
const AGENT_INFORMATION: u8 = 82;
const CIRCUIT_ID: u8 = 1;
const CIRCUIT: usize = 6;
const END: u8 = 255;

view! {
    /// A DHCP message.
    Dhcp, HEADER;
    /// 1 from a client, 2 from a server.
    operation, set_operation: u8 = 0;
    /// How many relay agents it has passed.
    hops, set_hops: u8 = 3;
    /// The flags, of which the highest asks for a broadcast answer.
    flags, set_flags: u16 = 10;
    /// The address that the client has.
    client, set_client: Ipv4Addr = 12;
    /// The address that it is offered.
    offered, set_offered: Ipv4Addr = 16;
    /// The relay agent's address in the client's subnet.
    relay, set_relay: Ipv4Addr = 24;
    /// The client's Ethernet address.
    client_ether, set_client_ether: EtherAddr = 28;
    /// The mark that options follow.
    cookie, set_cookie: u32 = 236;
}

/// Where an option stands in a message, with its code and length; or else where the options end.
fn find(message: &[u8], code: u8) -> Result<Result<Range<usize>, usize>, Error> {
    let mut at = HEADER;
    loop {
        let length = match message[at..] {
            [] | [END, ..] => return Ok(Err(at)),
            [PAD, ..] => 1,
            [_, length, ref rest @ ..] if rest.len() >= length.into() => 2 + usize::from(length),
            _ => return Err(Error::Length),
        };
        if message[at] == code {
            return Ok(Ok(at..at + length));
        }
        at += length;
    }
}

/// The message for the server, from one that `client` sent by the port `circuit`. One that speaks
/// for another client, or says that it has been relayed, is refused.
pub fn relay_request<'o>(
    message: &[u8],
    client: EtherAddr,
    (relay, circuit): (Ipv4Addr, [u8; CIRCUIT]),
    out: &'o mut [u8],
) -> Result<&'o [u8], Error> {
    let view = Dhcp::new(message)?;
    let is_direct = (view.operation(), view.cookie(), view.client_ether())
        == (REQUEST, COOKIE, client)
        && view.relay().is_unspecified()
        && view.hops() < MAX_HOPS;
    let end =
        find(message, AGENT_INFORMATION)?.err().filter(|_| is_direct).ok_or(Error::Protocol)?;
    let opening = [AGENT_INFORMATION, 2 + CIRCUIT as u8, CIRCUIT_ID, CIRCUIT as u8];
    let whole = join([&message[..end], &opening, &circuit, &[END]], SHORTEST, out);
    let mut relayed = Dhcp::new(whole.ok_or(Error::Length)?)?;
    relayed.set_hops(view.hops() + 1);
    relayed.set_relay(relay);
    Ok(relayed.0)
}

/// A server's answer, on its way to the client, in either version of DHCP.
#[derive(Debug, PartialEq, Eq)]
pub struct Reply<'a> {
    /// The message, without what the relay agent added.
    pub message: &'a [u8],
    /// The relay agent's address in the client's subnet.
    pub relay: IpAddr,
    /// The port that the request came by.
    pub circuit: [u8; CIRCUIT],
    /// The addresses to send it to.
    pub to: (EtherAddr, IpAddr),
}

/// Reads the answer to a message of [`relay_request`].
pub fn relay_reply<'o>(message: &[u8], out: &'o mut [u8]) -> Result<Reply<'o>, Error> {
    let view = Dhcp::new(message)?;
    let is_reply = (view.operation(), view.cookie()) == (REPLY, COOKIE);
    let option =
        find(message, AGENT_INFORMATION)?.ok().filter(|_| is_reply).ok_or(Error::Protocol)?;
    let circuit = message[option.clone()][2..].strip_prefix(&[CIRCUIT_ID, CIRCUIT as u8]);
    let circuit = *circuit.and_then(<[u8]>::first_chunk).ok_or(Error::Protocol)?;
    let is_refusal = find(message, MESSAGE_TYPE)?.is_ok_and(|it| message[it][2..] == [NAK]);
    let address = [view.client(), view.offered()].into_iter().find(|it| !it.is_unspecified());
    let to = match address.filter(|_| view.flags() & BROADCAST == 0 && !is_refusal) {
        Some(address) => (view.client_ether(), address.into()),
        None => (EtherAddr::BROADCAST, Ipv4Addr::BROADCAST.into()),
    };
    let rest = [&message[..option.start], &message[option.end..]];
    let message = join(rest, SHORTEST, out).ok_or(Error::Length)?;
    Ok(Reply { message, relay: view.relay().into(), circuit, to })
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLIENT: EtherAddr = EtherAddr([2, 0, 0, 0, 0, 7]);
    const AGENT: (Ipv4Addr, [u8; 6]) = (Ipv4Addr::new(10, 1, 0, 1), [1, 2, 3, 4, 5, 6]);

    fn discover() -> Vec<u8> {
        let mut view = Dhcp(vec![0; HEADER]);
        view.set_operation(REQUEST);
        view.set_client_ether(CLIENT);
        view.set_cookie(COOKIE);
        [&view.0[..], &[MESSAGE_TYPE, 1, 1, PAD, END], &[0; 55]].concat()
    }

    #[test]
    fn an_answer_finds_its_circuit_and_loses_the_option() {
        let (mut first, mut second) = ([0; 400], [0; 400]);
        let relayed = relay_request(&discover(), CLIENT, AGENT, &mut first).unwrap().to_vec();
        assert_eq!(relay_request(&relayed, CLIENT, AGENT, &mut first), Err(Error::Protocol));
        let mut offer = Dhcp(relayed);
        offer.set_operation(REPLY);
        offer.set_offered(Ipv4Addr::new(10, 1, 0, 9));
        let reply = relay_reply(&offer.0, &mut second).unwrap();
        assert_eq!((reply.relay, reply.circuit), (AGENT.0.into(), AGENT.1));
        assert_eq!(reply.to, (CLIENT, offer.offered().into()));
        assert_eq!(reply.message[HEADER..], discover()[HEADER..]);
        offer.0[HEADER + 2] = NAK;
        assert_eq!(relay_reply(&offer.0, &mut second).unwrap().to.0, EtherAddr::BROADCAST);
    }

    #[test]
    fn damage_causes_no_panic() {
        let (mut random, mut out) = (fastrand::Rng::with_seed(1), [0; 400]);
        let relayed = relay_request(&discover(), CLIENT, AGENT, &mut out).unwrap().to_vec();
        let mut refused = 0;
        for round in 0..5000 {
            let mut message = if round % 2 == 0 { discover() } else { relayed.clone() };
            message[0] = REQUEST + (round % 2) as u8;
            message[random.usize(HEADER..HEADER + 16)] = random.u8(..);
            message.truncate(random.usize(HEADER - 2..HEADER + 30));
            let is_bad = relay_request(&message, CLIENT, AGENT, &mut out).is_err();
            refused += usize::from(is_bad && relay_reply(&message, &mut out).is_err());
        }
        assert!((500..4500).contains(&refused), "{refused}");
    }
}
