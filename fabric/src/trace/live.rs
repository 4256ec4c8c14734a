//! The next packets of running routers.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use elements::config::control_socket::Client;
use elements::difane::Pass;
use engine::Result;

use super::stitch::{Recording, count_roots, stitch};
use super::{Atlas, PacketTrace};
use crate::deployment::ctl;

const POLL: Duration = Duration::from_millis(10);
/// How long the last packet has to reach the next switch.
const LINK_TIME: Duration = Duration::from_millis(200);
/// How long it is waited for while some element holds it.
const HOLD_TIME: Duration = Duration::from_secs(2);

/// A running router, with the name of its switch.
pub type Subject = (Option<String>, Client);

/// A trace of one router, or of the switches of a network.
pub struct LiveTrace {
    clients: Vec<Client>,
    recordings: Vec<Recording>,
    count: usize,
}

/// What a [`LiveTrace`] has found.
pub struct Harvest {
    /// In the order in which they began.
    pub journeys: Vec<PacketTrace>,
    /// Why it ended early, if a router is the reason.
    pub cut: Option<String>,
}

impl LiveTrace {
    /// Starts to trace the next `count` packets that match `pattern`. Of several routers,
    /// only packets from hosts count.
    pub fn start(routers: Vec<Subject>, pattern: &str, count: usize) -> Result<Self> {
        let (recordings, mut clients): (Vec<_>, Vec<_>) =
            routers.into_iter().map(|(name, client)| ((name, Vec::new()), client)).unzip();
        // Every switch must be ready for a packet before any lets one in.
        let follows = clients.len() > 1;
        clients.iter_mut().try_for_each(|client| client.trace(pattern, 0, follows))?;
        clients.iter_mut().try_for_each(|client| client.admit(count))?;
        Ok(Self { clients, recordings, count })
    }

    /// Waits for the packets, or until `should_stop`.
    pub fn finish(mut self, atlas: &Atlas, should_stop: impl Fn() -> bool) -> Harvest {
        let is_alone = self.clients.len() == 1;
        let (mut ended, mut cut, mut is_last) = (0, None, false);
        let mut complete: Option<Instant> = None;
        loop {
            let mut open = 0;
            for (client, (_, trails)) in self.clients.iter_mut().zip(&mut self.recordings) {
                match client.trails(is_last) {
                    Ok(progress) => {
                        ended += count_roots(&progress.trails, is_alone);
                        trails.extend(progress.trails);
                        (open, cut) = (open + progress.open, cut.or(progress.cut));
                    }
                    Err(error) => cut = cut.or(Some(error.message().into())),
                }
            }
            if is_last {
                break;
            }
            complete = complete.or_else(|| (ended + open >= self.count).then(Instant::now));
            let patience = if open > 0 { HOLD_TIME } else { LINK_TIME };
            let is_done = complete.is_some_and(|since| since.elapsed() > patience);
            is_last = is_done || cut.is_some() || should_stop();
            std::thread::sleep(POLL);
        }
        drop(self.clients);

        let (controllers, mut known) = (ctl::Client::all(), HashMap::new());
        let mut cite = |pass: &mut Pass| {
            let (Some(lineage), module, counter) = (pass.lineage, pass.module, pass.counter) else {
                return;
            };
            let ask =
                || controllers.iter().find_map(|it| it.rule_origin(lineage, module, counter).ok());
            if let Some(rule_origin) = known.entry((module, counter)).or_insert_with(ask) {
                rule_origin.add_to(pass);
            }
        };
        Harvest { journeys: stitch(self.recordings, self.count, atlas, &mut cite), cut }
    }
}
