use control::CacheSource;
use engine::prelude::*;
use rules::{Key, ModuleId};
use switch::{Channels, Recent, RuleKind, Trigger, TriggerCounts};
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
    recent: Recent,
    counts: TriggerCounts,
}

impl CacheTrigger {
    /// Tells the manager of each miss that the channel has room for. Only those are described.
    #[inline]
    pub(super) fn fire(
        &mut self,
        misses: impl Iterator<Item = impl FnOnce() -> Option<Trigger>>,
        cx: &mut Context,
    ) {
        let mut misses = misses.peekable();
        if misses.peek().is_some() {
            let channels = self.channels.latest();
            self.recent.begin(cx.now().since_epoch(), channels.hold(cx.clock().is_virtual()));
            channels.fire(cx.worker(), misses, &mut self.recent, &mut self.counts);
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
                 a host's packet that has matched a partition rule, and its header goes to the controller. If flows \
                 are declared periodic, it reports such a packet too, so that all its rules get their schedule. Put it before any \
                 element that changes that header, or fewer rules are cached.\n\n\
                 Each worker's channel to the manager is bounded. When it is full the trigger is dropped and counted, never the \
                 packet. A header that has triggered within the TCAM's MERGE time does not trigger again.",
            )
            .read_only()
            .sum("count", "Triggers sent.", |this| this.counts.sent)
            .sum("merged", "Triggers left out because the same header had just been sent.", |this| this.counts.merged)
            .sum("shed", "Triggers dropped because the channel was full.", |this| this.counts.shed)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        setup.reserve_memory(setup.workers() * Recent::MEMORY)?;
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            channels: Reader::default(),
            recent: Recent::default(),
            counts: TriggerCounts::default(),
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(self.clone())
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.channels = self.tcam.agent(cx)?.channels();
        self.recent = Recent::new();
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        let before = self.counts;
        self.tcam.read(cx, |view, cx| {
            let layout = &*view.rules.layout;
            let (takes_others, takes_own) = match layout.cache_source {
                None => return,
                Some(CacheSource::Authority) => (true, layout.has_periodic_flows),
                Some(CacheSource::Controller) => (false, true),
            };
            let misses = batch.iter().filter_map(|packet| {
                let state = packet.extension::<PacketState>().filter(|state| {
                    let (is_taken, phase, kind) = match state.flags.has(Flags::FROM_HOST) {
                        false => (takes_others, Phase::Matched, RuleKind::Authority),
                        true => (takes_own, Phase::Leaving, RuleKind::Partition),
                    };
                    is_taken && state.is(phase) && state.decision.rule_kind() == Some(kind)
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
            });
            self.fire(misses, cx);
            // A traced packet comes alone.
            if cx.is_tracing() && self.counts.shed > before.shed {
                remark(&mut batch[0], cx, || Remark::TriggerShed);
            } else if cx.is_tracing() && self.counts != before {
                explain::trigger(&view, &mut batch[0], cx);
            }
        });
    }
}
