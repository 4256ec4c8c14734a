use std::hash::BuildHasher;
use std::time::Duration;

use control::Endpoint;
use crossbeam_channel::Sender;
use engine::prelude::*;
use engine::value::{FromArg, Scope};
use rules::action::Progress;
use rules::dynamic::{Hit, LiveId, LookupSnapshot, Side};
use rules::{Key, PortId};
use rustc_hash::FxBuildHasher;
use switch::dynamic::Entry;
use switch::{Decision, Kind, Layout};
use wire::tunnel::Tag;

use super::actions::{self, Runner};
use super::packet_state::{PacketState, Phase};
use super::reason::RULE;
use super::remark::{Remark, remark};
use super::tcam::{TcamPeer, View};

const REASONS: [Reason; 5] = {
    let [rejected, expired, over_rate, vias] = actions::REASONS;
    [RULE, rejected, expired, over_rate, vias]
};
/// How soon the same news is sent again, if the tables have not changed.
const REPEAT: Duration = Duration::from_millis(1);
const REMEMBERED: usize = 256;

pub struct TableName(Side);

impl FromArg for TableName {
    const TYPE: &'static str = "`ingress` or `egress`";

    fn from_arg(text: &str, _: &Scope) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "ingress" => Ok(Self(Side::Ingress)),
            "egress" => Ok(Self(Side::Egress)),
            _ => Err(Diagnostic::new(format!("expected {}", Self::TYPE))
                .suggest(text, ["ingress", "egress"])),
        }
    }
}

arguments! {
    pub struct Args {
        /// The table that packets meet here.
        positional table: TableName,
        /// The TCAM; by default the graph's only one.
        keyword tcam: Option<String>,
    }
}

#[derive(Clone)]
pub struct DynamicRules {
    tcam: TcamPeer,
    novelties: Option<Sender<(LiveId, Key)>>,
    side: Side,
    /// The last news of some rules, as a hash of rule, values and epoch, and when it is due again.
    recent: Vec<(u64, Time)>,
    keys: Vec<Key>,
    ways: Vec<Next>,
    decided: u64,
    triggers: u64,
    shed: u64,
}

impl DynamicRules {
    /// Reads the key of a packet that is for this table.
    fn read(&self, packet: &mut Packet, layout: &Layout, key: &mut Key) -> Option<()> {
        let (switch, port) = match self.side {
            Side::Ingress => (layout.id, PacketState::host_port(packet)?),
            Side::Egress => {
                let state = PacketState::in_phase(packet, Phase::Leaving).filter(|state| {
                    state.via_count == 0 && ![Tag::TO_PORT, Tag::TO_ALL].contains(&state.module)
                })?;
                (layout.switch_at(state.ingress.into()), 0)
            }
        };
        key.parse_into(packet.data(), switch, PortId(port)).ok()
    }

    /// Tells the agent of a packet with new values.
    fn trigger(&mut self, entry: &Entry, key: &Key, epoch: u64, now: Time) {
        let values: [u32; Key::WORDS] =
            std::array::from_fn(|word| key.words[word] & entry.mask.words[word]);
        let news = FxBuildHasher.hash_one((entry.id, values, epoch));
        let (last, due) = &mut self.recent[FxBuildHasher.hash_one(entry.id) as usize % REMEMBERED];
        if *last == news && *due > now {
            return;
        }
        if self.novelties.as_ref().is_some_and(|it| it.try_send((entry.id, *key)).is_ok()) {
            (*last, *due) = (news, now + REPEAT);
            self.triggers += 1;
        } else {
            self.shed += 1;
        }
    }

    /// Carries out a rule's action. `None` if the packet goes on as usual.
    fn act(
        &self,
        packet: &mut Packet,
        key: &Key,
        (program, decision): &(Option<std::sync::Arc<switch::Prepared>>, Decision),
        view: &View,
        cx: &mut Context,
    ) -> Option<Next> {
        let (layout, at_ingress) = (&*view.rules.layout, self.side == Side::Ingress);
        if at_ingress {
            PacketState::of(packet).0.take_hash(key);
        }
        // No further table sees a packet whose port was named, so none can circle.
        let delivery = if at_ingress { Kind::Deliver } else { Kind::Output };
        let runner = Runner { layout, log: view.log, delivery };
        if let Some(Progress::Stopped(stop)) =
            program.as_ref().map(|it| runner.run((it, *decision), 0, packet, cx))
        {
            return Some(Next::Drop(Reason(stop.reason())));
        }
        let (state, mut decision) = (PacketState::known(packet), *decision);
        let is_here = decision.is(Kind::Output) && state.via_count == 0;
        match decision.kind() {
            Kind::After if at_ingress || state.via_count == 0 => return None,
            Kind::After => decision = state.decision,
            Kind::Drop => return Some(Next::Drop(RULE)),
            Kind::Reject => {
                let port = if at_ingress { state.port } else { Endpoint::ANY_PORT.0 };
                runner.answer(packet, port, cx);
                return Some(Next::Drop(Reason(rules::action::REJECTED)));
            }
            Kind::Output => decision = decision.with_address(layout.address.octets()),
            _ => {}
        }
        state.decision = if at_ingress { decision } else { decision.with_kind(Kind::Output) };
        state.module = Tag::TO_PORT;
        state.set_phase(Phase::Leaving);
        if at_ingress {
            packet.annotations_mut()[anno::PAINT] =
                u8::try_from(decision.port()).unwrap_or(u8::MAX);
        }
        Some(Next::Output(usize::from(at_ingress || !is_here)))
    }

