//! What each switch should hold, and whether it is known to.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rules::SwitchId;

use crate::message::{Generation, ToSwitch};
use crate::{Network, SwitchConfig};

/// How long an unacknowledged configuration waits before it is sent again.
const RESEND: Duration = Duration::from_millis(100);

#[derive(Clone, Default)]
struct Session {
    desired: Arc<SwitchConfig>,
    generation: Generation,
    /// When to send it; `None` once the switch has it.
    due: Option<Duration>,
}

impl Session {
    fn renew(&mut self) {
        self.generation.0 += 1;
        self.due = Some(Duration::ZERO);
    }
}

pub(super) struct Sessions(Vec<Session>);

impl Sessions {
    pub fn new(switches: usize) -> Self {
        Self(vec![Session::default(); switches])
    }

    pub fn desired(&self, switch: SwitchId) -> Arc<SwitchConfig> {
        self.0[Network::index(switch)].desired.clone()
    }

    pub fn desire(&mut self, config: SwitchConfig) {
        let session = &mut self.0[Network::index(config.id)];
        if *session.desired != config {
            session.desired = Arc::new(config);
            session.renew();
        }
    }

    /// Forgets what a switch holds, since it may have restarted.
    pub fn reopen(&mut self, switch: SwitchId) {
        self.0[Network::index(switch)].renew();
    }

    pub fn acknowledge(&mut self, switch: SwitchId, generation: Generation) {
        let session = &mut self.0[Network::index(switch)];
        if generation == session.generation {
            session.due = None;
        }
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
