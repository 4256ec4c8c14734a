//! Random networks with sentences, each as a file and as the definition sees it, and their packets.

use std::fmt::Write;
use std::net::IpAddr;

use fastrand::Rng;

use super::definition::{
    Host, Ip, Link, MPLS, Member, Module, OLD_TAG, Packet, Payload, Sentence, Service, Site, prefix,
};

#[rustfmt::skip]
const ROUTES: [&str; 10] = [
    "0.0.0.0/0", "10.0.0.0/24", "10.0.0.8/29", "10.1.0.0/16", "169.254.1.0/24", "::/0", "2001:db8::/64",
    "2001:db8::8/125", "fe80::9", "128.0.0.0/1",
];
#[rustfmt::skip]
const PREFIXES: [&str; 10] = [
    "0.0.0.0/0", "10.0.0.0/29", "10.0.0.4", "10.0.0.0/8", "224.0.0.0/4", "169.254.0.0/16", "::/0",
    "2001:db8::/125", "ff02::1", "fe80::/10",
];
#[rustfmt::skip]
const STRANGERS: [&str; 17] = [
    "0.0.0.0", "255.255.255.255", "224.0.0.1", "169.254.0.7", "169.254.1.7", "10.0.0.9", "10.0.0.255",
    "10.1.2.3", "198.51.100.1", "::", "ff02::1", "ff02::fb", "fe80::7", "fe80::9", "2001:db8::9",
    "2001:db8::ff", "2001:db8:1::1",
];

const fn service(families: (bool, bool), protocol: u8, numbers: Option<(u16, u16)>) -> Service {
    Service { in_ipv4: families.0, in_ipv6: families.1, protocol, numbers }
}

const BOTH: (bool, bool) = (true, true);
const IPV4: (bool, bool) = (true, false);
const IPV6: (bool, bool) = (false, true);

const SERVICES: [(&str, &[Service]); 11] = [
    ("ssh", &[service(BOTH, 6, Some((22, 22)))]),
    ("tcp/0-22", &[service(BOTH, 6, Some((0, 22)))]),
    ("tcp/23,53", &[service(BOTH, 6, Some((23, 23))), service(BOTH, 6, Some((53, 53)))]),
    ("dns", &[service(BOTH, 6, Some((53, 53))), service(BOTH, 17, Some((53, 53)))]),
    ("udp", &[service(BOTH, 17, None)]),
    ("gre", &[service(BOTH, 47, None)]),
    ("ip/51", &[service(IPV4, 51, None)]),
    ("icmp", &[service(IPV4, 1, None), service(IPV6, 58, None)]),
    ("icmp/0", &[service(IPV4, 1, Some((0, 0)))]),
    ("icmp6/135", &[service(IPV6, 58, Some((135, 135)))]),
    ("icmp/echo-request", &[service(IPV4, 1, Some((8, 8))), service(IPV6, 58, Some((128, 128)))]),
];

fn party(hosts: usize, file: &mut String, random: &mut Rng) -> (Vec<Member>, String) {
    let count = random.choice([1, 1, 1, 2, 3, hosts]).unwrap();
    let member = |_| match random.u8(..12) {
        0 if count == 1 => (Member::Any, "any".to_string()),
        1 | 2 => random.choice(PREFIXES).map(|it| (Member::Prefix(prefix(it)), it.into())).unwrap(),
        _ => Some(random.usize(..hosts)).map(|it| (Member::Host(it), format!("h{it}"))).unwrap(),
    };
    let (members, names): (Vec<_>, Vec<_>) = (0..count).map(member).unzip();
    if count < 3 {
        return (members, names.join(random.choice([", ", " and ", ","]).unwrap()));
    }
    let name = format!("g{}", file.len());
    writeln!(file, "[[group]]\nname = '{name}'\nmembers = {names:?}").unwrap();
    (members, name)
}

fn sentence(hosts: usize, file: &mut String, random: &mut Rng) -> (Sentence, String) {
    let [(from, a), (to, b)] = [(); 2].map(|()| party(hosts, file, random));
    let (allows, count) = (random.bool(), random.choice([0, 0, 1, 1, 3]).unwrap());
    let (names, services): (Vec<_>, Vec<_>) =
        (0..count).map(|_| random.choice(SERVICES).unwrap()).unzip();
    let on = if count > 0 { format!(" on {}", names.join(", ")) } else { String::new() };
    let text = format!("{a} may {}reach {b}{on}", if allows { "" } else { "not " });
    (Sentence { from, allows, to, services: (count > 0).then(|| services.concat()) }, text)
}

