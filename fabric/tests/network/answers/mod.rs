//! In random campuses, replayed packets fare as the manual, `rules reach` and `rules diff` say.

mod campus;
mod lines;
mod sentences;

use control::Network;
use control::campus::GATEWAY_ETHER;
use control::reach::{Access, NetworkDifference, Question};
use detent_fabric::{Fabric, host_ether};
use fastrand::Rng;
use rules::{ConnectionState, Field, Key, Match};
use wire::tcp::{ACK, SYN};

use self::campus::{Actor, Module, Wiring};
pub use self::lines::admits;
use crate::campus::{frame, is_question, key};
use crate::scene;

const LIMIT: usize = 100_000;

/// `DETENT_SEEDS` asks for a longer run.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("DETENT_SEEDS").map_or(usual, |it| it.parse().unwrap())
}

struct Packet<'a> {
    ends: [&'a Actor; 2],
    protocol: u8,
    ports: [u16; 2],
    flags: u8,
}

impl<'a> Packet<'a> {
    /// The `nth` gets a source port of its own, so that it belongs to no connection.
    fn random(wiring: &'a Wiring, nth: u16, random: &mut Rng) -> Self {
        let from = random.choice(&wiring.actors).unwrap();
        let is_peer = |it: &&Actor| {
            it.address.is_ipv4() == from.address.is_ipv4()
                && it.address != from.address
                && !(it.is_listed && it.socket == from.socket)
        };
        let to = random.choice(Vec::from_iter(wiring.actors.iter().filter(is_peer))).unwrap();
        let icmp = if from.address.is_ipv4() { 1 } else { 58 };
        let protocol = random.choice([6, 6, 6, 17, 17, icmp]).unwrap();
        let ports = [2000 + nth, random.choice([22, 53, 80, 443]).unwrap()];
        Self { ends: [from, to], protocol, ports, flags: SYN }
    }

    fn reply(&self) -> Self {
        let ([from, to], [own, other]) = (self.ends, self.ports);
        Self { ends: [to, from], ports: [other, own], flags: SYN | ACK, ..*self }
    }

    fn key(&self, network: &Network) -> Key {
        let [from, to] = self.ends;
        let own = host_ether(network.find_host(&from.socket).unwrap());
        let key = key((own, from.address), (GATEWAY_ETHER, to.address))
            .with(Field::Vlan, from.tag.map_or(0, |id| rules::space::VLAN_PRESENT | u128::from(id)))
            .with(Field::NwProto, self.protocol.into());
        let with_ports = |[from, to]: [u16; 2]| {
            key.with(Field::TpSrc, from.into()).with(Field::TpDst, to.into())
        };
        match self.protocol {
            6 => with_ports(self.ports).with(Field::TcpFlags, self.flags.into()),
            17 => with_ports(self.ports),
            icmp => with_ports([0, 0]).with(Field::IcmpType, if icmp == 1 { 8 } else { 128 }),
        }
    }

    /// The names of the hosts and ports that get it.
    fn send(&self, fabric: &mut Fabric) -> Vec<String> {
        let from = fabric.network().find_host(&self.ends[0].socket).unwrap();
        fabric.send(from, &frame(self.key(fabric.network())));
        fabric.converge();
        let all = fabric.take_deliveries().into_iter().filter(|it| !is_question(&it.frame));
        all.map(|it| fabric.network().hosts[it.host].name.clone()).collect()
    }

    fn arrives(&self, fabric: &mut Fabric) -> bool {
        self.send(fabric).contains(&self.ends[1].socket)
    }

    /// The lines that say that it gets to a host, if it has this state.
    fn lines<'r>(
        &self,
        rows: &'r [Access],
        to: &Actor,
        key: Key,
        state: ConnectionState,
    ) -> Vec<&'r Access> {
        let (mut key, from) = (key, self.ends[0]);
        key.add_state(state);
        let is_among = |actor: &Actor, [names, except]: [&[String]; 2]| {
            names.iter().any(|it| actor.is(it)) && !except.iter().any(|it| actor.is(it))
        };
        let says = |row: &&Access| {
            is_among(from, [&row.from, &row.from_except])
                && is_among(to, [&row.to, &row.to_except])
                && (row.at.is_empty() || row.at.contains(&from.socket))
                && (row.diverted || to.address == self.ends[1].address)
                && admits(row, &key)
        };
        rows.iter().filter(says).collect()
    }
}

fn start(network: &Network, wiring: &Wiring) -> Fabric {
    let mut fabric = scene::start(network);
    for actor in wiring.actors.iter().filter(|it| !it.is_listed) {
        let port = network.find_host(&actor.socket).unwrap();
        fabric.plug(port, actor.address, host_ether(port));
        fabric.announce(port, actor.address).unwrap();
    }
    fabric.converge();
    fabric.take_deliveries();
    fabric
}

fn modules(random: &mut Rng, wiring: &Wiring, may_be_lists: bool) -> Vec<Module> {
    (0..random.u8(1..4)).map(|_| Module::random(random, wiring, may_be_lists)).collect()
}

