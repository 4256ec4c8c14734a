//! Dynamic rules among cache, authority and partition rules, and under a controller.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use control::dynamic::Grant;
use control::{Controller, Network};
use detent_fabric::{Expected, Fabric, Faults, Options, Oracle, event};
use fastrand::Rng;
use rules::dynamic::{Effect, Realisation, Side, Table};
use rules::file::{parse_match, read_dynamic};
use rules::generate::frame;
use rules::{Action, Field, Key, PortId, SwitchId, Target};
use text::Source;

use crate::dynamics::port_rules;
use crate::scene::{HOSTS, diamond, parse, ring, start};

const S1: SwitchId = SwitchId(1);
const MOBILITY: &str = include_str!("../../../graphs/mobility.toml");
const MOBILITY_RULES: &str = include_str!("../../../graphs/mobility.flows");
const PHONE: usize = 0;
const SPARE: usize = 1;
const SERVER: usize = 2;

fn grant(rules: &str, realisation: Realisation) -> Grant {
    Grant::new(read_dynamic(&Source::new("d.flows", rules)).unwrap(), realisation)
}

fn packet(from: u8, to: u8, port: u16) -> Vec<u8> {
    let text = format!("tcp,nw_src=192.0.2.{from},nw_dst=192.0.2.{to},tp_dst={port}");
    frame(&parse_match(&text).unwrap().least_key(), 64)
}

/// The hosts that get what one sends.
fn send(fabric: &mut Fabric, host: usize, frame: &[u8]) -> Vec<usize> {
    fabric.send(host, frame);
    fabric.settle();
    fabric.take_deliveries().iter().map(|delivery| delivery.host).collect()
}

fn happen(fabric: &mut Fabric, text: &str) {
    let sources = [(Source::new("events", format!("0 {text}")), Path::new(""))];
    let (_, event) = event::parse(&sources, fabric.network()).unwrap().remove(0);
    fabric.apply(event).unwrap();
    fabric.converge();
}

fn downlink(fabric: &mut Fabric) -> Vec<usize> {
    send(fabric, SERVER, &packet(3, 1, 80))
}

fn moved_phone(fabric: &mut Fabric) {
    happen(fabric, "swap phone spare");
    assert_eq!(send(fabric, PHONE, &packet(1, 3, 80)), [SERVER]);
    fabric.converge();
}

fn reports(fabric: &Fabric) -> Vec<String> {
    fabric.controller().reports(S1).map(ToString::to_string).collect()
}

#[test]
fn return_traffic_follows_a_host_while_the_controller_is_stopped() {
    for realisation in Realisation::ALL {
        let file = MOBILITY.replace("= \"parallel\"", &format!("= \"{}\"", realisation.name()));
        let fabric = &mut start(&parse(&file, MOBILITY_RULES));
        // The flow caches then hold both senders' results.
        let from_all =
            |fabric: &mut Fabric| [downlink(fabric), send(fabric, SPARE, &packet(2, 1, 80))];
        (0..3).for_each(|_| assert_eq!(from_all(fabric), [[PHONE]; 2]));
        happen(fabric, "stop controller");
        for _ in 0..4 {
            happen(fabric, "swap phone spare");
            assert_eq!(downlink(fabric), [SPARE]);
            assert_eq!(send(fabric, PHONE, &packet(1, 3, 80)), [SERVER]);
            assert_eq!(from_all(fabric), [[PHONE]; 2]);
            assert!(send(fabric, SERVER, &packet(3, 1, 23)).is_empty());
        }
        let hits = |fabric: &mut Fabric, id| fabric.read(SwitchId(id), "flows.hits").unwrap();
        assert!(hits(fabric, 1) != "0" && hits(fabric, 2) != "0");
        assert_eq!(
            fabric.read(S1, "tcam.dynamic_counters").unwrap(),
            "uplink\t4\t256\ndownlink\t18\t1152\n"
        );

        assert!(reports(fabric).is_empty());
        happen(fabric, "start controller");
        happen(fabric, "start controller");
        assert_eq!(
            reports(fabric)[2..],
            ["3 uplink in_port=2 update", "4 uplink in_port=1 update"]
        );
        assert_eq!(fabric.report().unwrap().configurations, 0);
    }
}

