//! What the router's ports drop by themselves, as a part of its accounts.
//!
//! Asking a driver can take a firmware command, so no worker does. A thread that wants the accounts
//! asks first, and one more asks at intervals, for the graph's own scripts. A packet that a port
//! missed has entered and been dropped, by the element that reads the port. One that it failed to
//! send has been dropped, and has not left after all.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError};
use dpdk::{Eal, LossCounter, Port, PortId};

use super::lock;
use crate::watch::PortSurvey;
use crate::{Accounts, Context, Reason};

const INTERVAL: Duration = Duration::from_millis(200);

#[derive(Default)]
struct Tally {
    /// For each port, an element that receives from it, and one that sends to it.
    users: BTreeMap<PortId, [Option<String>; 2]>,
    ports: BTreeMap<PortId, PortSurvey>,
    drops: BTreeMap<(String, &'static str), u64>,
    most_left: u64,
}

#[derive(Default)]
pub(crate) struct PortDrops {
    /// Held while drivers are asked.
    counters: Mutex<Vec<LossCounter>>,
    /// Held only briefly, so a worker may take it.
    tally: Mutex<Tally>,
}

/// Each use of a port on a worker: the element's name, whether it sends, and the port.
fn uses(cx: &Context) -> impl Iterator<Item = (&str, bool, &std::sync::Arc<Port>)> {
    let elements = cx.nodes.iter().zip(&cx.plan.needs).zip(&cx.plan.flat.elements);
    elements.flat_map(|((node, needs), element)| {
        node.devices.iter().zip(&needs.devices).filter_map(|(device, usage)| {
            Some((&*element.name, usage.receive.is_none(), device.0.as_ref()?))
        })
    })
}

impl PortDrops {
    /// Starts counting on those ports of a prepared graph that are new.
    pub fn follow(&self, eal: &Eal, contexts: &[Context]) {
        for (_, _, port) in contexts.iter().flat_map(uses) {
            if !lock(&self.tally).ports.contains_key(&port.id())
                && let Ok(info) = port.id().info()
            {
                lock(&self.counters).push(LossCounter::new(eal, port.clone(), &info));
                let named = info.arguments.split(',').filter_map(|it| it.split_once('='));
                let interface = named.into_iter().find(|(key, _)| key.contains("iface"));
                let survey = PortSurvey {
                    interface: interface.map(|(_, name)| name.into()),
                    name: info.name,
                    ..PortSurvey::default()
                };
                lock(&self.tally).ports.insert(port.id(), survey);
            }
        }
    }

    /// Puts further drops down to the elements of the graph that now runs.
    pub fn attribute<'a>(&self, contexts: impl Iterator<Item = &'a Context>) {
        let users = &mut lock(&self.tally).users;
        users.clear();
        for (element, sends, port) in contexts.flat_map(uses) {
            let user = &mut users.entry(port.id()).or_default()[usize::from(sends)];
            user.get_or_insert_with(|| element.into());
        }
    }

    /// Asks the drivers. What comes to a port that nobody reads is no loss.
    pub fn sample(&self) {
        for counter in &mut *lock(&self.counters) {
            let (port, mut losses) = (counter.port(), counter.take());
            let Tally { users, ports, drops, .. } = &mut *lock(&self.tally);
            let (Some([receiver, sender]), Some(survey)) = (users.get(&port), ports.get_mut(&port))
            else {
                continue;
            };
            if receiver.is_none() {
                losses = dpdk::Losses { transmit_errors: losses.transmit_errors, ..<_>::default() };
            }
            survey.missed += losses.missed;
            survey.receive_errors += losses.receive_errors;
            survey.allocation_failures += losses.allocation_failures;
            survey.transmit_errors += losses.transmit_errors;
            for (user, reason, count) in [
                (receiver, Reason::MISSED, losses.missed),
                (receiver, Reason::RECEIVE_ERROR, losses.receive_errors),
                (receiver, Reason::NO_RECEIVE_BUFFER, losses.without_buffer),
                (sender, Reason::TRANSMIT_ERROR, losses.transmit_errors),
            ] {
                if let (Some(element), 1..) = (user, count) {
                    *drops.entry((element.clone(), reason.0)).or_default() += count;
                }
            }
        }
    }

    /// Samples at intervals, and once more when `running` is disconnected.
    pub fn sample_while(&self, running: &Receiver<()>) {
        while running.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
            self.sample();
        }
        self.sample();
    }

    /// What adds the drops so far to the workers' accounts, of this moment or a later one.
    pub fn addition(&self) -> impl FnOnce(Accounts) -> Accounts + Send + use<> {
        let drops = lock(&self.tally).drops.clone();
        move |mut accounts| {
            for (key, count) in drops {
                let unsent = if key.1 == Reason::TRANSMIT_ERROR.0 { count } else { 0 };
                let unsent = unsent.min(accounts.left);
                accounts.left -= unsent;
                accounts.entered += count - unsent;
                *accounts.drops.entry(key).or_default() += count;
            }
            accounts
        }
    }

    /// The most packets that a survey has found to have left. A transmit error may come to light
    /// after its packet was counted there, and whoever takes rates needs a count that never falls.
    pub fn most_left(&self, left: u64) -> u64 {
        let most = &mut lock(&self.tally).most_left;
        *most = left.max(*most);
        *most
    }

    /// The same drops, by port.
    pub fn surveys(&self) -> Vec<PortSurvey> {
        lock(&self.tally).ports.values().cloned().collect()
    }

    /// Lets go of one port, whose number may then be another's. Its drops stay in the accounts.
    pub fn forget(&self, port: PortId) {
        lock(&self.counters).retain(|counter| counter.port() != port);
        lock(&self.tally).ports.remove(&port);
    }

    /// Lets go of the ports, so that they stop with the router.
    pub fn close(&self) {
        lock(&self.counters).clear();
    }
}
