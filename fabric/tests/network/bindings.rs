//! A list that is bound to some places meets the packets there, and no others.

use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};

use control::Network;
use control::topology::RouterNetwork;
use detent_fabric::Oracle;
use fastrand::Rng;
use rules::file::Router;
use rules::generate::{frame, key_in};
use rules::{Action, Field, FieldMatch, Key, Match, Module};
use text::Source;

use crate::scene;

/// A host with the prefixes behind it, and its lists for packets that come in and go out there.
struct Interface {
    name: String,
    switch: String,
    prefixes: Vec<(Ipv4Addr, u8)>,
    /// Each as its file and its name there.
    lists: [Option<(String, String)>; 2],
}

fn side(field: Field, (address, length): (Ipv4Addr, u8)) -> FieldMatch {
    FieldMatch::prefix(field, address.to_bits().into(), length.into())
}

fn network_file(switches: &[&str], interfaces: &[Interface]) -> String {
    let mut toml =
        String::from_iter(switches.iter().map(|it| format!("[[switch]]\nname = '{it}'\n")));
    toml.extend(
        switches[1..].iter().map(|it| format!("[[link]]\nbetween = ['{}', '{it}']\n", switches[0])),
    );
    for Interface { name, switch, prefixes, .. } in interfaces {
        let first = |prefix| Ipv4Addr::from_bits(side(Field::NwDst, prefix).low as u32);
        let routes = Vec::from_iter(prefixes.iter().map(|&it| format!("{}/{}", first(it), it.1)));
        toml += &format!(
            "[[host]]\nname = '{name}'\nswitch = '{switch}'\nip = '{}'\nroutes = {routes:?}\n",
            prefixes[0].0
        );
    }
    for (way, key) in ["in", "out"].into_iter().enumerate() {
        for Interface { name, lists, .. } in interfaces {
            let module = |(file, list): &(String, String)| {
                format!(
                    "[[module]]\nname = '{name}-{key}'\nrules = {file:?}\nlist = '{list}'\n{key} = ['{name}']\n"
                )
            };
            toml.extend(lists[way].as_ref().map(module));
        }
    }
    toml
}

/// Sends packets from inside each list's rules. They must fare as if each interface scanned its own lists.
fn check(toml: &str, interfaces: &[Interface], read: &dyn Fn(&str) -> Source) -> [usize; 2] {
    let toml = Source::new("net.toml", toml);
    let network =
        Network::parse(&toml, &|name| Ok(read(name))).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(network.policy.modules.len(), 2, "all lists of one direction share a pass");
    let list = |(file, name): &(String, String)| {
        rules::file::read(&read(file)).unwrap().list(Some(name)).unwrap()
    };
    let lists = Vec::from_iter(
        interfaces.iter().map(|it| it.lists.each_ref().map(|it| it.as_ref().map(list))),
    );
    let permits = |list: &Option<Module>, key: &Key| {
        list.as_ref().is_none_or(|list| {
            list.scan(key).is_some_and(|at| list.rules[at].action == Action::Next)
        })
    };
    let owner = |key: &Key| {
        let own = |(it, at): (&Interface, usize)| {
            let prefixes = it.prefixes.iter().copied().chain([(it.prefixes[0].0, 32)]);
            Some((
                prefixes
                    .filter(|&it| side(Field::NwDst, it).contains(key.get(Field::NwDst)))
                    .map(|it| it.1)
                    .max()?,
                at,
            ))
        };
        interfaces.iter().zip(0..).filter_map(own).max().map(|it| it.1)
    };
    let (mut fabric, mut oracle) = (scene::start(&network), Oracle::new(&network));
    let (random, mut outcomes) = (&mut Rng::with_seed(1), [0; 2]);
    for (own, list) in lists
        .iter()
        .enumerate()
        .flat_map(|(at, both)| both.iter().flatten().map(move |it| (at, it)))
    {
        let patterns = list.rules.iter().map(|rule| rule.pattern.clone()).chain([Match::any()]);
        for pattern in patterns.cycle().take(200.max(3 * list.rules.len())) {
            let [from, to] = [(); 2]
                .map(|()| if random.bool() { own } else { random.usize(..interfaces.len()) });
            let towards = Match::any().with(
                Field::NwDst,
                side(Field::NwDst, *random.choice(&interfaces[to].prefixes).unwrap()),
            );
            let key = key_in(&pattern.intersect(&towards).unwrap_or(pattern), random);
            if key.get(Field::NwDst) >> 28 >= 14 || key.get(Field::NwDst) >> 16 == 0xa9fe {
                continue;
            }
            let frame = frame(&key, 64);
            let expected = owner(&key)
                .filter(|&to| permits(&lists[from][0], &key) && permits(&lists[to][1], &key));
            fabric.send(from, &frame);
            fabric.settle();
            oracle.judge(from, &frame);
            let arrived = Vec::from_iter(fabric.take_deliveries().iter().map(|it| it.host));
            assert_eq!(arrived, Vec::from_iter(expected), "{key} from {}", interfaces[from].name);
            outcomes[arrived.len()] += 1;
        }
    }
    assert_eq!(fabric.counters(), oracle.counters);
    outcomes
}