#[test]
fn a_change_costs_one_message_or_none() {
    for (rules, messages) in
        [(MOBILITY_RULES.into(), 1), (MOBILITY_RULES.replace(",report", ""), 0)]
    {
        let fabric = &mut start(&parse(MOBILITY, &rules));
        fabric.take_control_load();
        moved_phone(fabric);
        // A switch with a session would send these too.
        assert!(fabric.agent(S1).take_sightings().is_empty());
        let load = fabric.take_control_load();
        assert_eq!(
            (downlink(fabric), load.to_controller, load.to_switches),
            (vec![PHONE], messages, 0)
        );
    }
}

#[test]
fn the_controller_overrules_over_a_bad_channel_and_remembers_it() {
    for seed in 0..5 {
        let network = parse(MOBILITY, MOBILITY_RULES);
        let delay = Duration::from_millis(150);
        let faults = Faults { delay, loss: 0.3, duplication: 0.3, seed };
        let fabric =
            &mut Fabric::start(network.clone(), Options { faults, ..Options::default() }).unwrap();
        moved_phone(fabric);
        assert_eq!(downlink(fabric), [PHONE]);
        happen(fabric, "overrule s1 uplink in_port=2");
        assert_eq!(downlink(fabric), [SPARE]);

        let saved = fabric.save_controller("net");
        fabric.replace_controller(Controller::restore(network, "net", saved.as_bytes()).unwrap());
        fabric.converge();
        send(fabric, PHONE, &packet(1, 3, 80));
        assert_eq!(
            (downlink(fabric), fabric.agent(S1).dynamic_counts().unauthorised),
            (vec![SPARE], 1)
        );

        happen(fabric, "overrule s1 uplink lift");
        send(fabric, PHONE, &packet(1, 3, 80));
        assert_eq!(downlink(fabric), [PHONE]);
        happen(fabric, "overrule s1 uplink delete");
        assert_eq!(
            (downlink(fabric), fabric.read(S1, "tcam.dynamic").unwrap()),
            (vec![SPARE], "".into())
        );
    }
}

#[test]
fn what_was_learnt_outlasts_a_new_policy_and_a_failure() {
    let mut network = diamond("", "actions=next");
    let rules = "name=seen,ip,reconfigurable(nw_src=0.0.0.0),actions=next,reconfigure(update)";
    network.dynamic.insert(S1, grant(rules, Realisation::Priority));
    let fabric = &mut start(&network);
    send(fabric, 0, &packet(1, 2, 80));
    let policy = diamond("", &port_rules(1..=50)).policy;
    fabric.apply(event::Event::Policy(policy, control::Urgency::Urgent)).unwrap();
    happen(fabric, "fail a1");
    assert!(fabric.read(S1, "tcam.dynamic").unwrap().contains("reconfigurable(nw_src=192.0.2.1)"));
}

#[test]
fn machines_are_bridged_locally_and_only_those_that_may_be() {
    let read = |name: &str| Source::read(Path::new("../graphs").join(name));
    let fabric = &mut start(&Network::parse(&read("bridging.toml").unwrap(), &read).unwrap());
    let [m1, m2, m3, gateway] = [0, 1, 2, 3];
    happen(fabric, "stop controller");
    assert_eq!(send(fabric, gateway, &packet(254, 1, 80)), [m1]);
    (0..3).for_each(|_| assert_eq!(send(fabric, m1, &packet(1, 2, 80)), [gateway]));
    assert_eq!(fabric.read(S1, "flows.hits").unwrap(), "1");

    assert_eq!(send(fabric, m2, &packet(2, 1, 80)), [m1]);
    assert_eq!(send(fabric, m1, &packet(1, 2, 80)), [m2]);
    assert_eq!(send(fabric, m1, &packet(1, 3, 80)), [gateway]);

    // No machine can draw the traffic that is for the gateway, or fill the table.
    send(fabric, m3, &packet(254, 1, 80));
    assert_eq!(send(fabric, m1, &packet(1, 254, 80)), [gateway]);
    (100..130).for_each(|source| drop(send(fabric, m3, &packet(source, 1, 80))));
    let counts = fabric.agent(S1).dynamic_counts();
    assert_eq!([counts.changes, counts.unauthorised, counts.too_many], [16, 1, 15]);

    fabric.advance_to(fabric.now() + Duration::from_secs(300));
    assert_eq!(send(fabric, m1, &packet(1, 2, 80)), [gateway]);
    assert_eq!(fabric.agent(S1).dynamic_counts().entries, 1);
}

