//! Random lists, written in every dialect, against an evaluator that takes one entry at a time.

use std::fmt::Write;
use std::net::{Ipv4Addr, Ipv6Addr};

use detent_rules::generate::Rng;
use detent_rules::{Fate, Field, Key};

use crate::read;

/// Addresses, ports and ICMP types are below this, so that entries often meet.
const VALUES: u8 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
enum System {
    Ios,
    Xr,
    NxOs,
    Eos,
    Asa,
    Pix,
}
use System::*;

/// An address, and how many of its low bits are free.
type Subnet = (u8, u32);

#[derive(Clone, Copy)]
enum Ports {
    Eq(u8),
    Neq(u8),
    Lt(u8),
    Gt(u8),
    Range(u8, u8),
}

struct Entry {
    permits: bool,
    protocol: Option<u8>,
    /// For each end, the members of a group. None stands for any.
    addresses: [Vec<Subnet>; 2],
    ports: [Vec<Ports>; 2],
    icmp_type: Option<u8>,
    established: bool,
    fragments: bool,
}

#[derive(Debug)]
struct Packet {
    protocol: u8,
    addresses: [u8; 2],
    ports: [u8; 2],
    icmp_type: u8,
    flags: u8,
    is_later: bool,
}

impl Entry {
    fn random(rng: &mut Rng, system: System, icmp: u8) -> Entry {
        let protocol =
            rng.choice([None, Some(6), Some(6), Some(17), Some(icmp), Some(47)]).unwrap();
        let is_firewall = matches!(system, Asa | Pix);
        let most = if system == Eos { 1 } else { 3 };
        let subnet = |rng: &mut Rng| (rng.u8(..VALUES), rng.u32(..3));
        let port = |rng: &mut Rng| {
            let at = rng.u8(1..VALUES - 1);
            let all = [
                Ports::Eq(at),
                Ports::Neq(at),
                Ports::Lt(at),
                Ports::Gt(at),
                Ports::Range(at, at + 1),
            ];
            rng.choice(all).unwrap()
        };
        let fragments = !is_firewall && rng.u8(..6) == 0;
        let has_ports = !fragments && matches!(protocol, Some(6 | 17));
        let most_ports = u8::from(has_ports) * if system == Ios { 1 } else { most };
        Entry {
            permits: rng.bool(),
            protocol,
            addresses: [(); 2].map(|()| (0..rng.u8(..=most)).map(|_| subnet(rng)).collect()),
            ports: [(); 2].map(|()| (0..rng.u8(..=most_ports)).map(|_| port(rng)).collect()),
            icmp_type: (!fragments && protocol == Some(icmp) && rng.bool())
                .then(|| rng.u8(..VALUES)),
            established: has_ports && !is_firewall && protocol == Some(6) && rng.bool(),
            fragments,
        }
    }

    fn applies(&self, packet: &Packet) -> bool {
        let has_address = |end: usize| {
            let holds = |&(start, free): &Subnet| start >> free == packet.addresses[end] >> free;
            self.addresses[end].is_empty() || self.addresses[end].iter().any(holds)
        };
        let has_port = |end: usize| {
            let port = packet.ports[end];
            let holds = |test: &Ports| match *test {
                Ports::Eq(it) => port == it,
                Ports::Neq(it) => port != it,
                Ports::Lt(it) => port < it,
                Ports::Gt(it) => port > it,
                Ports::Range(low, high) => (low..=high).contains(&port),
            };
            self.ports[end].is_empty() || self.ports[end].iter().any(holds)
        };
        if !(self.protocol.is_none_or(|it| it == packet.protocol) && (0..2).all(has_address)) {
            return false;
        }
        let tests_transport = self.established
            || self.icmp_type.is_some()
            || self.ports.iter().any(|it| !it.is_empty());
        if packet.is_later {
            return self.permits || !tests_transport;
        }
        !self.fragments
            && (0..2).all(has_port)
            && self.icmp_type.is_none_or(|it| it == packet.icmp_type)
            && (!self.established || packet.flags & 0x14 != 0)
    }
}

