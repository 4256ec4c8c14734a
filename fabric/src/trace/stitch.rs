//! Joins trails into traces. A frame that one switch sent is known in the next by its digest, so
//! tracing adds nothing to packets.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr};

use control::Network;
use elements::difane::{Pass, Remark};
use elements::observe::summary;
use engine::watch::{Ending, Trail, Visit};

use super::changes::HeaderWatch;
use super::describe::describe;
use super::{Fate, Hop, PacketTrace, Stay};
use crate::lab;

/// The most offspring that are told for one packet, and the most generations. Only a loop has more.
const MAX_OFFSPRING: usize = 1024;
const MAX_GENERATIONS: usize = 16;

/// What is known of the network around the traced graphs. The default knows nothing.
#[derive(Debug, Clone, Default)]
pub struct Atlas {
    switches: HashMap<IpAddr, String>,
    /// The switch or host behind each switch's port.
    peers: HashMap<(String, u16), String>,
}

impl From<&Network> for Atlas {
    fn from(network: &Network) -> Self {
        let name = |id| network.switch(id).name.clone();
        let hosts = network.hosts.iter().map(|host| (host.at, host.name.clone()));
        let links = network.links.iter().flat_map(|link| {
            let [near, far] = link.ends;
            [(near, name(far.switch)), (far, name(near.switch))]
        });
        Self {
            switches: network.switches.iter().map(|it| (it.address.into(), name(it.id))).collect(),
            peers: hosts
                .chain(links)
                .map(|(at, peer)| ((name(at.switch), at.port.0), peer))
                .collect(),
        }
    }
}

impl From<&lab::Status> for Atlas {
    fn from(lab: &lab::Status) -> Self {
        let peers = lab.switches.iter().flat_map(|switch| {
            switch.ports.iter().map(|port| ((switch.name.clone(), port.number), port.to.clone()))
        });
        let switches = lab.switches.iter().map(|it| (it.address, it.name.clone())).collect();
        Self { switches, peers: peers.collect() }
    }
}

impl Atlas {
    pub(super) fn name_of(&self, address: Ipv4Addr) -> Option<&str> {
        self.switches.get(&address.into()).map(String::as_str)
    }

    pub(super) fn peer(&self, switch: Option<&str>, port: u16) -> Option<&str> {
        self.peers.get(&(switch?.into(), port)).map(String::as_str)
    }

    fn is_switch(&self, name: &str) -> bool {
        self.switches.values().any(|known| known == name)
    }
}

/// The trails of one router, and the name of its switch.
pub(super) type Recording = (Option<String>, Vec<Trail>);

struct Stitcher<'a> {
    names: Vec<Option<String>>,
    /// By recording and digest, oldest first.
    tunnels: HashMap<(usize, u64), VecDeque<Trail>>,
    /// By recording and cause.
    offspring: HashMap<(usize, u32), Vec<Trail>>,
    allowance: usize,
    atlas: &'a Atlas,
    cite: &'a mut dyn FnMut(&mut Pass),
}

fn is_from_switch(trail: &Trail) -> bool {
    let remarks = trail.visits.iter().take(1).flat_map(|visit| &visit.remarks);
    remarks.cloned().any(|remark| {
        matches!(serde_json::from_value(remark), Ok(Remark::Received { from_host: false, .. }))
    })
}

