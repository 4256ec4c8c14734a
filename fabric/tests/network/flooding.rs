//! A broadcast reaches every other host once, and only if the policy lets it.

use detent_fabric::{Expected, Oracle};
use fastrand::Rng;
use rules::generate::frame;
use rules::{Field, Key, Policy};

use crate::scene::{DIAMOND, HOSTS, arrives, check_burst, parse, ring, start};

const BROADCAST: u128 = 0xffff_ffff_ffff;

fn udp(ether: u128, from: u128, to: u128, port: u128) -> Vec<u8> {
    let fields =
        [Field::DlDst, Field::DlType, Field::NwProto, Field::NwSrc, Field::NwDst, Field::TpDst];
    let values = fields.into_iter().zip([ether, 0x800, 17, from, to, port]);
    frame(&values.fold(Key::default(), |key, (field, value)| key.with(field, value)), 64)
}

#[test]
fn broadcasts_cross_cycles_once_whether_cached_or_redirected() {
    let groups =
        [(BROADCAST, 0xffff_ffff), (BROADCAST, 0x0a00_00ff), (0x0100_5e00_00fb, 0xe000_00fb)];
    for settings in ["", "cache = 0", "tunnel = \"vlan\""] {
        let mut network = ring(6, 0b11_0000, settings, &mut Rng::with_seed(1));
        network.policy = Policy::default();
        let (mut fabric, mut oracle) = (start(&network), Oracle::new(&network));
        let flows: Vec<_> = (0..HOSTS)
            .flat_map(|host| groups.map(|(ether, to)| (host, udp(ether, 1, to, 9))))
            .collect();
        let mut judge = Oracle::new(&network);
        assert!(flows.iter().all(|(host, frame)| judge.judge(*host, frame) == Expected::Flooded));
        (0..3)
            .for_each(|_| check_burst(&mut fabric, &mut oracle, &Vec::from_iter(&flows), settings));
        assert_eq!(fabric.counters(), oracle.counters);
        let report = fabric.finish().unwrap();
        let counts = [report.sent, report.flooded, report.copies, report.delivered];
        assert_eq!((counts, report.total_dropped()), ([36, 36, 108, 108], 0));
    }
}

#[test]
fn a_sentence_that_denies_a_host_denies_the_floods_that_would_reach_it() {
    let mut fabric = start(&parse(&DIAMOND.replace("tcp/23", "udp/23"), ""));
    let addresses = [0xffff_ffff, 0xc000_02ff, 0xc000_0202].map(|to| (BROADCAST, to));
    for (ether, to) in addresses.into_iter().chain([(0x0100_5e00_0001, 0xe000_0001)]) {
        let fates = [23, 24].map(|port| arrives(&mut fabric, &udp(ether, 0xc000_0201, to, port)));
        assert_eq!(fates, [false, true], "{to:x}");
    }
}
