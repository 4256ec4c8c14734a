//! A network's switches, ports and links, by the numbers that they have while it runs.
//!
//! A file numbers them in its order, so an edit would shift them. The controller therefore keeps its
//! wiring, and reads each later file [by those numbers](Network::parse_numbered). It also sends the
//! wiring to the switches, which open their ports by it.

use std::net::Ipv4Addr;

use rules::{PortId, SwitchId};
use serde::{Deserialize, Serialize};
use wire::tag_stack::MAX_ID;

use super::{Attachment, Device, Link, Network, Switch};
use crate::Digest;

/// A port of a switch.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Plug {
    /// The switch's number.
    pub switch: u16,
    /// The port's.
    pub port: u16,
    /// Its device, if the file names one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<Device>,
}

impl Plug {
    /// Where it is.
    pub fn at(&self) -> Attachment {
        Attachment { switch: SwitchId(self.switch), port: PortId(self.port) }
    }
}

/// A port, as its own switch sees it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OwnPort {
    /// Its number.
    pub number: PortId,
    /// The name of the host, `[[port]]` or switch at the far end.
    pub to: String,
    /// Whether that is a switch.
    pub is_link: bool,
    /// Its device, if the file names one.
    pub device: Option<Device>,
}

/// What is plugged in where.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wiring {
    /// Each number's switch and its tunnel address, unless that has been removed.
    pub switches: Vec<Option<(String, Ipv4Addr)>>,
    /// The hosts and `[[port]]`s, where the file puts them.
    pub hosts: Vec<(String, Plug)>,
    /// The ends and the cost of each link.
    pub links: Vec<([Plug; 2], u32)>,
}

impl Switch {
    /// What keeps the number of a switch that has been removed.
    pub(crate) fn vacant(id: SwitchId) -> Self {
        let (name, address) = (String::new(), Ipv4Addr::UNSPECIFIED);
        Self { id, name, address, authority: false, capacity: None }
    }

    /// Whether it only keeps the number of a switch that has been removed from a running network.
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }
}

impl Network {
    /// The switches, but for those that are [vacant](Switch::is_vacant).
    pub fn present_switches(&self) -> impl Iterator<Item = &Switch> + Clone {
        self.switches.iter().filter(|switch| !switch.is_vacant())
    }
}

impl Wiring {
    /// That of a network whose hosts have not moved.
    pub fn of(network: &Network) -> Self {
        Self::with_homes(network, network.hosts.iter().map(|host| host.at))
    }

    pub(crate) fn with_homes(network: &Network, homes: impl Iterator<Item = Attachment>) -> Self {
        let plug = |at: Attachment| Plug {
            switch: at.switch.0,
            port: at.port.0,
            device: network.devices.get(&at).cloned(),
        };
        let switch = |it: &Switch| (!it.is_vacant()).then(|| (it.name.clone(), it.address));
        Self {
            switches: network.switches.iter().map(switch).collect(),
            hosts: network
                .hosts
                .iter()
                .zip(homes)
                .map(|(it, at)| (it.name.clone(), plug(at)))
                .collect(),
            links: network.links.iter().map(|link| (link.ends.map(plug), link.cost)).collect(),
        }
    }

    /// Tells it from any other.
    pub fn digest(&self) -> Digest {
        Digest::of(&serde_json::to_vec(self).expect("it has no maps"))
    }

    /// The name of the switch with this number.
    pub fn name(&self, switch: u16) -> Option<&str> {
        Some(&self.switches.get(usize::from(switch).checked_sub(1)?)?.as_ref()?.0)
    }

    /// Each switch's name and number.
    pub fn numbers(&self) -> impl Iterator<Item = (&str, SwitchId)> {
        let all = self.switches.iter().zip(1..=u16::MAX);
        all.filter_map(|(it, number)| Some((it.as_ref()?.0.as_str(), SwitchId(number))))
    }

    /// The switch with this name.
    pub fn find(&self, name: &str) -> Option<SwitchId> {
        self.numbers().find(|(own, _)| *own == name).map(|(_, id)| id)
    }

    /// Whether all that it refers to is there. One from a file or a peer must be asked.
    pub fn is_sound(&self) -> bool {
        let plugs = self.hosts.iter().map(|it| &it.1).chain(self.links.iter().flat_map(|it| &it.0));
        let mut taken = rustc_hash::FxHashSet::default();
        let is_sound = |plug: &Plug| {
            self.name(plug.switch).is_some()
                && (1..=MAX_ID).contains(&plug.port)
                && taken.insert(plug.at())
        };
        self.switches.len() <= usize::from(MAX_ID) && { plugs }.all(is_sound)
    }

    /// What one switch needs of it: all but the hosts of the others.
    pub fn for_switch(&self, id: SwitchId) -> Self {
        let hosts = self.hosts.iter().filter(|(_, plug)| plug.switch == id.0).cloned().collect();
        Self { switches: self.switches.clone(), hosts, links: self.links.clone() }
    }

    /// The ports of a switch: those of hosts, and then those of links.
    pub fn ports_of(&self, id: SwitchId) -> Vec<OwnPort> {
        let hosts = self.hosts.iter().map(|(name, plug)| (plug, name.as_str(), false));
        let ends = self.links.iter().flat_map(|([a, b], _)| [(a, b), (b, a)]);
        let links = ends.map(|(own, far)| (own, self.name(far.switch).unwrap_or_default(), true));
        let own = hosts.chain(links).filter(|(plug, ..)| plug.switch == id.0);
        own.map(|(plug, to, is_link)| OwnPort {
            number: PortId(plug.port),
            to: to.into(),
            is_link,
            device: plug.device.clone(),
        })
        .collect()
    }

    /// Gives a network these switches and links, which is all that routes depend on.
    pub fn lay_out(&self, network: &mut Network) {
        let switch = |(entry, number): (&Option<(String, Ipv4Addr)>, u16)| {
            let vacant = Switch::vacant(SwitchId(number));
            let (name, address) = entry.clone().unwrap_or((String::new(), vacant.address));
            Switch { name, address, ..vacant }
        };
        let link = |(ends, cost): &([Plug; 2], u32)| Link {
            ends: ends.each_ref().map(Plug::at),
            cost: (*cost).max(1),
        };
        network.switches = self.switches.iter().zip(1..).map(switch).collect();
        network.links = self.links.iter().map(link).collect();
    }
}
