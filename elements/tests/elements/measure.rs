use std::collections::BTreeSet;
use std::time::Duration;

use detent_elements::io::capture::{LinkType, Writer};
use detent_elements::measure::decode_histogram;
use engine::testing::Rig;
use engine::{Options, Time};
use rules::generate::{self, Flavour, Rng};
use wire::checksum::Sum;
use wire::{Ipv4, ipv4};

use crate::{error, rig};

fn numbers<const N: usize>(rig: &mut Rig, element: &str, handlers: [&str; N]) -> [u64; N] {
    handlers.map(|handler| rig.read(&format!("{element}.{handler}")).parse().unwrap())
}

/// Histograms keep three digits.
#[track_caller]
fn assert_near(nanoseconds: u64, microseconds: u64) {
    let expected = microseconds * 1000;
    assert!(nanoseconds.abs_diff(expected) <= expected / 1000, "{nanoseconds} is not {expected}");
}

fn generated(arguments: &str) -> Vec<Vec<u8>> {
    let mut rig = rig(&format!("Generator({arguments}, STOP true) -> out :: Collect"));
    rig.run();
    rig.take("out")
}

#[test]
fn the_meter_finds_a_known_delay_loss_duplication_and_reordering() {
    // Of every ten packets, 100 us apart: one is held until its successor has passed, one comes
    // twice, and the last is lost. The very last is lost too, with no later packet to show it.
    let mut rig = rig("
        Generator(10000, 1000, METER m, STOP true) -> fate :: RoundRobinSwitch;
        usual :: Queue -> DelayUnqueue(2ms) -> m :: Meter;
        fate[0] -> Queue -> DelayUnqueue(2150us) -> m;
        fate[1, 2, 3, 4, 5, 6, 7] => usual, usual, usual, usual, usual, usual, usual;
        fate[8] -> twice :: Tee; twice[0] -> usual; twice[1] -> usual;
        fate[9] -> Discard;
        InfiniteSource(LIMIT 3) -> m;");
    rig.run();
    let counts = numbers(&mut rig, "m", ["count", "lost", "duplicates", "reordered", "unstamped"]);
    assert_eq!(counts, [900, 100, 100, 100, 3]);
    let latencies = numbers(&mut rig, "m", ["min", "p50", "p90", "p99_99", "max"]);
    for (found, expected) in latencies.into_iter().zip([2000, 2000, 2150, 2150, 2150]) {
        assert_near(found, expected);
    }
    let histogram = decode_histogram(&rig.read("m.histogram")).unwrap();
    assert_eq!((histogram.len(), histogram.count_at(2_150_000)), (900, 100));
    let summary: serde_json::Value = serde_json::from_str(&rig.read("m.summary")).unwrap();
    assert_eq!((&summary["lost"], &summary["all"]["count"]), (&100.into(), &900.into()));
}

#[test]
fn a_stall_counts_against_every_packet_that_it_held_up() {
    let mut rig = rig("g :: Generator(1000, 1000, STOP true) -> m :: Meter");
    rig.run_for(Duration::from_millis(100));
    // The worker is away for half of the run.
    let back = rig.now() + Duration::from_millis(501);
    rig.router().context().clock().advance_to(back);
    rig.run();
    // 500 packets left late, by 1 to 500 ms. A closed loop would show one slow packet, or none.
    let [count, lost, p50, p90, max] =
        numbers(&mut rig, "m", ["count", "lost", "p50", "p90", "max"]);
    assert_eq!((count, lost, p50), (1000, 0, 0));
    assert_near(p90, 400_000);
    assert_near(max, 500_000);
    assert_eq!(numbers(&mut rig, "g", ["lag", "achieved"]), [500_000_000, 1000]);
}

#[test]
fn the_timetable_is_exact_and_a_pause_is_not_made_up_for() {
    let mut rig = rig("g :: Generator(3) -> out :: Collect");
    let start = rig.now();
    rig.run_for(Duration::from_secs(100));
    let times = rig.take_with("out", |packet| (packet.timestamp() - start).as_nanos());
    assert_eq!(times, Vec::from_iter((0..=300).map(|nth| nth * 1_000_000_000 / 3)));
    rig.write("g.active", "false");
    rig.run_for(Duration::from_secs(100));
    rig.write("g.active", "true");
    rig.run_for(Duration::ZERO);
    assert_eq!(rig.take("out").len(), 1);
}

#[test]
fn first_and_later_packets_of_flows_are_told_apart() {
    // Five flows take turns, so five first packets are followed by fifteen later ones.
    let mut rig = rig("
        Generator(1000, 200, FLOWS 5, FLOWSIZE 4, STOP true) -> path :: Switch(0);
        path[0] -> Queue -> DelayUnqueue(700us) -> m :: Meter -> out :: Collect;
        path[1] -> Queue -> DelayUnqueue(100us) -> m;");
    for _ in 0..10 {
        for (path, microseconds) in [("0", 4500), ("1", 15_000), ("0", 500)] {
            rig.write("path.switch", path);
            rig.run_for(Duration::from_micros(microseconds));
        }
    }
    rig.run();
    let [firsts, first, later] = numbers(&mut rig, "m", ["first_count", "first_p50", "later_p50"]);
    assert_near(first, 700);
    assert_near(later, 100);
    let flows = BTreeSet::from_iter(rig.take("out").iter().map(|frame| frame[34..38].to_vec()));
    assert_eq!((firsts, flows.len()), (50, 50));
    assert_eq!(decode_histogram(&rig.read("m.later_histogram")).unwrap().len(), 150);
}

fn checksums_are_right(frame: &[u8]) -> bool {
    let ip = Ipv4::checked(&frame[14..]).unwrap();
    let length = ip.payload().len() as u16;
    let sum = match ip.protocol() {
        ipv4::TCP | ipv4::UDP => {
            Sum::pseudo_v4(ip.source(), ip.destination(), ip.protocol(), length)
        }
        ipv4::ICMP => Sum::default(),
        _ => return ip.checksum_is_valid(),
    };
    ip.checksum_is_valid()
        && usize::from(ip.total_len()) == frame.len() - 14
        && sum.bytes(ip.payload()).finish() == 0
}

#[test]
fn each_packet_can_be_a_new_flow_at_any_size() {
    for size in [64, 65, 1518, 9001] {
        let frames = generated(&format!("0, 200, SIZE {size}, FLOWSIZE 1, FIRST_FLOW 65500"));
        assert!(frames.iter().all(|frame| frame.len() == size - 4 && checksums_are_right(frame)));
        assert_eq!(BTreeSet::from_iter(frames.iter().map(|frame| &frame[34..38])).len(), 200);
        assert_eq!(frames[36][34..38], [4, 0, 4, 1]);
    }
}

#[test]
fn a_capture_keeps_its_headers_and_is_measured_through_a_change_of_them() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
    let path = folder.path().join("in.pcap");
    let originals =
        Vec::from_iter(generate::classbench(Flavour::IpChain, 100, 1).iter().map(|rule| {
            generate::frame(&generate::key_in(&rule.pattern, &mut random), random.usize(60..300))
        }));
    let mut writer = Writer::create(&path, LinkType::ETHERNET, false).unwrap();
    let cut = (0..60).map(|length| &originals[0][..length]);
    for frame in originals.iter().map(Vec::as_slice).chain(cut) {
        writer.write(Time::ZERO, frame).unwrap();
    }
    writer.finish().unwrap();
    for size in ["", ", SIZE 64", ", SIZE 501"] {
        let arguments = format!("0, 320, FILE {}{size}", path.display());
        for (frame, original) in generated(&arguments).iter().zip(&originals) {
            assert!(checksums_are_right(frame) && frame[26..36] == original[26..36]);
            let keeps_length = size.is_empty() && original.len() >= 70 && frame[23] == ipv4::TCP;
            assert!(!keeps_length || frame.len() == original.len());
        }
        let mut rig = rig(&format!(
            "Generator({arguments}, METER m, STOP true) -> VLANEncap(7) -> m :: Meter"
        ));
        rig.run();
        let [count, lost, firsts] = numbers(&mut rig, "m", ["count", "lost", "first_count"]);
        assert!((count, lost) == (320, 0) && (100..160).contains(&firsts));
    }
}

#[test]
fn runs_and_generators_are_followed_apart_and_a_reset_starts_afresh() {
    let mut rig = rig("
        a :: Generator(1000, 100, METER m) -> gate :: Switch(-1) -> m :: Meter;
        b :: Generator(3000, 300, METER m) -> m;");
    rig.run_for(Duration::from_secs(1));
    assert_eq!(numbers(&mut rig, "m", ["count", "lost"]), [300, 100]);
    for (handler, value) in
        [("gate.switch", "0"), ("m.reset", ""), ("a.reset", ""), ("b.reset", "")]
    {
        rig.write(handler, value);
    }
    rig.run_for(Duration::from_secs(1));
    assert_eq!(
        numbers(&mut rig, "m", ["count", "lost", "duplicates", "reordered"]),
        [400, 0, 0, 0]
    );
    assert!(rig.router().write_handler("m.sent", "many").is_err());
}

#[test]
fn workers_that_share_a_stream_agree_that_nothing_is_lost() {
    let graph = "
        Generator(1000, 100, METER m, STOP true) -> spread :: RoundRobinSwitch;
        spread[0] -> m :: Meter;
        spread[1] -> other :: Pipeliner -> m;
        StaticThreadSched(other 1);";
    let options = Options { workers: 2, ..Options::default() };
    let mut rig = Rig::with_options(&detent_elements::registry(), graph, options).unwrap();
    rig.run();
    assert_eq!(numbers(&mut rig, "m", ["count", "lost"]), [100, 0]);
}

#[test]
fn mistakes_are_refused() {
    for (arguments, message) in [
        ("SIZE 60", "counts the 4-byte CRC"),
        ("FLOWS 0", "FLOWSIZE 1"),
        ("DATA \\<0102>", "2 bytes"),
        ("DATA \\<ffffffffffff 020000000001 0806>, FLOWS 2", "have none"),
        ("FILE /no/such.pcap", "cannot read"),
        ("METER nobody", "nobody"),
    ] {
        let error = error(&format!("Generator(1, {arguments}) -> Discard"));
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn several_workers_send_what_one_would_and_at_the_same_times() {
    let sent = |workers: usize| {
        let graph =
            "g :: Generator(3000, 1000, FLOWS 7, FLOWSIZE 5, WORKERS -1, METER m, STOP true)
            -> m :: Meter -> Truncate(38) -> Pipeliner -> out :: Collect";
        let options = Options { workers, ..Options::default() };
        let mut rig = Rig::with_options(&detent_elements::registry(), graph, options).unwrap();
        rig.run();
        assert_eq!(rig.read("g.progress").split(' ').count(), 2 * workers);
        assert_eq!(numbers(&mut rig, "g", ["count", "achieved"]), [1000, 3000]);
        assert_eq!(numbers(&mut rig, "m", ["count", "lost", "first_count"]), [1000, 0, 203]);
        BTreeSet::from_iter(rig.take_with("out", |it| (it.timestamp(), it.data().to_vec())))
    };
    assert_eq!(sent(3), sent(1));
    assert!(error("Generator(1, WORKERS 2) -> Discard").contains("the router has 1"));
}

#[test]
fn a_rate_in_bits_fills_a_link_of_that_speed() {
    for (size, line_rate) in [(64, 14_880_952), (1518, 812_744)] {
        let mut rig =
            rig(&format!("g :: Generator(10Gbps, 20001, SIZE {size}, STOP true) -> Discard"));
        rig.run();
        assert_eq!(numbers(&mut rig, "g", ["achieved"]), [line_rate]);
        assert_eq!(rig.read("g.rate"), "10000000000bps");
    }
}

#[test]
fn a_stamp_at_an_offset_survives_a_cut_and_keeps_the_checksum_right() {
    for offset in [42, 43, 77] {
        let mut rig = rig(&format!(
            "Generator(1000, 50, SIZE 256, FLOWS 9, OFFSET {offset}, STOP true) -> CheckIPHeader(14)
                 -> CheckUDPHeader -> Truncate(100) -> end :: Meter -> m :: Meter(OFFSET {offset})"
        ));
        rig.run();
        assert_eq!([rig.read("m.count"), rig.read("end.unstamped")], ["50", "50"]);
    }
    assert!(error("Generator(1, OFFSET 41) -> Discard").contains("write 42 or more"));
    assert!(error("Generator(1, SIZE 64, OFFSET 45) -> Discard").contains("write 44 or less"));
}

#[test]
fn without_a_stamp_a_frame_leaves_as_it_was_given() {
    let mut frame = generated("0, 1, SIZE 100").remove(0);
    frame[40..].fill(0);
    frame[50..].fill(0xab);
    let data = String::from_iter(frame.iter().map(|byte| format!("{byte:02x}")));
    let sent = generated(&format!("0, 2, DATA \\<{data}>, STAMP false, FLOWS 2"));
    // The second flow has another port, and still no UDP checksum.
    assert_eq!((&sent[0], &sent[1][36..], sent[1][35]), (&frame, &frame[36..], frame[35] + 1));
}

#[test]
fn the_meter_can_take_a_packets_arrival_from_its_timestamp() {
    let mut rig = rig(
        "Generator(1000, 10, FLOWSIZE 1, RENUMBER false, STOP true) -> SetTimestamp(1000000000.5)
        -> m :: Meter(TIMESTAMP true) -> Truncate(42) -> out :: Collect",
    );
    rig.run();
    let [median, firsts] = numbers(&mut rig, "m", ["p50", "first_count"]);
    assert_near(median, 495_000);
    assert_eq!((firsts, BTreeSet::from_iter(rig.take("out")).len()), (10, 1));
}
