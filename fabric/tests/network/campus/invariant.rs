//! With hosts that are learnt, routed to, moved and aged, fates, bytes and counters equal the oracle's.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use control::Network;
use control::campus::GATEWAY_ETHER;
use detent_fabric::{DIFANE_GRAPH, Expected, Fabric, Options, Oracle, Report, host_ether};
use elements::difane::reason;
use fastrand::Rng;
use rules::Field;
use text::Source;
use wire::EtherAddr;

use super::{WIRING, ether, frame, ip, is_question, key, tagged};
use crate::scene;

const TIMEOUT: u64 = 30;
const PARTIES: [&str; 8] =
    ["users", "servers", "guests", "dhcp", "east", "old", "10.1.0.8/30", "any"];
const RULES: [&str; 9] = [
    "udp,tp_dst=1,actions=set_field:46->ip_dscp,next",
    "udp,tp_dst=2,actions=mirror:old,next",
    "udp,tp_dst=3,actions=via:s2,next",
    "udp,tp_dst=4,actions=reject",
    "udp,tp_dst=5,actions=mod_nw_dst:10.2.0.2,next",
    "udp,tp_dst=6,actions=forward:rack",
    "ip,tp_dst=7,nw_proto=17,actions=dec_ttl,next",
    "dl_vlan=30,udp,tp_dst=0,actions=pop_vlan,next",
    "in_switch=1,ipv6,actions=next",
];

fn network(is_stateful: bool, random: &mut Rng) -> Network {
    let settings = format!(
        "cache = {}\ncopies = {}\nidle_timeout = 60\nmax_age = 200\nhost_timeout = {TIMEOUT}\ntunnel = {:?}",
        [0, 2, 30, 4096, 4096][random.usize(..5)],
        random.usize(1..3),
        ["geneve", "vlan"][random.usize(..2)],
    );
    let sentence = |_| {
        let [from, to] = [(); 2].map(|()| PARTIES[random.usize(..PARTIES.len())]);
        let verb = [if is_stateful { "may connect to" } else { "may reach" }, "may not reach"];
        let verb = verb[usize::from(random.u8(..if is_stateful { 6 } else { 2 }) == 0)];
        format!(
            "{from} {verb} {to}{}",
            ["", " on udp/0-3", " on tcp"][random.usize(..3 - 2 * usize::from(is_stateful))]
        )
    };
    let sentences = Vec::from_iter((0..5).map(sentence));
    let otherwise = if is_stateful { "deny" } else { "allow" };
    let modules = format!(
        "[[module]]\nname = 'acl'\naccess = {sentences:?}\notherwise = '{otherwise}'\n[[module]]\nname = 'rules'\nrules = 'rules.flows'\notherwise = 'allow'"
    );
    let authority = ["name = \"s1\"", "name = \"s1\", authority = true"][random.usize(..2)];
    let wiring = WIRING.replace("name = \"s1\"", authority);
    let rules = RULES.iter().enumerate().filter(|it| it.0 == 0 || random.bool());
    let rules =
        String::from_iter(rules.map(|(nth, rule)| format!("priority={},{rule}\n", 20 - nth)));
    scene::parse(&format!("{wiring}[network]\n{settings}\n{modules}"), &rules)
}

/// An address of a host, and where that is plugged in.
#[derive(Clone, Copy)]
struct Host {
    port: usize,
    tag: Option<u16>,
    ether: EtherAddr,
    address: IpAddr,
}

struct Run {
    fabric: Fabric,
    oracle: Oracle,
    random: Rng,
    /// The listed ones come first.
    hosts: Vec<Host>,
    listed: usize,
    is_stateful: bool,
    context: String,
}

impl Run {
    /// A port of the subnet that holds this address, and its tag there.
    fn socket(&mut self, address: IpAddr) -> (usize, Option<u16>) {
        let network = self.fabric.network();
        let id = network.subnet_ids().find(|&id| network.subnet(id).gateway_of(address).is_some());
        let ports = network.hosts.iter().enumerate().filter_map(|(port, host)| {
            let learning = host.learning.as_ref()?;
            let is_tagged = learning.tagged.iter().any(|it| Some(it.0) == id);
            let tag = network.subnet(id?).vlan.filter(|_| is_tagged);
            (is_tagged || learning.untagged == id).then_some((port, tag))
        });
        self.random.choice(Vec::from_iter(ports)).unwrap()
    }

    /// Plugs in a host for an address, and returns its position.
    fn plug(&mut self, address: IpAddr) -> usize {
        let (port, tag) = self.socket(address);
        let host = Host { port, tag, ether: ether(self.random.u8(..4)), address };
        self.hosts.retain(|it| it.address != address);
        self.hosts.push(host);
        self.fabric.plug(port, address, host.ether);
        self.oracle.plug(port, address, host.ether);
        self.hosts.len() - 1
    }

