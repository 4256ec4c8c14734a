//! The controller's state as text, from which another can go on.
//!
//! The first line has [`MAGIC`], the format's version, and the digest of the rest, which is JSON.
//! Rules are not in it, only digests of them, so the network file stays the one source of the policy.
//! Switches and hosts go by name, so the state outlasts changes of the wiring.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rules::partition::Part;
use rules::{Match, PortId};
use serde::{Deserialize, Serialize};
use text::Diagnostic;

use super::desired::Controller;
use super::keys::Keys;
use super::layout::Layout;
use super::locations::HostLocations;
use super::policy_store::{NumberedPolicy, PolicyStore};
use super::prepared::check_fit;
use super::share::Share;
use super::transition::{Replan, Transition};
use crate::message::Generation;
use crate::network::{Attachment, Wiring};
use crate::update::Mode;
use crate::{Boot, Digest, Lineage, Network, Secret, Version};

const MAGIC: &str = "detent-controller-state";
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct State {
    network: String,
    lineage: Lineage,
    secret: Secret,
    version: Version,
    repartitions: u64,
    /// The numbers of switches and ports. Without it they are those of the file's order.
    #[serde(default)]
    wiring: Option<Wiring>,
    switches: Vec<SavedSwitch>,
    hosts: Vec<SavedHost>,
    layout: Vec<SavedShare>,
    /// The layout that authorities are being given.
    next: Option<Vec<SavedShare>>,
    /// The layout that is being withdrawn.
    previous: Option<Vec<SavedShare>>,
    rebalance: bool,
    /// An update that has not yet given every authority the new rules.
    #[serde(default)]
    update: Option<Mode>,
    counters_made: u32,
    /// Stands for the rules to whose ranks the shares refer.
    #[serde(default)]
    order: Option<Digest>,
    /// Written apart, for its length.
    #[serde(deserialize_with = "hex::deserialize", skip_serializing)]
    counters: Vec<u8>,
    /// Each with the name of its switch.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    overrulings: Vec<(String, crate::dynamic::Overruling)>,
}

#[derive(Serialize, Deserialize)]
struct SavedSwitch {
    name: String,
    boot: Option<Boot>,
    generation: Generation,
    digest: Digest,
    authority: bool,
    /// Whether it was made an authority while the network ran, and not by the file.
    promoted: bool,
    joining: bool,
    down: bool,
}

/// A switch's name, and a port.
type Place = (String, u16);

/// A host that has moved.
#[derive(Serialize, Deserialize)]
struct SavedHost {
    name: String,
    mobile: bool,
    home: Place,
    at: Place,
    trail: Option<(Vec<Place>, Duration)>,
}

#[derive(Serialize, Deserialize)]
struct SavedShare {
    #[serde(with = "hex")]
    region: Vec<u8>,
    digest: Digest,
    version: Version,
    floor: Version,
    copies: Vec<String>,
    /// By module, the ranks of the rules that the range leaves out, in four bytes each. Which those
    /// are depends on the edits that it has been through.
    #[serde(default)]
    hidden: Vec<HexBytes>,
}

