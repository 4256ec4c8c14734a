//! With state too, whatever is cached, evicted or moved, fates and rule counters equal the scan's.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use control::Network;
use control::update::Mode;
use detent_fabric::event::Event;
use detent_fabric::{DIFANE_GRAPH, Fabric, Options, Oracle};
use fastrand::Rng;
use rules::{ConnectionState, SwitchId};
use text::Source;

use super::talk::{ACK, FIN, RST, SYN, Way};
use super::{UPLINK, filed, worded};

const NAMES: [&str; 6] = ["user", "server", "guest", "uplink", "any", "10.0.0.0/30"];

fn sentence(random: &mut Rng) -> String {
    let mut pick = |words: &[&'static str]| words[random.usize(..words.len())];
    let verb = pick(&[
        "may connect to",
        "may connect to",
        "may connect to",
        "may reach",
        "may not reach",
        "may not connect to",
    ]);
    let services = pick(&["", "", " on tcp/80", " on udp/80, ping", " on tcp, gre"]);
    let actions = pick(&["", "", " with log", " with mirror to ids", " with mark 9"]);
    let actions = if verb.contains("not") && actions.contains("mark") { "" } else { actions };
    format!("{} {verb} {}{services}{actions}", pick(&NAMES), pick(&NAMES))
}

fn flow(random: &mut Rng) -> String {
    let mut pick = |words: &[&'static str]| words[random.usize(..words.len())];
    let state = pick(&["+new", "+est", "+est-rpl", "+rpl", "+rel", "+inv", "-inv", "+trk"]);
    let packets =
        pick(&["ip", "ipv6", "tcp", "udp6", "tcp,tp_dst=80", "in_port=1", "ip,nw_dst=10.0.0.2"]);
    let action =
        pick(&["next", "next", "next", "drop", "reject", "mirror:ids,next", "via:s4,next"]);
    format!("priority={},ct_state={state},{packets},actions={action}\n", random.u8(1..9))
}

pub fn network(settings: &str, is_worded: bool, random: &mut Rng) -> Network {
    if !is_worded {
        let flows = String::from_iter((0..12).map(|_| flow(random)));
        return filed(settings, &(flows + "priority=0,actions=next"));
    }
    let mut sentences = Vec::from_iter((0..random.usize(2..9)).map(|_| sentence(random)));
    sentences.push("user may connect to any".into());
    worded(
        settings,
        &Vec::from_iter(sentences.iter().map(String::as_str)),
        ["deny", "allow"][random.usize(..2)],
    )
}

/// Two hosts that talk, mostly by the rules.
struct Conversation {
    hosts: [usize; 2],
    way: Way,
    protocol: u8,
    step: usize,
}

impl Conversation {
    /// Each has a port of its own, and only one has no ports.
    fn new(number: u16, random: &mut Rng) -> Self {
        let (first, is_ipv6) = (random.usize(..4), random.u8(..3) == 0);
        let hosts = [first, (first + random.usize(1..4)) % 4];
        let address = |host: usize| -> IpAddr {
            let last = if host == UPLINK { 99 } else { host + 1 };
            if is_ipv6 { format!("2001:db8::{last}") } else { format!("10.0.0.{last}") }
                .parse()
                .unwrap()
        };
        let way = Way(
            SocketAddr::new(address(hosts[0]), 1000 + number),
            SocketAddr::new(address(hosts[1]), random.u16(80..82)),
        );
        Self {
            hosts,
            way,
            protocol: if number == 0 { 47 } else { [6, 6, 17, 1][random.usize(..4)] },
            step: 0,
        }
    }

    /// What one end says next.
    fn next(&mut self, random: &mut Rng) -> (usize, Vec<Vec<u8>>) {
        const SCRIPT: [u8; 12] =
            [SYN, SYN | ACK, ACK, ACK, ACK, ACK, ACK, ACK, FIN | ACK, FIN | ACK, ACK, ACK];
        let is_odd = random.u8(..5) == 0;
        let end = if is_odd { random.usize(..2) } else { self.step % 2 };
        let way = [self.way, self.way.back()][end];
        let flags = if is_odd {
            [SYN, ACK, RST, SYN | ACK, FIN | ACK, 0][random.usize(..6)]
        } else {
            SCRIPT[self.step % 12]
        };
        self.step += usize::from(!is_odd);
        let numbers = [random.u32(..9) << 18, random.u32(..2) << 18];
        let frame = |way: Way, is_answer: bool| match self.protocol {
            6 => way.segment(flags, numbers, if numbers[1] == 0 { b"" } else { b"data" }),
            17 => way.udp(),
            1 if is_answer => way.pong(),
            1 => way.ping(),
            _ => way.gre(),
        };
        let frames = match random.u8(..10) {
            0 => vec![way.error(&frame(way.back(), end == 0))],
            1 | 2 if self.protocol == 17 => way.fragments(random.u16(..)),
            _ => vec![frame(way, end == 1)],
        };
        (self.hosts[end], frames)
    }
}

fn run(seed: u64, seen: &mut BTreeMap<(ConnectionState, bool), usize>) {
    let random = &mut Rng::with_seed(seed);
    let (cache, tunnel) =
        ([0, 3, 4096, 4096][random.usize(..4)], ["geneve", "vlan"][random.usize(..2)]);
    let source = ["authority", "controller"][random.usize(..2)];
    let settings = format!(
        "cache = {cache}\ntunnel = {tunnel:?}\ncache_rules_from = {source:?}\nmax_age = 20"
    );
    let is_worded = !seed.is_multiple_of(3);
    let first = network(&settings, is_worded, random);
    let graph = DIFANE_GRAPH.replace("$FLOWS 32768", "$FLOWS 256").replace("262144", "1000");
    let graph =
        if seed % 5 == 4 { graph.replace("-> lookup;", "-> Counter -> lookup;") } else { graph };
    let options = Options {
        graph: Source::new("switch.click", graph),
        workers: random.usize(1..4),
        ..Options::default()
    };
    let (mut fabric, mut oracle) =
        (Fabric::start(first.clone(), options).unwrap(), Oracle::new(&first));
    let mut talks = Vec::from_iter((0..24).map(|number| Conversation::new(number, random)));
    for round in 0..80 {
        if round == 40 {
            // Rules are numbered anew from here on.
            assert_eq!(fabric.counters(), oracle.counters, "seed {seed}");
        }
        if round >= 40 && round % 10 == 0 {
            let event = match random.bool() {
                true => Event::Move(random.usize(..4), SwitchId(random.u16(1..5))),
                false => Event::Update(network(&settings, is_worded, random).policy, Mode::Safe),
            };
            fabric.apply(event).unwrap();
            fabric.converge();
            fabric.advance_to(fabric.now() + Duration::from_secs(21));
            oracle.change_to(fabric.network());
        }
        let pause = if random.u8(..12) == 0 { random.u64(..130_000) } else { random.u64(100..900) };
        fabric.advance_to(fabric.now() + Duration::from_millis(pause));
        oracle.advance_to(fabric.now());
        let mut expected = Vec::new();
        for (host, frames) in talks.iter_mut().map(|talk| talk.next(random)) {
            for frame in frames {
                fabric.send(host, &frame);
                let judgement = oracle.examine(host, &frame, &mut ());
                *seen
                    .entry((judgement.packet.state, judgement.deliveries.is_empty()))
                    .or_default() += 1;
                expected.extend(judgement.deliveries);
            }
        }
        fabric.settle();
        let mut arrived =
            Vec::from_iter(fabric.take_deliveries().into_iter().map(|it| (it.host, it.frame)));
        [&mut arrived, &mut expected].into_iter().for_each(|all| all.sort());
        let odd = arrived
            .iter()
            .chain(&expected)
            .find(|it| !arrived.contains(it) || !expected.contains(it));
        assert!(arrived == expected, "seed {seed}, round {round}: {odd:02x?}");
    }
    assert_eq!(fabric.finish().unwrap().dropped, oracle.dropped, "seed {seed}");
}

#[test]
fn random_conversations_agree_with_the_scan() {
    let mut seen = BTreeMap::new();

    (0..15).for_each(|seed| run(seed, &mut seen));
    // Every state of a connection's packets, both delivered and dropped.
    assert!(seen.len() == 12 && seen.values().all(|&count| count > 5), "{seen:?}");
}
