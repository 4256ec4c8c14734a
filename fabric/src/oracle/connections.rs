//! What each switch should know of connections, for the [`Oracle`](crate::Oracle): plain maps, with no worker,
//! capacity or tunnel, and the timeouts that `ConnState` has by default.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use control::Network;
use engine::Time;
use engine::flows::{Family, Fragment};
use rules::ConnectionState::{self, *};
use rules::space::protocol::TCP;
use rules::{Field, Key, PortId, SwitchId};
use wire::Tcp;
use wire::ethernet::{IPV4, IPV6, QINQ, VLAN};
use wire::tcp::{ACK, FIN, RST, SYN};

const FRAGMENT_TIMEOUT: Duration = Duration::from_secs(3);
const RESET_REACH: u32 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Unanswered,
    HalfOpen,
    Open,
    Closing,
    Finished,
    Reset,
}

#[derive(Clone, Copy)]
struct Connection {
    opener: SocketAddr,
    stage: Stage,
    /// By end, the opener first: whether it has sent a FIN, and what it has last acknowledged.
    has_finished: [bool; 2],
    acknowledges: [Option<u32>; 2],
    expires: Time,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Segment {
        flags: u8,
        sequence: u32,
        acknowledgment: u32,
        is_empty: bool,
    },
    Ping,
    Pong,
    /// Of UDP, or of any other protocol.
    Datagram,
    /// With the protocol and the ends of the packet that it quotes.
    Error(u8, [SocketAddr; 2]),
    /// Its state does not depend on any connection.
    Alone(ConnectionState),
}

#[derive(Clone, Copy)]
struct Packet {
    protocol: u8,
    /// The sender first.
    ends: [SocketAddr; 2],
    fragment: Option<Fragment>,
    kind: Kind,
}

fn segment(payload: &[u8], is_whole: bool) -> Option<Kind> {
    let tcp =
        Tcp::new(payload).ok().filter(|it| (20..=payload.len()).contains(&it.header_len()))?;
    let (flags, is_empty) =
        (tcp.flags() & (SYN | ACK | FIN | RST), is_whole && tcp.header_len() == payload.len());
    let (sequence, acknowledgment) = (tcp.sequence(), tcp.acknowledgment());
    let is_sound = [ACK, SYN, SYN | ACK, FIN | ACK, RST, RST | ACK].contains(&flags);
    is_sound.then_some(Kind::Segment { flags, sequence, acknowledgment, is_empty })
}

impl Packet {
    /// `None` if it is not well-formed IP.
    fn of(frame: &[u8]) -> Option<Self> {
        let key = Key::parse(frame, SwitchId(0), PortId(0)).ok()?;
        let is_tag =
            |at: &usize| matches!(u16::from_be_bytes([frame[*at], frame[at + 1]]), VLAN | QINQ);
        let ip = &frame[(12..).step_by(4).find(|at| !is_tag(at))? + 2..];
        let packet = match key.get(Field::DlType) as u16 {
            IPV4 => Self::read::<Ipv4Addr, 2>(ip, &[13, 15, 17], &[]),
            IPV6 => {
                Self::read::<Ipv6Addr, 5>(ip, &[139], &[130, 131, 132, 133, 134, 135, 136, 143])
            }
            _ => return None,
        };
        let (ends, kind) = ([(Ipv4Addr::UNSPECIFIED, 0).into(); 2], Kind::Alone(Invalid));
        let packet = packet.filter(|it| key.get(Field::NwProto) == it.protocol.into());
        Some(packet.unwrap_or(Self { protocol: 0, ends, fragment: None, kind }))
    }

    fn read<A: Family<W>, const W: usize>(
        bytes: &[u8],
        requests: &[u8],
        discovery: &[u8],
    ) -> Option<Self> {
        let ends = |addresses: [A; 2], ports: [u16; 2]| {
            [0, 1].map(|end| SocketAddr::new(addresses[end].into(), ports[end]))
        };
        let ip = A::read(bytes)?;
        let error = || {
            let quoted =
                A::read(&ip.payload[8..]).filter(|it| it.addresses[0] == ip.addresses[1])?;
            Some(Kind::Error(quoted.protocol, ends(quoted.addresses, quoted.ports()?)))
        };
        let kind = ip.ports().and_then(|_| match ip.protocol {
            TCP => segment(ip.payload, ip.fragment.is_none()),
            protocol if protocol != A::ICMP => Some(Kind::Datagram),
            _ if ip.payload[0] == A::ECHO[0] => Some(Kind::Ping),
            _ if ip.payload[0] == A::ECHO[1] => Some(Kind::Pong),
            _ if A::is_error(ip.payload[0]) => error(),
            _ if requests.contains(&ip.payload[0]) => Some(Kind::Alone(New)),
            _ => discovery.contains(&ip.payload[0]).then_some(Kind::Alone(Untracked)),
        });
        let (ends, kind) = (
            ends(ip.addresses, ip.ports().unwrap_or_default()),
            kind.unwrap_or(Kind::Alone(Invalid)),
        );
        Some(Self { protocol: ip.protocol, ends, fragment: ip.fragment, kind })
    }

