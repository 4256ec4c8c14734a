//! Seeded rule sets and packets, and a plain walk of the chains that says what becomes of each.

use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use detent_rules::Field::{self, *};
use detent_rules::file::{self, Interfaces};
use detent_rules::generate::{self, Rng};
use detent_rules::{Action, Key, Module, PortId, SwitchId};
use text::Source;

/// No rule set names this protocol but in its first rule, which accepts it.
pub const LAST_PROTOCOL: u128 = 250;
const PORTS: [u128; 6] = [0, 22, 53, 80, 1024, 65535];
const CHAINS: usize = 5;

/// An option as it is written, and the packets that pass it.
type Test = (String, Box<dyn Fn(&Key) -> bool>);

enum Target {
    Verdict(Action),
    Idle,
    Return,
    Jump(usize),
    Goto(usize),
}

pub struct Firewall {
    pub text: String,
    is_ipv6: bool,
    chains: Vec<Vec<(Vec<Test>, Target)>>,
    policy: Action,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn addresses(is_ipv6: bool) -> [Field; 2] {
    if is_ipv6 { [Ipv6Src, Ipv6Dst] } else { [NwSrc, NwDst] }
}

/// One of four hosts in each of four subnets. The second subnet is behind `out1`.
fn address(rng: &mut Rng, is_ipv6: bool) -> u128 {
    (if is_ipv6 { 0x2001_0db8 << 96 } else { 10 << 24 }) | rng.u128(..4) << 8 | rng.u128(1..5)
}

fn written(address: u128, is_ipv6: bool) -> String {
    match is_ipv6 {
        true => Ipv6Addr::from(address).to_string(),
        false => Ipv4Addr::from(address as u32).to_string(),
    }
}

/// `module` stands before the `!`. No later fragment passes a test of the transport header.
fn maybe_negated(
    rng: &mut Rng,
    module: &str,
    option: String,
    holds: impl Fn(&Key) -> bool + 'static,
) -> Test {
    let is_negated = rng.u8(..4) == 0;
    let is_transport = ["port", "flags", "--syn", "-type"].iter().any(|it| option.contains(it));
    let text = format!("{module} {} {option}", if is_negated { "!" } else { "" });
    (
        text,
        Box::new(move |key| holds(key) != is_negated && !(is_transport && key.get(Frag) & 2 != 0)),
    )
}

fn network_test(rng: &mut Rng, kind: u8, is_ipv6: bool) -> Test {
    let (side, width) = (usize::from(kind % 2), if is_ipv6 { 128 } else { 32 });
    let field = addresses(is_ipv6)[side];
    let [a, b] = [(); 2].map(|()| address(rng, is_ipv6));
    let show = |address| written(address, is_ipv6);
    match kind {
        0 | 1 => {
            let free = pick(rng, &[0, 1, 0xff, 0x1ff, 0x102]);
            let mask = match free {
                0x102 => show(field.max() ^ free),
                _ => (width - free.count_ones()).to_string(),
            };
            let option = format!("{} {}/{mask}", ["-s", "-d"][side], show(a));
            maybe_negated(rng, "", option, move |key| key.get(field) | free == a | free)
        }
        2 | 3 => {
            let (low, high) = (a.min(b), a.max(b));
            let option = format!("--{}-range {}-{}", ["src", "dst"][side], show(low), show(high));
            maybe_negated(rng, "-m iprange", option, move |key| {
                (low..=high).contains(&key.get(field))
            })
        }
        4 => {
            let last = rng.u128(1..3);
            let option = format!("--mac-source 02:00:00:00:01:0{last}");
            maybe_negated(rng, "-m mac", option, move |key| key.get(DlSrc) & 0xff == last)
        }
        5 if rng.bool() => {
            maybe_negated(rng, "-m dscp", "--dscp-class EF".into(), |key| key.get(Dscp) == 46)
        }
        5 => maybe_negated(rng, "-m tos", "--tos 0x08/0x0c".into(), |key| key.get(Dscp) & 3 == 2),
        6 if rng.bool() => {
            let name = if is_ipv6 { "hl" } else { "ttl" };
            maybe_negated(rng, &format!("-m {name}"), format!("--{name}-eq 5"), |key| {
                key.get(NwTtl) == 5
            })
        }
        6 => {
            let (name, is_less) = (if is_ipv6 { "hl" } else { "ttl" }, rng.bool());
            let text = format!("-m {name} --{name}-{} 5", if is_less { "lt" } else { "gt" });
            (
                text,
                Box::new(move |key| if is_less { key.get(NwTtl) < 5 } else { key.get(NwTtl) > 5 }),
            )
        }
        7 => {
            let (name, ports) = pick(
                rng,
                &[("in0", 0..=0), ("in1", 1..=1), ("in+", 0..=1), ("lo", 9..=9)].each_ref(),
            );
            let ports = ports.clone();
            maybe_negated(rng, "", format!("-i {name}"), move |key| {
                ports.contains(&key.get(InPort))
            })
        }
        8 => {
            let to = addresses(is_ipv6)[1];
            maybe_negated(rng, "", "-o out1".into(), move |key| key.get(to) >> 8 & 3 == 1)
        }
        _ if is_ipv6 => ("-m comment --comment \"-j DROP # not\"".into(), Box::new(|_| true)),
        _ => maybe_negated(rng, "", "-f".into(), |key| key.get(Frag) & 2 != 0),
    }
}

fn protocol_tests(rng: &mut Rng, is_ipv6: bool) -> Vec<Test> {
    let icmp = if is_ipv6 { ("ipv6-icmp", 58) } else { ("icmp", 1) };
    let (name, number) = pick(rng, &[("tcp", 6), ("tcp", 6), ("udp", 17), ("gre", 47), icmp]);
    let mut tests =
        vec![maybe_negated(rng, "", format!("-p {name}"), move |key| key.get(NwProto) == number)];
    if tests[0].0.contains('!') || name == "gre" || rng.u8(..5) == 0 {
        return tests;
    }
    if number == icmp.1 {
        let (kind, code) = (pick(rng, &[0, 3, 8]), pick(rng, &[None, Some(0), Some(1)]));
        let suffix = code.map(|code| format!("/{code}")).unwrap_or_default();
        let option = format!("--icmp{}-type {kind}{suffix}", if is_ipv6 { "v6" } else { "" });
        let holds = move |key: &Key| {
            key.get(IcmpType) == kind && code.is_none_or(|it| key.get(IcmpCode) == it)
        };
        tests.push(maybe_negated(rng, "", option, holds));
        return tests;
    }
    if name == "tcp" && rng.u8(..3) == 0 {
        let (option, mask, set) = pick(
            rng,
            &[
                ("--syn", 0x17, 0x02),
                ("--tcp-flags ALL NONE", 0x3f, 0),
                ("--tcp-flags SYN,ACK ACK", 0x12, 0x10),
            ],
        );
        tests.push(maybe_negated(rng, "", option.into(), move |key| {
            key.get(TcpFlags) & mask == set
        }));
    }
    let at = rng.usize(..4);
    let (low, high, other) = (PORTS[at], PORTS[at + rng.usize(1..3)], pick(rng, &PORTS));
    let (letter, fields) =
        pick(rng, &[("s", &[TpSrc][..]), ("d", &[TpDst]), ("", &[TpSrc, TpDst])]);
    let is_multiple = letter.is_empty() || rng.bool();
    let is_in = move |port| (low..=high).contains(&port) || (is_multiple && port == other);
    let holds = move |key: &Key| fields.iter().any(|&field| is_in(key.get(field)));
    tests.push(match is_multiple {
        true => maybe_negated(
            rng,
            "-m multiport",
            format!("--{letter}ports {other},{low}:{high}"),
            holds,
        ),
        false => maybe_negated(rng, "", format!("--{letter}port {low}:{high}"), holds),
    });
    tests
}

impl Firewall {
    pub fn new(rng: &mut Rng, is_ipv6: bool) -> Firewall {
        let name = |chain| if chain == 0 { "FORWARD".into() } else { format!("c{chain}") };
        let (word, policy) =
            if rng.bool() { ("ACCEPT", Action::Next) } else { ("DROP", Action::Drop) };
        let program = if is_ipv6 { "ip6tables" } else { "iptables" };
        // The answers to rejected packets stay inside.
        let mut text = format!(
            "# Generated by {program}-save\n*filter\n:FORWARD {word} [0:0]\n:OUTPUT DROP [0:0]\n"
        );
        text.extend((1..CHAINS).map(|chain| format!(":c{chain} - [0:0]\n")));
        writeln!(text, "-A FORWARD -p {LAST_PROTOCOL} -j ACCEPT").unwrap();
        let mut rule = |chain: usize, rng: &mut Rng| {
            let mut tests = if rng.bool() { protocol_tests(rng, is_ipv6) } else { Vec::new() };
            let mut kinds = Vec::from_iter(0..10);
            rng.shuffle(&mut kinds);
            let count = rng.usize(usize::from(tests.is_empty())..3);
            tests.extend(kinds[..count].iter().map(|&kind| network_test(rng, kind, is_ipv6)));
            let callee = rng.usize(chain + 1..=(CHAINS - 1).max(chain + 1));
            let (word, target) = match rng.u8(..if callee < CHAINS { 12 } else { 8 }) {
                0 | 1 => ("-j ACCEPT".into(), Target::Verdict(Action::Next)),
                2 | 3 => ("-j DROP".into(), Target::Verdict(Action::Drop)),
                4 => ("-j REJECT".into(), Target::Verdict(Action::Reject)),
                5 => (String::new(), Target::Idle),
                6 | 7 => ("-j RETURN".into(), Target::Return),
                8 => (format!("-g c{callee}"), Target::Goto(callee)),
                _ => (format!("-j c{callee}"), Target::Jump(callee)),
            };
            let options = Vec::from_iter(tests.iter().map(|test| test.0.as_str())).join(" ");
            writeln!(text, "-A {} {options} {word}", name(chain)).unwrap();
            (tests, target)
        };
        let chains = Vec::from_iter(
            (0..CHAINS).map(|chain| Vec::from_iter((0..5).map(|_| rule(chain, rng)))),
        );
        Firewall { text: text + "COMMIT\n", is_ipv6, chains, policy }
    }

