//! DHCP, between clients and a server that sends back what it gets.

use std::net::Ipv4Addr;

use control::campus::GATEWAY_ETHER;
use detent_fabric::host_ether;
use elements::difane::reason;
use rules::Field;
use wire::dhcp::{self, Dhcp};
use wire::{EtherAddr, ethernet, ipv4};

use super::{Campus, ether, frame, ip, is_question, key, parsed, routed, tagged};

const DENY: &str = "module = [{ name = 'acl', access = [], otherwise = 'deny' }]";
const HEADERS: usize = 42;

fn datagram([from, to]: [(EtherAddr, Ipv4Addr); 2], message: &[u8]) -> Vec<u8> {
    let length = 8 + message.len() as u16;
    let link = ethernet::header(to.0, from.0, ethernet::IPV4);
    let udp = [dhcp::CLIENT_PORT, dhcp::SERVER_PORT, length, 0].map(u16::to_be_bytes);
    [&link[..], &ipv4::header(from.1, to.1, 17, 0, 64, length), udp.as_flattened(), message]
        .concat()
}

/// The broadcast of the interface with this number, which believes that it has an address.
fn request(number: u8, address: &str) -> Vec<u8> {
    let (address, mut bytes) = (address.parse().unwrap(), [0; 300]);
    let mut message = Dhcp::new(&mut bytes[..]).unwrap();
    message.set_operation(1);
    message.set_client(address);
    message.set_client_ether(ether(number));
    message.set_cookie(0x6382_5363);
    bytes[dhcp::HEADER..][..4].copy_from_slice(&[53, 1, 3, 255]);
    datagram([(ether(number), address), (EtherAddr::BROADCAST, Ipv4Addr::BROADCAST)], &bytes)
}

/// The one frame that follows from this one, and who gets it.
#[track_caller]
fn passed_on(campus: &mut Campus, from: &str, frame: &[u8]) -> (String, Vec<u8>) {
    let mut all = campus.send(from, frame);
    all.retain(|it| !is_question(&it.1));
    assert_eq!(all.len(), 1, "{all:02x?}");
    all.remove(0)
}

#[test]
fn a_client_hears_from_its_server_whatever_address_it_believes_it_has() {
    let mut campus = Campus::start(DENY);
    campus.plug("desk", 1, "10.1.0.5");
    campus.send("desk", &frame(routed(1, "10.1.0.5", "10.2.0.2")));
    let server = (host_ether(campus.at("dhcp")), Ipv4Addr::new(10, 2, 0, 2));
    for address in ["0.0.0.0", "10.1.0.6", "10.1.0.5", "10.3.0.5"] {
        let (to, mut relayed) = passed_on(&mut campus, "trunk", &tagged(&request(2, address), 10));
        let mut message = Dhcp::new(&mut relayed[HEADERS..]).unwrap();
        assert_eq!((&to[..], message.relay()), ("dhcp", Ipv4Addr::new(10, 1, 0, 1)));
        message.set_operation(2);
        let answer = datagram([server, (GATEWAY_ETHER, message.relay())], message.bytes());
        let (to, answer) = passed_on(&mut campus, "dhcp", &answer);
        let answer = [answer[15].into(), parsed(&answer).get(Field::TpDst)];
        assert_eq!((&to[..], answer), ("trunk", [10, 68]), "{address}");
    }
    assert_eq!(campus.place("10.1.0.5").unwrap(), "desk");
    campus.finish();
}

#[test]
fn a_port_that_floods_the_server_keeps_no_other_from_it() {
    let mut campus = Campus::start(DENY);
    passed_on(&mut campus, "desk", &request(1, "0.0.0.0"));
    (0..2000).for_each(|_| campus.fabric.send(campus.at("sofa"), &request(2, "0.0.0.0")));
    let relayed = campus.wait(0.0).len() as u64;
    assert!((500..=1000).contains(&relayed), "{relayed}");
    assert_eq!(campus.dropped(reason::TOO_MUCH_DHCP), 2000 - relayed);
    passed_on(&mut campus, "trunk", &tagged(&request(3, "0.0.0.0"), 10));
    campus.finish();
}

#[test]
fn only_the_server_of_a_subnet_may_answer() {
    let mut campus = Campus::start("");
    let offer = |source, destination, port| {
        let key = key((ether(1), ip(source)), (EtherAddr::BROADCAST, ip(destination)));
        key.with(Field::TpSrc, 67).with(Field::TpDst, port)
    };
    assert_eq!(campus.receivers("desk", offer("10.1.0.5", "255.255.255.255", 68)), "");
    assert_eq!(campus.receivers("desk", offer("fe80::5", "fe80::6", 546)), "");
    assert_eq!(campus.dropped(reason::NOT_RELAYED), 2);
    // Where nothing is relayed, a host of the subnet may serve it.
    assert_eq!(campus.receivers("lobby", offer("10.3.0.5", "255.255.255.255", 68)), "trunk");
    let unicast = key((ether(1), ip("10.3.0.5")), (ether(2), ip("10.3.0.77")));
    assert_eq!(campus.receivers("lobby", unicast), "trunk");
    campus.finish();
}