impl Stitcher<'_> {
    fn stay(&mut self, recording: usize, visit: Visit, header: &mut HeaderWatch) -> Stay {
        let Visit { element, class, input, output, length, remarks: said, head } = visit;
        let (mut notes, mut remarks) = (Vec::new(), Vec::new());
        for value in said {
            let Ok(mut remark) = serde_json::from_value(value.clone()) else {
                notes.push(value.as_str().map_or_else(|| value.to_string(), String::from));
                continue;
            };
            if let Remark::Pass(pass) = &mut remark {
                (self.cite)(pass);
            }
            notes.extend(describe(&remark, self.names[recording].as_deref(), self.atlas));
            remarks.push(remark);
        }
        let changes = head.map_or(Vec::new(), |head| header.see(&head, length));
        Stay { element, class, input, output, length, notes, remarks, changes }
    }

    /// The fate of a packet at the end of `hop`, or else where it goes on.
    fn onward(&mut self, hop: &Hop, ending: Option<Ending>) -> Result<(usize, Trail), Fate> {
        let element = hop.elements.last().map(|stay| stay.element.clone()).unwrap_or_default();
        let (device, digest) = match ending {
            None => return Err(Fate::Held { element }),
            Some(Ending::Consumed) => return Err(Fate::Consumed { element }),
            Some(Ending::Dropped(reason)) => return Err(Fate::Dropped { element, reason }),
            Some(Ending::Sent { device, digest }) => (device, digest),
        };
        let Some(&Remark::Transmitted { port }) = hop.remarks().last() else {
            return Err(Fate::Sent { to: device });
        };
        let peer = self.atlas.peer(hop.switch.as_deref(), port);
        let peer = peer.ok_or_else(|| Fate::Sent { to: format!("port {port}") })?.to_owned();
        if !self.atlas.is_switch(&peer) {
            return Err(Fate::Delivered { host: peer });
        }
        let next = self.names.iter().position(|name| name.as_ref() == Some(&peer));
        let next = next.ok_or_else(|| Fate::Sent { to: peer.clone() })?;
        let trail = self.tunnels.get_mut(&(next, digest)).and_then(VecDeque::pop_front);
        Ok((next, trail.ok_or(Fate::Unseen { switch: peer })?))
    }

    fn trace(&mut self, mut recording: usize, mut trail: Trail, generation: usize) -> PacketTrace {
        let (packet, length) = (summary(&trail.head, trail.length), trail.length);
        let (mut hops, mut offspring, mut omitted) = (Vec::new(), Vec::new(), 0);
        let mut header = HeaderWatch::new(&trail.head, trail.length);
        loop {
            for child in self.offspring.remove(&(recording, trail.number)).unwrap_or_default() {
                if self.allowance == 0 || generation == MAX_GENERATIONS {
                    omitted += 1;
                } else {
                    self.allowance -= 1;
                    offspring.push(self.trace(recording, child, generation + 1));
                }
            }
            let elements =
                trail.visits.into_iter().map(|it| self.stay(recording, it, &mut header)).collect();
            let hop =
                Hop { switch: self.names[recording].clone(), elements, omitted: trail.omitted };
            let onward = self.onward(&hop, trail.ending);
            hops.push(hop);
            match onward {
                Ok(next) => (recording, trail) = next,
                Err(fate) => {
                    let cached = Vec::new();
                    return PacketTrace { packet, length, hops, fate, offspring, omitted, cached };
                }
            }
        }
    }
}

/// The traces of the first `most` packets that entered the recorded routers from outside them.
/// `cite` adds to each pass what only the controller knows.
pub(super) fn stitch(
    recordings: Vec<Recording>,
    most: usize,
    atlas: &Atlas,
    cite: &mut dyn FnMut(&mut Pass),
) -> Vec<PacketTrace> {
    let (names, recordings): (Vec<_>, Vec<_>) = recordings.into_iter().unzip();
    let (tunnels, offspring, mut roots) = (HashMap::new(), HashMap::new(), Vec::new());
    let mut stitcher = Stitcher { names, tunnels, offspring, allowance: 0, atlas, cite };
    for (recording, mut trails) in recordings.into_iter().enumerate() {
        trails.sort_by_key(|trail: &Trail| trail.number);
        for trail in trails {
            if let Some(cause) = trail.cause {
                stitcher.offspring.entry((recording, cause)).or_default().push(trail);
            } else if stitcher.names.len() > 1 && is_from_switch(&trail) {
                stitcher.tunnels.entry((recording, trail.digest)).or_default().push_back(trail);
            } else {
                roots.push((recording, trail));
            }
        }
    }
    roots.sort_by_key(|(_, trail)| trail.time);
    let trace = |(recording, trail)| {
        stitcher.allowance = MAX_OFFSPRING;
        stitcher.trace(recording, trail, 0)
    };
    roots.into_iter().take(most).map(trace).collect()
}

/// How many of these packets entered from outside the recorded routers.
pub(super) fn count_roots(trails: &[Trail], is_alone: bool) -> usize {
    trails.iter().filter(|it| it.cause.is_none() && (is_alone || !is_from_switch(it))).count()
}
