//! One packet's way through all modules, made on its own bytes, as a list of what happens to it.

use std::net::Ipv4Addr;
use std::sync::Arc;

use rules::access::{FloodFilter, Verdicts};
use rules::action::{MAX_VIAS, Meter, Operation, Program, Progress, SetField, answer};
use rules::space::{Header, ether_type, frag};
use rules::{Field, FieldMatch, Key, PortId, SwitchId};
use rustc_hash::FxHashMap;
use wire::openflow::Action;

use super::itinerary::{Destination, Itinerary};
use super::lookup::{ModuleTable, resembles_later_fragment};
use crate::network::Attachment;
use crate::openflow::action_of;
use crate::{Endpoint, Network, Verdict};

/// One thing that happens to a packet at its ingress.
pub(super) enum Event {
    /// An edit that a flow can make to every packet of the microflow.
    Edit(Action),
    /// A meter takes a frame of this length.
    Police(Meter, usize),
    Log(Arc<str>, Key),
    /// A copy, or an answer, goes out.
    Send(Itinerary, Vec<u8>),
}

pub(super) struct Passage {
    pub events: Vec<Event>,
    /// Where the packet itself then goes.
    pub end: Itinerary,
    /// Its bytes by then, if a rule has edited them.
    pub edited: Option<Vec<u8>>,
    /// Whether the events hold all the edits, and are the same for its whole microflow.
    pub is_uniform: bool,
}

/// A network's policy, ready for packets.
pub(super) struct Pipeline {
    modules: Vec<ModuleTable>,
    floods: FloodFilter,
    hosts: FxHashMap<Attachment, usize>,
    /// Each switch, by its tunnel address, with its hosts.
    switches: FxHashMap<Ipv4Addr, (SwitchId, Vec<usize>)>,
}

/// A packet on its way.
struct Walk<'a> {
    pipeline: &'a Pipeline,
    network: &'a Network,
    at: Attachment,
    arrived: &'a [u8],
    key: Key,
    passage: Passage,
    /// How many of its tags are pushed, or the one that its microflow matches.
    known_tags: usize,
    /// Whether it came with a tag, under which there may be others.
    was_tagged: bool,
    /// Whether one of those may have come to the top.
    is_tag_unseen: bool,
}

impl Pipeline {
    pub fn new(network: &Network) -> Self {
        let (policy, targets) = (network.full_policy(), network.targets());
        let table = |module| ModuleTable::new(module, |target| targets.get(target).copied());
        let mut switches: FxHashMap<_, _> =
            network.switches.iter().map(|it| (it.address, (it.id, Vec::new()))).collect();
        for (position, host) in network.hosts.iter().enumerate() {
            let address = network.switch(host.at.switch).address;
            switches.entry(address).and_modify(|(_, own)| own.push(position));
        }
        Self {
            modules: policy.modules.iter().map(table).collect(),
            floods: network.flood_filter(),
            hosts: network.hosts.iter().map(|host| host.at).zip(0..).collect(),
            switches,
        }
    }

    /// What happens to a frame with this key that came in here, if every meter lets it through.
    pub fn passage(&self, network: &Network, at: Attachment, key: Key, frame: &[u8]) -> Passage {
        // OpenFlow cannot match RARP's addresses, nor the protocol of a later fragment of IPv6.
        let is_later = key.get(Field::Frag) as u8 & frag::LATER != 0;
        let is_uniform = key.get(Field::DlType) != ether_type::RARP.into()
            && !(is_later && key.has(Header::Ipv6));
        let passage =
            Passage { events: Vec::new(), end: Itinerary::default(), edited: None, is_uniform };
        let was_tagged = key.has(Header::Tag);
        let mut walk = Walk {
            pipeline: self,
            network,
            at,
            arrived: frame,
            key,
            passage,
            known_tags: was_tagged.into(),
            was_tagged,
            is_tag_unseen: false,
        };
        let to = self.hosts.get(&at).and_then(|&sender| walk.through_modules(sender));
        match to.unwrap_or_default() {
            Destination::Nobody => walk.passage.end = Itinerary::default(),
            to => walk.passage.end.to = to,
        }
        walk.passage
    }
}