fn address(v6: bool, low: u8) -> u128 {
    (if v6 { 0x2001_0db8 << 96 } else { 10 << 24 }) | u128::from(low)
}

/// Writes a configuration.
struct Writer {
    system: System,
    v6: bool,
    groups: String,
    count: usize,
}

impl Writer {
    fn subnet(&self, (start, free): Subnet, in_group: bool) -> String {
        let (start, holes) = (address(self.v6, start >> free << free), (1u32 << free) - 1);
        let four = Ipv4Addr::from(start as u32);
        match self.system {
            _ if self.v6 => format!("{}/{}", Ipv6Addr::from(start), 128 - free),
            _ if free == 0 => format!("host {four}"),
            Xr | Eos => format!("{four}/{}", 32 - free),
            Asa | Pix => format!("{four} {}", Ipv4Addr::from(!holes)),
            Ios if in_group => format!("{four} {}", Ipv4Addr::from(!holes)),
            Ios | NxOs => format!("{four} {}", Ipv4Addr::from(holes)),
        }
    }

    /// Defines a group, nested where the system allows, and gives the words that name it.
    fn group(&mut self, is_ports: bool, members: &[String]) -> String {
        let (heading, start, keyword) = match (self.system, is_ports, self.v6) {
            (Asa | Pix, true, _) => ("service # tcp-udp", "port-object", "object-group"),
            (Asa | Pix, ..) => ("network #", "network-object", "object-group"),
            (Xr, true, _) => ("port #", "", "port-group"),
            (Xr, _, true) => ("network ipv6 #", "", "net-group"),
            (Xr, ..) => ("network ipv4 #", "", "net-group"),
            (NxOs, true, _) => ("ip port #", "", "portgroup"),
            (NxOs, _, true) => ("ipv6 address #", "", "addrgroup"),
            (NxOs, ..) => ("ip address #", "", "addrgroup"),
            (_, _, true) => ("v6-network #", "", "object-group"),
            _ => ("network #", "", "object-group"),
        };
        let (own, inner) = members.split_at(if self.system == NxOs { members.len() } else { 1 });
        let inner = (!inner.is_empty()).then(|| self.group(is_ports, inner));
        self.count += 1;
        let name = format!("G{}", self.count);
        writeln!(self.groups, "object-group {}", heading.replace('#', &name)).unwrap();
        own.iter().for_each(|member| writeln!(self.groups, " {start} {member}").unwrap());
        if let Some((_, inner)) = inner.as_ref().and_then(|it| it.split_once(' ')) {
            let nesting = if self.system == Xr { "object-group" } else { "group-object" };
            writeln!(self.groups, " {nesting} {inner}").unwrap();
        }
        format!("{keyword} {name}")
    }

    fn entry(&mut self, entry: &Entry) -> String {
        let mut words = vec![String::from(if entry.permits { "permit" } else { "deny" })];
        let all = if self.v6 && !matches!(self.system, Asa | Pix) { "ipv6" } else { "ip" };
        words.push(entry.protocol.map_or(all.into(), |it| it.to_string()));
        for end in 0..2 {
            let subnets = &entry.addresses[end];
            words.push(match subnets[..] {
                [] => "any".into(),
                [only] => self.subnet(only, false),
                _ => {
                    let members = Vec::from_iter(subnets.iter().map(|&it| self.subnet(it, true)));
                    self.group(false, &members)
                }
            });
            let ports = Vec::from_iter(entry.ports[end].iter().map(|test| match test {
                Ports::Eq(port) => format!("eq {port}"),
                Ports::Neq(port) => format!("neq {port}"),
                Ports::Lt(port) => format!("lt {port}"),
                Ports::Gt(port) => format!("gt {port}"),
                Ports::Range(low, high) => format!("range {low} {high}"),
            }));
            words.extend(if ports.len() > 1 { vec![self.group(true, &ports)] } else { ports });
        }
        words.extend(entry.icmp_type.map(|it| it.to_string()));
        words.extend(entry.established.then(|| "established".into()));
        words.extend(entry.fragments.then(|| "fragments".into()));
        words.join(" ")
    }