    fn flags(&self) -> u8 {
        if let Kind::Segment { flags, .. } = self.kind { flags } else { 0 }
    }

    /// How long its connection lasts in a stage.
    fn timeout(&self, stage: Stage) -> Duration {
        Duration::from_secs(match (self.kind, stage) {
            (Kind::Ping | Kind::Pong, _) | (Kind::Datagram, Stage::Unanswered) => 30,
            (Kind::Datagram, _) | (_, Stage::Closing | Stage::Finished) => 120,
            (_, Stage::Unanswered | Stage::HalfOpen) => 60,
            (_, Stage::Open) => 86_400,
            (_, Stage::Reset) => 10,
        })
    }
}

impl Connection {
    fn new(opener: SocketAddr, stage: Stage, packet: &Packet, now: Time) -> Self {
        let expires = now + packet.timeout(stage);
        Self { opener, stage, has_finished: [false; 2], acknowledges: [None; 2], expires }
    }

    /// The stage after a packet, unless that does not fit.
    fn next_stage(&mut self, packet: &Packet, is_reply: bool) -> Option<Stage> {
        use Stage::*;
        let Kind::Segment { flags, sequence, acknowledgment, is_empty } = packet.kind else {
            return Some(if is_reply { Open } else { self.stage });
        };
        let (own, stage) = (usize::from(is_reply), self.stage);
        if flags & RST != 0 {
            let is_near =
                |number| (sequence.wrapping_sub(number) as i32).unsigned_abs() <= RESET_REACH;
            return match self.acknowledges[1 - own] {
                None if stage >= Open => Some(stage.max(Closing)),
                known => known.is_none_or(is_near).then_some(Reset),
            };
        } else if flags == SYN {
            return (!is_reply && stage <= Open).then_some(stage);
        } else if stage == Unanswered && flags & SYN == 0 {
            return (is_reply && flags == ACK && is_empty).then_some(stage);
        } else if stage == Reset || flags & SYN != 0 && (!is_reply || stage > Open) {
            return None;
        }
        self.acknowledges[own] = Some(acknowledgment);
        self.has_finished[own] |= flags & FIN != 0;
        Some(match self.has_finished {
            [true, true] => Finished,
            [false, false] => stage.max(if is_reply { HalfOpen } else { Open }),
            _ => Closing,
        })
    }

    fn follow(&mut self, packet: &Packet, now: Time) -> ConnectionState {
        let is_reply = packet.ends[0] != self.opener;
        let Some(stage) = self.next_stage(packet, is_reply) else { return Invalid };
        (self.stage, self.expires) = (stage, now + packet.timeout(stage));
        match (is_reply, stage) {
            (true, _) => Reply,
            (false, Stage::Unanswered) => New,
            (false, _) => Established,
        }
    }
}

/// A protocol, and two ends in ascending order.
type Name = (u8, [SocketAddr; 2]);

fn name(protocol: u8, [a, b]: [SocketAddr; 2]) -> Name {
    (protocol, [a.min(b), a.max(b)])
}

/// A host's switch, and the others at which a host has one of its routes.
pub(super) struct Edge {
    switch: SwitchId,
    fellows: Vec<SwitchId>,
}

impl Edge {
    pub fn of(network: &Network, host: usize) -> Self {
        let (own, has_subnets) = (&network.hosts[host], !network.subnets.is_empty());
        let fellows =
            network.hosts.iter().filter(|it| has_subnets && it.at.switch != own.at.switch);
        let fellows = fellows.filter(|it| it.prefixes.iter().any(|it| own.prefixes.contains(it)));
        Self { switch: own.at.switch, fellows: fellows.map(|it| it.at.switch).collect() }
    }
}

/// The connections of all switches.
#[derive(Default)]
pub(super) struct Connections {
    pub now: Time,
    known: HashMap<Name, HashMap<SwitchId, Connection>>,
    /// The state of each first fragment, and until when the others share it.
    firsts: HashMap<(SwitchId, [IpAddr; 2], u32), (ConnectionState, Time)>,
}

impl Connections {
    fn of(&mut self, name: Name) -> &mut HashMap<SwitchId, Connection> {
        let all = self.known.entry(name).or_default();
        all.retain(|_, connection| self.now < connection.expires);
        all
    }

