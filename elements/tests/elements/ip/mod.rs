//! The IPv4 elements. Bytes and text that are written out here are what Click gives.

mod fragments;
mod fused;
mod headers;
mod icmp;
mod lookup;
mod routes;

use engine::testing::Rig;
use wire::Ipv4;

use crate::rig;

fn hex(text: &str) -> Vec<u8> {
    engine::lang::words::unquote(&format!("\\<{text}>"))
}

/// A sound packet from 10.0.0.1 to 10.0.0.2.
fn packet(protocol: u8, options: &[u8], payload: &[u8]) -> Vec<u8> {
    let header = hex("45000000 00070000 40000000 0a000001 0a000002");
    edited(&[&header, options, payload].concat(), |ip| {
        ip.set_version_and_length(0x45 + options.len() as u8 / 4);
        ip.set_total_len(ip.bytes().len() as u16);
        ip.set_protocol(protocol);
    })
}

/// `bytes` after `edit`, with a right header checksum.
fn edited(bytes: &[u8], edit: impl FnOnce(&mut Ipv4<Vec<u8>>)) -> Vec<u8> {
    let mut ip = Ipv4::new(bytes.to_vec()).unwrap();
    edit(&mut ip);
    ip.fill_checksum();
    ip.bytes().to_vec()
}

/// `in`, then `element` as `e`, whose outputs go to `out` and `failed`.
fn with_two_outputs(element: &str) -> Rig {
    rig(&format!(
        "in :: Feed -> MarkIPHeader -> e :: {element} -> out :: Collect; e[1] -> failed :: Collect"
    ))
}

/// What `chain` makes of one packet.
fn through(chain: &str, bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut rig = rig(&format!("in :: Feed -> MarkIPHeader -> {chain} -> out :: Collect"));
    rig.feed("in", [bytes]);
    rig.take("out")
}

#[test]
fn cut_lying_and_unmarked_packets_are_all_accounted_for() {
    let elements = "CheckIPHeader CheckIPHeader(3) StripIPHeader GetIPAddress(dst) GetIPAddress(30)
        StoreIPAddress(src) StoreIPAddress(1.2.3.4,30) DecIPTTL IPGWOptions(1.2.3.4) FixIPSrc(1.2.3.4)
        IPFragmenter(8) IPFragmenter(44,false) IPReassembler(HIMEM\t2000) IPEncap(4,1.2.3.4,DST_ANNO)
        UDPIPEncap(1.2.3.4,1,DST_ANNO,2) IPMirror SetIPDSCP(9) SetIPChecksum SetUDPChecksum
        SetTCPChecksum(true) CheckUDPHeader CheckTCPHeader CheckICMPHeader RadixIPLookup(0/1\t0)
        ICMPError(1.2.3.4,12,MTU\t56) ICMPError(1.2.3.4,3) ICMPPingResponder IPPrint(PAYLOAD\thex)";
    let mut random = fastrand::Rng::with_seed(1);
    let mut inputs = Vec::new();
    for _ in 0..1500 {
        let telling = [0, 1, 2, 3, 3, 4, 5, 7, 7, 8, 12, 68, 131, 0x50, 255];
        let mut bytes =
            |count| (0..count).map(|_| random.choice(telling).unwrap()).collect::<Vec<u8>>();
        let (options, payload) = (bytes(40), bytes(48));
        let protocol = random.choice([1, 6, 17]).unwrap();
        let mut bytes =
            packet(protocol, &options[..random.usize(..=10) * 4], &payload[..random.usize(..=48)]);
        for _ in 0..random.usize(..3) {
            bytes[random.usize(..8)] =
                random.choice(telling).unwrap() | random.choice([0, 0x20]).unwrap();
        }
        bytes.truncate(random.usize(..200));
        inputs.push(bytes);
    }
    for element in elements.split([' ', '\n']).filter(|word| !word.is_empty()) {
        let mut rig = rig(&format!(
            "bare :: Feed -> e :: {element} -> Discard; marked :: Feed -> MarkIPHeader -> e;
             stripped :: Feed -> MarkIPHeader -> Strip(30) -> e"
        ));
        for feed in ["bare", "marked", "stripped"] {
            for batch in inputs.chunks(32) {
                rig.feed_with(feed, batch, |packet| {
                    packet.set_anno(engine::anno::FIX_IP_SRC, 1_u8)
                });
            }
        }
        assert!(rig.router().accounts().is_balanced(), "{element}");
    }
}
