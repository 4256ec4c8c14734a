//! The message by which an authority gives an ingress switch a cache rule: a seal, a header,
//! the rule's program if it has one, and then its box.
//!
//! Three other messages have the same seal and header, and are told by their action: a [`BATCH`] of
//! rules, which may follow a rule in its packet, and an ingress's request for a [`PAUSE`] or a
//! [`RENEWAL`].

use std::net::Ipv4Addr;

/// Bytes in the seal.
pub const SEAL: usize = TAG + 16;
/// Bytes in the HMAC-SHA256 with which the seal starts. It covers all that follows it.
pub const TAG: usize = 32;
/// Bytes in the header.
pub const HEADER: usize = 18;
/// The most bytes of sealed messages in one packet: the least MTU that a network may have.
pub const MAX_PACKET: usize = 1280;

/// The action that drops a packet by a rule.
pub const DROP: u8 = 1;
/// The action that drops a packet because no rule matches it.
pub const NO_MATCH: u8 = 2;
/// The action that goes on to the first module after the operand.
pub const AFTER: u8 = 3;
/// The action that sends a packet out of the ingress's port in the operand.
pub const OUTPUT: u8 = 4;
/// The action that tunnels a packet to the address, for the port in the operand.
pub const DELIVER: u8 = 5;
/// The action that drops a packet and answers its sender. 6 is taken by partition rules.
pub const REJECT: u8 = 7;
/// In place of an action: a rule follows the header, to be sent back if it still holds.
pub const RENEWAL: u8 = 0x7d;
/// In place of an action: rules follow the header, each with a header of its own and no seal.
pub const BATCH: u8 = 0x7e;
/// In place of an action: the sender wants no rules for the milliseconds in the operand.
pub const PAUSE: u8 = 0x7f;
/// Set in the action if a program follows the header: its length in two bytes, and then itself.
pub const HAS_PROGRAM: u8 = 0x80;
/// The most bytes of that program. A rule with a longer one is not cached.
pub const MAX_PROGRAM: usize = 256;

/// Whether a message with this action goes from an ingress to an authority.
pub fn is_request(action: u8) -> bool {
    matches!(action, PAUSE | RENEWAL)
}

view! {
    /// The seal in front of a cache message.
    Seal, SEAL;
    /// The tunnel address of the authority, or for a request of the ingress.
    sender, set_sender: Ipv4Addr = TAG;
    /// That of the other switch.
    receiver, set_receiver: Ipv4Addr = TAG + 4;
    /// Counts the messages from this sender to this receiver.
    number, set_number: u64 = TAG + 8;
}

view! {
    /// A cache message.
    CacheMessage, HEADER;
    /// The length of header, program and box.
    length, set_length: u16 = 0;
    /// The rule's module.
    module, set_module: u8 = 2;
    /// The rule's action.
    action, set_action: u8 = 3;
    /// The policy version that the rule comes from.
    version, set_version: u32 = 4;
    /// The counter that the rule adds to.
    counter, set_counter: u32 = 8;
    /// The action's tunnel address.
    address, set_address: Ipv4Addr = 12;
    /// The action's port or module.
    operand, set_operand: u16 = 16;
}

impl<B: AsRef<[u8]>> CacheMessage<B> {
    /// The encoded program, which may be empty, and the encoded box without any padding after it.
    /// `None` if a stated length is unsound.
    pub fn program_and_pattern(&self) -> Option<(&[u8], &[u8])> {
        let body = self.bytes().get(HEADER..self.length().into())?;
        if self.action() & HAS_PROGRAM == 0 {
            return Some((&[], body));
        }
        let (&length, rest) = body.split_first_chunk()?;
        let length = usize::from(u16::from_be_bytes(length));
        rest.split_at_checked(length).filter(|_| (1..=MAX_PROGRAM).contains(&length))
    }

    /// The encoded box, without any padding after it; `None` if a stated length is unsound.
    pub fn pattern(&self) -> Option<&[u8]> {
        Some(self.program_and_pattern()?.1)
    }
}
