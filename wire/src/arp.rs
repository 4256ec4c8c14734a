//! ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use crate::{Error, EtherAddr, Ethernet, ethernet};

/// Bytes in a message.
pub const LENGTH: usize = 28;
/// Bytes in a message and its Ethernet header.
pub const FRAME: usize = ethernet::HEADER + LENGTH;
/// The hardware type of Ethernet.
pub const ETHERNET: u16 = 1;
/// The operation that asks for an address.
pub const REQUEST: u16 = 1;
/// The operation that gives one.
pub const REPLY: u16 = 2;

view! {
    /// An ARP message.
    Arp, LENGTH;
    /// The kind of link.
    hardware, set_hardware: u16 = 0;
    /// The EtherType of the addresses being resolved.
    protocol, set_protocol: u16 = 2;
    /// Bytes in a link address.
    hardware_len, set_hardware_len: u8 = 4;
    /// Bytes in a protocol address.
    protocol_len, set_protocol_len: u8 = 5;
    /// [`REQUEST`], [`REPLY`] or another.
    operation, set_operation: u16 = 6;
    /// The sender's link address.
    sender_ether, set_sender_ether: EtherAddr = 8;
    /// The sender's IP address.
    sender_ip, set_sender_ip: Ipv4Addr = 14;
    /// The target's link address; zero in a request.
    target_ether, set_target_ether: EtherAddr = 18;
    /// The target's IP address.
    target_ip, set_target_ip: Ipv4Addr = 24;
}

impl<'a> Arp<&'a [u8]> {
    /// The message in an untagged Ethernet frame, if it is about IPv4 and has this operation.
    pub fn in_frame(frame: &'a [u8], operation: u16) -> Result<Self, Error> {
        let ether_type = Ethernet::new(frame)?.ether_type();
        let arp = Self::new(&frame[ethernet::HEADER..])?;
        let is_expected = (ether_type, arp.operation()) == (ethernet::ARP, operation)
            && (arp.hardware(), arp.hardware_len()) == (ETHERNET, 6)
            && (arp.protocol(), arp.protocol_len()) == (ethernet::IPV4, 4);
        if is_expected { Ok(arp) } else { Err(Error::Protocol) }
    }
}

/// A whole frame from `sender` to the link address `to`.
pub fn frame(
    operation: u16,
    to: EtherAddr,
    sender: (EtherAddr, Ipv4Addr),
    target: (EtherAddr, Ipv4Addr),
) -> [u8; FRAME] {
    let mut frame = [0; FRAME];
    let (header, message) = frame.split_at_mut(ethernet::HEADER);
    header.copy_from_slice(&ethernet::header(to, sender.0, ethernet::ARP));
    let mut arp = Arp(message);
    arp.set_hardware(ETHERNET);
    arp.set_protocol(ethernet::IPV4);
    arp.set_hardware_len(6);
    arp.set_protocol_len(4);
    arp.set_operation(operation);
    arp.set_sender_ether(sender.0);
    arp.set_sender_ip(sender.1);
    arp.set_target_ether(target.0);
    arp.set_target_ip(target.1);
    frame
}