    fn address(&mut self) -> IpAddr {
        let last = self.random.u8(8..12);
        let prefixes = ["10.1.0.", "10.1.0.", "10.2.0.", "10.3.0.", "2001:db8:1::", "2001:db8:2::"];
        ip(&format!("{}{last}", prefixes[self.random.usize(..prefixes.len())]))
    }

    /// Mostly honest and for another host; else forged, odd, or for nobody.
    fn packet(&mut self, sender: usize) -> (usize, Vec<u8>) {
        let Host { port, tag, ether: from, address: own } = self.hosts[sender];
        let odd = match own {
            IpAddr::V4(_) => [
                "200.0.0.1",
                "11.0.0.1",
                "10.1.0.255",
                "10.2.0.99",
                "10.3.0.1",
                "169.254.0.9",
                "224.0.0.9",
            ],
            IpAddr::V6(_) => [
                "2001:db8:f::1",
                "2001:db8:9::1",
                "2001:db8:1::",
                "2001:db8:2::99",
                "2001:db8:2::1",
                "fe80::9",
                "ff02::1",
            ],
        };
        let random = &mut self.random;
        let peers =
            Vec::from_iter(self.hosts.iter().filter(|it| it.address.is_ipv4() == own.is_ipv4()));
        let [peer, victim] = [(); 2].map(|()| peers[random.usize(..peers.len())]);
        let is_listed = sender < self.listed;
        let source = match random.u8(..30) {
            0 if is_listed => ip(odd[0]),
            1 => ip(odd[[1, 2, 4, 5][random.usize(..4)]]),
            2 if self.oracle.learnt().contains_key(&victim.address) => victim.address,
            _ => own,
        };
        // A host's very first packet is on its way before anybody knows that host.
        let is_unknown = peer.address == source && !self.oracle.learnt().contains_key(&source);
        let (near, destination) = match is_unknown || random.u8(..6) == 0 {
            true => (ether(9), ip(odd[random.usize(..7)])),
            false => (peer.ether, peer.address),
        };
        let to = [GATEWAY_ETHER, GATEWAY_ETHER, GATEWAY_ETHER, near, near, EtherAddr::BROADCAST];
        let key = key((from, source), (to[random.usize(..6)], destination))
            .with(Field::NwProto, [17, 17, 6][random.usize(..3 - usize::from(self.is_stateful))])
            .with(Field::TpDst, random.u128(..if self.is_stateful { 20 } else { 10 }).min(9))
            .with(Field::NwTtl, [1, 2, 64, 64, 64, 64, 64, 64][random.usize(..8)]);
        let mut bytes = frame(key);
        let tag = if random.u8(..30) == 0 { Some([0, 10, 99][random.usize(..3)]) } else { tag };
        if let Some(id) = tag {
            bytes = tagged(&bytes, id | random.u16(..8) << 13);
        }
        if random.u8(..40) == 0 {
            bytes.truncate(random.usize(..bytes.len()));
        }
        (port, bytes)
    }

    /// What the host that a packet is for would send back.
    fn reply(&self, bytes: &[u8]) -> Option<(usize, Vec<u8>)> {
        let sent = rules::Key::parse(bytes, Default::default(), Default::default()).ok()?;
        let is_v4 = sent.get(Field::DlType) == 0x800;
        let address = |v4, v6| match is_v4 {
            true => IpAddr::from((sent.get(v4) as u32).to_be_bytes()),
            false => IpAddr::from(sent.get(v6).to_be_bytes()),
        };
        let (from, to) =
            (address(Field::NwDst, Field::Ipv6Dst), address(Field::NwSrc, Field::Ipv6Src));
        let host = self.hosts.iter().find(|it| it.address == from)?;
        let key =
            key((host.ether, from), (GATEWAY_ETHER, to)).with(Field::TpSrc, sent.get(Field::TpDst));
        let bytes = frame(key.with(Field::TpDst, sent.get(Field::TpSrc)));
        Some((host.port, host.tag.map_or(bytes.clone(), |id| tagged(&bytes, id))))
    }

    fn wait(&mut self, time: Duration) {
        self.fabric.advance_to(self.fabric.now() + time);
        self.fabric.converge();
    }

    /// Packets go in together until one leaves the network something to find out.
    fn burst(&mut self, packets: &[(usize, Vec<u8>)]) {
        let mut expected = Vec::new();
        for (port, bytes) in packets {
            let known = self.oracle.learnt().clone();
            self.oracle.advance_to(self.fabric.now());
            let judgement = self.oracle.examine(*port, bytes, &mut ());
            let takes_time = [reason::NO_HOST, reason::IN_USE]
                .map(Expected::Dropped)
                .contains(&judgement.expected);
            let teaches = *self.oracle.learnt() != known || self.is_stateful;
            if takes_time || teaches {
                self.wait(Duration::ZERO);
            }
            self.fabric.send(*port, bytes);
            if takes_time || teaches {
                self.wait(Duration::from_millis(if takes_time { 5100 } else { 0 }));
            }
            expected.extend(judgement.deliveries);
        }
        self.wait(Duration::ZERO);
        let arrived = self.fabric.take_deliveries().into_iter().map(|it| (it.host, it.frame));
        let mut balance = BTreeMap::new();
        arrived
            .filter(|it| !is_question(&it.1))
            .for_each(|it| *balance.entry(it).or_insert(0) += 1);
        expected.into_iter().for_each(|it| *balance.entry(it).or_insert(0) -= 1);
        balance.retain(|_, surplus| *surplus != 0);
        assert!(
            balance.is_empty(),
            "{}: too many (+) or too few (-): {balance:02x?}",
            self.context
        );
    }

