//! Subnets, ports and learnt hosts.

mod gateway;
mod invariant;
mod learning;
mod relay;
mod without_controller;

use std::net::IpAddr;
use std::time::Duration;

use control::campus::GATEWAY_ETHER;
use detent_fabric::{Fabric, Options};
use rules::{Field, Key};
use wire::EtherAddr;

use crate::scene;

/// Three switches in a ring, with a port of each kind, listed hosts in a subnet and outside, and two uplinks.
pub const WIRING: &str = r#"
switch = [{ name = "s1" }, { name = "s2" }, { name = "s3", authority = true }]
link = [{ between = ["s1", "s2"] }, { between = ["s2", "s3"] }, { between = ["s3", "s1"] }]
subnet = [
    { name = "users", prefix = ["10.1.0.0/24", "2001:db8:1::/64"], gateway = ["10.1.0.1", "2001:db8:1::1"], vlan = 10, dhcp = ["dhcp", "2001:db8:2::2"], dns = "dhcp" },
    { name = "servers", prefix = ["10.2.0.0/24", "2001:db8:2::/64"], gateway = ["10.2.0.1", "2001:db8:2::1"], vlan = 20 },
    { name = "guests", prefix = "10.3.0.0/24", gateway = "10.3.0.1", vlan = 30 },
]
port = [
    { name = "desk", switch = "s1", subnet = "users" },
    { name = "sofa", switch = "s2", subnet = "users", max_hosts = 2 },
    { name = "rack", switch = "s3", subnet = "servers" },
    { name = "lobby", switch = "s1", subnet = "guests" },
    { name = "trunk", switch = "s2", subnet = "servers", trunk = ["users", "guests"] },
]
host = [
    { name = "dhcp", switch = "s3", ip = "10.2.0.2", routes = ["2001:db8:2::2"] },
    { name = "east", switch = "s2", ip = "192.0.2.1", routes = ["128.0.0.0/1", "2001:db8:f::/48"] },
    { name = "west", switch = "s3", ip = "192.0.2.2", routes = ["128.0.0.0/1"] },
    { name = "old", switch = "s1", ip = "192.0.2.3" },
]
"#;

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn ether(number: u8) -> EtherAddr {
    EtherAddr([2, 0, 0, 0, 1, number])
}

/// The key of a UDP packet for port 7.
pub fn key((from, source): (EtherAddr, IpAddr), (to, destination): (EtherAddr, IpAddr)) -> Key {
    let number = |it: EtherAddr| it.0.iter().fold(0, |all, &byte| all << 8 | u128::from(byte));
    let key = Key::default().with(Field::DlSrc, number(from)).with(Field::DlDst, number(to));
    let key = match (source, destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => key
            .with(Field::DlType, 0x800)
            .with(Field::NwSrc, source.to_bits().into())
            .with(Field::NwDst, destination.to_bits().into()),
        (IpAddr::V6(source), IpAddr::V6(destination)) => key
            .with(Field::DlType, 0x86dd)
            .with(Field::Ipv6Src, source.to_bits())
            .with(Field::Ipv6Dst, destination.to_bits()),
        _ => panic!("{source} and {destination} are of two families"),
    };
    key.with(Field::NwProto, 17).with(Field::TpSrc, 9).with(Field::TpDst, 7).with(Field::NwTtl, 64)
}

pub fn frame(key: Key) -> Vec<u8> {
    rules::generate::exact_frame(&key, 80)
}

/// The key of a packet from the interface with this number, by way of its gateway.
pub fn routed(number: u8, source: &str, destination: &str) -> Key {
    key((ether(number), ip(source)), (GATEWAY_ETHER, ip(destination)))
}

pub fn tagged(frame: &[u8], id: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &id.to_be_bytes(), &frame[12..]].concat()
}

pub fn parsed(frame: &[u8]) -> Key {
    Key::parse(frame, Default::default(), Default::default()).unwrap()
}

/// Whether it is the fabric's ARP request or neighbour solicitation, or its word for a host.
pub fn is_question(frame: &[u8]) -> bool {
    let key = Key::parse(frame, Default::default(), Default::default());
    key.is_ok_and(|key| {
        let is_request = (key.get(Field::DlType), key.get(Field::NwProto)) == (0x806, 1);
        let is_announcement = (key.get(Field::IcmpType), frame[0]) == (136, 0x33);
        frame[6..12] == GATEWAY_ETHER.0
            && (is_request || is_announcement || key.get(Field::IcmpType) == 135)
    })
}

pub struct Campus {
    pub fabric: Fabric,
}

impl Campus {
    /// `more` follows the wiring.
    pub fn start(more: &str) -> Self {
        Self::with(more, Options::default())
    }

    pub fn with(more: &str, options: Options) -> Self {
        let network = scene::parse(&format!("{WIRING}{more}"), "");
        Self { fabric: Fabric::start(network, options).unwrap() }
    }

    pub fn at(&self, name: &str) -> usize {
        self.fabric.network().find_host(name).unwrap()
    }

    pub fn plug(&mut self, port: &str, number: u8, address: &str) {
        self.fabric.plug(self.at(port), ip(address), ether(number));
    }

    /// What hosts get meanwhile, by their names.
    pub fn wait(&mut self, seconds: f64) -> Vec<(String, Vec<u8>)> {
        self.fabric.advance_to(self.fabric.now() + Duration::from_secs_f64(seconds));
        self.fabric.converge();
        let mut all = self.fabric.take_deliveries();
        all.sort();
        let name = |host: usize| self.fabric.network().hosts[host].name.clone();
        all.into_iter().map(|it| (name(it.host), it.frame)).collect()
    }

    pub fn send(&mut self, from: &str, frame: &[u8]) -> Vec<(String, Vec<u8>)> {
        self.fabric.send(self.at(from), frame);
        self.wait(0.0)
    }

    /// Who gets a packet, apart from the fabric's questions.
    pub fn receivers(&mut self, from: &str, key: Key) -> String {
        let all = self.send(from, &frame(key)).into_iter().filter(|it| !is_question(&it.1));
        Vec::from_iter(all.map(|it| it.0)).join(" ")
    }

    pub fn dropped(&mut self, reason: engine::Reason) -> u64 {
        self.fabric.report().unwrap().dropped.get(reason.0).copied().unwrap_or(0)
    }

    /// The port at which the controller has an address, on which all switches must agree.
    #[track_caller]
    pub fn place(&self, address: &str) -> Option<String> {
        let (address, network) = (ip(address), self.fabric.network());
        let found =
            self.fabric.controller().learnt_hosts().find(|it| it.0 == address).map(|it| it.1);
        for switch in network.switches.iter().filter(|it| !self.fabric.controller().is_down(it.id))
        {
            let own = self.fabric.agent(switch.id).learnt().get(address).map(|it| it.binding);
            assert_eq!(own, found, "{}", switch.name);
        }
        let at = found?.at;
        network.hosts.iter().find(|it| network.endpoint(it.at) == at).map(|it| it.name.clone())
    }

    /// Checks that every packet is accounted for, where no rule copies or answers one.
    #[track_caller]
    pub fn finish(mut self) {
        self.wait(4.0);
        let it = self.fabric.finish().unwrap();
        let came = it.sent + it.copies + it.from_gateway - it.flooded;
        assert_eq!(came, it.delivered + it.total_dropped() + it.to_gateway, "{it:?}");
    }
}
