//! What `reject` tells a sender, against frames that are built afresh.

use detent_rules::action::answer;
use detent_rules::generate::Rng;

use crate::packet::{GRE, ICMP, ICMPV6, Kind, Packet, Piece, SCTP, TCP, UDP};

const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;

fn reject(frame: &[u8]) -> Option<Vec<u8>> {
    let mut out = [0xaa; answer::MAX_BYTES];
    answer::reject(frame, &mut out).map(|length| out[..length].to_vec())
}

/// An empty packet from the other end.
fn reply(to: &Packet, protocol: u8) -> Packet {
    let [macs, addresses, ports] = [to.macs, to.addresses, to.ports].map(|[a, b]| [b, a]);
    let tags = to.tags.clone();
    Packet { macs, addresses, ports, tags, payload: Vec::new(), ..Packet::plain(to.kind, protocol) }
}

/// Sound packets of both versions, with and without tags, options and padding.
fn offenders(protocol: u8) -> impl Iterator<Item = Packet> {
    (0..16).map(move |case| Packet {
        tags: if case & 1 == 0 { vec![] } else { vec![(0x88a8, 5), (0x8100, 0x2006)] },
        options: case & 2,
        padding: case & 4,
        ..Packet::plain(if case & 8 == 0 { Kind::V4 } else { Kind::V6 }, protocol)
    })
}

#[test]
fn tcp_is_answered_as_by_a_closed_port() {
    for packet in offenders(TCP) {
        let (last, data) = (u32::MAX.into(), packet.payload.len() as u128);
        for (flags, numbers, answered, expected) in [
            (SYN, [7, 0], RST | ACK, [0, 8 + data]),
            (SYN | FIN, [last, 0], RST | ACK, [0, 1 + data]),
            (0, [7, 9], RST | ACK, [0, 7 + data]),
            (ACK, [7, 9], RST, [9, 0]),
            (SYN | ACK, [7, 9], RST, [9, 0]),
        ] {
            let reset = Packet { flags: answered, numbers: expected, ..reply(&packet, TCP) };
            let frame = Packet { flags, numbers, ..packet.clone() }.frame();
            assert_eq!(reject(&frame), Some(reset.frame()), "{flags:#x} in {packet:?}");
        }
    }
}

#[test]
fn all_else_is_told_that_it_is_prohibited_and_is_quoted() {
    for packet in [UDP, SCTP, GRE, ICMP, ICMPV6].into_iter().flat_map(offenders) {
        for (length, piece) in [(31, Piece::Whole), (1400, Piece::Whole), (40, Piece::First)] {
            let packet = Packet { payload: vec![0x5a; length], piece, ..packet.clone() };
            let (protocol, icmp) =
                if packet.kind == Kind::V4 { (ICMP, [3, 13]) } else { (ICMPV6, [1, 1]) };
            let payload = packet.network().into_iter().take(576 - 28).collect();
            let error = Packet { icmp, payload, ..reply(&packet, protocol) };
            assert_eq!(reject(&packet.frame()), Some(error.frame()), "{packet:?}");
        }
    }
}

#[test]
fn nothing_answers_what_could_make_a_loop_or_a_storm() {
    type Change = fn(&mut Packet);
    let changes: [(&str, Change); 9] = [
        ("a reset", |it| (it.protocol, it.flags) = (TCP, RST | ACK)),
        ("a later fragment", |it| it.piece = Piece::Later),
        ("a broadcast", |it| it.macs[1] = !0),
        ("a frame from a group", |it| it.macs[0] |= 1 << 40),
        ("a multicast", |it| it.addresses[1] = 0xff02 << 112 | 0xe000_0001),
        ("a packet to everyone", |it| it.addresses[1] = !0),
        ("a packet from nobody", |it| it.addresses[0] = 0),
        ("ARP", |it| it.kind = Kind::Arp),
        ("an unknown EtherType", |it| it.kind = Kind::Other),
    ];
    for sound in [TCP, UDP].into_iter().flat_map(offenders) {
        for (what, change) in changes {
            let mut packet = sound.clone();
            change(&mut packet);
            assert_eq!(reject(&packet.frame()), None, "{what}: {packet:?}");
        }
        let (protocol, errors) = match sound.kind {
            Kind::V4 => (ICMP, [3, 4, 5, 11, 12]),
            _ => (ICMPV6, [1, 2, 3, 4, 137]),
        };
        for kind in errors {
            let error = Packet { protocol, icmp: [kind, 0], ..sound.clone() };
            assert_eq!(reject(&error.frame()), None, "{error:?}");
        }
    }
}

#[test]
fn no_answer_to_a_damaged_frame_is_answered_in_turn() {
    let (rng, mut answered) = (&mut Rng::with_seed(1), 0);
    for _ in 0..30_000 {
        let mut frame = Packet::random(rng).frame();
        let at = rng.usize(12..frame.len());
        frame[at] = rng.u8(..);
        frame.truncate(rng.usize(..400));
        if let Some(answer) = reject(&frame) {
            assert_eq!(reject(&answer), None);
            assert_eq!(answer::reject(&frame, &mut vec![0; answer.len() - 1]), None);
            answered += 1;
        }
    }
    assert!(answered > 1000, "{answered}");
}