impl Walk<'_> {
    fn frame(&self) -> &[u8] {
        self.passage.edited.as_deref().unwrap_or(self.arrived)
    }

    fn through_modules(&mut self, sender: usize) -> Option<Destination> {
        let mut passed = None;
        for module in &self.pipeline.modules {
            if Some(module.id) <= passed {
                continue;
            }
            self.passage.is_uniform &= module.is_uniform(&self.key, self.is_tag_unseen);
            let outcome = module.outcome(&self.key);
            outcome.program.iter().try_for_each(|operation| self.apply(operation))?;
            match outcome.verdict {
                Verdict::After(last) => passed = Some(last),
                Verdict::Drop | Verdict::NoMatch => return None,
                Verdict::Reject => return self.reject(sender),
                Verdict::Output(port) => return self.host_at(self.at.switch, port),
                Verdict::Deliver(to) => {
                    let to = self.locate(to)?;
                    if to == Destination::Everyone {
                        self.filter_flood(sender)?;
                    }
                    let end = &mut self.passage.end;
                    end.sender =
                        (to == Destination::Everyone && !end.vias.is_empty()).then_some(sender);
                    return Some(to);
                }
            }
        }
        None
    }

    /// `None` if sentences keep the flood from some host. Each of the others is then sent a copy.
    fn filter_flood(&mut self, sender: usize) -> Option<()> {
        let (floods, mut verdicts) = (&self.pipeline.floods, Verdicts::default());
        if !floods.judge(&self.key, &mut verdicts) {
            return Some(());
        }
        // Sentences tell a later fragment from a first, and a flow cannot.
        self.passage.is_uniform &= !resembles_later_fragment(&self.key);
        let hosts = &self.network.hosts;
        let (admitted, barred): (Vec<_>, Vec<_>) = (0..hosts.len())
            .filter(|&host| host != sender)
            .partition(|&host| floods.admits(&verdicts, hosts[host].at.into()));
        if barred.is_empty() {
            return Some(());
        }
        for to in admitted.into_iter().map(Destination::Host) {
            let itinerary = Itinerary { to, ..self.passage.end.clone() };
            self.passage.events.push(Event::Send(itinerary, self.frame().into()));
        }
        None
    }

    /// Each packet has its own answer, so none has a flow.
    fn reject(&mut self, sender: usize) -> Option<Destination> {
        self.passage.is_uniform = false;
        let mut reply = vec![0; answer::MAX_BYTES];
        let length = answer::reject(self.frame(), &mut reply)?;
        reply.truncate(length);
        self.passage.events.push(Event::Send(Destination::Host(sender).into(), reply));
        None
    }

    fn host_at(&self, switch: SwitchId, port: PortId) -> Option<Destination> {
        self.pipeline.hosts.get(&Attachment { switch, port }).copied().map(Destination::Host)
    }

    fn locate(&self, to: Endpoint) -> Option<Destination> {
        if to.address == Endpoint::EVERYONE {
            return Some(Destination::Everyone);
        }
        let (switch, own) = self.pipeline.switches.get(&to.address)?;
        if to.port != Endpoint::ANY_PORT {
            return self.host_at(*switch, to.port);
        }
        let wanted = Some(Ipv4Addr::from_bits(self.key.get(Field::NwDst) as u32));
        let is_chosen = |&host: &usize| own.len() == 1 || self.network.hosts[host].ipv4() == wanted;
        own.iter().copied().find(is_chosen).map(Destination::Host)
    }

    /// `None` if the packet is dropped.
    fn apply(&mut self, operation: &Operation<Endpoint>) -> Option<()> {
        let event = match operation {
            &Operation::WriteMetadata { value, mask } => {
                let kept = self.key.get(Field::Metadata) as u64 & !mask;
                self.key.set(Field::Metadata, (kept | value & mask).into());
                None
            }
            Operation::Paint(color) => {
                self.passage.end.paint = Some(*color);
                None
            }
            Operation::Via(_) if self.passage.end.vias.len() == MAX_VIAS => return None,
            Operation::Via(switch) => {
                self.passage.end.vias.push(self.pipeline.switches.get(&switch.address)?.0);
                None
            }
            Operation::Mirror(to) => self.locate(*to).map(|to| {
                Event::Send(
                    Itinerary { paint: self.passage.end.paint, ..to.into() },
                    self.frame().into(),
                )
            }),
            Operation::Meter(meter) => Some(Event::Police(*meter, self.frame().len())),
            Operation::Log(label) => Some(Event::Log(label.clone(), self.key)),
            _ => return self.edit(operation),
        };
        self.passage.events.extend(event);
        Some(())
    }

    fn edit(&mut self, operation: &Operation<Endpoint>) -> Option<()> {
        let before = self.key;
        let frame = self.passage.edited.get_or_insert_with(|| self.arrived.into());
        if Program::from_iter([operation.clone()]).run(0, frame) != Progress::Finished {
            // The next packet may have a higher TTL.
            self.passage.is_uniform = false;
            return None;
        }
        let key = Key::parse(frame, self.at.switch, self.at.port).ok()?;
        self.key = key.with(Field::Metadata, before.get(Field::Metadata));
        if self.translate(operation, &before).is_none() {
            self.passage.is_uniform = false;
        }
        Some(())
    }

    /// Adds the actions of an edit that was made to a packet with the key `before`, if there are
    /// actions that make it to the whole microflow.
    fn translate(&mut self, operation: &Operation<Endpoint>, before: &Key) -> Option<()> {
        let has = |headers: &[Header]| {
            headers.iter().any(|it| it.is_announced(|field| FieldMatch::exact(before.get(field))))
        };
        let is_bare = self.known_tags == 0 && !self.was_tagged;
        let mut operation = operation.clone();
        match &mut operation {
            Operation::DecrementTtl | Operation::SetTtl(_) if !before.carries(Field::NwTtl) => {
                return Some(());
            }
            Operation::PopVlan if is_bare => return Some(()),
            Operation::PopVlan => {
                self.known_tags = self.known_tags.saturating_sub(1);
                self.is_tag_unseen |= self.known_tags == 0 && self.was_tagged;
            }
            Operation::PushVlan(_) => self.known_tags += 1,
            Operation::Set(set) => {
                let (field, headers) = set.place();
                let is_of_tag = matches!(field, Some(Field::Vlan | Field::VlanPcp));
                if is_of_tag && is_bare {
                    self.passage.events.push(Event::Edit(Action::PushVlan(wire::ethernet::VLAN)));
                    self.known_tags = 1;
                } else if !is_of_tag && !has(headers) {
                    return Some(());
                }
                if headers[0].protocol().is_some() && resembles_later_fragment(before) {
                    return None;
                }
                // OpenFlow 1.3 sets only whole fields, but the match has fixed the other bits.
                if set.mask() != set.field().max() {
                    let is_fixed = |it: &Field| {
                        it.bits() == set.field().bits() && !(is_of_tag && self.is_tag_unseen)
                    };
                    *set = SetField::new(set.field(), self.key.get(field.filter(is_fixed)?));
                }
            }
            _ => {}
        }
        self.passage.events.push(Event::Edit(action_of(&operation)?));
        Some(())
    }
}
