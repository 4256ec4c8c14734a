//! A campus's sentences at the users' switch, whose connections are all established.

use std::net::Ipv4Addr;

use engine::Result;
use engine::testing::PacketBuilder;
use rules::{ConnectionState, Key, PortId, SwitchId};
use wire::EtherAddr;
use wire::tag_stack::address_of;
use wire::tcp::ACK;
use wire::tunnel::{self, Header, Kind, Tag, Template};

use super::{FLOWS, warm_ingress};
use crate::harness::{Harness, Process};
use crate::workload::{FRAME_LENGTH, Flow};

/// Its first three switches and their ports are those of [`Pipeline::network`](super::Pipeline::network).
const NETWORK: &str = "
switch = [{ name = 's1' }, { name = 's2' }, { name = 'a1', authority = true }, { name = 'edge' }]
link = [{ between = ['s1', 's2'] }, { between = ['s1', 'a1'] }, { between = ['a1', 's2'] }, { between = ['s2', 'edge'] }]
host = [
    { name = 'users', switch = 's1', ip = '10.1.0.1', routes = ['10.1.0.0/16'] },
    { name = 'servers', switch = 's2', ip = '10.2.0.1', routes = ['10.2.0.0/16'] },
    { name = 'guests', switch = 's2', ip = '10.3.0.1', routes = ['10.3.0.0/16'] },
    { name = 'uplink', switch = 'edge', ip = '192.0.2.2', routes = ['0.0.0.0/0'] },
]
[network]
idle_timeout = 86400
max_age = 86400
cache_messages = 'unsigned'
[[module]]
name = 'acl'
access = [
    'users may connect to servers',
    'users and servers may connect to uplink',
    'guests may connect to uplink with limit 10 Mbit/s',
]
otherwise = 'deny'
log_denies = true
";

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
        let user =
            format!("{}:{}", Ipv4Addr::new(10, 1, random.u8(..), random.u8(2..)), 32_768 + number);
        let other = format!(
            "{}.{}.{}:443",
            ["10.2", "198.19"][random.usize(..2)],
            random.u8(..),
            random.u8(2..)
        );
        let is_tcp = random.bool();
        let frame = |from: &str, to: &str| {
            let mut frame = match is_tcp {
                true => PacketBuilder::tcp(from, to).flags(ACK).frame(),
                false => PacketBuilder::udp(from, to).frame(),
            };
            frame.resize(frame.len().max(FRAME_LENGTH), 0);
            frame
        };
        flows.push(flow(frame(&user, &other))?);
        replies.push(flow(tunnelled(&frame(&other, &user)))?);
    }
    let (input, replies) =
        (harness.input("users.pcap", &flows, FLOWS)?, harness.input("replies.pcap", &replies, 0)?);
    warm_ingress(harness, &harness.write("campus.toml", NETWORK)?, &input, &replies.device(1))
}
