//! The targets of a channel, which may change while it runs.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use listen::Listener;
use mio::Interest;
use mio::unix::SourceFd;
use text::Diagnostic;

use super::{Address, Channel, Dialer, Keys, LISTENERS, Security, Settings, Target, socket};

/// How often the files of keys are looked at.
const KEY_REVIEW: Duration = Duration::from_secs(1);

/// A target that is ready for a channel: if it listens, its socket does so already. It can thus be
/// opened, and fail, on a thread other than the channel's.
#[derive(Clone)]
pub struct Endpoint {
    written: Address,
    pub(super) target: Target,
    pub(super) keys: Option<Keys>,
    pub(super) listener: Option<Arc<Listener>>,
}

/// Whether listeners on these would need the same socket.
fn is_same_socket(one: &Address, other: &Address) -> bool {
    use Address::{Tcp, Tls};
    matches!((one, other), (Tcp(one) | Tls(one), Tcp(other) | Tls(other)) if one == other)
        || one == other
}

impl Endpoint {
    /// Opens a target. If one of `spare` listens there already, it is taken, and shares its socket.
    pub fn open(
        target: &Target,
        security: &Security,
        spare: &mut Vec<Self>,
    ) -> Result<Self, Diagnostic> {
        security.check(target)?;
        let keys = security.keys.clone().filter(|keys| keys.cover(&target.address));
        let written = target.address.clone();
        let mut new = Self { written, target: target.clone(), keys, listener: None };
        if !target.listens {
            return Ok(new);
        }
        let suits = |old: &Self| {
            let mut addresses = [&old.written, &old.target.address].into_iter();
            old.target.listens && addresses.any(|old| is_same_socket(old, &target.address))
        };
        let listener = match spare.iter().position(suits).and_then(|at| spare.remove(at).listener) {
            Some(listener) => listener,
            None => socket::listen(&mut new.target.address)
                .map(Arc::new)
                .map_err(|error| format!("cannot listen on `{target}`: {error}"))?,
        };
        if let Address::Tcp(address) | Address::Tls(address) = &mut new.target.address {
            *address = listener.address().unwrap_or(*address);
        }
        Ok(Self { listener: Some(listener), ..new })
    }

    /// Its target, with the port that the system chose if it was 0.
    pub fn target(&self) -> &Target {
        &self.target
    }
}

impl Channel {
    /// Listens on a target, or keeps a connection to it from now on. Returns the target, with the
    /// port that the system chose if it was 0.
    pub fn open(&mut self, target: &Target, security: &Security) -> Result<Target, Diagnostic> {
        let endpoint = Endpoint::open(target, security, &mut Vec::new())?;
        let bound = endpoint.target.clone();
        self.serve(endpoint, &mut Vec::new()).map(|()| bound)
    }

    /// If one of `old` dials the same target, it is taken, with its connection.
    fn serve(&mut self, endpoint: Endpoint, old: &mut Vec<Dialer>) -> Result<(), Diagnostic> {
        if let Some(listener) = &endpoint.listener {
            let source = &mut SourceFd(&listener.as_raw_fd());
            let registered = self.poll.registry().register(source, LISTENERS, Interest::READABLE);
            registered
                .map_err(|error| format!("cannot listen on `{}`: {error}", endpoint.target))?;
            self.listeners.push(endpoint);
        } else {
            let Endpoint { target, keys, .. } = endpoint;
            self.dialers.push(match old.iter().position(|old| old.target == target) {
                Some(at) => Dialer { keys, ..old.remove(at) },
                None => Dialer { target, keys, peer: None, tried: self.now, delay: Duration::ZERO },
            });
        }
        Ok(())
    }

    /// Takes these settings and targets in place of its own. A peer stays if its target does.
    pub fn reconfigure(
        &mut self,
        settings: Settings,
        endpoints: Vec<Endpoint>,
    ) -> Result<(), Diagnostic> {
        self.settings = settings;
        self.peers.values_mut().for_each(|connection| connection.settings = settings);
        let is_gone = |old: &Target| endpoints.iter().all(|new| new.target != *old);
        self.close_all(is_gone, "its target was removed");
        for listener in self.listeners.drain(..).filter_map(|endpoint| endpoint.listener) {
            let _ = self.poll.registry().deregister(&mut SourceFd(&listener.as_raw_fd()));
        }
        let mut old = std::mem::take(&mut self.dialers);
        endpoints.into_iter().try_for_each(|endpoint| self.serve(endpoint, &mut old))
    }

    /// Takes up new keys, and drops the peers whose certificates no longer count.
    pub(super) fn review_keys(&mut self) {
        if self.now < self.next_review {
            return;
        }
        self.next_review = self.now + KEY_REVIEW;
        let dialers = self.dialers.iter().map(|dialer| &dialer.keys);
        self.listeners.iter().map(|it| &it.keys).chain(dialers).flatten().for_each(Keys::refresh);
        for connection in self.peers.values_mut() {
            let session = connection.pipe.session.as_mut();
            session.and_then(|it| it.review()).into_iter().for_each(|why| connection.end(why));
        }
    }

    /// [Closes](Self::close) the connections of some targets.
    pub fn close_all(&mut self, is_chosen: impl Fn(&Target) -> bool, why: &str) {
        let chosen = self.peers.values_mut().filter(|connection| is_chosen(&connection.target));
        chosen.for_each(|connection| connection.end(why));
    }
}
