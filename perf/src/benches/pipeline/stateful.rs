//! The shipped campus's policy at the users' switch, which checks sources, tracks connections and routes.

use std::fmt::Write;
use std::net::Ipv4Addr;

use control::campus::GATEWAY_ETHER;
use engine::Result;
use engine::testing::PacketBuilder;
use fabric::CAMPUS_NETWORK;
use rules::{ConnectionState, Key, PortId, SwitchId};
use wire::EtherAddr;
use wire::tag_stack::address_of;
use wire::tcp::ACK;
use wire::tunnel::{self, Header, Kind, Tag, Template};

use super::{FLOWS, warm_ingress};
use crate::harness::{Harness, Process};
use crate::workload::{FRAME_LENGTH, Flow};

const USERS: u32 = 2048;
const SERVERS: u32 = 250;
const UPLINK: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

/// Its first three switches and their ports are those of [`Pipeline::network`](super::Pipeline::network).
const NETWORK: &str = "
switch = [{ name = 's1' }, { name = 's2' }, { name = 'a1', authority = true }, { name = 'edge' }]
link = [{ between = ['s1', 's2'] }, { between = ['s1', 'a1'] }, { between = ['a1', 's2'] }, { between = ['s2', 'edge'] }]
subnet = [
    { name = 'users', prefix = '10.1.0.0/16', gateway = '10.1.0.1' },
    { name = 'servers', prefix = '10.2.0.0/24', gateway = '10.2.0.1' },
    { name = 'guests', prefix = '10.3.0.0/24', gateway = '10.3.0.1' },
    { name = 'transit', prefix = '192.0.2.0/29', gateway = '192.0.2.1' },
]
port = [
    { name = 'floor', switch = 's1', subnet = 'users', max_hosts = 4096 },
    { name = 'rack', switch = 's2', subnet = 'servers' },
    { name = 'lobby', switch = 's2', subnet = 'guests' },
]
host = [{ name = 'uplink', switch = 'edge', ip = '192.0.2.2', routes = ['0.0.0.0/0'] }]
[network]
idle_timeout = 86400
max_age = 86400
host_timeout = 86400
cache_messages = 'unsigned'
";

fn ether(address: Ipv4Addr) -> EtherAddr {
    let [a, b, c, d] = address.octets();
    EtherAddr([2, 0, a, b, c, d])
}

fn host(network: [u8; 4], nth: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(u32::from_be_bytes(network) + 2 + nth)
}

fn server(nth: u32) -> Ipv4Addr {
    host([10, 2, 0, 0], nth)
}

/// Tells the switch of the servers and the uplink, as a controller would.
fn other_hosts() -> String {
    let servers = (0..SERVERS).map(|nth| (server(nth), 2));
    let mut script = String::from("Script(write gateway.hosts");
    for (address, switch) in servers.chain([(UPLINK, 4)]) {
        _ = write!(script, " {address} {} {}:1", ether(address), address_of(switch));
    }
    script + ");"
}

fn flow(frame: Vec<u8>) -> Result<Flow> {
    let key = Key::parse(&frame, SwitchId(0), PortId(0)).map_err(|error| error.to_string())?;
    Ok(Flow { key, frame })
}

/// A reply, as the servers' switch would deliver it to the users' port.
fn tunnelled(reply: &[u8]) -> Vec<u8> {
    let tag = Tag { kind: Kind::Deliver, module: 0, port: 1, version: 0 };
    let (source, destination) = (address_of(2), address_of(1));
    let header = Header { source, destination, hops_left: tunnel::MAX_HOPS, hash: 0, tag };
    let mut outer = [0; tunnel::OVERHEAD];
    let template = Template::new(Kind::Deliver, EtherAddr::default(), EtherAddr::default());
    template.write(&mut outer, &header, reply.len() as u16);
    tunnel::set_state(&mut outer, Kind::Deliver, ConnectionState::Reply as u8);
    [&outer, reply].concat()
}

/// Half of the flows are TCP and half UDP, to servers and to the Internet. The switch has had a reply to each: it would
/// otherwise go on asking the authority about the segments, and never count as warm.
pub fn ingress(harness: &Harness) -> Result<Process> {
    let mut random = fastrand::Rng::with_seed(harness.settings.seed);
    let (mut flows, mut replies) = (Vec::new(), Vec::new());
    for number in 0..FLOWS {
        let address = host([10, 1, 0, 0], random.u32(..USERS));
        let user = format!("{address}:{}", 32_768 + number);
        let outside = host([198, 19, 0, 0], random.u32(..65_000));
        let other = format!("{}:443", [server(random.u32(..SERVERS)), outside][random.usize(..2)]);
        let is_tcp = random.bool();
        let frame = |from: &str, to: &str, link: [EtherAddr; 2]| {
            let mut frame = match is_tcp {
                true => PacketBuilder::tcp(from, to).flags(ACK).frame(),
                false => PacketBuilder::udp(from, to).frame(),
            };
            frame[..12].copy_from_slice(link.map(|it| it.0).as_flattened());
            frame.resize(frame.len().max(FRAME_LENGTH), 0);
            frame
        };
        flows.push(flow(frame(&user, &other, [GATEWAY_ETHER, ether(address)]))?);
        replies.push(flow(tunnelled(&frame(&other, &user, [ether(address), GATEWAY_ETHER])))?);
    }
    let (input, replies) =
        (harness.input("users.pcap", &flows, FLOWS)?, harness.input("replies.pcap", &replies, 0)?);
    let policy = CAMPUS_NETWORK.find("[[module]]").ok_or("graphs/campus.toml has no module")?;
    let network = harness.write("campus.toml", &[NETWORK, &CAMPUS_NETWORK[policy..]].concat())?;
    warm_ingress(harness, &network, &input, (&replies.device(1), &other_hosts()))
}