/// Three switches in a row, with up to 12 hosts whose addresses leave gaps.
pub fn site(settings: &str, random: &mut Rng) -> (Site, String) {
    let mut file = format!(
        "switch = [{{ name = 's0' }}, {{ name = 's1', authority = true }}, {{ name = 's2' }}]\n\
         link = [{{ between = ['s0', 's1'] }}, {{ between = ['s1', 's2'] }}]\n[network]\n{settings}\n"
    );
    let count = random.usize(3..=12);
    let mut routes = vec![Vec::new(); count];
    for route in ROUTES {
        if random.bool() {
            routes[random.usize(..count)].push(route.to_string());
        }
    }
    let mut host = |(at, mut routes): (usize, Vec<String>)| {
        let [v4, v6] = [format!("10.0.0.{}", 2 * at + 2), format!("2001:db8::{:x}", 2 * at + 2)];
        let kind = random.u8(..4);
        let ip = if kind == 0 { v6.clone() } else { v4 };
        routes.extend((kind > 1).then_some(v6));
        let (switch, is_mobile) = (random.u8(..3), random.u8(..8) == 0);
        writeln!(
            file,
            "[[host]]\nname = 'h{at}'\nswitch = 's{switch}'\nip = '{ip}'\nroutes = {routes:?}\nmobile = {is_mobile}"
        )
        .unwrap();
        Host { prefixes: [ip].iter().chain(&routes).map(|it| prefix(it)).collect(), is_mobile }
    };
    let hosts = routes.into_iter().enumerate().map(&mut host).collect();
    let mut modules = Vec::new();
    for name in 0..random.choice([1, 1, 2]).unwrap() {
        let (sentences, texts): (Vec<_>, Vec<_>) =
            (0..random.usize(1..9)).map(|_| sentence(count, &mut file, random)).unzip();
        let allows_otherwise = random.bool();
        let otherwise = if allows_otherwise { "allow" } else { "deny" };
        writeln!(
            file,
            "[[module]]\nname = 'm{name}'\naccess = {texts:?}\notherwise = '{otherwise}'"
        )
        .unwrap();
        modules.push(Module { sentences, allows_otherwise });
    }
    (Site { hosts, modules }, file)
}

pub fn packet(site: &Site, random: &mut Rng) -> Packet {
    let sender = random.usize(..site.hosts.len());
    let link = [Link::Unicast, Link::Unicast, Link::Multicast, Link::Broadcast][random.usize(..4)];
    if random.u8(..20) == 0 {
        let payload = Payload::Other(random.choice([MPLS, OLD_TAG, 0x0842, 50]).unwrap());
        return Packet { sender, link, payload };
    }
    let is_ipv4 = random.bool();
    let mut address = |likely: Option<usize>| loop {
        let host =
            likely.filter(|_| random.u8(..4) > 0).unwrap_or(random.usize(..site.hosts.len()));
        let address: IpAddr = match random.u8(..5) {
            0 | 1 => random.choice(STRANGERS).unwrap().parse().unwrap(),
            _ => random.choice(&site.hosts[host].prefixes).unwrap().0,
        };
        if address.is_ipv4() == is_ipv4 {
            break address;
        }
    };
    let (source, destination) = (address(Some(sender)), address(None));
    let (icmp, is_later_fragment) = (if is_ipv4 { 1 } else { 58 }, random.u8(..6) == 0);
    let wrapper = if is_ipv4 { 51 } else { [47, 60][usize::from(is_later_fragment)] };
    let protocol = random.choice([6, 6, 6, 17, 17, icmp, icmp, 47, wrapper]).unwrap();
    let number = random.choice(if protocol == icmp { [0, 8, 128, 135] } else { [0, 22, 23, 53] });
    let ip = Ip { source, destination, protocol, number: number.unwrap(), is_later_fragment };
    Packet { sender, link, payload: Payload::Ip(ip) }
}
