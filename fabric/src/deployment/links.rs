//! The controller's end of one switch's connection.

use std::collections::HashMap;
use std::iter::Peekable;
use std::time::{Duration, Instant};

use control::message::{Generation, ToSwitch};
use control::{Boot, CounterId, Digest, Network};
use elements::observe::CacheStatus;
use rules::{Counts, SwitchId};
use wire::openflow::{Message, Xid};

use super::extension::{Introduction, PROTOCOL, datapath};
use super::flows::Flow;
use super::transfer::Transfer;
use super::wiring::{Edition, SwitchReport};
use crate::channel::{Channel, PeerId};
use crate::switch::Abilities;

/// How long a switch may answer echoes, but neither take more of a configuration nor confirm it.
const STALL: Duration = Duration::from_secs(60);
/// The most messages for one switch before the others have their turn.
const TURN: usize = 4096;

pub(super) type RuleCounts = HashMap<CounterId, Counts>;

/// The switch that a peer is, if all that it says and shows agrees.
pub(super) fn identify(
    introduction: &Introduction,
    datapath_id: Option<u64>,
    network: &Network,
    is_certified_for: impl Fn(&str) -> bool,
) -> Result<SwitchId, String> {
    let Introduction { protocol, name, hello, rewires, .. } = introduction;
    if *protocol != PROTOCOL {
        return Err(format!("its extensions have version {protocol}, not {PROTOCOL}"));
    }
    let id = (network.find_switch(name).ok().filter(|_| !name.is_empty())).ok_or_else(|| {
        format!("there is no switch named `{:.64}`", name.escape_debug().to_string())
    })?;
    if !is_certified_for(name) {
        return Err(format!("its certificate is not for `{name}`"));
    }
    if !rewires && datapath_id != Some(datapath(id, network.switch(id).address)) {
        return Err(format!("its network file gives `{name}` another number or address"));
    }
    // The controller must be able to count on from there.
    if hello.version.0 > u32::MAX / 2 || hello.generation.0 > u64::MAX / 2 {
        return Err("its version or generation is impossibly high".into());
    }
    Ok(id)
}

/// A configuration on its way.
struct Sending {
    generation: Generation,
    rest: Peekable<Box<dyn Iterator<Item = Message>>>,
    moved: Instant,
    /// How many rules have gone, and how many there are.
    rules: (usize, usize),
}

/// A connected switch.
pub(super) struct Link {
    pub peer: PeerId,
    /// What it last said of its cache, and when.
    pub cache: Option<(Instant, CacheStatus)>,
    /// The ranges that it has, or will have when `sending` has arrived.
    held: Vec<Digest>,
    /// Whether it reads a range as a difference from one of those.
    amends: bool,
    /// The latest generation that it has been sent.
    offered: Generation,
    sending: Option<Sending>,
    /// The flow-mods of authority and partition rules that it has been sent.
    pub rules_sent: u64,
    /// The counters that have come so far, while it is being asked.
    pub reading: Option<RuleCounts>,
    /// Whether it takes a wiring, and the last that it has been sent.
    pub rewires: bool,
    pub wiring: Option<Digest>,
    pub report: Option<SwitchReport>,
}

impl Link {
    pub fn new(peer: PeerId, introduction: &Introduction) -> Self {
        let (held, amends) = (introduction.ranges.clone(), introduction.amends);
        let offered = Generation::default();
        Self {
            peer,
            cache: None,
            held,
            amends,
            offered,
            sending: None,
            rules_sent: 0,
            reading: None,
            rewires: introduction.rewires,
            wiring: None,
            report: None,
        }
    }

    /// How far it is with the configuration that it is being sent, in words that follow its name.
    pub fn progress(&self) -> Option<String> {
        Some(match self.sending.as_ref()?.rules {
            (sent, all) if sent < all => format!("has been sent {sent} of {all} rules"),
            _ => "is building its tables".into(),
        })
    }

    /// The controller repeats itself until it is answered, so what cannot go now is dropped.
    pub fn offer(&mut self, message: ToSwitch, channel: &mut Channel) {
        match message {
            ToSwitch::Configure(generation, config)
                if self.sending.is_none() && generation > self.offered =>
            {
                let transfer = Transfer::new(&config, &self.held, self.amends);
                let rules = (0, transfer.rule_count());
                let rest = transfer.messages(generation).peekable();
                self.held = config.ranges.iter().map(|range| range.digest()).collect();
                self.offered = generation;
                self.sending = Some(Sending { generation, rest, moved: Instant::now(), rules });
            }
            ToSwitch::Hosts(news) if !channel.is_congested(self.peer) => {
                channel.send(self.peer, Xid(0), &super::extension::Extension::Hosts(news).into());
            }
            ToSwitch::Install(rules) if !channel.is_congested(self.peer) => {
                for rule in rules {
                    channel.send(self.peer, Xid(0), &Flow::Cache(rule).into());
                }
            }
            _ => {}
        }
    }

    pub fn rewire(&mut self, edition: &Edition, own: SwitchId, channel: &mut Channel) {
        if self.wiring.replace(edition.digest) != Some(edition.digest) {
            edition.messages(own).iter().for_each(|it| _ = channel.send(self.peer, Xid(0), it));
        }
    }

    /// Sends more of the configuration. Returns whether still more could go at once.
    pub fn pump(&mut self, channel: &mut Channel) -> bool {
        let Some(sending) = &mut self.sending else { return false };
        if sending.moved.elapsed() > STALL {
            channel.close(self.peer, "it does not confirm its configuration");
        }
        for _ in 0..TURN {
            let Some(message) = sending.rest.next_if(|_| !channel.is_congested(self.peer)) else {
                return false;
            };
            sending.moved = Instant::now();
            if matches!(message, Message::FlowMod(_)) {
                (self.rules_sent, sending.rules.0) = (self.rules_sent + 1, sending.rules.0 + 1);
            }
            if !channel.send(self.peer, Xid(sending.generation.0 as u32), &message) {
                channel.close(self.peer, "one of its rules is too long for a message");
            }
        }
        true
    }

    /// The generation that a barrier's reply confirms.
    pub fn confirm(&mut self, xid: Xid) -> Option<Generation> {
        let is_meant =
            |it: &mut Sending| xid.0 == it.generation.0 as u32 && it.rest.peek().is_none();
        self.sending.take_if(is_meant).map(|sending| sending.generation)
    }
}

/// What the controller knows of a switch, connected or not.
pub(super) struct SwitchRecord {
    pub link: Option<Link>,
    /// Since when it has had no link.
    pub unlinked_at: Instant,
    /// How many links it has had.
    pub connections: u64,
    /// The latest generation that it has confirmed on the last of them.
    pub confirmed: Generation,
    pub boot: Option<Boot>,
    /// What its graph can do, if it has said.
    pub abilities: Option<Abilities>,
    /// Its counters as last read.
    pub counts: RuleCounts,
    /// The generation that has the rules for the present wiring.
    pub rules_before_wiring: Generation,
}

impl SwitchRecord {
    pub fn new() -> Self {
        Self {
            link: None,
            unlinked_at: Instant::now(),
            connections: 0,
            confirmed: Generation::default(),
            boot: None,
            abilities: None,
            counts: RuleCounts::new(),
            rules_before_wiring: Generation::default(),
        }
    }
}
