//! Sentences against their definition, over random networks and wrapped frames.

mod definition;
mod frames;
mod random;

use control::{SwitchConfig, Urgency};
use detent_fabric::event::Event;
use detent_fabric::{DIFANE_GRAPH, Fabric, Options, Oracle};
use fastrand::Rng;
use rules::SwitchId;
use rules::generate::frame;
use text::Source;

use self::definition::{Packet, Payload, Site};
use crate::scene::{parse, start};

/// Packets, each with its sender and its frame.
fn traffic(site: &Site, count: usize, random: &mut Rng) -> Vec<(Packet, (usize, Vec<u8>))> {
    let one = |_| {
        let packet = random::packet(site, random);
        (packet, (packet.sender, frames::frame(&packet, random)))
    };
    (0..count).map(one).collect()
}

/// A random network with these settings, and packets for it.
pub fn sample(settings: &str, random: &mut Rng) -> (control::Network, Vec<(usize, Vec<u8>)>) {
    let (site, file) = random::site(settings, random);
    (parse(&file, ""), traffic(&site, 200, random).into_iter().map(|it| it.1).collect())
}

fn scanned(oracle: &mut Oracle, (sender, frame): &(usize, Vec<u8>)) -> Vec<usize> {
    oracle.examine(*sender, frame, &mut ()).deliveries.iter().map(|it| it.0).collect()
}

fn reached(fabric: &mut Fabric, (sender, frame): &(usize, Vec<u8>)) -> Vec<usize> {
    fabric.send(*sender, frame);
    fabric.settle();
    let mut hosts = Vec::from_iter(fabric.take_deliveries().iter().map(|it| it.host));
    hosts.sort_unstable();
    hosts
}

#[test]
fn the_compiled_rules_give_each_packet_the_receivers_of_the_definition() {
    // Packets that reach nobody, one host, and several.
    let mut outcomes = [0; 3];
    for seed in 0..300 {
        let random = &mut Rng::with_seed(seed);
        let (site, file) = random::site("", random);
        let mut oracle = Oracle::new(&parse(&file, ""));
        for (packet, sent) in traffic(&site, 300, random) {
            let expected = site.receivers(&packet);
            assert_eq!(scanned(&mut oracle, &sent), expected, "{file}\nseed {seed}: {packet:?}");
            outcomes[expected.len().min(2)] += 1;
        }
    }
    assert!(outcomes.iter().all(|&count| count > 5_000), "{outcomes:?}");
}

#[test]
fn switches_deliver_as_the_definition_says_whatever_is_cached_and_wherever_hosts_move() {
    let settings = ["", "cache = 0", "cache = 5\ncovers = 'prefixes'", "tunnel = 'vlan'"];
    let small = DIFANE_GRAPH.replace("SIZE $FLOWS", "SIZE 256");
    let without = small.replace("flows :: FlowCache(tcam, SIZE 256) ->", "");
    assert_ne!(small, without);
    for seed in 0..16 {
        let random = &mut Rng::with_seed(seed);
        let (site, file) = random::site(settings[seed as usize / 2 % 4], random);
        let graph = Source::new("switch.click", [&small, &without][seed as usize % 2].as_str());
        let options = Options { graph, ..Options::default() };
        let mut fabric = Fabric::start(parse(&file, ""), options).unwrap();
        let (traffic, mut oracle) = (traffic(&site, 150, random), Oracle::new(fabric.network()));
        for round in 0..3 {
            if round == 2 {
                assert_eq!(fabric.counters(), oracle.counters, "seed {seed}");
                let host = random.usize(..site.hosts.len());
                fabric.apply(Event::Move(host, SwitchId(random.u16(1..=3)))).unwrap();
                fabric.advance_to(fabric.now() + std::time::Duration::from_secs(1));
            }
            for (packet, sent) in &traffic {
                let context = || format!("{file}\nseed {seed}, round {round}: {packet:?}");
                assert_eq!(reached(&mut fabric, sent), site.receivers(packet), "{}", context());
                scanned(&mut oracle, sent);
            }
        }
        let it = fabric.finish().unwrap();
        assert_eq!(it.sent - it.flooded + it.copies, it.delivered + it.total_dropped());
    }
}

#[test]
fn no_rule_file_carries_a_flood_to_a_host_that_the_sentences_keep_it_from() {
    let mut carried = 0;
    for seed in 0..120 {
        let random = &mut Rng::with_seed(seed);
        let (site, mut file) = random::site("", random);
        let module = "[[module]]\nname = 'rules'\nrules = 'rules.flows'\n";
        let rules = match seed % 3 {
            0 => "actions=forward:h1",
            1 => "udp,actions=forward:255.255.255.255\npriority=0,actions=next",
            _ => "dl_type=0x88b5,actions=forward:255.255.255.255\npriority=0,actions=next",
        };
        file = if seed % 3 < 2 {
            file + module
        } else {
            file.replacen("[[module]]", &format!("{module}[[module]]"), 1)
        };
        let mut oracle = Oracle::new(&parse(&file, rules));
        for (packet, sent) in traffic(&site, 300, random) {
            if site.is_flood(&packet) || matches!(packet.payload, Payload::Other(_)) {
                for host in
                    scanned(&mut oracle, &sent).into_iter().filter(|&it| it != packet.sender)
                {
                    assert!(
                        site.permits(&packet, host),
                        "{file}\nseed {seed}: {packet:?} to {host}"
                    );
                    carried += 1;
                }
            }
        }
    }
    assert!(carried > 3_000, "{carried}");
}

