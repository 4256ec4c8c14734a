//! What the controller does for `detent ctl`.

use std::time::{Duration, Instant};

use super::Server;
use super::ctl::{Call, Counters, Request, Role};

/// How long an answer waits for the switches.
const PATIENCE: Duration = Duration::from_secs(30);

/// A call whose answer waits for the switches.
pub(super) struct Waiting {
    call: Call,
    since: Instant,
}

impl Server {
    pub(super) fn take_call(&mut self, call: Call) {
        match call.request {
            Request::Role => {
                return call.answer(Ok(Role::Leading(self.term().unwrap_or_default())));
            }
            Request::Status => self.ask_for_caches(),
            Request::Preview { .. } | Request::Apply { .. } => return self.queue_change(call),
            Request::Hosts => return call.answer(Ok(super::learnt_hosts::of(&self.controller))),
            Request::Wiring => return call.answer(Ok(&*self.wiring.wiring)),
            Request::Dynamic => return call.answer(Ok(self.dynamic_status())),
            Request::Overrule { ref switch, ref overruling } => {
                return match self.check_etcd().and_then(|()| self.overrule(switch, overruling)) {
                    Ok(()) => self.follow_change(call),
                    error => call.answer(error),
                };
            }
            Request::RuleOrigin { lineage, module, counter } => {
                return call.answer(self.rule_origin(lineage, module, counter));
            }
            Request::NetworkStatus => self.ask_for_caches(),
            Request::Counters => self.ask_for_counters(),
        }
        self.waiting.push(Waiting { call, since: Instant::now() });
    }

    /// The switches whose counters have not come; `None` while it is worth waiting for one of them.
    fn unread(&self, since: Instant) -> Option<Vec<String>> {
        let mut names = Vec::new();
        for (switch, record) in self.controller.network().switches.iter().zip(&self.records) {
            match &record.link {
                Some(link) if link.reading.is_none() => {}
                Some(_) if since.elapsed() < PATIENCE => return None,
                _ if switch.is_vacant() => {}
                _ => names.push(switch.name.clone()),
            }
        }
        Some(names)
    }

    pub(super) fn answer_calls(&mut self) {
        self.find_busiest();
        for waiting in std::mem::take(&mut self.waiting) {
            if waiting.call.request == Request::Status {
                if self.has_heard_drops(waiting.since) {
                    waiting.call.answer(Ok(self.status()));
                    continue;
                }
            } else if waiting.call.request == Request::NetworkStatus {
                if let Some(network_status) = self.network_status(waiting.since) {
                    waiting.call.answer(Ok(network_status));
                    continue;
                }
            } else if let Some(unreached) = self.unread(waiting.since) {
                waiting.call.answer(Ok(Counters { rules: self.counts(), unreached }));
                continue;
            }
            self.waiting.push(waiting);
        }
    }
}
