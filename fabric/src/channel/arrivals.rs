//! Places for the peers that connect to a channel.

use std::io;
use std::net::SocketAddr;

use listen::{Clients, Listener, Room, Socket};

use super::{Channel, Endpoint, Keys, socket};

/// A channel, as the keeper of one listener's connections.
struct Arrivals<'a> {
    channel: &'a mut Channel,
    listener: &'a Listener,
    endpoint: &'a Endpoint,
}

impl Channel {
    pub(super) fn accept(&mut self) {
        if self.next_accept.take_if(|due| *due <= self.now).is_none() {
            return;
        }
        let listeners = std::mem::take(&mut self.listeners);
        let pauses = listeners.iter().filter_map(|endpoint| {
            let listener = endpoint.listener.as_deref()?;
            listener.accept(&mut Arrivals { channel: self, listener, endpoint })
        });
        self.next_accept = pauses.min().map(|pause| self.now + pause);
        self.listeners = listeners;
    }
}

impl Clients for Arrivals<'_> {
    fn is_full(&mut self) -> bool {
        self.channel.peers.len() >= self.channel.settings.max_peers
    }

    /// A peer that is at work is never idle: it answers probes, or is dropped. Of the others, those
    /// that have not even said hello go first.
    fn make_room(&mut self) -> Room {
        let Channel { dialers, peers, .. } = &*self.channel;
        let is_dialed = |peer| dialers.iter().any(|dialer| dialer.peer == Some(peer));
        let idle = peers.iter().filter(|(peer, other)| !other.is_at_work && !is_dialed(**peer));
        let oldest = idle.min_by_key(|(_, other)| other.is_up);
        let Some((&peer, _)) = oldest else { return Room::Lacking };
        self.channel.close(peer, "it was idle, and its place was needed");
        self.channel.remove(peer);
        Room::Made
    }

    fn add(&mut self, socket: Socket, from: Option<SocketAddr>) -> io::Result<()> {
        let local = || format!("a client of {}", self.listener.name());
        let name = from.map_or_else(local, |from| from.to_string());
        let stream = socket::adopt(socket, from.is_some())?;
        let Endpoint { keys, target, .. } = self.endpoint;
        self.channel.add(stream, keys.as_ref().map(Keys::accept), (name, target.clone())).map(drop)
    }

    fn refuse(&mut self, _: Socket) {
        let count = self.channel.peers.len();
        self.channel.fail(format!("refused a connection, since there are {count}"));
    }

    fn complain(&mut self, error: io::Error) {
        self.channel.fail(format!("cannot accept a connection: {error}"));
    }
}
