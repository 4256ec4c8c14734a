use std::time::Duration;

use engine::Time;
use wire::Ipv4;
use wire::ipv4::{DONT_FRAGMENT, MORE_FRAGMENTS};

use super::{edited, hex, packet, through, with_two_outputs};

fn fragment(id: u16, offset: u16, payload: &[u8], more: bool) -> Vec<u8> {
    edited(&packet(17, &[], payload), |ip| {
        ip.set_id(id);
        ip.set_fragment((offset / 8) | if more { MORE_FRAGMENTS } else { 0 });
    })
}

#[test]
fn later_fragments_carry_only_the_options_marked_for_copying() {
    let (all, copied) = (hex("01070304 8203aa00"), hex("8203aa00"));
    let part = |options, length, field| {
        edited(&packet(17, options, &vec![5; length]), |ip| ip.set_fragment(field))
    };
    assert_eq!(
        through("IPFragmenter(48)", &part(&all, 45, 1)),
        [part(&all, 16, 0x2001), part(&copied, 24, 0x2003), part(&copied, 5, 6)]
    );
}

#[test]
fn a_packet_that_forbids_fragmentation_is_refused_whole() {
    let mut rig = with_two_outputs("IPFragmenter(30)");
    let [fits, long] = [10, 11].map(|length| {
        edited(&packet(17, &[], &vec![0; length]), |ip| ip.set_fragment(DONT_FRAGMENT))
    });
    rig.feed("in", [&long, &fits]);
    assert_eq!((rig.take("out"), rig.take("failed")), (vec![fits], vec![long]));
    assert_eq!(rig.printed(), "IPFragmenter(30) DF 10.0.0.1 10.0.0.2 len=31\n");
}

#[test]
fn fragments_of_any_sizes_in_any_order_give_the_packet_back() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut reassembler = with_two_outputs("IPReassembler");
    for length in [65_507, 2000, 3001, 9000, 1500, 1777] {
        let payload: Vec<u8> = (0..length).map(|_| random.u8(..)).collect();
        let whole = packet(17, &hex("07030494 04000000"), &payload);
        let chain = format!(
            "IPFragmenter({}) -> IPFragmenter({})",
            random.u16(600..1400),
            random.u16(200..600)
        );
        let mut pieces = through(&chain, &whole);
        random.shuffle(&mut pieces);
        pieces.insert(1, pieces[0].clone());
        reassembler.feed("in", pieces);
        assert_eq!(reassembler.take("out"), [whole]);
        assert_eq!(reassembler.read("e.memory"), "0");
    }
}

#[test]
fn later_bytes_win_and_impossible_fragments_are_dropped() {
    let mut rig = with_two_outputs("IPReassembler");
    rig.feed("in", [fragment(1, 8, &[1; 16], true), fragment(1, 24, &[2; 3], false)]);
    let impossible = [
        fragment(1, 0, &[9; 7], true),
        fragment(1, 0, &[], true),
        fragment(1, 24, &[9; 8], true),
        fragment(1, 8, &[9; 1], false),
        fragment(1, 32, &[9; 1], false),
        fragment(2, 65_528, &[9; 100], false),
    ];
    rig.feed("in", &impossible);
    rig.feed("in", [fragment(1, 0, &[3; 16], true)]);
    assert_eq!(
        rig.take("out"),
        [fragment(1, 0, &[&[3; 16][..], &[1; 8], &[2; 3]].concat(), false)]
    );
    assert_eq!(rig.drops("bad fragment"), impossible.len() as u64);
}

#[test]
fn a_flood_stays_within_the_limits_and_good_packets_still_pass() {
    for (limit, offset, count) in [(100_000, 60_000, 100), (100_000, 0, 3000), (1 << 24, 0, 5000)] {
        let mut rig = crate::rig(&format!(
            "in :: Feed -> MarkIPHeader -> e :: IPReassembler(HIMEM {limit}) -> out :: Collect"
        ));
        for id in 1..count {
            rig.feed("in", [fragment(id, offset, &[0; 8], true)]);
            if id % 50 == 0 {
                assert!(rig.read("e.memory").parse::<usize>().unwrap() <= limit);
                assert!(rig.router().accounts().held <= 4096);
            }
        }
        rig.feed("in", [fragment(0, 0, &[1; 8], true), fragment(0, 8, &[1; 8], false)]);
        assert_eq!(rig.take("out"), [fragment(0, 0, &[1; 16], false)]);
        assert!(rig.drops("reassembly memory full") > 0);
    }
}

#[test]
fn a_dormant_datagram_is_given_up_by_the_clock_or_by_timestamps() {
    let mut rig = with_two_outputs("IPReassembler");
    rig.feed("in", [fragment(1, 0, &[1; 8], true)]);
    rig.run_for(Duration::from_secs(20));
    rig.feed("in", [fragment(1, 16, &[2; 8], true)]);
    rig.run_for(Duration::from_secs(29));
    assert!(rig.take("failed").is_empty());
    rig.run_for(Duration::from_secs(2));
    assert_eq!(rig.take("failed"), [fragment(1, 0, &[[1; 8], [0; 8], [2; 8]].concat(), true)]);

    let mut rig = with_two_outputs("IPReassembler");
    for (id, seconds) in [(2, 100), (3, 131)] {
        let time = Time::ZERO + Duration::from_secs(seconds);
        rig.feed_with("in", [fragment(id, 0, &[0; 8], true)], |packet| packet.set_timestamp(time));
    }
    assert_eq!(rig.take_with("failed", |packet| Ipv4::new(packet.data()).unwrap().id()), [2]);
}

#[test]
fn waiting_fragments_survive_a_reload() {
    let graph = |arguments| {
        format!("in :: Feed -> MarkIPHeader -> e :: IPReassembler({arguments}) -> out :: Collect")
    };
    let mut rig = crate::rig(&graph(""));
    rig.feed("in", [fragment(1, 0, &[1; 8], true)]);
    rig.reload(&graph("HIMEM 9000")).unwrap();
    rig.feed("in", [fragment(1, 8, &[1; 8], false)]);
    assert_eq!(rig.take("out"), [fragment(1, 0, &[1; 16], false)]);
}