    /// Says which rule a traced packet is about to meet.
    #[cold]
    fn announce(
        &self,
        packet: &mut Packet,
        snapshot: &LookupSnapshot<Entry>,
        layout: &Layout,
        cx: &mut Context,
    ) {
        let mut key = Key::default();
        if self.read(packet, layout, &mut key).is_some() {
            snapshot.search(&[&key], |_, Hit { payload, is_new }| {
                let text = payload.text.clone();
                remark(packet, cx, move || Remark::DynamicRule { rule: text.to_string(), is_new });
            });
        }
    }

    #[inline(never)]
    fn serve(&mut self, batch: &mut Batch, view: &View, cx: &mut Context) {
        let Some(tables) = &view.rules.dynamic else { return };
        let (snapshot, layout) = (&tables[self.side as usize], &*view.rules.layout);
        if snapshot.is_empty() {
            return;
        }
        if let (true, [packet]) = (cx.is_tracing(), &mut batch[..]) {
            self.announce(packet, snapshot, layout, cx);
        }
        let now = cx.now();
        let (mut keys, mut ways) = (std::mem::take(&mut self.keys), std::mem::take(&mut self.ways));
        ways.resize(batch.len(), Next::Output(0));
        for (burst, ways) in batch.chunks_mut(BURST).zip(ways.chunks_mut(BURST)) {
            let (mut positions, mut count) = ([0; BURST], 0);
            for (position, packet) in burst.iter_mut().enumerate() {
                positions[count] = position;
                count += usize::from(self.read(packet, layout, &mut keys[count]).is_some());
            }
            let borrowed: [&Key; BURST] = std::array::from_fn(|nth| &keys[nth]);
            snapshot.search(&borrowed[..count], |nth, Hit { payload: entry, is_new }| {
                let (packet, action) =
                    (&mut burst[positions[nth]], &entry.actions[usize::from(is_new)]);
                view.slots.at(entry.slot).count(packet.len());
                if is_new {
                    self.trigger(entry, &keys[nth], view.epoch, now);
                }
                if (action.0.is_some() || !action.1.is(Kind::After))
                    && let Some(way) = self.act(packet, &keys[nth], action, view, cx)
                {
                    ways[positions[nth]] = way;
                    self.decided += 1;
                }
            });
        }
        let mut each = ways.drain(..);
        cx.route(batch, |_, _| each.next().unwrap_or(Next::Output(0)));
        drop(each);
        (self.keys, self.ways) = (keys, ways);
    }
}

impl Element for DynamicRules {
    type Args = Args;

    fn declare() -> Declaration<Self> {
        Declaration::<Self>::new("DynamicRules", "Applies one of a switch's two tables of dynamic rules.")
            .manual(
                "`ingress` goes between the hosts and `FlowCache`, and `egress` between output 1 of `Decap` and `Egress`. \
                 Output 0 is for packets that go on as usual. Output 1 is for `Encap(deliver)`: a rule has sent the packet \
                 elsewhere, mirrored it or answered it. At the ingress the paint annotation of a packet that is sent elsewhere is \
                 its port, up to 255, for a graph without tunnels. \
                 With no dynamic rules, no packet is looked at.\n\n\
                 A packet with new values is not held up. The TCAM's agent hears of it by a bounded channel, and makes the \
                 change for all workers.",
            )
            .ports("1/1-2", "h/h")
            .drops(&REASONS).deliberate(&[RULE, REASONS[1], REASONS[2], REASONS[4]])
            .sum("decided", "Packets that a rule dropped or sent elsewhere.", |this| this.decided)
            .sum("triggers", "New values that the agent was told of.", |this| this.triggers)
            .sum("shed", "Those that it was not, because the channel was full.", |this| this.shed)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            tcam: TcamPeer::find(args.tcam, setup)?,
            novelties: None,
            side: args.table.0,
            recent: vec![(0, Time::ZERO); REMEMBERED],
            keys: vec![Key::default(); BURST],
            ways: Vec::with_capacity(2 * BURST),
            decided: 0,
            triggers: 0,
            shed: 0,
        })
    }

    fn replicate(&mut self) -> Option<Self> {
        Some(Self { ways: Vec::with_capacity(2 * BURST), ..self.clone() })
    }

    fn start(&mut self, cx: &mut Context) -> Result<()> {
        self.novelties = Some(self.tcam.agent(cx)?.novelties());
        Ok(())
    }

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        self.tcam.read(cx, |view, cx| {
            if view.rules.dynamic.is_some() {
                self.serve(batch, &view, cx);
            }
        });
    }
}
