//! The bounded channels between workers and the cache manager.
//!
//! The manager polls them rather than blocking, since waking a blocked thread would cost the sender a
//! system call.

use std::net::Ipv4Addr;

use control::message::CacheRule;
use crossbeam_channel::{Receiver, Sender, bounded};
use rules::{Key, ModuleId};
use wire::cache_message::SEAL;

const MAX_MESSAGE: usize = SEAL + CacheRule::MAX_BYTES;

/// A packet's word to the cache manager.
pub struct Trigger {
    /// Its header, as its module saw it.
    pub key: Key,
    /// The rule that it matched.
    pub slot: u32,
    /// That rule's module.
    pub module: ModuleId,
    /// The tunnel address of its ingress switch.
    pub ingress: Ipv4Addr,
}

/// A sealed cache message, in a form that a worker can take and give without allocating.
pub struct CacheMessage {
    /// Where it goes.
    pub to: Ipv4Addr,
    length: usize,
    bytes: [u8; MAX_MESSAGE],
}

impl CacheMessage {
    /// Bytes beyond the longest message can only be padding.
    pub fn new(to: Ipv4Addr, bytes: &[u8]) -> Self {
        let length = bytes.len().min(MAX_MESSAGE);
        let mut message = Self { to, length, bytes: [0; MAX_MESSAGE] };
        message.bytes[..length].copy_from_slice(&bytes[..length]);
        message
    }

    /// Its bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// The workers' ends.
#[derive(Clone)]
pub struct Channels {
    /// Misses, for the manager to answer.
    pub triggers: Sender<Trigger>,
    /// Messages from other switches.
    pub received: Sender<CacheMessage>,
    /// Messages for other switches.
    pub to_send: Receiver<CacheMessage>,
}

/// The manager's ends.
#[derive(Clone)]
pub(crate) struct Ends {
    pub triggers: Receiver<Trigger>,
    pub received: Receiver<CacheMessage>,
    pub to_send: Sender<CacheMessage>,
}

impl Channels {
    /// The bytes that channels of this length take.
    pub const fn memory(length: usize) -> usize {
        length * size_of::<(Trigger, CacheMessage, CacheMessage)>()
    }

    pub(crate) fn new(length: usize) -> (Self, Ends) {
        let (triggers, received, to_send) = (bounded(length), bounded(length), bounded(length));
        (
            Self { triggers: triggers.0, received: received.0, to_send: to_send.1 },
            Ends { triggers: triggers.1, received: received.1, to_send: to_send.0 },
        )
    }
}

/// Channels that take nothing, for an element that has yet to start.
impl Default for Channels {
    fn default() -> Self {
        Self::new(0).0
    }
}