#[test]
fn bound_sentences_pass_the_connections_and_the_replies_that_the_manual_says() {
    let mut outcomes = [0; 3];
    for seed in seeds(10) {
        let random = &mut Rng::with_seed(seed);
        let wiring = Wiring::random(random);
        let modules = modules(random, &wiring, false);
        let mut fabric = start(&wiring.with(&modules).0, &wiring);
        for nth in 0..200 {
            let packet = Packet::random(&wiring, nth, random);
            let service = (packet.protocol, packet.ports[1]);
            let passes =
                |is_reply| modules.iter().all(|it| it.passes(packet.ends, service, is_reply));
            let context = || format!("seed {seed}, {service:?} {:?}: {modules:#?}", packet.ends);
            assert_eq!(packet.arrives(&mut fabric), passes(false), "{}", context());
            if passes(false) && [6, 17].contains(&packet.protocol) {
                assert_eq!(packet.reply().arrives(&mut fabric), passes(true), "{}", context());
                outcomes[1 + usize::from(passes(true))] += 1;
            }
            outcomes[0] += usize::from(!passes(false));
        }
    }
    assert!(outcomes.iter().all(|&count| count > 40), "{outcomes:?}");
}

#[test]
fn all_that_reach_lists_arrives_and_nothing_else_does() {
    let (mut outcomes, mut forms) = ([0; 2], [0; 5]);
    for seed in seeds(16) {
        let random = &mut Rng::with_seed(seed);
        let wiring = Wiring::random(random);
        let (network, vocabulary) = wiring.with(&modules(random, &wiring, true));
        let answer = |to: &str| {
            Question { to, from: "any", limit: LIMIT }.answer(&network, &vocabulary).unwrap()
        };
        let each = ["n0", "n1", "n2", "n3", "uplink"].map(answer).concat();
        let (answers, mut fabric) = ([answer("any"), each], start(&network, &wiring));
        for row in &answers[0] {
            let has =
                [&row.to_except, &row.at, &row.sources, &row.destinations].map(|it| !it.is_empty());
            forms
                .iter_mut()
                .zip(has.into_iter().chain([row.copy]))
                .for_each(|(count, has)| *count += usize::from(has));
        }
        let mirror = wiring.actors.iter().find(|it| it.socket == "h0").unwrap();
        for nth in 0..200 {
            let mut packet = Packet::random(&wiring, nth, random);
            let is_stray = packet.protocol == 6 && random.u8(..4) == 0;
            packet.flags = if is_stray { ACK } else { SYN };
            let (receivers, key) = (packet.send(&mut fabric), packet.key(&network));
            let state = if is_stray { ConnectionState::Invalid } else { ConnectionState::New };
            let watched = [packet.ends[1]]
                .into_iter()
                .chain(Some(mirror).filter(|_| packet.ends[0].socket != "h0"));
            for (to, rows) in watched.flat_map(|to| answers.iter().map(move |rows| (to, rows))) {
                let (arrives, lines) =
                    (receivers.contains(&to.socket), packet.lines(rows, to, key, state));
                // A line that speaks of neither state nor flags promises only that connections open.
                let is_promised = |row: &&Access| {
                    row.condition
                        .as_ref()
                        .is_some_and(|it| it.contains("+inv") || it.contains("tcp_flags"))
                };
                let is_open = is_stray && !lines.iter().any(is_promised);
                let all = || Vec::from_iter(rows.iter().map(Access::to_string));
                assert!(
                    arrives != lines.is_empty() || is_open && !arrives,
                    "seed {seed}: {key} from {} to {}, {arrives}: {:#?}",
                    packet.ends[0].socket,
                    to.socket,
                    all()
                );
            }
            outcomes[usize::from(receivers.contains(&packet.ends[1].socket))] += 1;
        }
    }
    assert!(outcomes.iter().all(|&it| it > 500) && !forms.contains(&0), "{outcomes:?} {forms:?}");
}

#[test]
fn diff_lists_just_what_is_lost_and_gained_and_has_a_box_for_it() {
    let mut outcomes = [0; 2];
    for seed in seeds(8) {
        let random = &mut Rng::with_seed(seed);
        let wiring = Wiring::random(random);
        let old = modules(random, &wiring, true);
        let new = [&old[1..], &[Module::random(random, &wiring, true)]].concat();
        let networks = [old, new].map(|it| wiring.with(&it));
        let pair = networks.each_ref().map(|it| (&it.0, &it.1));
        let difference = NetworkDifference::between(pair, &Match::any(), LIMIT).unwrap();
        let mut fabrics = networks.each_ref().map(|it| start(&it.0, &wiring));
        for nth in 0..150 {
            let packet = Packet::random(&wiring, nth, random);
            let (mut key, [from, to]) = (packet.key(&networks[0].0), packet.ends);
            let [before, after] = fabrics.each_mut().map(|it| packet.arrives(it));
            let context = format!("seed {seed}: {key} from {}", from.socket);
            // A copy and the packet itself are told apart.
            for (way, rows) in [&difference.lost, &difference.gained]
                .into_iter()
                .enumerate()
                .filter(|_| to.socket != "h0")
            {
                let is_said = !packet.lines(rows, to, key, ConnectionState::New).is_empty();
                assert_eq!(
                    is_said,
                    [before && !after, after && !before][way],
                    "{context}: {rows:#?}"
                );
                outcomes[way] += usize::from(is_said);
            }
            key.add_state(ConnectionState::New);
            let theirs = difference.packets.iter().filter(|it| it.from.contains(&from.socket));
            let has_box = theirs.flat_map(|it| &it.changes).any(|it| it.packets.matches(&key));
            assert!(has_box || before == after, "{context}");
        }
    }
    assert!(outcomes.iter().all(|&count| count > 20), "{outcomes:?}");
}
