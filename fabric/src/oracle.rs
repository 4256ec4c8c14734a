//! The fate of each packet by a linear scan of the whole policy, with no cache, partition or tunnel.

mod connections;
mod subnets;

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr};

use control::network::Attachment;
use control::{Endpoint, Network};
use elements::difane::reason;
use engine::{Reason, Time};
use rules::access::{FloodFilter, Verdicts};
use rules::action::{REJECTED, answer};
use rules::scan::{FramePacket, Hooks, Loss};
use rules::{Counts, Fate, Field, Key, Module, ModuleId, Policy, RuleId, Target};
use wire::EtherAddr;

use self::connections::{Connections, Edge};
use self::subnets::{Frame, Subnets, Way};

/// The most lookups whose results are kept, so that a flow is scanned once.
const MAX_REMEMBERED: usize = 1 << 20;

/// What should become of a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expected {
    /// It reaches the host at this position.
    Delivered(usize),
    /// It reaches every host but its sender, and those that sentences keep it from.
    Flooded,
    /// It is dropped for this reason.
    Dropped(Reason),
}

/// All that should follow from one packet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Judgement {
    /// Its own fate.
    pub expected: Expected,
    /// Its final bytes, paint and metadata, its vias, mirror copies and log records, and its rules.
    pub packet: FramePacket,
    /// What its sender is told, if it is rejected or cannot be routed, and an answer is due.
    pub answer: Option<Vec<u8>>,
    /// Every frame that reaches a host, by the host's position: the mirror copies, and then the
    /// packet itself or the answer.
    pub deliveries: Vec<(usize, Vec<u8>)>,
}

/// Judges packets, and keeps the totals that the network should show.
pub struct Oracle {
    network: Network,
    policy: Policy,
    floods: FloodFilter,
    winners: HashMap<(ModuleId, Key), Option<usize>>,
    is_stateful: bool,
    connections: Connections,
    subnets: Subnets,
    /// What each rule should have matched.
    pub counters: BTreeMap<RuleId, Counts>,
    /// How many packets should have been dropped, by reason.
    pub dropped: BTreeMap<String, u64>,
}

impl Oracle {
    /// An oracle for a network as it now is.
    pub fn new(network: &Network) -> Self {
        Self {
            network: network.clone(),
            policy: network.full_policy(),
            floods: network.flood_filter(),
            winners: HashMap::new(),
            is_stateful: network.policy.is_stateful(),
            connections: Connections::default(),
            subnets: Subnets::default(),
            counters: BTreeMap::new(),
            dropped: BTreeMap::new(),
        }
    }

    /// Takes a network's new policy, or its hosts' new places. Its connections, learnt hosts and its totals stay.
    pub fn change_to(&mut self, network: &Network) {
        let old = std::mem::replace(self, Self::new(network));
        (self.connections, self.subnets, self.counters, self.dropped) =
            (old.connections, old.subnets, old.counters, old.dropped);
    }

    /// Sets the time, by which connections expire.
    pub fn advance_to(&mut self, now: Time) {
        self.connections.now = now;
    }

    /// As [`Fabric::plug`](crate::Fabric::plug).
    pub fn plug(&mut self, port: usize, address: IpAddr, ether: EtherAddr) {
        self.subnets.plugged.insert(address, (port, ether));
    }

    /// Takes an address's host to have been unplugged, and to have aged out.
    pub fn forget(&mut self, address: IpAddr) {
        self.subnets.plugged.remove(&address);
        self.subnets.learnt.remove(&address);
    }

    /// The addresses that should have been learnt, each with its host's or port's position.
    pub fn learnt(&self) -> &BTreeMap<IpAddr, (usize, EtherAddr)> {
        &self.subnets.learnt
    }

    /// The fate of a frame from a host, which is added to the totals.
    pub fn judge(&mut self, host: usize, frame: &[u8]) -> Expected {
        self.examine(host, frame, &mut ()).expected
    }

