//! The `ModuleIdStage` element.
//!
//! `progress` carries out a rule for one packet, and gives it a `way`. Where the loop is closed,
//! `fused` makes all the passes of a burst before the packets leave.

mod fused;
mod progress;
mod way;

use engine::Peer;
use engine::prelude::*;
use switch::{BURST, Kind};

use self::fused::Burst;
use self::progress::Progressor;
use self::way::Way;
use super::actions::Runner;
use super::cache_trigger::CacheTrigger;
use super::flow_cache::FlowCache;
use super::lookup::Lookup;
use super::packet_state::{Flags, PacketState};
use super::pass_loop::{self, PassLoop, name_of};
use super::tcam::{Tally, Tcam, TcamPeer};

arguments! {
    pub struct Args {
        /// The TCAM; by default the graph's only one.
        positional tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct ModuleIdStage {
    tcam: TcamPeer,
    lookup: Option<Peer<Lookup>>,
    trigger: Option<Peer<CacheTrigger>>,
    caches: Vec<Peer<FlowCache>>,
    has_prelude: bool,
    /// Whether the loop holds only a lookup and a trigger, of this stage's own TCAM.
    is_closed: bool,
    burst: Box<Burst>,
    ways: Vec<Way>,
}

impl ModuleIdStage {
    /// Whether a flow cache of `tcam` can stand for the passes. The running element must be this one.
    pub(super) fn is_closed_on(&self, tcam: &TcamPeer, cx: &mut Context) -> bool {
        let lookup = self.lookup.and_then(|peer| cx.with(peer, |it, _| it.tcam.is(tcam)));
        let trigger = self.trigger.and_then(|peer| cx.with(peer, |it, _| it.tcam.is(tcam)));
        self.is_closed && self.tcam.is(tcam) && lookup == Some(true) && trigger != Some(false)
    }

    /// Sends on the packets whose ways are not among the usual.
    #[inline(never)]
    fn divert(&mut self, batch: &mut Batch, cx: &mut Context) {
        let (mut all, mut for_lookup) = (std::mem::replace(batch, cx.batch()), cx.batch());
        for (packet, &way) in all.drain(..).zip(&self.ways) {
            match way.visited() {
                Some(output) => cx.send(output, packet),
                None if Way::are_usual(&[way]) => batch.push(packet),
                None => for_lookup.push(packet),
            }
        }
        if let Some(lookup) = self.lookup {
            // Only a stage with a prelude resumes, and only one without makes lookups itself.
            if self.has_prelude {
                cx.send_to(lookup, &mut for_lookup);
            } else {
                cx.with(lookup, |_, cx| cx.send_all(2, &mut for_lookup));
            }
        }
        cx.drop_all(&mut for_lookup, Reason::NO_OUTPUT);
        self.ways.retain(|&way| Way::are_usual(&[way]));
        [all, for_lookup].into_iter().for_each(|spare| cx.recycle(spare));
    }
}

impl Element for ModuleIdStage {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::new("ModuleIdStage", "Sets, then advances, a packet's module ID, and carries out its rules.")
            .manual(
                "A new packet starts at the first module; its `in_port` is the one that `SwitchPorts` saw, or else its paint \
                 annotation. One from `Decap` resumes where it missed. One back from `Classifier(TCAM)` does what its rule \
                 says.\n\n\
                 Output 0 is for another pass. Output 1 is for `Encap(deliver)`: the packet has a target, or has passed \
                 every module. The copies of `mirror` and the answers of `reject` leave there too. Output 2+N is for \
                 `visit:N`, and must lead back to the input, where the rule goes on.\n\n\
                 Any element may stand on the way to the lookup and back, and the next lookup sees what it wrote. A \
                 redirected packet has passed those in front of the lookup at its ingress, so at the authority it goes \
                 straight to the lookup, if there is only one. Where the loop holds nothing but the lookup and a \
                 `CacheTrigger`, the three work on a burst together, unless the graph is being watched.",
            )
            .ports("1/2-66", "h/h")
            .drops(&way::REASONS)
            .deliberate(&way::DELIBERATE)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        let (plan, own) = (setup.plan(), setup.position());
        let shape = PassLoop::of(plan, own);
        let branches = plan.vertices[own].outputs[2..].iter().map(|port| port.links[0].element);
        let strangers = pass_loop::first_reached(plan, branches.collect());
        if let Some(&other) = strangers.iter().find(|&&it| it != own)
            && pass_loop::all::<Tcam>(plan).count() > 1
        {
            let warning = format!("a visit leads to `{}`", name_of(plan, other));
            setup.warn(
                Diagnostic::new(warning)
                    .note("a packet can be on its way through only one TCAM at a time"),
            );
        }
        let plan = setup.plan();
        let is_closed = shape.foreign.is_none();
        let [lookup, trigger] = [shape.lookup, shape.trigger.filter(|_| is_closed)]
            .map(|it| it.map(|it| name_of(plan, it)));
        let caches = Vec::from_iter(pass_loop::caches_of(plan, own).map(|it| name_of(plan, it)));
        setup.depends_on((is_closed, shape.has_prelude));
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            lookup: lookup.map(|name| setup.peer(&name)).transpose()?,
            trigger: trigger.map(|name| setup.peer(&name)).transpose()?,
            caches: caches.iter().map(|name| setup.peer(name)).collect::<Result<_>>()?,
            has_prelude: shape.has_prelude,
            is_closed,
            burst: Box::default(),
            ways: Vec::with_capacity(4 * BURST),
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { ways: Vec::with_capacity(4 * BURST), ..self.clone() })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.is_closed = self.is_closed_on(&self.tcam, cx);
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.ways.resize(batch.len(), Way::PASS);
        self.tcam.read(cx, |view, cx| {
            let rules = view.rules;
            let mut progressor = Progressor {
                rules,
                slots: view.slots,
                now: view.now,
                runner: Runner { layout: &rules.layout, log: view.log, delivery: Kind::Deliver },
                caches: &self.caches,
                tally: Tally::default(),
                cx,
            };
            if self.is_closed && !progressor.cx.is_watched() {
                for (packets, ways) in batch.chunks_mut(BURST).zip(self.ways.chunks_mut(BURST)) {
                    self.burst.run(packets, ways, self.trigger, &mut progressor);
                }
            } else {
                let skips_prelude = self.has_prelude && self.lookup.is_some();
                for (packet, way) in batch.iter_mut().zip(&mut self.ways) {
                    *way = progressor.advance(packet);
                    let flags = &mut PacketState::known(packet).flags;
                    if skips_prelude && *way == Way::PASS && flags.has(Flags::RESUMES) {
                        (*way, *flags) = (Way::RESUME, flags.without(Flags::RESUMES));
                    }
                }
            }
            *view.tally += progressor.tally;
        });
        if !Way::are_usual(&self.ways) {
            self.divert(batch, cx);
        }
        cx.sort_as(batch, &way::USUAL, bytemuck::cast_slice_mut(&mut self.ways));
    }
}
