//! 802.11 frames, written out as the standard lays them out.

use std::time::Duration;

use crate::{error, rig};

const POINT: [u8; 6] = [2, 0, 0, 0, 0, 9];
const STATION: [u8; 6] = [2, 0, 0, 0, 0, 1];
const HOST: [u8; 6] = [2, 0, 0, 0, 0, 2];
const ALL: [u8; 6] = [0xff; 6];
const SNAP: &[u8] = b"\xaa\xaa\x03\0\0\0\x08\0data";
const NETWORK: &str = "info :: WirelessInfo(SSID net, BSSID 2:0:0:0:0:9, CHANNEL 11);
                       rates :: AvailableRates(DEFAULT 2 4 22);";

fn frame(control: [u8; 2], addresses: [[u8; 6]; 3], body: &[u8]) -> Vec<u8> {
    [&control[..], &[0, 0], addresses.as_flattened(), &[0, 0], body].concat()
}

fn through(chain: &str, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut rig = rig(&format!("{NETWORK} in :: Feed -> {chain} -> out :: Collect"));
    rig.feed("in", frames);
    rig.take("out")
}

#[test]
fn ethernet_frames_go_into_data_frames_and_back_in_each_mode() {
    let ether = [[&HOST[..], &STATION, b"\x08\0data"].concat()];
    let expected = [
        frame([8, 0], [HOST, STATION, POINT], SNAP),
        frame([8, 1], [POINT, STATION, HOST], SNAP),
        frame([8, 2], [HOST, POINT, STATION], SNAP),
        frame([8, 3], [POINT, STATION, HOST], &[&STATION, SNAP].concat()),
    ];
    for (mode, expected) in expected.into_iter().enumerate() {
        let made = through(&format!("WifiEncap({mode}, WIRELESS_INFO info)"), &ether);
        assert_eq!(made, [expected]);
        assert_eq!(through("WifiDecap", &made), ether);
    }
    let qos = frame([0x88, 0], [HOST, STATION, POINT], &[&[5, 0], SNAP].concat());
    let protected = frame([8, 0x40], [HOST, STATION, POINT], SNAP);
    assert_eq!(through("WifiDecap(ETHER false)", &[qos, protected, vec![8; 25]]), [b"data"]);
    assert!(error("Idle -> WifiEncap(4) -> Discard").contains("MODE"));
}

#[test]
fn only_a_retry_of_the_last_frame_is_a_duplicate() {
    let sent = |flags, from, number| {
        let mut frame = frame([8, flags], [POINT, from, POINT], SNAP);
        frame[23] = number;
        frame
    };
    let mut frames = vec![
        sent(0, HOST, 1),
        sent(8, STATION, 1),
        sent(8, HOST, 1),
        sent(8, HOST, 2),
        sent(0, HOST, 2),
    ];
    let passed = through("WifiDupeFilter", &frames);
    frames.remove(2);
    assert_eq!(passed, frames);
}

#[test]
fn the_radios_headers_are_read_and_what_they_mark_is_filtered() {
    let bare = frame([0x88, 1], [POINT, STATION, HOST], &[&[0, 0], SNAP].concat());
    // Two words of bits, padding, then the clock, flags, rate, channel, signal and noise.
    let radiotap = |flags: u8| {
        let fields = [flags, 11, 0, 0, 0, 0, 200, 160];
        let header = [&[0, 0, 32, 0, 0x6f, 0, 0, 0x80][..], &[0; 16], &fields].concat();
        [&header[..], &bare[..26], &[0, 0], SNAP, b"FCS!"].concat()
    };
    let mut prism = [0_u32; 36];
    (prism[0], prism[1], prism[17], prism[26], prism[29]) = (0x44, 144, 40, 3, 22);
    let prism = [bytemuck::cast_slice(&prism), &bare[..]].concat();
    let own = through("SetTXRate(4) -> RadiotapEncap", std::slice::from_ref(&bare)).remove(0);
    let extra = through("SetTXRate(4) -> ExtraEncap", std::slice::from_ref(&bare)).remove(0);

    let mut rig = rig(
        "in :: Feed -> Prism2Decap -> ExtraDecap -> RadiotapDecap -> FilterPhyErr -> tx :: FilterTX
                       -> PrintWifi(air) -> out :: Collect; tx[1] -> own :: Collect",
    );
    rig.feed("in", [radiotap(0x30), radiotap(0x70), prism, own, extra]);
    assert_eq!(rig.take("out"), vec![bare.clone(); 3]);
    assert_eq!(rig.take("own"), [bare]);
    assert_eq!(rig.drops("damaged on the air"), 1);
    let printed = rig.printed();
    for radio in ["5.5Mb 200/160", "11Mb 40/3", "2Mb 0/0"] {
        assert!(printed.contains(&format!("air:   38 | {radio} | data tods ")), "{printed}");
    }
    assert_eq!(through("SetTXPower(63) -> RadiotapEncap", &[vec![1]])[0][9], 63);
}