#[test]
fn a_switch_is_sent_the_filter_whole() {
    for seed in 0..20 {
        let floods = sample("", &mut Rng::with_seed(seed)).0.flood_filter().into();
        let config = SwitchConfig { floods, ..SwitchConfig::default() };
        assert_eq!(SwitchConfig::from_profile(&config.profile()), Ok(config));
    }
}

const OFFICE: &str = r#"
switch = [{ name = "s1" }, { name = "s2", authority = true }, { name = "s3" }]
link = [{ between = ["s1", "s2"] }, { between = ["s2", "s3"] }]
host = [
    { name = "guest", switch = "s1", ip = "10.2.0.12" },
    { name = "payroll", switch = "s3", ip = "10.9.0.10" },
    { name = "internet", switch = "s3", ip = "10.2.0.1", routes = ["0.0.0.0/0"] },
]
[[module]]
name = "acl"
"#;
const GUEST: usize = 0;
const PAYROLL: usize = 1;
const INTERNET: usize = 2;
const DISCOVER: &str = "udp,dl_dst=ff:ff:ff:ff:ff:ff,nw_dst=255.255.255.255,tp_src=68,tp_dst=67";
const TO_ALL_NODES: &str = "udp6,dl_dst=33:33:00:00:00:01,ipv6_src=fe80::1,ipv6_dst=ff02::1";

fn described(sender: usize, packet: &str) -> (usize, Vec<u8>) {
    (sender, frame(&rules::file::parse_match(packet).unwrap().usual_key(), 64))
}

#[test]
fn a_gateway_stands_only_for_what_is_delivered_to_it() {
    let policy =
        "access = ['guest may reach internet', 'internet may reach guest']\notherwise = 'deny'";
    let mut fabric = start(&parse(&format!("{OFFICE}{policy}"), ""));
    for (sender, source, destination, expected) in [
        (GUEST, "10.2.0.12", "198.51.100.1", &[INTERNET][..]),
        (GUEST, "10.2.0.12", "10.9.0.10", &[]),
        (INTERNET, "198.51.100.1", "10.2.0.12", &[GUEST]),
        (INTERNET, "10.9.0.10", "10.2.0.12", &[]),
        (PAYROLL, "10.9.0.10", "10.2.0.12", &[]),
        (PAYROLL, "198.51.100.1", "10.2.0.12", &[]),
    ] {
        let packet = format!("tcp,tp_dst=22,nw_src={source},nw_dst={destination}");
        assert_eq!(reached(&mut fabric, &described(sender, &packet)), expected, "{packet}");
    }
}

#[test]
fn a_flood_is_kept_only_from_those_denied_even_after_a_via_and_a_new_policy() {
    let network = |sentence: &str| {
        let detour = "[[module]]\nname = 'detour'\nrules = 'f'";
        parse(&format!("{OFFICE}access = ['{sentence}']\n{detour}"), "actions=via:s2,next")
    };
    let mut fabric = start(&network("guest may not reach payroll"));
    for (sentence, expected) in [
        ("guest may not reach payroll", &[INTERNET][..]),
        ("any may not reach internet", &[PAYROLL]),
        ("internet may not reach any", &[PAYROLL, INTERNET]),
    ] {
        fabric.apply(Event::Policy(network(sentence).policy, Urgency::Urgent)).unwrap();
        fabric.advance_to(fabric.now() + std::time::Duration::from_secs(1));
        for packet in [DISCOVER, TO_ALL_NODES] {
            assert_eq!(reached(&mut fabric, &described(GUEST, packet)), expected, "{sentence}");
        }
    }
}

#[test]
fn an_ip_access_list_passes_arp_and_neighbour_discovery_but_not_the_other_family() {
    let network =
        parse(&format!("{OFFICE}rules = 'list.cfg'"), "access-list 100 permit ip any any");
    assert!(network.warnings[0].message().contains("drops all IPv6"), "{:?}", network.warnings);
    let mut fabric = start(&network);
    let solicitation = TO_ALL_NODES.replace("udp6", "icmp6,icmp_type=135");
    for (packet, expected) in [
        ("arp,nw_dst=10.9.0.10", &[PAYROLL][..]),
        (&solicitation, &[PAYROLL, INTERNET]),
        (TO_ALL_NODES, &[]),
    ] {
        assert_eq!(reached(&mut fabric, &described(GUEST, packet)), expected, "{packet}");
    }
}