    /// A host comes, moves or goes. One that moves speaks at once.
    fn change(&mut self) {
        let address = self.address();
        if self.random.u8(..4) == 0 {
            self.hosts.retain(|it| it.address != address);
            self.fabric.unplug(address);
            self.oracle.forget(address);
            return self.wait(Duration::from_secs(TIMEOUT + 1));
        }
        let is_known = self.oracle.learnt().contains_key(&address);
        let position = self.plug(address);
        let Host { port, tag, ether, .. } = self.hosts[position];
        let hello = frame(key((ether, address), (GATEWAY_ETHER, address)));
        self.burst(&Vec::from_iter(
            is_known.then(|| (port, tag.map_or(hello.clone(), |id| tagged(&hello, id)))),
        ));
    }

    fn check_hosts(&self) {
        let network = self.fabric.network();
        let ports =
            self.oracle.learnt().iter().filter(|it| network.hosts[it.1.0].learning.is_some());
        let expected = ports
            .map(|(&it, &(port, ether))| (it, (network.endpoint(network.hosts[port].at), ether)));
        let learnt =
            self.fabric.controller().learnt_hosts().map(|(it, own)| (it, (own.at, own.ether)));
        assert_eq!(BTreeMap::from_iter(learnt), BTreeMap::from_iter(expected), "{}", self.context);
    }
}

fn run(seed: u64, is_stateful: bool) -> Report {
    let mut random = Rng::with_seed(seed);
    let network = network(is_stateful, &mut random);
    let graph = Source::new("switch.click", DIFANE_GRAPH.replace("$FLOWS 32768", "$FLOWS 64"));
    let options = Options { graph, workers: random.usize(1..3), ..Options::default() };
    let own = network.hosts.iter().enumerate().flat_map(|(port, host)| {
        let single = host.prefixes.iter().filter(|it| [32, 128].contains(&it.1));
        single.map(move |it| Host { port, tag: None, ether: host_ether(port), address: it.0 })
    });
    let hosts = Vec::from_iter(own);
    let mut run = Run {
        fabric: Fabric::start(network.clone(), options).unwrap(),
        oracle: Oracle::new(&network),
        random,
        listed: hosts.len(),
        hosts,
        is_stateful,
        context: format!("seed {seed}"),
    };
    (0..12).for_each(|_| run.change());
    for _ in 0..8 {
        let senders = Vec::from_iter((0..18).map(|_| run.random.usize(..run.hosts.len())));
        let flows = Vec::from_iter(senders.into_iter().map(|sender| run.packet(sender)));
        let replies = Vec::from_iter(flows.iter().filter_map(|it| run.reply(&it.1)));
        run.burst(&flows);
        run.burst(&[replies, flows].concat());
        run.check_hosts();
        run.change();
    }
    assert_eq!(run.fabric.counters(), run.oracle.counters, "seed {seed}");
    let report = run.fabric.finish().unwrap();
    // A full port also refuses its silent hosts' answers to a search.
    let (mut dropped, mut foreseen) = (report.dropped.clone(), run.oracle.dropped);
    assert!(dropped.remove(reason::PORT_FULL.0) >= foreseen.remove(reason::PORT_FULL.0));
    assert_eq!(dropped, foreseen, "seed {seed}");
    report
}

#[test]
fn random_campuses_agree_with_the_oracle() {
    let reports = Vec::from_iter((0..20).map(|seed| run(seed, false)));
    let total = |count: &dyn Fn(&Report) -> u64| reports.iter().map(count).sum::<u64>();
    let paths = [total(&|it| it.delivered), total(&|it| it.cache_hits), total(&|it| it.redirected)];
    assert!(paths.iter().all(|&count| count > 300), "{paths:?}");
    use reason::{FOREIGN, IN_USE, NO_HOST, NO_VLAN, PORT_FULL, RULE, SAME_PORT, TTL_EXPIRED};
    for why in [FOREIGN, IN_USE, NO_HOST, NO_VLAN, PORT_FULL, RULE, SAME_PORT, TTL_EXPIRED] {
        assert!(total(&|it| it.dropped.get(why.0).copied().unwrap_or(0)) > 5, "{why:?}");
    }
}

#[test]
fn so_do_those_whose_policy_knows_connections() {
    let reports = Vec::from_iter((100..108).map(|seed| run(seed, true)));
    assert!(reports.iter().map(|it| it.delivered).sum::<u64>() > 200);
}
