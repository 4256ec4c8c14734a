use control::CacheSource;
use engine::prelude::*;
use rules::{Key, ModuleId};
use switch::{Channels, RuleKind, Trigger};
use tables::Reader;

use super::explain;
use super::packet_state::{Flags, PacketState, Phase};
use super::remark::{Remark, remark};
use super::tcam::TcamPeer;

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct CacheTrigger {
    pub(super) tcam: TcamPeer,
    channels: Reader<Channels>,
    sent: u64,
    shed: u64,
}

impl CacheTrigger {
    /// Tells the manager of each miss that the channel has room for. Only those are described.
    #[inline]
    pub(super) fn fire(&mut self, misses: impl Iterator<Item = impl FnOnce() -> Option<Trigger>>) {
        let triggers = &self.channels.latest().triggers;
        // Asking once a batch spares a full channel a fence for each packet.
        let mut room = triggers.capacity().unwrap_or(0) - triggers.len();
        for describe in misses {
            if room == 0 {
                self.shed += 1;
            } else if let Some(trigger) = describe() {
                room -= 1;
                match triggers.try_send(trigger) {
                    Ok(()) => self.sent += 1,
                    Err(_) => self.shed += 1,
                }
            }
        }
    }
}

impl Element for CacheTrigger {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("CacheTrigger", "Tells the cache manager about a miss, and lets the packet go on.")
            .manual(
                "For a redirected packet that has matched an authority rule, the manager sends the ingress switch the largest \
                 safe cache rule around it. In a network whose controller computes cache rules, the element acts instead on \
                 a host's packet that has matched a partition rule, and its header goes to the controller. Put it before any \
                 element that changes that header, or fewer rules are cached.\n\n\
                 The channel to the manager is bounded. When it is full the trigger is dropped and counted, never the packet.",
            )
            .read_only()
            .sum("count", "Triggers sent.", |this| this.sent)
            .sum("shed", "Triggers dropped because the channel was full.", |this| this.shed)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            channels: Reader::default(),
            sent: 0,
            shed: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.channels = self.tcam.agent(cx)?.channels();
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let before = (self.sent, self.shed);
        self.tcam.read(cx, |view, cx| {
            let layout = &*view.rules.layout;
            let (phase, kind, is_own) = match layout.cache_source {
                None => return,
                Some(CacheSource::Authority) => (Phase::Matched, RuleKind::Authority, false),
                Some(CacheSource::Controller) => (Phase::Leaving, RuleKind::Partition, true),
            };
            self.fire(batch.iter().filter_map(|packet| {
                let state = packet.extension::<PacketState>().filter(|state| {
                    state.flags.has(Flags::FROM_HOST) == is_own
                        && state.is(phase)
                        && state.decision.rule_kind() == Some(kind)
                })?;
                Some(move || {
                    let (mut key, module) = (Key::default(), ModuleId(state.module));
                    let (slot, ingress) = (state.slot, state.ingress(layout.address));
                    state.read_key(packet.data(), layout, &mut key).then_some(Trigger {
                        key,
                        slot,
                        module,
                        ingress,
                    })
                })
            }));
            // A traced packet comes alone.
            if cx.is_tracing() && self.sent > before.0 {
                explain::trigger(&view, &mut batch[0], cx);
            } else if cx.is_tracing() && self.shed > before.1 {
                remark(&mut batch[0], cx, || Remark::TriggerShed);
            }
        });
    }
}
