//! What a relay agent does to DHCPv6 messages (RFC 8415), with the link-layer address of RFC 6939.

use std::net::Ipv6Addr;

use crate::view::join;
use crate::{Error, EtherAddr};

/// The UDP port of servers and relay agents.
pub const SERVER_PORT: u16 = 547;
/// That of clients.
pub const CLIENT_PORT: u16 = 546;
/// The group to which clients send.
pub const ALL_AGENTS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2);

/// Solicit, Request, Confirm, Renew, Rebind, Release, Decline and Information-request.
const FROM_CLIENTS: [u8; 8] = [1, 3, 4, 5, 6, 8, 9, 11];
const RELAY_FORWARD: u8 = 12;
const RELAY_REPLY: u8 = 13;
const RELAY_MESSAGE: u16 = 9;
const INTERFACE_ID: u16 = 18;
const CLIENT_LINK_ADDRESS: u16 = 79;
const ETHERNET: [u8; 2] = [0, 1];
const HEADER: usize = 34;
const CIRCUIT: usize = 6;

view! {
    /// A message between a relay agent and a server, before its options.
    Relayed, HEADER;
    /// Its type.
    kind, set_kind: u8 = 0;
    /// The relay agent's address in the client's subnet.
    link, set_link: Ipv6Addr = 2;
    /// The client's address.
    peer, set_peer: Ipv6Addr = 18;
}

/// The value of an option.
fn find(mut options: &[u8], code: u16) -> Result<&[u8], Error> {
    while let Some((&[a, b, c, d], rest)) = options.split_first_chunk() {
        let (value, rest) =
            rest.split_at_checked(u16::from_be_bytes([c, d]).into()).ok_or(Error::Length)?;
        if u16::from_be_bytes([a, b]) == code {
            return Ok(value);
        }
        options = rest;
    }
    Err(Error::Protocol)
}

/// The message for the server, from one that `client` sent by the port `circuit`. One that is no
/// client's is refused.
pub fn relay_request<'o>(
    message: &[u8],
    (ether, peer): (EtherAddr, Ipv6Addr),
    (relay, circuit): (Ipv6Addr, [u8; CIRCUIT]),
    out: &'o mut [u8],
) -> Result<&'o [u8], Error> {
    if !matches!(message, [kind, _, _, _, ..] if FROM_CLIENTS.contains(kind)) {
        return Err(Error::Protocol);
    }
    let mut header = Relayed([0; HEADER]);
    header.set_kind(RELAY_FORWARD);
    header.set_link(relay);
    header.set_peer(peer);
    let option = |code: u16, length: usize| [code, length as u16].map(u16::to_be_bytes);
    let (interface, link, inner) = (
        option(INTERFACE_ID, CIRCUIT + ether.0.len()),
        option(CLIENT_LINK_ADDRESS, ETHERNET.len() + ether.0.len()),
        option(RELAY_MESSAGE, message.len()),
    );
    // The answer names no Ethernet address, so the interface's ID brings that back too.
    let parts: [&[u8]; 9] = [
        &header.0,
        interface.as_flattened(),
        &circuit,
        &ether.0,
        link.as_flattened(),
        &ETHERNET,
        &ether.0,
        inner.as_flattened(),
        message,
    ];
    Ok(join(parts, 0, out).ok_or(Error::Length)?)
}

/// Reads the answer to a message of [`relay_request`].
pub fn relay_reply(message: &[u8]) -> Result<crate::dhcp::Reply<'_>, Error> {
    let view = Relayed::new(message)?;
    let options = &message[HEADER..];
    let (&circuit, ether) = find(options, INTERFACE_ID)?
        .split_first_chunk::<CIRCUIT>()
        .filter(|_| view.kind() == RELAY_REPLY)
        .ok_or(Error::Protocol)?;
    let ether = EtherAddr(ether.try_into().map_err(|_| Error::Protocol)?);
    let (message, to) = (find(options, RELAY_MESSAGE)?, (ether, view.peer().into()));
    Ok(crate::dhcp::Reply { message, relay: view.link().into(), circuit, to })
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLIENT: (EtherAddr, Ipv6Addr) =
        (EtherAddr([2, 0, 0, 0, 0, 7]), Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 7));
    const AGENT: (Ipv6Addr, [u8; 6]) =
        (Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1), [1, 2, 3, 4, 5, 6]);

    #[test]
    fn an_answer_finds_its_client_unless_it_is_cut_short() {
        let (solicit, mut out) = ([1, 9, 9, 9, 0, 8, 0, 2, 0, 0], [0; 200]);
        let mut relayed = relay_request(&solicit, CLIENT, AGENT, &mut out).unwrap().to_vec();
        assert_eq!(relay_request(&relayed, CLIENT, AGENT, &mut out), Err(Error::Protocol));
        assert_eq!(relay_request(&solicit, CLIENT, AGENT, &mut out[..50]), Err(Error::Length));
        assert_eq!(relay_reply(&relayed), Err(Error::Protocol));
        relayed[0] = RELAY_REPLY;
        let reply = relay_reply(&relayed).unwrap();
        assert_eq!((reply.relay, reply.circuit), (AGENT.0.into(), AGENT.1));
        assert_eq!((reply.message, reply.to), (&solicit[..], (CLIENT.0, CLIENT.1.into())));
        assert!((0..relayed.len()).all(|cut| relay_reply(&relayed[..cut]).is_err()));
    }
}