    fn walk(&self, chain: usize, key: &Key) -> Option<Action> {
        for (tests, target) in &self.chains[chain] {
            match target {
                _ if !tests.iter().all(|test| test.1(key)) => {}
                Target::Verdict(action) => return Some(action.clone()),
                Target::Return => return None,
                Target::Goto(next) => return self.walk(*next, key),
                Target::Jump(next) if self.walk(*next, key).is_some() => {
                    return self.walk(*next, key);
                }
                Target::Jump(_) | Target::Idle => {}
            }
        }
        None
    }

    pub fn verdict(&self, key: &Key) -> Action {
        self.walk(0, key).unwrap_or(self.policy.clone())
    }

    /// What the reader makes of these rules, in this spelling.
    pub fn module(&self, text: &str) -> Module {
        let behind = if self.is_ipv6 { "ipv6_dst=2001:db8::100/120" } else { "nw_dst=10.0.1.0/24" };
        let mut interfaces = Interfaces::default();
        interfaces.add_incoming("in1=in_port=1").unwrap();
        interfaces.add_incoming("in0").unwrap();
        interfaces.add_outgoing(&format!("out1={behind}")).unwrap();
        interfaces.add_outgoing("out0").unwrap();
        let file = file::read(&Source::new("random", text)).unwrap();
        file.with_interfaces(&interfaces).list(None).unwrap()
    }