    /// All that follows from a frame from a host, which is added to the totals. `hooks` say what the
    /// graph and the meters do; `&mut ()` stands for the shipped graph and meters that drop nothing.
    pub fn examine(&mut self, host: usize, frame: &[u8], hooks: &mut impl Hooks) -> Judgement {
        if self.winners.len() >= MAX_REMEMBERED {
            self.winners.clear();
        }
        let winner = |module: &Module, key: &Key| {
            *self.winners.entry((module.id, *key)).or_insert_with(|| module.scan(key))
        };
        let from = self.network.hosts[host].at;
        let mut packet = FramePacket::new(frame, from.switch, from.port);
        let has_subnets = !self.network.subnets.is_empty();
        let admitted =
            if has_subnets { self.subnets.admit(&self.network, host, frame) } else { Ok(()) };
        let state = (self.is_stateful && admitted.is_ok())
            .then(|| self.connections.judge(&Edge::of(&self.network, host), frame));
        packet.state = state.flatten().unwrap_or_default();
        let fate = match (admitted, state) {
            (Err(why), _) => Err(Loss::Taken(why.0)),
            // The oracle cannot know that its first fragment is yet to come.
            (_, Some(None)) => Err(Loss::Taken(reason::ORPHAN.0)),
            _ => self.policy.scan_frame_by(winner, &mut packet, hooks),
        };
        let mut answer =
            matches!(fate, Ok(Fate::Rejected(_))).then(|| answer_to(&packet.frame)).flatten();
        let mut routed = None;
        let mut expected = match fate {
            Ok(Fate::Forward(Target::Address(Endpoint::ROUTED))) if has_subnets => {
                match self.subnets.carry(&self.network, host, &packet.frame) {
                    Way::To(to, frame) => {
                        routed = Some(frame);
                        Expected::Delivered(to)
                    }
                    Way::Flood => Expected::Flooded,
                    Way::Dropped(why, error) => {
                        answer = error;
                        Expected::Dropped(why)
                    }
                }
            }
            Ok(fate) => follow(&self.network, fate, &packet),
            Err(Loss::Malformed(_)) => Expected::Dropped(reason::MALFORMED),
            Err(Loss::Taken(why)) => Expected::Dropped(Reason(why)),
        };
        let own = match expected {
            Expected::Delivered(to) => vec![(to, routed.unwrap_or_else(|| packet.frame.clone()))],
            Expected::Flooded => self.flood(host, &packet).unwrap_or_else(|why| {
                expected = Expected::Dropped(why);
                Vec::new()
            }),
            Expected::Dropped(_) => Vec::new(),
        };
        for &(to, _) in own.iter().filter(|_| self.is_stateful) {
            self.connections.deliver(&Edge::of(&self.network, to), &packet.frame, packet.state);
        }
        for &(rule, length) in &packet.counted {
            *self.counters.entry(rule).or_default() += Counts { packets: 1, bytes: length as u64 };
        }
        if let Expected::Dropped(why) = expected {
            *self.dropped.entry(why.0.into()).or_default() += 1;
        }
        let copies = packet.mirrors.iter();
        let copies =
            copies.filter_map(|(to, copy)| Some((find_host(&self.network, to)?, copy.clone())));
        let deliveries = copies.chain(own).chain(answer.clone().map(|it| (host, it))).collect();
        Judgement { expected, packet, answer, deliveries }
    }

    /// The copies of a flood. A network without subnets is one Ethernet.
    fn flood(&self, sender: usize, packet: &FramePacket) -> Result<Vec<(usize, Vec<u8>)>, Reason> {
        let (network, mut verdicts) = (&self.network, Verdicts::default());
        let frame = Frame::of(&packet.frame).ok_or(reason::MALFORMED)?;
        let from = subnets::arrival(network, sender, &frame)?;
        let mut ports = subnets::neighbours(network, from);
        let key = packet.key().map(|key| key.with(Field::InPort, from.port.1.0.into()));
        if key.is_ok_and(|key| self.floods.judge(&key, &mut verdicts)) {
            ports.retain(|to| self.floods.admits(&verdicts, to.port));
            ports.first().ok_or(reason::RULE)?;
        }
        Ok(ports
            .into_iter()
            .map(|to| (to.host, subnets::leaving(&frame, &packet.frame, to)))
            .collect())
    }

    /// The hosts that a packet from `sender` with this fate reaches, if no sentence or subnet narrows a flood.
    pub fn receivers(&self, sender: usize, expected: Expected) -> Vec<usize> {
        match expected {
            Expected::Delivered(host) => vec![host],
            Expected::Flooded => {
                (0..self.network.hosts.len()).filter(|&host| host != sender).collect()
            }
            Expected::Dropped(_) => Vec::new(),
        }
    }
}

fn answer_to(frame: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = [0; answer::MAX_BYTES];
    answer::reject(frame, &mut bytes).map(|length| bytes[..length].to_vec())
}

fn find_host(network: &Network, target: &Target) -> Option<usize> {
    network.hosts.iter().position(|host| match target {
        Target::Name(name) => *host.name == **name,
        Target::Address(address) => host.ipv4() == Some(*address),
    })
}

fn follow(network: &Network, fate: Fate, packet: &FramePacket) -> Expected {
    let reach =
        |host: Option<usize>| host.map_or(Expected::Dropped(reason::NO_HOST), Expected::Delivered);
    let (hosts, switches) = (&network.hosts, &network.switches);
    let (host, switch) = match fate {
        Fate::Dropped(_) => return Expected::Dropped(reason::RULE),
        Fate::Rejected(_) => return Expected::Dropped(Reason(REJECTED)),
        Fate::Stopped(_, stop) => return Expected::Dropped(Reason(stop.reason())),
        Fate::NoMatch(Network::HOSTS_MODULE) | Fate::Passed => return reach(None),
        Fate::NoMatch(_) => return Expected::Dropped(reason::NO_MATCH),
        Fate::Output(port) => {
            let at = Attachment { switch: packet.ingress.0, port };
            return reach(hosts.iter().position(|host| host.at == at));
        }
        Fate::Forward(Target::Address(Endpoint::EVERYONE)) => return Expected::Flooded,
        Fate::Forward(to) => (
            find_host(network, &to),
            switches.iter().find(|switch| match &to {
                Target::Name(name) => *switch.name == **name,
                Target::Address(address) => switch.address == *address,
            }),
        ),
    };
    match (host, switch) {
        (Some(host), _) => Expected::Delivered(host),
        (None, None) => Expected::Dropped(reason::NO_ROUTE),
        (None, Some(switch)) => {
            let own: Vec<usize> =
                (0..hosts.len()).filter(|&host| hosts[host].at.switch == switch.id).collect();
            let destination =
                packet.key().ok().map(|key| Ipv4Addr::from_bits(key.get(Field::NwDst) as u32));
            reach(own.iter().copied().find(|&host| {
                own.len() == 1 || destination.is_some() && hosts[host].ipv4() == destination
            }))
        }
    }
}