    /// Does `work`, and has the fellows follow if that changes the packet's connection.
    fn shared<T>(&mut self, edge: &Edge, packet: &Packet, work: impl FnOnce(&mut Self) -> T) -> T {
        let (name, now) = (name(packet.protocol, packet.ends), self.now);
        let own = |this: &mut Self| this.of(name).get(&edge.switch).map(|it| (it.stage, it.opener));
        let (before, result, after) = (own(self), work(self), own(self));
        let Some((stage, opener)) = after.filter(|_| after != before) else { return result };
        let all = self.of(name);
        for fellow in &edge.fellows {
            let stands = all.get(fellow).is_some_and(|old| {
                let is_over = old.stage >= Stage::Closing && stage < Stage::Open;
                old.opener == opener && old.stage >= stage && !is_over
            });
            if !stands {
                all.insert(*fellow, Connection::new(opener, stage, packet, now));
            }
        }
        result
    }

    /// The state of a frame from a host. `None` for a later fragment whose first has not come.
    pub fn judge(&mut self, edge: &Edge, frame: &[u8]) -> Option<ConnectionState> {
        let switch = edge.switch;
        let Some(packet) = Packet::of(frame) else { return Some(Unseen) };
        let Some(Fragment { id, offset }) = packet.fragment else {
            return Some(self.state(edge, &packet));
        };
        let whole = (switch, packet.ends.map(|end| end.ip()), id);
        if offset == 0 {
            let state = self.state(edge, &packet);
            self.firsts.insert(whole, (state, self.now + FRAGMENT_TIMEOUT));
        }
        self.firsts.get(&whole).filter(|first| self.now < first.1).map(|first| first.0)
    }

    /// What other switches answer helps only the packets that follow.
    fn state(&mut self, edge: &Edge, packet: &Packet) -> ConnectionState {
        let (state, now) =
            (self.shared(edge, packet, |it| it.own_state(edge.switch, packet)), self.now);
        let is_asked = |other: &SwitchId| match packet.kind {
            Kind::Segment { flags, .. } => flags != SYN && flags & RST == 0,
            Kind::Ping | Kind::Pong | Kind::Datagram => edge.fellows.contains(other),
            Kind::Error(..) | Kind::Alone(_) => false,
        };
        let all = self.of(name(packet.protocol, packet.ends));
        let answers = all.iter().filter(|it| is_asked(it.0) && it.1.stage <= Stage::Closing);
        if let Some((stage, opener)) = answers.map(|(_, it)| (it.stage, it.opener)).max() {
            all.entry(edge.switch).or_insert(Connection::new(opener, stage, packet, now));
        }
        state
    }

    fn own_state(&mut self, switch: SwitchId, packet: &Packet) -> ConnectionState {
        let (now, sender) = (self.now, packet.ends[0]);
        let all = match packet.kind {
            Kind::Alone(state) => return state,
            Kind::Segment { flags: SYN, .. } => return New,
            Kind::Error(protocol, ends) => {
                let about =
                    |it: &Connection| if it.opener == ends[0] { RelatedReply } else { Related };
                return self.of(name(protocol, ends)).get(&switch).map_or(Invalid, about);
            }
            _ => self.of(name(packet.protocol, packet.ends)),
        };
        match (all.get_mut(&switch), packet.kind) {
            (Some(own), Kind::Ping) if own.opener != sender => New,
            (Some(own), Kind::Pong) if own.opener == sender => Invalid,
            (Some(own), _) => own.follow(packet, now),
            (None, Kind::Ping | Kind::Datagram) => New,
            (None, _) => Invalid,
        }
    }

    /// Notes that a frame, which had this state at its ingress, reaches a host.
    pub fn deliver(&mut self, edge: &Edge, frame: &[u8], state: ConnectionState) {
        let Some(packet) = Packet::of(frame) else { return };
        self.shared(edge, &packet, |it| it.record(edge.switch, packet, state));
    }

    fn record(&mut self, switch: SwitchId, packet: Packet, state: ConnectionState) {
        let (now, flags, to) = (self.now, packet.flags(), packet.ends[1].ip());
        let is_tracked = !matches!(packet.kind, Kind::Alone(_) | Kind::Error(..));
        if !is_tracked || to.is_multicast() || to == Ipv4Addr::BROADCAST {
            return;
        }
        let all = self.of(name(packet.protocol, packet.ends));
        let opener = packet.ends[usize::from(state == Reply)];
        match state {
            New | Established | Reply if flags & RST == 0 => {
                let is_start = flags & SYN != 0 || flags == 0 && state == New;
                let stands = all.get(&switch).is_some_and(|old| {
                    let is_over = old.stage >= Stage::Closing && is_start;
                    old.opener == opener
                        && !is_over
                        && (old.stage, state) != (Stage::Unanswered, Established)
                });
                if !stands {
                    let stage = if is_start { Stage::Unanswered } else { Stage::Open };
                    all.insert(switch, Connection::new(opener, stage, &packet, now));
                }
            }
            New | Established | Reply => {}
            Invalid if flags != 0 => {}
            _ => return,
        }
        all.get_mut(&switch).map(|own| own.follow(&packet, now));
    }
}
