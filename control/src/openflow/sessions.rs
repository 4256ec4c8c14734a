//! The controllers that are connected: their roles, and what each wants to hear.

use std::collections::BTreeMap;
use std::sync::Arc;

use wire::openflow::{AsyncMasks, ErrorCode, Message, Role, Xid};

use super::datapath::Rule;
use super::error::Result;

const DEFAULT_MISS_LENGTH: u16 = 128;
/// Slaves hear only of ports, and nobody of expired TTLs.
const DEFAULT_MASKS: AsyncMasks =
    AsyncMasks { packet_in: [0b11, 0], port_status: [0b111; 2], flow_removed: [0b1111, 0] };

/// One connection of a controller.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SessionId(pub usize);

/// Where a switch's messages go.
pub trait Peers {
    /// Sends a message.
    fn send(&mut self, to: SessionId, xid: Xid, message: &Message);

    /// Whether a controller is behind with its reading. It then gets no packet-in, and no further
    /// part of a dump. No message of its must be given to the switch meanwhile.
    fn is_congested(&self, session: SessionId) -> bool;
}

/// A list of flows that is sent only as fast as the controller reads it.
pub(super) struct Dump {
    pub xid: Xid,
    pub rules: Vec<Arc<Rule>>,
    pub next: usize,
}

pub(super) struct Session {
    pub role: Role,
    pub masks: AsyncMasks,
    pub miss_length: u16,
    pub dump: Option<Dump>,
}

impl Default for Session {
    fn default() -> Self {
        Self {
            role: Role::EQUAL,
            masks: DEFAULT_MASKS,
            miss_length: DEFAULT_MISS_LENGTH,
            dump: None,
        }
    }
}

impl Session {
    /// Of the two masks for a kind of event, the one for its role.
    pub fn reasons(&self, kind: fn(&AsyncMasks) -> [u32; 2]) -> u32 {
        kind(&self.masks)[usize::from(self.role == Role::SLAVE)]
    }
}

#[derive(Default)]
pub(super) struct Sessions {
    pub all: BTreeMap<SessionId, Session>,
    generation: Option<u64>,
}

impl Sessions {
    pub fn get(&mut self, id: SessionId) -> &mut Session {
        self.all.entry(id).or_default()
    }

    /// Those that want a kind of event for this reason.
    pub fn listeners(
        &self,
        kind: fn(&AsyncMasks) -> [u32; 2],
        reason: u8,
    ) -> impl Iterator<Item = (SessionId, &Session)> {
        let wanting =
            self.all.iter().filter(move |(_, session)| session.reasons(kind) >> reason & 1 == 1);
        wanting.map(|(&id, session)| (id, session))
    }

    pub fn request_role(&mut self, id: SessionId, role: Role, generation: u64) -> Result<Message> {
        match role {
            Role::UNCHANGED | Role::EQUAL => {}
            // Generations wrap round.
            Role::MASTER | Role::SLAVE => match self.generation {
                Some(latest) if generation.wrapping_sub(latest).cast_signed() < 0 => {
                    return Err(ErrorCode::STALE_ROLE);
                }
                _ => self.generation = Some(generation),
            },
            _ => return Err(ErrorCode::BAD_ROLE),
        }
        if role == Role::MASTER {
            let masters = self.all.values_mut().filter(|session| session.role == Role::MASTER);
            masters.for_each(|session| session.role = Role::SLAVE);
        }
        if role != Role::UNCHANGED {
            self.get(id).role = role;
        }
        Ok(Message::RoleReply(self.get(id).role, self.generation.unwrap_or(u64::MAX)))
    }
}
