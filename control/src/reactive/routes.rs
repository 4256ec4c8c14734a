//! The ways through the switches that are connected: shortest paths to hosts, and a spanning tree
//! for floods.

use petgraph::unionfind::UnionFind;
use rules::{PortId, SwitchId};
use rustc_hash::{FxHashMap, FxHashSet};
use wire::ethernet::QINQ;
use wire::openflow::{Action, Oxm, OxmField, PortNumber, VLAN_PRESENT};

use super::itinerary::{Destination, Itinerary, Tags};
use crate::Network;
use crate::network::{Attachment, Link};
use crate::openflow::paint_action;
use crate::routing::Paths;

pub(super) struct Routes {
    /// The other end of each link's port.
    far_ends: FxHashMap<Attachment, Attachment>,
    connected: FxHashSet<SwitchId>,
    dead_ports: FxHashSet<Attachment>,
    /// For each switch that has been asked about, its port towards each that it can reach.
    ports: FxHashMap<SwitchId, FxHashMap<SwitchId, PortId>>,
    /// The ends of the tree's links, once a packet has been flooded.
    tree: Option<Vec<Attachment>>,
    pub tags: Tags,
}

/// What one switch does with a packet.
#[derive(Default)]
pub(super) struct Hop {
    pub actions: Vec<Action>,
    /// Whether they leave a tag on a packet that came from a host.
    pub adds_tag: bool,
    /// Where the packet enters the next switch, and with which ID. A flood has no one such place.
    pub next: Option<(Attachment, u16)>,
}

impl Routes {
    pub fn new(network: &Network) -> Self {
        let both_ways = |&Link { ends: [a, b], .. }: &Link| [(a, b), (b, a)];
        Self {
            far_ends: network.links.iter().flat_map(both_ways).collect(),
            connected: FxHashSet::default(),
            dead_ports: FxHashSet::default(),
            ports: FxHashMap::default(),
            tree: None,
            tags: Tags::new(network.hosts.len()),
        }
    }

    pub fn is_up(&self, switch: SwitchId) -> bool {
        self.connected.contains(&switch)
    }

    pub fn far_end(&self, at: Attachment) -> Option<Attachment> {
        self.far_ends.get(&at).copied()
    }

    pub fn set_switch(&mut self, switch: SwitchId, is_up: bool) {
        let _changed =
            if is_up { self.connected.insert(switch) } else { self.connected.remove(&switch) };
        self.dead_ports.retain(|at| at.switch != switch);
        (self.ports, self.tree) = Default::default();
    }

    /// Returns whether any way may have changed.
    pub fn set_port(&mut self, at: Attachment, is_up: bool) -> bool {
        let has_changed = self.far_ends.contains_key(&at)
            && if is_up { self.dead_ports.remove(&at) } else { self.dead_ports.insert(at) };
        if has_changed {
            (self.ports, self.tree) = Default::default();
        }
        has_changed
    }

    fn is_usable(&self, link: &Link) -> bool {
        link.ends.iter().all(|end| self.is_up(end.switch) && !self.dead_ports.contains(end))
    }

    fn port_towards(&mut self, network: &Network, from: SwitchId, to: SwitchId) -> Option<PortId> {
        if !self.ports.contains_key(&from) {
            let ids: FxHashMap<_, _> =
                network.switches.iter().map(|switch| (switch.address, switch.id)).collect();
            let routes = Paths::over(network, |link| self.is_usable(link)).routes(from);
            let ports = routes.iter().map(|route| (ids[&route.destination], route.port));
            self.ports.insert(from, ports.collect());
        }
        self.ports[&from].get(&to).copied()
    }

    fn tree(&mut self, network: &Network) -> &[Attachment] {
        let tree = self.tree.take().unwrap_or_else(|| {
            let mut parts = UnionFind::new(network.switches.len());
            let joins_parts = |link: &&Link| {
                let [a, b] = link.ends.map(|end| Network::index(end.switch));
                self.is_usable(link) && parts.union(a, b)
            };
            network.links.iter().filter(joins_parts).flat_map(|link| link.ends).collect()
        });
        self.tree.insert(tree)
    }

    /// What a switch does with a packet that enters it here. It has a tag if it comes by a link.
    pub fn hop(&mut self, network: &Network, at: Attachment, itinerary: &Itinerary) -> Hop {
        let passed = itinerary.vias.iter().take_while(|&&via| via == at.switch).count();
        let rest = Itinerary { vias: itinerary.vias[passed..].into(), ..*itinerary };
        let (mut hosts, mut links) = (Vec::new(), Vec::new());
        let output = |port: PortId| {
            let is_back = port == at.port;
            Action::output(if is_back { PortNumber::IN_PORT } else { PortNumber(port.0.into()) })
        };
        let mut onward = None;
        match (rest.vias.first(), rest.to) {
            (_, Destination::Nobody) => return Hop::default(),
            (Some(&via), _) => onward = self.port_towards(network, at.switch, via),
            (None, Destination::Host(host)) => match network.hosts[host].at {
                home if home.switch == at.switch => hosts.push(output(home.port)),
                home => onward = self.port_towards(network, at.switch, home.switch),
            },
            (None, Destination::Everyone) => {
                // A flood that begins at its last via goes back the way that it came, too.
                let is_onward =
                    |end: &Attachment| end.switch == at.switch && (passed > 0 || *end != at);
                let homes = network.hosts.iter().zip(0..).filter(|it| Some(it.1) != rest.sender);
                hosts.extend(homes.map(|it| it.0.at).filter(is_onward).map(|end| output(end.port)));
                let ends = self.tree(network).iter().copied();
                links.extend(ends.filter(is_onward).map(|end| output(end.port)));
            }
        }
        links.extend(onward.map(output));
        let id = if links.is_empty() { None } else { self.tags.id(&rest) };
        let set_id = |id: u16| Action::SetField(Oxm::new(OxmField::VlanVid, VLAN_PRESENT | id));
        let is_tagged = self.far_ends.contains_key(&at);
        let mut actions = Vec::from_iter(rest.paint.map(paint_action));
        if !is_tagged {
            actions.append(&mut hosts);
        }
        if let Some(id) = id {
            actions.extend((!is_tagged).then_some(Action::PushVlan(QINQ)));
            actions.extend((!is_tagged || passed > 0).then(|| set_id(id)));
            actions.append(&mut links);
        }
        actions.extend((!hosts.is_empty()).then_some(Action::PopVlan));
        actions.append(&mut hosts);
        let next = onward.and_then(|port| self.far_end(Attachment { port, ..at })).zip(id);
        Hop { actions, adds_tag: !is_tagged && id.is_some(), next }
    }
}