/// The paper's figure 2a: the anchor follows a host from one access switch to another.
#[test]
fn an_anchor_follows_a_host_between_switches() {
    let file = "switch = [{ name = 's1', authority = true }, { name = 's2' }, { name = 's3' }]
        link = [{ between = ['s1', 's2'] }, { between = ['s1', 's3'] }]
        host = [{ name = 'phone', switch = 's2', ip = '192.0.2.1' },
                { name = 'spare', switch = 's3', ip = '192.0.2.2' },
                { name = 'pdn', switch = 's1', ip = '192.0.2.3' }]
        dynamic = [{ switch = 's1', rules = 'anchor.flows' }]";
    let rules = "name=A-B,table=egress,nw_src=192.0.2.1,reconfigurable(in_switch=2),actions=next,reconfigure(update)
        name=B-A,parent=A-B,nw_dst=192.0.2.1,actions=forward:$in_switch";
    for tunnel in ["geneve", "vlan"] {
        let fabric = &mut start(&parse(&format!("{file}\nnetwork.tunnel = '{tunnel}'"), rules));
        happen(fabric, "stop controller");
        for _ in 0..3 {
            assert_eq!(downlink(fabric), [PHONE]);
            moved_phone(fabric);
        }
    }
}

#[test]
fn egress_rules_that_point_at_each_other_make_no_loop() {
    let mut network = diamond("", "actions=next");
    for (switch, target) in [(1, "h2"), (4, "h1")] {
        let rules = format!("table=egress,actions=forward:{target}");
        network.dynamic.insert(SwitchId(switch), grant(&rules, Realisation::default()));
    }
    assert_eq!(send(&mut start(&network), 0, &packet(1, 2, 80)), [0]);
}

#[test]
fn mistakes_in_a_network_file_are_located() {
    let twice = format!("{MOBILITY}[[dynamic]]\nswitch = 's1'\nrules = 'x'");
    let cases = [
        (MOBILITY.replace("= \"parallel\"", "= \"paralel\""), "", "did you mean `parallel`"),
        (MOBILITY.replace("\"s1\"\nrules", "\"s9\"\nrules"), "", "no switch named `s9`"),
        (twice, "", "dynamic rules already"),
        (MOBILITY.into(), "\nactions=forward:phon", "mobility.flows:2"),
    ];
    for (file, rules, expected) in cases {
        let source = Source::new("net.toml", file);
        let error = Network::parse(&source, &|name| Ok(Source::new(name, rules))).unwrap_err();
        assert!(error.span().is_some() && error.to_string().contains(expected), "{error}");
    }
}

/// Rules for any switch of the ring. Each `#` is a random host's number, and both `@` are one.
const MIXED: &str = "
name=up,nw_src=10.0.0.@,reconfigurable(in_port=1),actions=next,reconfigure(update)
parent=up,table=egress,nw_dst=10.0.0.@,actions=output:$in_port
name=far,table=egress,tp_dst=#,reconfigurable(in_switch=1),max_rate=5,actions=next,reconfigure(update,drop)
parent=far,tp_src=#,nw_dst=10.0.0.#,actions=forward:h#
name=learn,tp_dst=#,reconfigurable(nw_src=0.0.0.0,in_port=1),max_children=2,actions=next,reconfigure(install:back)
name=back,parent=learn,hard_timeout=1,nw_dst=$nw_src,actions=output:$in_port
table=egress,tp_src=#,actions=forward:h#";

