use std::net::IpAddr;

use detent_control::Network;
use rules::space::ether_type;
use rules::{Fate, Field, Key, Target};

use crate::sample::{assert_located, parse};

const SITE: &str = r#"
switch = [{ name = "s" }]
host = [
  { name = "ann", switch = "s", ip = "10.0.0.1/24" },
  { name = "bob", switch = "s", ip = "10.0.0.2", routes = ["10.1.0.0/16", "2001:db8::/32"] },
  { name = "db", switch = "s", ip = "10.1.0.9", routes = ["2001:db8:1::/48"] },
  { name = "out", switch = "s", ip = "10.0.0.254", routes = ["0.0.0.0/0"] },
]
group = [
  { name = "dev", members = ["ann", "staff"] },
  { name = "staff", members = ["dev", "192.168.0.0/24", "fd00::/8"] },
  { name = "nobody", members = [] },
]
service = [{ name = "sql", ports = ["tcp/5432", "UDP/6000-6002"] }]
"#;

fn site(module: &str) -> Network {
    parse(&format!("{SITE}[[module]]\nname = 'acl'\n{module}"), &[]).unwrap()
}

fn packet(from: &str, to: &str, protocol: u8, port: u16) -> Key {
    let key = Key::default().with(Field::NwProto, protocol.into()).with(Field::TpDst, port.into());
    let (ether_type, fields, addresses) = match [from, to].map(|address| address.parse().unwrap()) {
        [IpAddr::V4(a), IpAddr::V4(b)] => (
            ether_type::IPV4,
            [Field::NwSrc, Field::NwDst],
            [a, b].map(|address| address.to_bits().into()),
        ),
        [IpAddr::V6(a), IpAddr::V6(b)] => {
            (ether_type::IPV6, [Field::Ipv6Src, Field::Ipv6Dst], [a.to_bits(), b.to_bits()])
        }
        _ => panic!("mixed families"),
    };
    key.with(Field::DlType, ether_type.into())
        .with(fields[0], addresses[0])
        .with(fields[1], addresses[1])
}

fn passes(network: &Network, key: &Key) -> bool {
    network.policy.scan(key, |_| {}) == Fate::Passed
}

/// Which of these packets from `ann` to `db` the service covers.
fn covered<const N: usize>(service: &str, packets: [&str; N]) -> [bool; N] {
    let network = site(&format!("access = ['any may not reach db on {service}']"));
    packets.map(|text| {
        let to = if text.split(',').next().unwrap().ends_with('6') {
            "ipv6_dst=2001:db8:1::1"
        } else {
            "nw_dst=10.1.0.9"
        };
        !passes(&network, &rules::file::parse_match(&format!("{text},{to}")).unwrap().usual_key())
    })
}

#[test]
fn services_are_ports_protocols_icmp_types_names_and_lists() {
    for (service, inside, outside) in [
        ("sql", "udp,tp_dst=6002", "udp,tp_dst=6003"),
        ("SSH", "tcp6,tp_dst=22", "udp,tp_dst=22"),
        ("dns", "udp,tp_dst=53", "udp,tp_dst=54"),
        ("ntp", "udp,tp_dst=123", "tcp,tp_dst=123"),
        ("rdp", "tcp,tp_dst=3389", "ip,nw_proto=27"),
        ("udp/ssh", "udp,tp_dst=22", "tcp,tp_dst=22"),
        ("tcp/ftp-data", "tcp,tp_dst=20", "tcp,tp_dst=21"),
        ("dhcp", "udp,tp_dst=68", "udp,tp_dst=69"),
        ("gre", "ipv6,nw_proto=47", "ip,nw_proto=50"),
        ("47", "ip,nw_proto=47", "tcp,tp_dst=47"),
        ("ip/200", "ip,nw_proto=200", "ip,nw_proto=201"),
        ("ospf", "ip,nw_proto=89", "ip,nw_proto=51"),
        ("icmp", "icmp6,icmp_type=128", "icmp6,icmp_type=135"),
        ("icmpv6", "icmp6,icmp_type=128", "icmp,icmp_type=8"),
        ("icmp/echo-request", "icmp6,icmp_type=128", "icmp,icmp_type=0"),
        ("icmp/8", "icmp,icmp_type=8", "icmp6,icmp_type=8"),
        ("icmp/3/4", "icmp,icmp_type=3,icmp_code=4", "icmp,icmp_type=3,icmp_code=3"),
        ("echo-reply", "icmp,icmp_type=0", "icmp,ip_frag=later"),
        ("ping", "icmp,icmp_type=8", "icmp,icmp_type=3"),
        ("tcp/80,443", "tcp,tp_dst=443", "udp,tp_dst=443"),
        ("tcp/80,47", "tcp,tp_dst=47", "ip,nw_proto=47"),
        ("tcp/80, 47", "ip,nw_proto=47", "tcp,tp_dst=47"),
        ("tcp/80, 8000-8080, and sql", "tcp,tp_dst=8001", "tcp,tp_dst=81"),
        ("http or gre,smtp", "tcp,tp_dst=25", "tcp,tp_dst=443"),
    ] {
        assert_eq!(covered(service, [inside, outside]), [true, false], "{service}");
    }
}

