//! What each switch should hold, and whether it is known to.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rules::SwitchId;

use crate::message::{Generation, Hello, ToSwitch};
use crate::{Digest, Network, SwitchConfig};

/// How long an unacknowledged configuration waits before it is sent again.
const RESEND: Duration = Duration::from_millis(100);
/// When a configuration is due that the switch may well have: not before it says otherwise.
const IF_ASKED: Duration = Duration::MAX;

#[derive(Clone, Default)]
struct Session {
    desired: Arc<SwitchConfig>,
    /// Of `desired`, once it has been needed.
    digest: Option<Digest>,
    generation: Generation,
    /// When to send it; `None` once the switch has it.
    due: Option<Duration>,
}

impl Session {
    /// Takes a generation above its own and above `other`.
    fn renew(&mut self, other: Generation) {
        self.generation = Generation(self.generation.max(other).0.saturating_add(1));
        self.due = Some(Duration::ZERO);
    }

    fn digest(&mut self) -> Digest {
        *self.digest.get_or_insert_with(|| self.desired.digest())
    }
}

pub(super) struct Sessions(Vec<Session>);

impl Sessions {
    pub fn new(switches: usize) -> Self {
        Self(vec![Session::default(); switches])
    }

    pub fn grow(&mut self, switches: usize) {
        self.0.resize(switches, Session::default());
    }

    pub fn desired(&self, switch: SwitchId) -> Arc<SwitchConfig> {
        self.0[Network::index(switch)].desired.clone()
    }

    pub fn generation(&self, switch: SwitchId) -> Generation {
        self.0[Network::index(switch)].generation
    }

    pub fn digest(&mut self, switch: SwitchId) -> Digest {
        self.0[Network::index(switch)].digest()
    }

    pub fn desire(&mut self, config: SwitchConfig) {
        let session = &mut self.0[Network::index(config.id)];
        if *session.desired != config {
            (session.desired, session.digest) = (Arc::new(config), None);
            session.renew(Generation::default());
        }
    }

    /// Goes on from what an earlier controller last meant a switch to hold.
    pub fn resume(&mut self, switch: SwitchId, generation: Generation, digest: Digest) {
        let session = &mut self.0[Network::index(switch)];
        if session.digest() != digest {
            session.renew(generation);
        } else {
            session.generation = generation;
        }
        session.due = Some(IF_ASKED);
    }

    /// Learns what a switch holds.
    pub fn take_hello(&mut self, switch: SwitchId, hello: &Hello) {
        let session = &mut self.0[Network::index(switch)];
        if hello.generation > Generation::default() && hello.digest == session.digest() {
            (session.generation, session.due) = (session.generation.max(hello.generation), None);
        } else {
            session.renew(hello.generation);
        }
    }

    /// Forgets what a switch holds, since it may have restarted.
    pub fn reopen(&mut self, switch: SwitchId) {
        self.0[Network::index(switch)].renew(Generation::default());
    }

    /// Returns whether that made a new generation.
    pub fn acknowledge(&mut self, switch: SwitchId, generation: Generation) -> bool {
        let session = &mut self.0[Network::index(switch)];
        let is_ahead = generation > session.generation;
        if is_ahead {
            session.renew(generation);
        } else if generation == session.generation {
            session.due = None;
        }
        is_ahead
    }

    pub fn is_current(&self, switch: SwitchId) -> bool {
        self.0[Network::index(switch)].due.is_none()
    }

    pub fn are_current(&self, down: &BTreeSet<SwitchId>) -> bool {
        self.next_resend(down).is_none()
    }

    pub fn next_resend(&self, down: &BTreeSet<SwitchId>) -> Option<Duration> {
        self.0
            .iter()
            .filter_map(|session| session.due.filter(|_| !down.contains(&session.desired.id)))
            .min()
    }

    pub fn send_due(
        &mut self,
        now: Duration,
        down: &BTreeSet<SwitchId>,
        messages: &mut Vec<(SwitchId, ToSwitch)>,
    ) {
        for session in &mut self.0 {
            if session.due.is_some_and(|due| due <= now) && !down.contains(&session.desired.id) {
                session.due = Some(now + RESEND);
                messages.push((
                    session.desired.id,
                    ToSwitch::Configure(session.generation, session.desired.clone()),
                ));
            }
        }
    }
}