/// The action of the first rule of a table whose fixed fields match, which may then change it.
fn scan(table: &mut Table, side: Side, key: &Key, now: Duration) -> Action {
    while table.expire(now).is_some() {}
    let matching = table.rules().filter(|rule| rule.side == side && rule.fixed.matches(key));
    let Some(rule) = matching.min_by_key(|rule| rule.rank) else { return Action::Next };
    table.trigger(rule.id, key, now).ok();
    let Effect::Plain(action) = &rule.effects[usize::from(!rule.current.matches(key))] else {
        panic!("these rules name no switch")
    };
    action.clone()
}

#[test]
fn a_packet_meets_the_ingress_table_the_policy_and_the_egress_table() {
    for seed in 0..12 {
        let random = &mut Rng::with_seed(seed);
        let mut network =
            ring(5, 0b11000, &format!("cache = {}", [0, 2, 64, 64][seed as usize % 4]), random);
        network.policy = diamond("", "tcp,tp_src=1,tp_dst=1-2,actions=drop\nactions=next").policy;
        let mut tables = Vec::new();
        for switch in 1..=3 {
            let digit = |sign| if sign == '#' { random.digit(HOSTS as u32) } else { sign };
            let rules = String::from_iter(MIXED.chars().map(digit));
            let rules = rules.replace('@', &random.usize(..HOSTS).to_string());
            let grant = grant(&rules, Realisation::ALL[(seed as usize + switch) % 3]);
            tables.push(Table::default());
            tables[switch - 1].load(Arc::clone(&grant.program), Vec::new());
            network.dynamic.insert(SwitchId(switch as u16), grant);
        }
        let (mut fabric, mut oracle) = (start(&network), Oracle::new(&network));
        let leave = |switch: SwitchId, action: Action| match action {
            Action::Output(port) => {
                network.hosts.iter().position(|it| (it.at.switch, it.at.port) == (switch, port))
            }
            Action::Forward(Target::Name(name)) => network.find_host(&name).ok(),
            _ => None,
        };
        for step in 0..400 {
            fabric.advance_to(fabric.now() + Duration::from_millis(random.u64(1..20)));
            let [host, a, c, d] = [(); 4].map(|()| random.usize(..HOSTS));
            // A packet to its own source would race the change that it causes.
            let b = (a + random.usize(1..HOSTS)) % HOSTS;
            let text = format!("tcp,nw_src=10.0.0.{a},nw_dst=10.0.0.{b},tp_src={c},tp_dst={d}");
            let bytes = frame(&parse_match(&text).unwrap().least_key(), 64);
            let (from, now) = (network.hosts[host].at, fabric.now().since_epoch());
            let key = Key::parse(&bytes, from.switch, from.port).unwrap();

            let first = scan(&mut tables[Network::index(from.switch)], Side::Ingress, &key, now);
            let mut to = match (&first, (first == Action::Next).then(|| oracle.judge(host, &bytes)))
            {
                (_, Some(Expected::Delivered(host))) => Some(host),
                (action, _) => leave(from.switch, action.clone()),
            };
            if let Some(host) = to.filter(|_| !matches!(first, Action::Output(PortId(_)))) {
                let (switch, key) = (network.hosts[host].at.switch, key.with(Field::InPort, 0));
                let last = scan(&mut tables[Network::index(switch)], Side::Egress, &key, now);
                to = if last == Action::Next { to } else { leave(switch, last) };
            }
            assert_eq!(
                send(&mut fabric, host, &bytes),
                Vec::from_iter(to),
                "seed {seed}, step {step}"
            );
        }
        assert_eq!(fabric.counters(), oracle.counters, "seed {seed}");
        assert!(fabric.finish().unwrap().dynamic_changes > 20, "seed {seed}");
    }
}