    /// The key of a real frame.
    pub fn packet(&self, rng: &mut Rng) -> Key {
        let [from, to] = addresses(self.is_ipv6);
        let icmp = if self.is_ipv6 { 58 } else { 1 };
        let values = [
            (DlType, if self.is_ipv6 { 0x86dd } else { 0x0800 }),
            (DlDst, 0x0200_0000_0001),
            (DlSrc, 0x0200_0000_0100 + rng.u128(1..3)),
            (from, address(rng, self.is_ipv6)),
            (to, address(rng, self.is_ipv6)),
            (NwProto, pick(rng, &[6, 6, 17, 47, icmp])),
            (Frag, pick(rng, &[0, 0, 0, 1, 3])),
            (Dscp, pick(rng, &[0, 2, 46, 47])),
            (NwTtl, rng.u128(4..7)),
            (TpSrc, pick(rng, &PORTS)),
            (TpDst, pick(rng, &PORTS) ^ u128::from(rng.u8(..4) == 0)),
            (TcpFlags, pick(rng, &[0, 0x02, 0x12, 0x10, 0x42, 0x03])),
            (IcmpType, pick(rng, &[0, 3, 8])),
            (IcmpCode, rng.u128(..2)),
        ];
        let key =
            values.into_iter().fold(Key::default(), |key, (field, value)| key.with(field, value));
        Key::parse(&generate::frame(&key, 0), SwitchId(0), PortId(rng.u16(..2))).unwrap()
    }
}

pub fn verdict(module: &Module, key: &Key) -> Action {
    module.rules[module.scan(key).expect("the policy takes the rest")].action.clone()
}

#[test]
fn a_list_gives_the_verdicts_of_a_walk_of_its_chains() {
    let (mut rng, mut accepted) = (Rng::with_seed(1), 0);
    for round in 0..200 {
        let firewall = Firewall::new(&mut rng, round % 2 == 1);
        let module = firewall.module(&firewall.text);
        for _ in 0..150 {
            let key = firewall.packet(&mut rng);
            assert_eq!(verdict(&module, &key), firewall.verdict(&key), "{key}\n{}", firewall.text);
            accepted += usize::from(firewall.verdict(&key) == Action::Next);
        }
    }
    assert!((7_000..23_000).contains(&accepted), "{accepted}");
}