#[test]
fn nested_routes_meet_only_their_own_lists() {
    let lists = "access-list 101 deny tcp any any eq 23\naccess-list 101 permit ip any any\n\
                 access-list 102 permit udp any any\naccess-list 102 permit tcp any 10.0.0.0 0.255.255.255 established\n";
    let rows = [
        ("192.0.2.1", 0, [Some(102), Some(101)]),
        ("10.0.0.1", 8, [None, Some(102)]),
        ("10.1.0.1", 16, [Some(101), None]),
        ("10.1.1.1", 24, [None, Some(101)]),
        ("10.1.2.1", 24, [None, None]),
    ];
    let interfaces =
        Vec::from_iter(rows.into_iter().zip(0..).map(|((address, length, lists), number)| {
            Interface {
                name: format!("h{number}"),
                switch: format!("s{}", number % 2),
                prefixes: vec![(address.parse().unwrap(), length)],
                lists: lists
                    .map(|list: Option<u8>| list.map(|it| ("lists".into(), it.to_string()))),
            }
        }));
    let outcomes = check(&network_file(&["s0", "s1"], &interfaces), &interfaces, &|name| {
        Source::new(name, lists)
    });
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}

#[test]
fn stanfords_routers_are_one_network_with_each_list_on_its_interface() {
    let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let folder =
        std::env::var_os("DETENT_SHARED").map_or(shared, PathBuf::from).join("data/stanford");
    if !folder.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "CI must have {}", folder.display());
        return eprintln!("skipped: {} is missing", folder.display());
    }
    let read =
        |router: &str| Source::read(folder.join(format!("{router}_rtr_config.txt"))).unwrap();
    let routers =
        ["bbra", "boza", "yoza"].map(|it| (it.to_string(), Router::read(&read(it)).unwrap()));
    let toml = RouterNetwork::of(&routers, Some("bbra-GigabitEthernet4/1")).unwrap().to_string();
    let wiring = Network::parse_without_policy(&Source::new("net.toml", &*toml)).unwrap();
    let interface = |host: &control::network::Host| {
        let (router, name) = host.name.split_once('-').unwrap();
        let config = read(router);
        let block =
            config.text().split(&format!("\ninterface {}\n", name.replace('-', "/"))).nth(1);
        let lines = block.unwrap().lines().take_while(|line| line.starts_with(' '));
        let lists = [" in", " out"].map(|way| {
            let list = lines
                .clone()
                .find_map(|it| it.strip_prefix(" ip access-group ")?.strip_suffix(way))?;
            // To IOS, a list that is not defined permits everything.
            config
                .text()
                .contains(&format!("\naccess-list {list} "))
                .then(|| (router.into(), list.into()))
        });
        let prefixes = host.prefixes.iter().filter_map(|it| match it.0 {
            IpAddr::V4(address) => Some((address, it.1)),
            IpAddr::V6(_) => None,
        });
        Interface {
            name: host.name.clone(),
            switch: router.into(),
            prefixes: prefixes.collect(),
            lists,
        }
    };
    let interfaces = Vec::from_iter(wiring.hosts.iter().map(interface));
    assert_eq!(interfaces.iter().flat_map(|it| it.lists.iter().flatten()).count(), 4);
    let outcomes = check(&toml, &interfaces, &read);
    assert!(interfaces.len() > 50 && outcomes.iter().all(|&count| count > 50), "{outcomes:?}");
}

#[test]
fn lists_that_meet_the_same_packets_both_apply_and_mistakes_are_refused() {
    let wiring = scene::DIAMOND.split("[[service]]").next().unwrap();
    let parse = |modules: &[&str]| {
        let modules = modules.iter().zip(80..).map(|(line, port)| {
            format!("[[module]]\nname = 'm{port}'\nrules = '{port}'\n{line}\n")
        });
        let read = |port: &str| {
            Ok(Source::new(
                port,
                format!("priority=2,tcp,tp_dst={port},actions=drop\npriority=1,actions=next"),
            ))
        };
        Network::parse(
            &Source::new("net.toml", wiring.to_string() + &String::from_iter(modules)),
            &read,
        )
    };
    let network =
        parse(&["in = ['s1']", "in = 'h1'", "in = ['h2']", "out = ['s2']", "out = ['h1']"])
            .unwrap();
    assert_eq!(
        Vec::from_iter(network.policy.modules.iter().map(|it| &*it.name)),
        ["m80", "m81+m82", "m83+m84"]
    );
    let mut fabric = scene::start(&network);
    assert_eq!(
        [80, 81, 82, 83, 84].map(|port| scene::arrives(&mut fabric, &scene::tcp(1, port))),
        [false, false, true, false, true]
    );
    let events = [(Source::new("events", "1 rules m80 other.flows"), Path::new(""))];
    assert!(
        detent_fabric::event::parse(&events, &network).err().unwrap().message().contains("bound")
    );
    for (line, words) in [
        ("in = ['h9']", "`h9`"),
        ("out = []", "no packet"),
        ("in = ['h1']\nout = ['h2']", "either"),
    ] {
        let error = parse(&[line]).unwrap_err();
        assert!(error.message().contains(words) && error.span().is_some(), "{error}");
    }
}