    /// The entries come in any order, with the numbers that put them right.
    fn configuration(mut self, entries: &[Entry], rng: &mut Rng) -> String {
        let mut text = String::from(match (self.system, self.v6) {
            (Asa, _) => "ASA Version 9.12(4)\n",
            (Pix, _) => "PIX Version 7.2(4)\n",
            (Ios, false) => "version 15.2\nip access-list extended A\n",
            (Xr, false) => "ipv4 access-list A\n",
            (NxOs, false) => "feature bgp\nip access-list A\n",
            (Eos, false) => "ip access-list A\n",
            (NxOs, true) => "feature bgp\nipv6 access-list A\n",
            (Xr, true) => "!! IOS XR Configuration\nipv6 access-list A\n",
            (_, true) => "ipv6 access-list A\n",
        });
        let mut order = Vec::from_iter(0..entries.len());
        rng.shuffle(&mut order);
        for (done, &index) in order.iter().enumerate() {
            let line = 1 + order[..done].iter().filter(|&&other| other < index).count();
            let entry = self.entry(&entries[index]);
            text += &match self.system {
                Asa => format!("access-list A line {line} extended {entry}\n"),
                Pix if self.v6 => format!("ipv6 access-list A line {line} {entry}\n"),
                Pix => format!("access-list A line {line} {entry}\n"),
                Ios if self.v6 => format!(" {entry} sequence {}\n", index + 1),
                _ => format!(" {} {entry}\n", index + 1),
            };
        }
        text + &self.groups
    }
}

impl Packet {
    fn key(&self, v6: bool) -> Key {
        let [source, destination] =
            if v6 { [Field::Ipv6Src, Field::Ipv6Dst] } else { [Field::NwSrc, Field::NwDst] };
        let key = Key::default()
            .with(Field::DlType, if v6 { 0x86dd } else { 0x0800 })
            .with(Field::NwProto, self.protocol.into())
            .with(source, address(v6, self.addresses[0]))
            .with(destination, address(v6, self.addresses[1]));
        let ported =
            key.with(Field::TpSrc, self.ports[0].into()).with(Field::TpDst, self.ports[1].into());
        match self.protocol {
            _ if self.is_later => key.with(Field::Frag, 3),
            6 => ported.with(Field::TcpFlags, self.flags.into()),
            17 => ported,
            47 => key,
            _ => key.with(Field::IcmpType, self.icmp_type.into()),
        }
    }
}

#[test]
fn every_dialect_decides_as_the_entries_do_one_by_one() {
    let (mut rng, mut passed, mut dropped) = (Rng::with_seed(1), 0, 0);
    for round in 0..600 {
        let (system, v6) = ([Ios, Xr, NxOs, Eos, Asa, Pix][round % 6], rng.bool());
        let icmp = if v6 { 58 } else { 1 };
        let entries =
            Vec::from_iter((0..rng.u8(1..8)).map(|_| Entry::random(&mut rng, system, icmp)));
        let text = Writer { system, v6, groups: String::new(), count: 0 }
            .configuration(&entries, &mut rng);
        let selected = read(&text).and_then(|file| file.select(None));
        let (policy, positions) = selected.unwrap_or_else(|error| panic!("{text}{error}"));
        for _ in 0..100 {
            let packet = Packet {
                protocol: rng.choice([6, 17, icmp, 47]).unwrap(),
                addresses: [(); 2].map(|()| rng.u8(..VALUES)),
                ports: [(); 2].map(|()| rng.u8(..VALUES)),
                icmp_type: rng.u8(..VALUES),
                flags: rng.u8(..64),
                is_later: rng.u8(..4) == 0,
            };
            let winner = entries.iter().position(|entry| entry.applies(&packet));
            let expected = winner.map_or((false, 0), |at| (entries[at].permits, at as u32 + 1));
            let mut position = 0;
            let fate = policy.scan(&packet.key(v6), |rule| position = positions.of(rule));
            assert_eq!((fate == Fate::Passed, position), expected, "{text}{packet:?}");
            *(if expected.0 { &mut passed } else { &mut dropped }) += 1;
        }
    }
    assert!(passed > 5000 && dropped > 5000, "{passed} passed, {dropped} dropped");
}