#[test]
fn a_host_may_bear_a_word_of_the_grammar_as_its_name() {
    let hosts = ["on", "and", "may", "not"].iter().zip(1..);
    let hosts =
        hosts.map(|(name, n)| format!("{{ name = '{name}', switch = 's', ip = '10.0.0.{n}' }},"));
    let text = format!(
        "switch = [{{ name = 's' }}]\nhost = [{}]\n\
         module = [{{ name = 'm', access = ['may and not may not reach and and on on ssh'] }}]",
        String::from_iter(hosts)
    );
    let network = parse(&text, &[]).unwrap();
    let fates = [("10.0.0.4", "10.0.0.1"), ("10.0.0.3", "10.0.0.2"), ("10.0.0.1", "10.0.0.2")];
    assert_eq!(fates.map(|(a, b)| passes(&network, &packet(a, b, 6, 22))), [false, false, true]);
}

#[test]
fn a_sentence_that_never_applies_is_warned_of_and_no_other() {
    for (sentences, why) in [
        ("nobody may not reach db", Some("no packet")),
        ("ann may not reach fd00::1", Some("no packet")),
        ("any may not reach any on icmp6/135", Some("neighbour discovery")),
        ("ann may reach db', 'ann may not reach db on tcp/22", Some("earlier sentences")),
        ("dev may not reach db on tcp', 'ann may reach db on ssh", Some("earlier sentences")),
        ("10.0.0.0/8 may reach db', 'ann may reach db", Some("earlier sentences")),
        (
            "ann may reach db on tcp/1-9', 'ann may reach db on tcp/10-99', 'ann may not reach db on tcp/5-50",
            Some("earlier sentences"),
        ),
        ("ann may not reach db on tcp/22', 'ann may reach db", None),
        ("ann may reach out', 'ann may not reach db", None),
        ("ann may reach out', 'ann may not reach 224.0.0.0/4", None),
        ("ann may not reach db on 22", Some("not the port of ssh")),
    ] {
        let warnings = site(&format!("access = ['{sentences}']")).warnings;
        assert_eq!(warnings.len(), usize::from(why.is_some()), "{sentences}: {warnings:?}");
        why.inspect(|why| assert_located(&warnings[0], "net.toml:17", why));
    }
}

