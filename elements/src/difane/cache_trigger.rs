use control::CacheSource;
use engine::Peer;
use engine::prelude::*;
use rules::ModuleId;

use super::journey::{Journey, flag, state};
use super::remark::{Remark, remark};
use super::tcam::{Tcam, Trigger, band};

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct CacheTrigger {
    tcam: Peer<Tcam>,
    sent: u64,
    shed: u64,
}

impl Element for CacheTrigger {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CacheTrigger", "Tells the cache manager about a miss, and lets the packet go on.")
            .manual(
                "For a redirected packet that has matched an authority rule, the manager sends the ingress switch the largest \
                 safe cache rule around it. In a network whose controller computes cache rules, the element acts instead on \
                 a host's packet that has matched a partition rule, and its header goes to the controller.\n\n\
                 The channel to the manager is bounded. When it is full the trigger is dropped and counted, never the packet.",
            )
            .sum("count", "Triggers sent.", |this| this.sent)
            .sum("shed", "Triggers dropped because the channel was full.", |this| this.shed)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self { tcam: Tcam::find(args.tcam, setup)?, sent: 0, shed: 0 })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let before = (self.sent, self.shed);
        Tcam::with(self.tcam, cx, |tcam, _| {
            let config = &tcam.surroundings().config;
            let wanted = match config.cache_source {
                _ if config.cache.capacity == 0 => return,
                CacheSource::Authority => (state::MATCHED, band::AUTHORITY, false),
                CacheSource::Controller => (state::LEAVING, band::PARTITION, true),
            };
            // Asking once a batch spares a full channel a fence for each packet.
            let mut room = tcam.mail.triggers.capacity().unwrap_or(0) - tcam.mail.triggers.len();
            let journeys = batch.iter().filter_map(Packet::scratch::<Journey>);
            for journey in journeys.filter(|journey| {
                (journey.state, journey.band, journey.has(flag::FROM_HOST)) == wanted
            }) {
                if room == 0 {
                    self.shed += 1;
                    continue;
                }
                room -= 1;
                let ingress = journey.ingress(config.address);
                let trigger = Trigger {
                    key: journey.key,
                    slot: journey.slot,
                    module: ModuleId(journey.module),
                    ingress,
                };
                match tcam.mail.triggers.try_send(trigger) {
                    Ok(()) => self.sent += 1,
                    Err(_) => self.shed += 1,
                }
            }
        });
        // A traced packet comes alone.
        if cx.is_tracing() && self.sent > before.0 {
            cx.borrow(self.tcam, |tcam, cx| tcam.explain_trigger(&mut batch[0], cx));
        } else if cx.is_tracing() && self.shed > before.1 {
            remark(&mut batch[0], cx, || Remark::TriggerShed);
        }
    }
}
