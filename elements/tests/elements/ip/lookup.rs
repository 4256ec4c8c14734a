use std::net::Ipv4Addr;

use engine::Options;
use engine::testing::Rig;
use engine::value::Ipv4Prefix;

use crate::{error, rig};

const OUTPUTS: usize = 3;

#[derive(Clone, Copy)]
struct Route {
    prefix: Ipv4Prefix,
    gateway: Option<Ipv4Addr>,
    output: usize,
}

impl Route {
    fn text(&self) -> String {
        let gateway = self.gateway.map_or("-".into(), |gateway| gateway.to_string());
        format!("{} {gateway} {}", self.prefix, self.output)
    }
}

/// Addresses that share long prefixes, so that routes nest and touch.
fn address(random: &mut fastrand::Rng) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0a5a_a55a ^ random.u32(..) >> random.u32(..32))
}

fn route(random: &mut fastrand::Rng) -> Route {
    let mut prefix = Ipv4Prefix::new(address(random), random.u32(..=32)).unwrap();
    prefix.addr = prefix.network();
    let gateway = random.bool().then(|| [192, 0, 2, random.u8(1..3)].into());
    Route { prefix, gateway, output: random.usize(..OUTPUTS) }
}

fn graph(class: &str, routes: &[Route]) -> String {
    let routes: Vec<String> = routes.iter().map(Route::text).collect();
    format!(
        "in :: Feed -> GetIPAddress(0) -> r :: {class}({}) => o0 :: Collect, o1 :: Collect, o2 :: Collect",
        routes.join(", ")
    )
}

/// Sends one batch, and compares each packet's output, order and next hop with a linear scan's.
fn check(rig: &mut Rig, routes: &[Route], random: &mut fastrand::Rng) {
    let addresses: Vec<_> = (0..random.usize(1..70)).map(|_| address(random)).collect();
    rig.feed("in", addresses.iter().map(Ipv4Addr::octets));
    let mut expected = [const { Vec::new() }; OUTPUTS];
    for address in addresses {
        let matching = routes.iter().filter(|route| route.prefix.contains(address));
        if let Some(best) = matching.max_by_key(|route| route.prefix.mask) {
            expected[best.output]
                .push((address.octets().to_vec(), best.gateway.unwrap_or(address)));
        }
    }
    for (output, expected) in expected.iter().enumerate() {
        let read = |packet: &engine::Packet| (packet.data().to_vec(), packet.dst_ip());
        assert_eq!(&rig.take_with(&format!("o{output}"), read), expected);
    }
}

#[test]
fn every_class_agrees_with_a_linear_scan() {
    let mut random = fastrand::Rng::with_seed(3);
    for (class, count) in [("Static", 1), ("Linear", 8), ("Radix", 1000), ("Direct", 100)] {
        let mut routes: Vec<_> = (0..count).map(|_| route(&mut random)).collect();
        routes.sort_by_key(|route| route.prefix);
        routes.dedup_by_key(|route| route.prefix);
        random.shuffle(&mut routes);
        let mut rig = rig(&graph(&format!("{class}IPLookup"), &routes));
        (0..100).for_each(|_| check(&mut rig, &routes, &mut random));
    }
}

#[test]
fn changes_agree_with_a_linear_scan_and_a_failed_group_changes_nothing() {
    let mut random = fastrand::Rng::with_seed(4);
    let (mut rig, mut routes) = (rig(&graph("RadixIPLookup", &[])), Vec::<Route>::new());
    for round in 0..600 {
        let (mut next, mut commands) = (routes.clone(), String::new());
        for _ in 0..random.usize(1..5) {
            if random.usize(..80) < next.len() {
                commands += &format!(
                    "remove {}\r\n\n",
                    next.swap_remove(random.usize(..next.len())).prefix
                );
            } else {
                let new = route(&mut random);
                next.retain(|route| route.prefix != new.prefix);
                next.push(new);
                commands += &format!("set {}\n", new.text());
            }
        }
        if round % 5 == 0 {
            assert!(rig.router().write_handler("r.ctrl", &(commands + "add 1/8 9")).is_err());
        } else {
            rig.write("r.ctrl", &commands);
            routes = next;
        }
        check(&mut rig, &routes, &mut random);
    }
    assert_eq!(rig.read("r.table").lines().count(), routes.len());
    rig.write("r.flush", "");
    check(&mut rig, &[], &mut random);
}

#[test]
fn handlers_answer_as_clicks_do() {
    let mut rig = rig(
        "Idle -> r :: LinearIPLookup(10.1.2.3/8 0, 0/1 192.168.100.200 0, 192.168.100.128/25 1.1.1.1 0, 10/8 2.2.2.2 0) -> Discard",
    );
    assert!(rig.printed().contains("ignored"));
    let lookups = ["10.0.0.1", "9.9.9.9", "200.0.0.1"]
        .map(|address| rig.read(&format!("r.lookup {address}")));
    assert_eq!(lookups, ["0", "0 192.168.100.200", "-1"]);
    for (handler, value) in [
        ("add", "10/8 0"),
        ("add", "8/8 1"),
        ("remove", "7/8"),
        ("remove", "0/1 0"),
        ("ctrl", "drop 0/1"),
    ] {
        assert!(rig.router().write_handler(&format!("r.{handler}"), value).is_err(), "{value}");
    }
    rig.write("r.remove", "0/1 192.168.100.200 0");
    rig.write("r.add", "8/8 10.2.0.9 0");
    assert_eq!(
        rig.read("r.table"),
        "10.0.0.0/8\t\t-\t\t0\n8.0.0.0/8\t\t10.2.0.9\t0\n192.168.100.128/25\t1.1.1.1\t\t0\n"
    );
}

#[test]
fn a_bad_route_is_located() {
    for (route, words) in
        [("10/8 1", "output 1"), ("10.0.0.0/255.0.255.0 0", "holes"), ("10/8", "GATEWAY")]
    {
        let error = error(&format!("Idle -> RadixIPLookup(0/0 0,\n{route}) -> Discard"));
        assert!(error.contains("test.click:2") && error.contains(words), "{error}");
    }
}

#[test]
fn a_change_reaches_every_worker() {
    let graph = "a :: Feed -> r :: RadixIPLookup(0/0 0) -> x :: Counter -> Discard; b :: Feed -> r;
        r[1] -> y :: Counter -> Discard; StaticThreadSched(a 0, b 1)";
    let options = Options { workers: 2, ..Options::default() };
    let mut rig = Rig::with_options(&detent_elements::registry(), graph, options).unwrap();
    for (handler, value) in [
        ("add", "0.0.0.0/30 1"),
        ("add", "0.0.0.0/32 0"),
        ("remove", "0.0.0.0/32"),
        ("set", "0/0 0"),
    ] {
        rig.write(&format!("r.{handler}"), value);
        rig.feed("a", [[0]]);
        rig.feed("b", [[0]]);
    }
    assert_eq!(
        [rig.read("x.count"), rig.read("y.count"), rig.read("b.home_thread")],
        ["2", "6", "1"]
    );
}