#[derive(Serialize, Deserialize)]
struct HexBytes(#[serde(with = "hex")] Vec<u8>);

/// A controller's state at one moment, which costs little until its [text](SavedState::text) is made.
pub struct SavedState {
    state: State,
    rules: Arc<NumberedPolicy>,
}

impl SavedState {
    /// What [`Controller::restore`] reads.
    pub fn text(mut self) -> String {
        const DIGITS: &[u8; 16] = b"0123456789abcdef";
        self.state.order = Some(self.rules.order());
        let fields = serde_json::to_string_pretty(&self.state).expect("the state has no maps");
        let (index, header) = (self.rules.counter_index(), format!("{MAGIC} {FORMAT} "));
        let checksum = header.len()..header.len() + 2 * size_of::<Digest>();
        let mut text = Vec::with_capacity(checksum.end + fields.len() + 2 * index.len() + 32);
        let opening = fields.strip_suffix("\n}").expect("it is an object");
        text.extend(
            format!("{header}{}\n{opening},\n  \"counters\": \"", Digest::default()).bytes(),
        );
        let digits = |&byte: &u8| [byte >> 4, byte & 15].map(|it| DIGITS[usize::from(it)]);
        text.extend(index.iter().flat_map(digits));
        text.extend(b"\"\n}\n");
        let digest = Digest::of(&text[checksum.end + 1..]).to_string();
        text[checksum].copy_from_slice(digest.as_bytes());
        String::from_utf8(text).expect("it is made of texts")
    }
}

fn damaged(why: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(format!("the state file is damaged: {why}"))
}

fn parse(bytes: &[u8]) -> Result<State, Diagnostic> {
    let rest = bytes
        .strip_prefix(MAGIC.as_bytes())
        .ok_or_else(|| Diagnostic::new("this is not a controller's state file"))?;
    let text = std::str::from_utf8(rest).map_err(damaged)?;
    let (header, body) = text.split_once('\n').ok_or_else(|| damaged("it is cut short"))?;
    let mut words = header.split_whitespace();
    match words.next().and_then(|format| format.parse().ok()) {
        Some(FORMAT) => {}
        Some(newer @ FORMAT..) => {
            return Err(Diagnostic::new(format!(
                "the state file is from a newer Detent: its format is {newer}, and this one reads {FORMAT}"
            )));
        }
        _ => return Err(damaged("its format is unknown")),
    }
    if words.next() != Some(&Digest::of(body.as_bytes()).to_string()) {
        return Err(damaged("its checksum is wrong"));
    }
    let state: State = serde_json::from_str(body).map_err(damaged)?;
    let is_sound = state.wiring.as_ref().is_none_or(Wiring::is_sound);
    is_sound.then_some(state).ok_or_else(|| damaged("its wiring makes no sense"))
}

impl Wiring {
    /// That which a saved state has, by whose numbers the network for [`Controller::restore`] should
    /// be read.
    pub fn saved_in(state: &[u8]) -> Option<Self> {
        parse(state).ok()?.wiring
    }
}

/// A range whose rules are as they were keeps its version, and the others get the store's.
fn restore_layout(
    saved: &[SavedShare],
    store: &PolicyStore,
    network: &Network,
    has_same_ranks: bool,
) -> Result<Layout, Diagnostic> {
    let share = |saved: &SavedShare| {
        let region = Match::decode(&saved.region).map_err(damaged)?;
        let ranks =
            |it: &HexBytes| it.0.as_chunks().0.iter().map(|it| u32::from_be_bytes(*it)).collect();
        let mut share = if has_same_ranks {
            Share::without(store, &region, &Vec::from_iter(saved.hidden.iter().map(ranks)))
        } else {
            Share::new(store, &Part::new(store.policy(), region))
        };
        if share.range.digest() == saved.digest {
            share.range = share.range.at_version(saved.version).into();
        }
        let copies = saved.copies.iter().filter_map(|name| network.find_switch(name).ok());
        (share.copies, share.floor) = (copies.collect(), saved.floor);
        Ok(share)
    };
    saved.iter().map(share).collect::<Result<_, _>>().map(Layout)
}

fn restore_hosts(saved: &[SavedHost], network: &mut Network) -> HostLocations {
    let mut locations = HostLocations::new(network);
    for saved in saved {
        let place = |(switch, port): &Place| {
            Some(Attachment { switch: network.find_switch(switch).ok()?, port: PortId(*port) })
        };
        let (Ok(index), Some(at)) = (network.find_host(&saved.name), place(&saved.at)) else {
            continue;
        };
        let host = &network.hosts[index];
        let is_allowed = !saved.mobile || host.mobile && locations.homes.contains(&at);
        if is_allowed && place(&saved.home) == Some(host.at) {
            if let Some((trail, since)) = &saved.trail {
                locations.trails.insert(index, (trail.iter().filter_map(place).collect(), *since));
            }
            network.hosts[index].at = at;
        }
    }
    for (trail, _) in locations.trails.values_mut() {
        trail.retain(|&port| network.hosts.iter().all(|host| host.at != port));
    }
    locations
}

impl Controller {
    /// Refuses a policy that fits neither the present ranges nor any that could be cut for it.
    pub fn check_capacity(&self) -> Result<(), Diagnostic> {
        check_fit(&self.network, &self.store, std::slice::from_ref(&self.layout), &BTreeSet::new())
    }

    /// Whether the state has changed since [`Controller::save`]. If so, it must be stored before
    /// the messages of [`Controller::poll`] are sent.
    pub fn is_unsaved(&self) -> bool {
        self.is_unsaved
    }

    /// The state, keys included. `name` tells this network's from another's.
    pub fn save(&mut self, name: &str) -> String {
        self.state(name).text()
    }

    /// As [`Controller::save`], but leaving the costly part to any thread.
    pub fn state(&mut self, name: &str) -> SavedState {
        self.is_unsaved = false;
        let (network, wiring) = (&*self.network, Some(self.wiring()));
        let place = |at: &Attachment| (network.switch(at.switch).name.clone(), at.port.0);
        let layout = |layout: &Layout| {
            let share = |share: &Share| {
                let mut region = Vec::new();
                share.range.region.encode(&mut region);
                SavedShare {
                    region,
                    digest: share.range.digest(),
                    version: share.range.version,
                    floor: share.floor,
                    copies: share
                        .copies
                        .iter()
                        .map(|&id| network.switch(id).name.clone())
                        .collect(),
                    hidden: Vec::from_iter(share.hidden().iter().map(|ranks| {
                        HexBytes(ranks.iter().flat_map(|rank| rank.to_be_bytes()).collect())
                    })),
                }
            };
            layout.0.iter().map(share).collect()
        };
        let joining =
            BTreeSet::from_iter(self.switch_ids().filter(|&id| self.is_wanted(Replan::Join(id))));
        let rebalance = self.is_wanted(Replan::Rebalance);
        let switches = network.present_switches().map(|switch| SavedSwitch {
            name: switch.name.clone(),
            boot: self.keys.boot(switch.id),
            generation: self.sessions.generation(switch.id),
            digest: self.sessions.digest(switch.id),
            authority: switch.authority,
            promoted: self.promoted.contains(&switch.id),
            joining: joining.contains(&switch.id),
            down: self.down.contains(&switch.id),
        });
        let hosts = network.hosts.iter().enumerate().filter_map(|(index, host)| {
            let (home, trail) = (self.locations.homes[index], self.locations.trails.get(&index));
            (home != host.at || trail.is_some()).then(|| SavedHost {
                name: host.name.clone(),
                mobile: host.mobile,
                home: place(&home),
                at: place(&host.at),
                trail: trail.map(|(trail, since)| (trail.iter().map(place).collect(), *since)),
            })
        });
        let (next, previous) = match &self.transition {
            Transition::None => (None, None),
            Transition::Preparing(next) => (Some(layout(next)), None),
            Transition::Switching(old) | Transition::Draining(old, _) => (None, Some(layout(old))),
        };
        let state = State {
            network: name.into(),
            lineage: self.keys.lineage,
            secret: self.keys.secret,
            version: self.store.version,
            repartitions: self.repartitions,
            wiring,
            switches: switches.collect(),
            hosts: hosts.collect(),
            layout: layout(&self.layout),
            next,
            previous,
            rebalance,
            update: self.updates.unfinished(),
            counters_made: self.store.rules.counters_made,
            order: None,
            counters: Vec::new(),
            overrulings: self.dynamic_rules.overrulings.clone(),
        };
        SavedState { state, rules: self.store.rules.clone() }
    }

    /// Goes on from what [`Controller::save`] gave. Whatever has changed in `network` since is
    /// applied as its settings say, though it [may not fit](Controller::check_capacity). No switch is sent anything until it has said hello, or the network changes.
    pub fn restore(mut network: Network, name: &str, saved: &[u8]) -> Result<Self, Diagnostic> {
        let state = parse(saved)?;
        let known: Vec<Option<&SavedSwitch>> = (network.switches.iter())
            .map(|switch| state.switches.iter().find(|saved| saved.name == switch.name))
            .collect();
        if state.network != name || known.iter().all(Option::is_none) {
            let names = Vec::from_iter(state.switches.iter().take(4).map(|it| it.name.as_str()));
            return Err(Diagnostic::new(format!(
                "the state file is of another network: `{}`, with the switches {}",
                state.network,
                names.join(", ")
            )));
        }
        for (switch, saved) in network.switches.iter_mut().zip(&known) {
            switch.authority |= saved.is_some_and(|saved| saved.promoted);
        }
        let locations = restore_hosts(&state.hosts, &mut network);
        let mut store =
            PolicyStore::restore(&network, state.version, state.counters_made, &state.counters);
        let has_same_ranks = state.order.is_some_and(|order| order == store.rules.order());
        let restore =
            |saved: &[SavedShare]| restore_layout(saved, &store, &network, has_same_ranks);
        let layout = restore(&state.layout)?;
        let transition = match (&state.next, &state.previous) {
            (Some(next), _) => Transition::Preparing(restore(next)?),
            (_, Some(previous)) => Transition::Switching(restore(previous)?),
            _ => Transition::None,
        };
        let mut shares =
            layout.0.iter().chain(transition.layout().into_iter().flat_map(|it| &it.0));
        let has_changed = shares.any(|share| share.range.version == store.version);
        if !has_changed {
            store.version = state.version;
        }

        let boots = known.iter().map(|saved| saved.and_then(|saved| saved.boot)).collect();
        let keys = Keys::resume(state.lineage, state.secret, boots);
        let ids: Vec<_> = network.switches.iter().map(|switch| switch.id).collect();
        let mut controller = Self::assemble(network, store, layout, keys, locations);
        (controller.transition, controller.repartitions) = (transition, state.repartitions);
        controller.dynamic_rules.overrulings.clone_from(&state.overrulings);
        let is_rewired = state.wiring.as_ref().is_some_and(|it| *it != controller.wiring());
        let usual = match controller.network.settings.update.mode {
            Mode::Routine if is_rewired => Mode::Urgent,
            mode => mode,
        };
        match state.update.or(has_changed.then_some(usual)) {
            None | Some(Mode::Routine) => {}
            Some(Mode::Urgent) => controller.withdraw_old_versions(),
            Some(mode) => controller.resume_update(mode),
        }
        controller.publish();
        for (id, saved) in ids.into_iter().zip(known) {
            let is_new = saved.is_none_or(|saved| saved.joining || !saved.authority);
            if is_new && controller.network.switch(id).authority {
                controller.want(Replan::Join(id));
            }
            let Some(saved) = saved else { continue };
            controller.sessions.resume(id, saved.generation, saved.digest);
            controller.promoted.extend(saved.promoted.then_some(id));
            controller.down.extend(saved.down.then_some(id));
        }
        controller.want(Replan::Repair);
        if has_changed || state.rebalance {
            controller.want(Replan::Rebalance);
        }
        Ok(controller)
    }
}
