use engine::{Time, anno};

use crate::rig;

fn edited(elements: &str, packet: &str) -> String {
    let mut rig = rig(&format!("in :: Feed -> {elements} -> out :: Collect"));
    rig.feed("in", [packet]);
    String::from_utf8(rig.take("out").concat()).unwrap()
}

#[test]
fn edits_stop_at_the_ends_of_the_packet() {
    for (elements, expected) in [
        ("Strip(2)", "cdef"),
        ("Strip(9)", ""),
        ("Strip(4) -> Unstrip(3)", "bcdef"),
        ("Unstrip(1000) -> Strip(1000)", "abcdef"),
        ("StoreData(4, XYZ) -> StoreData(7, Q)", "abcdXY"),
        ("Truncate(4) -> Truncate(2) -> Pad", "ab\0\0\0\0"),
        ("Truncate(2, EXTRA_LENGTH false) -> Pad", "ab"),
        ("Truncate(2) -> Pad(3) -> Pad", "ab\0"),
        ("Pad(9000) -> Truncate(7)", "abcdef\0"),
        ("StripToNetworkHeader -> EnsureDPDKBuffer -> Null", "abcdef"),
        ("MarkMACHeader(1, 2) -> StripToNetworkHeader", "def"),
        ("MarkMACHeader(0, 2) -> Strip(5) -> StripToNetworkHeader", "cdef"),
    ] {
        assert_eq!(edited(elements, "abcdef"), expected, "{elements}");
    }
}

#[test]
fn an_absurd_extra_length_is_a_counted_drop() {
    let mut rig = rig("in :: Feed -> Pad -> Discard");
    rig.feed_with("in", ["a"], |packet| packet.set_anno(anno::EXTRA_LENGTH, u32::MAX));
    assert_eq!(rig.drops("no buffer"), 1);
}

#[test]
fn align_moves_marks_and_stripped_bytes_too() {
    for offset in 0..8 {
        let mut rig = rig(&format!(
            "in :: Feed -> MarkMACHeader(0, 4) -> Strip(3) -> Align(8, {offset}) -> out :: Collect"
        ));
        rig.feed("in", ["abcdef"]);
        let seen = rig.take_with("out", |packet| {
            (
                packet.data().as_ptr().addr() % 8,
                [packet.mac(), packet.data(), packet.network()].join(&b' '),
            )
        });
        assert_eq!(seen, [(offset, b"abcdef def ef".to_vec())]);
    }
}

#[test]
fn timestamps_are_fixed_or_the_present() {
    let mut rig =
        rig("in :: Feed -> SetTimestamp -> SetTimestamp(1.5, FIRST true) -> out :: Collect");
    rig.feed("in", ["a"]);
    let seen = rig
        .take_with("out", |packet| (packet.timestamp(), Time(packet.anno(anno::FIRST_TIMESTAMP))));
    assert_eq!(seen, [(rig.now(), Time(1_500_000_000))]);
}