#[test]
fn a_policy_that_stops_arp_neighbour_discovery_or_dhcp_is_warned_of() {
    let warnings = |module: &str, rules: &str| {
        let text = format!("{SITE}[[module]]\nname = 'acl'\n{module}");
        parse(&text, &[("f", &format!("{rules}\npriority=0,actions=next"))]).unwrap().warnings
    };
    let (flows, deny) = ("rules = 'f'", "otherwise = 'deny'\naccess = ");
    for (module, rules, expected) in [
        (flows, "", None),
        (flows, "arp,actions=drop", Some(("f:1", "stops ARP"))),
        (flows, "arp,arp_op=2,nw_src=10.1.0.9,actions=drop", Some(("f:1", "`db`"))),
        (flows, "icmp6,actions=drop", Some(("f:1", "stops neighbour discovery"))),
        (flows, "udp,actions=drop", Some(("f:1", "stops DHCP"))),
        (flows, "udp,tp_dst=68,actions=drop", Some(("f:1", "stops DHCP"))),
        ("access = ['any may not reach db']", "", None),
        ("access = ['any may not reach any on udp']", "", Some(("net.toml:16", "stops DHCP"))),
        ("access = ['ann may not reach any on dhcp']", "", Some(("net.toml:16", "for `ann`"))),
        (&format!("{deny}['ann may reach out on udp']"), "", Some(("net.toml:16", "stops DHCP"))),
        (&format!("{deny}['ann may reach out', 'out may reach ann']"), "", None),
        (&format!("{deny}['any may reach any on dhcp']"), "", None),
    ] {
        let warnings = warnings(module, rules);
        assert_eq!(warnings.len(), expected.iter().len(), "{module} {rules}: {warnings:?}");
        expected.inspect(|(place, words)| assert_located(&warnings[0], place, words));
    }
}

#[test]
fn rules_grow_with_the_hosts_and_not_with_their_pairs() {
    const HOSTS: usize = 1500;
    let mut text = "switch = [{ name = 's' }]\n".to_string();
    text += "[[host]]\nname = 'out'\nswitch = 's'\nip = '10.255.0.1'\nroutes = ['0.0.0.0/0']\n";
    for n in 0..HOSTS {
        text += &format!(
            "[[host]]\nname = 'h{n}'\nswitch = 's'\nip = '10.{}.{}.1'\n",
            n / 250,
            n % 250
        );
    }
    let staff = Vec::from_iter((0..HOSTS).step_by(2).map(|n| format!("h{n}")));
    text += &format!("[[group]]\nname = 'staff'\nmembers = {staff:?}\n[[module]]\nname = 'm'\n");
    let each = Vec::from_iter(staff.iter().map(|name| format!("{name} may reach out")));
    for module in [
        "access = ['staff may reach out', 'out may reach staff']\notherwise = 'deny'",
        "access = ['staff may reach staff']\notherwise = 'deny'",
        "access = ['staff may not reach staff on ssh']",
        "access = ['out may not reach staff']",
        &format!("access = {each:?}\notherwise = 'deny'"),
    ] {
        let rules = parse(&format!("{text}{module}"), &[]).unwrap().policy.rule_count();
        assert!(rules < 12 * HOSTS, "{rules} rules for {module:.80}");
    }
}

#[test]
fn packets_go_to_the_host_with_the_longest_prefix() {
    let policy = site("access = []").full_policy();
    for (to, host) in [
        ("10.0.0.1", "ann"),
        ("10.0.0.3", "out"),
        ("10.1.0.8", "bob"),
        ("10.1.0.9", "db"),
        ("2001:db8:1::5", "db"),
        ("2001:db8:2::5", "bob"),
    ] {
        let (key, fate) = (packet(to, to, 17, 53), Fate::Forward(Target::Name(host.into())));
        assert_eq!(policy.scan(&key, |_| {}), fate);
        if !to.contains(':') {
            assert_eq!(policy.scan(&key.with(Field::DlType, ether_type::ARP.into()), |_| {}), fate);
        }
    }
    assert_eq!(
        policy.scan(&packet("::1", "fd00::1", 17, 53), |_| {}),
        Fate::NoMatch(Network::HOSTS_MODULE)
    );
}

#[test]
fn the_limit_on_rules_holds_over_all_modules_and_is_met_before_any_rule_is_made() {
    let ports = Vec::from_iter((1..=2000).map(|n| format!("tcp/{}", 2 * n)));
    let sentences = Vec::from_iter((0..480).map(|n| format!("::{n} may reach ::1:0 on many")));
    let mut text = format!("[[switch]]\nname = 's'\n[[service]]\nname = 'many'\nports = {ports:?}");
    for module in 0..9 {
        text += &format!("\n[[module]]\nname = 'm{module}'\naccess = {sentences:?}");
    }
    assert_located(&parse(&text, &[]).err().unwrap(), "net.toml:32", "more than 8000000 rules");
}
