use std::hash::BuildHasher;
use std::time::Duration;

use engine::prelude::*;
use engine::value::{FromArg, Scope};
use engine::{Peer, anno};
use rules::dynamic::{Hit, Picture, Side};
use rules::{Key, PortId};
use rustc_hash::FxBuildHasher;
use wire::tunnel::Tag;

use super::journey::{Journey, Step, state};
use super::reason::RULE;
use super::remark::{Remark, remark};
use super::signature::Signature;
use super::tcam::{DynamicEntry, Surroundings, Tcam};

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
    tcam: Peer<Tcam>,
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
    fn read(&self, packet: &mut Packet, around: &Surroundings, key: &mut Key) -> Option<()> {
        let (switch, port) = match self.side {
            Side::Ingress => (around.config.id, Journey::host_port(packet)?),
            Side::Egress => {
                let journey = Journey::in_state(packet, state::LEAVING)
                    .filter(|journey| ![Tag::TO_PORT, Tag::TO_ALL].contains(&journey.module))?;
                let ingress = around.config.switches.get(&journey.ingress.into());
                (ingress.copied().unwrap_or_default(), 0)
            }
        };
        key.parse_into(packet.data(), switch, PortId(port)).ok()
    }

    /// Tells the agent of a packet with new values.
    fn trigger(&mut self, entry: &DynamicEntry, key: &Key, tcam: &Tcam, now: Time) {
        let values: [u32; Key::WORDS] =
            std::array::from_fn(|word| key.words[word] & entry.mask.words[word]);
        let news = FxBuildHasher.hash_one((entry.id, values, tcam.view.tables.epoch));
        let (last, due) = &mut self.recent[FxBuildHasher.hash_one(entry.id) as usize % REMEMBERED];
        if *last == news && *due > now {
            return;
        }
        if tcam.mail.novelties.try_send((entry.id, *key)).is_ok() {
            (*last, *due) = (news, now + REPEAT);
            self.triggers += 1;
        } else {
            self.shed += 1;
        }
    }

    /// Gives a packet a rule's final step, and says where it then goes.
    fn decide(&self, packet: &mut Packet, key: &Key, mut step: Step, own: [u8; 4]) -> Next {
        if step.kind == Step::DROP {
            return Next::Drop(RULE);
        }
        let is_local = step.kind == Step::OUTPUT;
        if is_local {
            step.address = own;
        }
        if self.side == Side::Ingress {
            Journey::of(packet).0.hash = Signature::of(key).flow_hash() as u32;
            packet.annotations_mut()[anno::PAINT] = u8::try_from(step.port).unwrap_or(u8::MAX);
        } else {
            // No further table sees a packet whose port was named, so none can circle.
            step.kind = Step::OUTPUT;
        }
        let (journey, _) = packet.scratch_mut::<Journey>();
        (journey.step, journey.state, journey.module) = (step, state::LEAVING, Tag::TO_PORT);
        Next::Output(usize::from(self.side == Side::Ingress || !is_local))
    }

    /// Says which rule a traced packet is about to meet.
    #[cold]
    fn announce(
        &self,
        packet: &mut Packet,
        picture: &Picture<DynamicEntry>,
        around: &Surroundings,
        cx: &mut Context,
    ) {
        let mut key = Key::default();
        if self.read(packet, around, &mut key).is_some() {
            picture.search(&[&key], |_, Hit { payload, is_new }| {
                let text = payload.text.clone();
                remark(packet, cx, move || Remark::DynamicRule { rule: text.to_string(), is_new });
            });
        }
    }

    #[inline(never)]
    fn serve(&mut self, batch: &mut Batch, tcam: &Tcam, cx: &mut Context) {
        let tables = &*tcam.view.tables;
        let Some(pictures) = &tables.dynamic else { return };
        let (picture, around) = (&pictures[self.side as usize], &*tables.surroundings);
        if picture.is_empty() {
            return;
        }
        if let (true, [packet]) = (cx.is_tracing(), &mut batch[..]) {
            self.announce(packet, picture, around, cx);
        }
        let (now, meters) = (cx.now(), tables.meters[tcam.view.worker].borrow());
        let (mut keys, mut ways) = (std::mem::take(&mut self.keys), std::mem::take(&mut self.ways));
        ways.resize(batch.len(), Next::Output(0));
        for (burst, ways) in batch.chunks_mut(BURST).zip(ways.chunks_mut(BURST)) {
            let (mut positions, mut count) = ([0; BURST], 0);
            for (position, packet) in burst.iter_mut().enumerate() {
                positions[count] = position;
                count += usize::from(self.read(packet, around, &mut keys[count]).is_some());
            }
            let borrowed: [&Key; BURST] = std::array::from_fn(|nth| &keys[nth]);
            picture.search(&borrowed[..count], |nth, Hit { payload: entry, is_new }| {
                let (packet, step) = (&mut burst[positions[nth]], entry.steps[usize::from(is_new)]);
                meters.at(entry.slot).count(packet.len(), now.0);
                if is_new {
                    self.trigger(entry, &keys[nth], tcam, now);
                }
                if step.kind != Step::AFTER {
                    let own = around.config.address.octets();
                    ways[positions[nth]] = self.decide(packet, &keys[nth], step, own);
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
                 elsewhere. At the ingress its paint annotation is then the port, up to 255, for a graph without tunnels. \
                 With no dynamic rules, no packet is looked at.\n\n\
                 A packet with new values is not held up. The TCAM's agent hears of it by a bounded channel, and makes the \
                 change for all workers.",
            )
            .ports("1/1-2", "h/h")
            .drops(&[RULE]).deliberate(&[RULE])
            .sum("decided", "Packets that a rule dropped or sent elsewhere.", |this| this.decided)
            .sum("triggers", "New values that the agent was told of.", |this| this.triggers)
            .sum("shed", "Those that it was not, because the channel was full.", |this| this.shed)
    }

    fn new(args: Args, setup: &mut Setup) -> Result<Self> {
        Ok(Self {
            tcam: Tcam::find(args.tcam, setup)?,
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

    fn process(&mut self, _: usize, batch: &mut Batch, cx: &mut Context) {
        Tcam::with(self.tcam, cx, |tcam, cx| {
            if tcam.view.tables.dynamic.is_some() {
                self.serve(batch, tcam, cx);
            }
        });
    }
}
