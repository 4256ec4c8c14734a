use std::net::IpAddr;

use detent_control::Network;
use rules::space::{ether_type, protocol};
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

#[test]
fn sentences_mean_what_they_say_and_the_first_wins() {
    let network = site(
        "access = ['ann may reach db on tcp/5432', 'dev may not reach db on sql',
            'any may not reach bob on icmp', '10.0.0.2 may not reach any']",
    );
    let dev = ["10.0.0.1", "192.168.0.0", "192.168.0.255", "fd00::1"];
    let db = ["10.1.0.9", "2001:db8:1::1"];
    let bob = ["10.0.0.2", "10.1.0.9", "10.1.255.255", "2001:db8::1", "2001:db8:1::1"];
    let all = [&dev[..], &bob, &["10.0.0.3", "192.168.1.0", "10.2.0.0", "fe00::1"]].concat();
    let pairs = all.iter().flat_map(|from| all.iter().map(move |to| (from, to)));
    for (from, to) in pairs.filter(|(from, to)| from.contains(':') == to.contains(':')) {
        let icmp = if to.contains(':') { protocol::ICMPV6 } else { protocol::ICMP };
        for protocol in [protocol::TCP, protocol::UDP, protocol::ICMP, protocol::ICMPV6] {
            for port in [0, 5431, 5432, 5999, 6000, 6002, 6003] {
                let is_postgres = (protocol, port) == (protocol::TCP, 5432);
                let is_sql =
                    is_postgres || matches!((protocol, port), (protocol::UDP, 6000..=6002));
                let is_allowed = *from == "10.0.0.1" && db.contains(to) && is_postgres;
                let is_denied = (dev.contains(from) && db.contains(to) && is_sql)
                    || (bob.contains(to) && protocol == icmp)
                    || *from == "10.0.0.2";
                let found = passes(&network, &packet(from, to, protocol, port));
                assert_eq!(found, is_allowed || !is_denied, "{from} {to} {protocol} {port}");
            }
        }
    }
}

#[test]
fn denying_by_default_leaves_arp_and_what_is_allowed() {
    let network = site("access = ['ann may reach db']\notherwise = 'deny'");
    let [there, back] =
        [["10.0.0.1", "10.1.0.9"], ["10.1.0.9", "10.0.0.1"]].map(|[a, b]| packet(a, b, 6, 80));
    let arp = back.with(Field::DlType, ether_type::ARP.into());
    assert_eq!(
        [there, back, arp, Key::default()].map(|key| passes(&network, &key)),
        [true, false, true, false]
    );
}

#[test]
fn a_sentence_without_effect_is_warned_of() {
    for sentence in ["nobody may not reach db", "ann may not reach fd00::1"] {
        assert_located(
            &site(&format!("access = ['{sentence}']")).warnings[0],
            "net.toml:17",
            "no packet",
        );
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
    let members: Vec<_> = (0..1000).map(|n| format!("10.0.{}.{}", n / 250, n % 250)).collect();
    let mut text = format!("[[switch]]\nname = 's'\n[[group]]\nname = 'g'\nmembers = {members:?}");
    for module in 0..9 {
        text += &format!("\n[[module]]\nname = 'm{module}'\naccess = ['g may reach g']");
    }
    let error = detent_control::Network::parse(&text::Source::new("n", &*text), &|_| panic!());
    crate::sample::assert_located(&error.unwrap_err(), "n:32", "more than 8000000 rules");
}