#[test]
fn frames_that_are_cut_anywhere_do_no_harm() {
    let request = frame([0, 0], [POINT, STATION, POINT], b"\0\0\0\0\0\x03net\x01\x01\x82");
    let beacon = frame([0x80, 0], [ALL, POINT, POINT], &[0; 16]);
    let radiotap =
        [&[0, 0, 9, 0, 2, 0, 0, 0, 0x30][..], &frame([0x88, 0x83], [ALL; 3], &[0; 24])].concat();
    let cuts = |whole: Vec<u8>| (1..=whole.len()).map(move |length| whole[..length].to_vec());
    let frames: Vec<_> = [request, beacon, radiotap].into_iter().flat_map(cuts).collect();
    let chain = "RadiotapDecap -> WifiDupeFilter -> PrintWifi -> BeaconScanner(RT rates)";
    assert_eq!(through(chain, &frames).len(), frames.len());
    assert_eq!(through("AssociationResponder(WIRELESS_INFO info)", &frames).len(), 4);
}

#[test]
fn an_access_point_is_found_by_its_beacons_and_by_probes() {
    let mut rig = rig(&format!(
        "{NETWORK} in :: Feed -> BeaconSource(WIRELESS_INFO info, RT rates) -> scanner :: BeaconScanner(RT rates) -> out :: Collect"
    ));
    rig.run_for(Duration::from_millis(250));
    let body = b"\0\0\0\0\0\0\0\0\x64\0\x01\0\0\x03net\x01\x03\x82\x04\x16\x03\x01\x0b";
    let beacon = frame([0x80, 0], [ALL, POINT, POINT], &[&body[..], &[5, 4, 0, 1, 0, 0]].concat());
    assert_eq!(rig.take("out"), vec![beacon; 3]);
    assert!(
        rig.read("scanner.scan")
            .contains(" channel 11 rssi 0 ssid \"net\" interval 100 rates 2 4 22")
    );
    assert_eq!(rig.read("rates.rates").lines().count(), 2);

    rig.feed(
        "in",
        [&b"\0\0"[..], b"\0\x03net", b"\0\x03not"]
            .map(|ssid| frame([0x40, 0], [ALL, STATION, ALL], ssid)),
    );
    assert_eq!(rig.take("out"), vec![frame([0x50, 0], [STATION, POINT, POINT], body); 2]);
}

#[test]
fn a_station_authenticates_and_associates() {
    let ask = |kind, from, body: &[u8]| frame([kind, 0], [POINT, from, POINT], body);
    let answer = |kind, to, body: &[u8]| frame([kind, 0], [to, POINT, POINT], body);
    let elsewhere = frame([0xb0, 0], [HOST, STATION, HOST], &[0, 0, 1, 0, 0, 0]);
    let requests = [
        ask(0xb0, STATION, &[0, 0, 1, 0, 0, 0]),
        ask(0xb0, STATION, &[1, 0, 1, 0, 0, 0]),
        elsewhere,
    ];
    assert_eq!(
        through("OpenAuthResponder(WIRELESS_INFO info)", &requests),
        [answer(0xb0, STATION, &[0, 0, 2, 0, 0, 0]), answer(0xb0, STATION, &[1, 0, 2, 0, 13, 0])]
    );

    let join = |from, name: &[u8], rate| {
        ask(0, from, &[&[1, 0, 1, 0, 0, 3], name, &[1, 1, rate]].concat())
    };
    let joined = |to, status, number: [u8; 2]| {
        answer(0x10, to, &[1, 0, status, 0, number[0], number[1], 1, 3, 0x82, 4, 22])
    };
    let requests = [
        join(STATION, b"net", 2),
        join(HOST, b"not", 2),
        join(HOST, b"net", 108),
        join(HOST, b"net", 2),
        join(STATION, b"net", 2),
    ];
    assert_eq!(
        through("AssociationResponder(WIRELESS_INFO info, RT rates)", &requests),
        [
            joined(STATION, 0, [1, 0xc0]),
            joined(HOST, 18, [0, 0]),
            joined(HOST, 0, [2, 0xc0]),
            joined(STATION, 0, [1, 0xc0])
        ]
    );
}
