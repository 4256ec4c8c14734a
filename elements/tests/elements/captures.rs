//! Capture files, and the elements that read and write them.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use detent_elements::io::capture::{LinkType, Reader, Writer};
use engine::{Diagnostic, Time};
use tempfile::NamedTempFile;

use crate::{error, rig};

const SECOND: u64 = 1_000_000_000;
const IP: [u8; 20] = [0x45, 0, 0, 20, 0, 0, 0, 0, 9, 99, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8];

fn file(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

/// Five one-byte packets, 1 to 5, each stamped with its number of seconds after 100.
fn five_packets() -> NamedTempFile {
    let file = file(&[]);
    let mut writer = Writer::create(&file, LinkType::ETHERNET, true).unwrap();
    (1..=5).for_each(|n| writer.write(Time((100 + u64::from(n)) * SECOND), &[n]).unwrap());
    writer.finish().unwrap();
    file
}

type Frames = Vec<(Time, Vec<u8>)>;

/// Every frame, and whether there was a warning.
fn read(path: &Path) -> Result<(Frames, bool), Diagnostic> {
    let (mut reader, mut frames) = (Reader::open(path)?, Vec::new());
    while let Some(record) = reader.next()? {
        frames.push((record.time, record.ethernet()?.into_owned()));
    }
    Ok((frames, reader.warning().is_some()))
}

/// How many packets `FromDump` gives.
fn played(path: &Path) -> usize {
    let mut rig = rig(&format!("f :: FromDump({path:?}, STOP true) -> Discard"));
    rig.run();
    rig.read("f.count").parse().unwrap()
}

/// Two sections of opposite byte orders, each with two interfaces of different clocks.
fn pcapng() -> Vec<u8> {
    let section = |is_big: bool| {
        let word = |word: u32| if is_big { word.to_be_bytes() } else { word.to_le_bytes() };
        let halves = |a: u32, b: u32| word(if is_big { a << 16 | b } else { b << 16 | a });
        let block = |kind: u32, body: &[[u8; 4]]| {
            let length = word(12 + 4 * body.len() as u32);
            [&[word(kind), length], body, &[length]].concat().concat()
        };
        let packet = |interface: u32| {
            block(6, &[&[interface, 0, 1536, 20, 20].map(word)[..], IP.as_chunks().0].concat())
        };
        [
            block(0x0a0d_0d0a, &[word(0x1a2b_3c4d), halves(1, 0), [0xff; 4], [0xff; 4]]),
            block(1, &[halves(1, 0), word(0)]),
            block(0xbad, &[word(7)]),
            block(1, &[halves(101, 0), word(0), halves(9, 1), [0x8a, 0, 0, 0]]),
            packet(0),
            packet(1),
        ]
        .concat()
    };
    [section(false), section(true)].concat()
}

#[test]
fn each_pcapng_interface_has_its_own_clock_and_link_type() {
    let framed = [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0][..], &IP].concat();
    let pair = [(Time(1_536_000), IP.to_vec()), (Time(SECOND * 3 / 2), framed)];
    assert_eq!(read(file(&pcapng()).path()).unwrap(), ([pair.clone(), pair].concat(), false));
}

#[test]
fn every_variant_of_pcap_is_read_in_both_byte_orders_and_joined() {
    for (magic, minor, lengths, extra) in [
        (0xa1b2_c3d4, 4, [20, 60], 0),
        (0xa1b2_cd34, 4, [20, 60], 8),
        (0xa1b2_c3d4, 2, [60, 20], 0),
    ] {
        for is_big in [false, true] {
            let word = |word: u32| if is_big { word.to_be_bytes() } else { word.to_le_bytes() };
            let version = if is_big { 2 << 16 | minor } else { minor << 16 | 2 };
            let header = [magic, version, 0, 0, 6, 1].map(word).concat();
            let record = [3, 7, lengths[0], lengths[1]].map(word).concat();
            let record = [&record[..], &vec![9; extra], &IP].concat();
            let file = file(&[&header[..], &record, &record, &header, &record].concat());
            let frames = vec![(Time(3 * SECOND + 7000), IP.to_vec()); 3];
            assert_eq!(read(file.path()).unwrap(), (frames, false));
            assert_eq!(played(file.path()), 3);
        }
    }
}

#[test]
fn packets_of_other_link_types_do_not_keep_the_rest_from_being_read() {
    const BLUETOOTH: u8 = 187;
    let mut bytes = pcapng();
    // The link types of the first section's two interfaces.
    let (first, second) = (36, 72);
    bytes[first] = BLUETOOTH;
    let mixed = file(&bytes);
    for force in ["FORCE_ETHER", "FORCE_IP"] {
        let path = mixed.path();
        let mut rig = rig(&format!("f :: FromDump({path:?}, STOP true, {force} true) -> Discard"));
        rig.run();
        assert_eq!(rig.read("f.count"), if force == "FORCE_IP" { "2" } else { "3" });
    }
    let mut reader = Reader::open(&mixed).unwrap().usable_only().unwrap();
    while reader.next().unwrap().is_some() {}
    assert!(reader.warning().unwrap().message().ends_with(": 1"));

    bytes[second] = BLUETOOTH;
    let useless = file(&bytes[..bytes.len() / 2]);
    let mut reader = Reader::open(&useless).unwrap().usable_only().unwrap();
    assert!(reader.next().unwrap_err().message().contains("link type"));
}

#[test]
fn a_capture_cut_anywhere_gives_its_whole_packets() {
    let bytes = std::fs::read(five_packets()).unwrap();
    for length in 0..=bytes.len() {
        let result =
            read(file(&bytes[..length]).path()).map(|(frames, warned)| (frames.len(), warned));
        assert_eq!(result.ok(), length.checked_sub(24).map(|rest| (rest / 17, rest % 17 != 0)));
    }
}

#[test]
fn no_damage_panics_or_invents_packets() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..500 {
        let mut bytes = pcapng();
        let at = random.usize(..bytes.len());
        bytes[at] = random.u8(..);
        bytes.truncate(random.usize(at..2 * bytes.len()));
        assert!(read(file(&bytes).path()).map_or(0, |(frames, _)| frames.len()) <= 4);
    }
}

#[test]
fn gzip_is_unpacked_and_other_content_is_refused_with_a_fix() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&pcapng()).unwrap();
    assert_eq!(read(file(&packer.finish().unwrap()).path()).unwrap().0.len(), 4);
    for (bytes, fix) in
        [(&b"BZh91AY"[..], "bzcat"), (b"some text", "tcpdump -w"), (b"", "is empty")]
    {
        let file = file(bytes);
        let error = error(&format!("FromDump({}) -> Discard", file.path().display()));
        assert!(error.contains("test.click:1") && error.contains(fix), "{error}");
    }
}

#[test]
fn every_shared_capture_is_read_whole_or_refused_by_link_type() {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let shared = std::env::var_os("DETENT_SHARED").map_or_else(beside, PathBuf::from);
    let Ok(entries) = std::fs::read_dir(shared.join("data/pcaps")) else {
        assert!(std::env::var_os("CI").is_none(), "the shared captures are missing");
        return eprintln!("skipped: set DETENT_SHARED to the folder that holds data/pcaps");
    };
    for path in entries.map(|entry| entry.unwrap().path()) {
        match read(&path) {
            Ok((frames, warned)) => {
                assert!(!frames.is_empty() && !warned, "{path:?}");
                assert_eq!(played(&path), frames.len(), "{path:?}");
            }
            Err(error) => assert!(error.message().contains("link type"), "{error}"),
        }
    }
}

#[test]
fn from_dump_plays_the_chosen_window() {
    let file = five_packets();
    for (window, expected) in [
        ("START 102, END 104", &[2, 3][..]),
        ("START_AFTER 3", &[4, 5]),
        ("START_AFTER 1, END_AFTER 2", &[2]),
        ("START 103, INTERVAL 2", &[3, 4]),
        ("FILEPOS 75", &[4, 5]),
        ("SAMPLE 0", &[]),
    ] {
        let mut rig = rig(&format!(
            "FromDump({}, STOP true, {window}) -> out :: Collect",
            file.path().display()
        ));
        rig.run();
        assert_eq!(rig.take("out").concat(), expected, "{window}");
    }
}

#[test]
fn from_dump_keeps_timing_and_goes_on_when_its_interval_grows() {
    let file = five_packets();
    let mut rig = rig(&format!(
        "f :: FromDump({}, TIMING true, INTERVAL 3) -> out :: Collect",
        file.path().display()
    ));
    rig.run_for(Duration::from_millis(1500));
    assert_eq!(rig.take("out").concat(), [1, 2]);
    rig.run_for(Duration::from_secs(10));
    assert_eq!((rig.take("out").concat(), rig.read("f.active")), (vec![3], "false".into()));
    rig.write("f.extend_interval", "1");
    rig.run_for(Duration::from_secs(10));
    assert_eq!(rig.take("out").concat(), [4]);
}

#[test]
fn to_dump_records_what_it_cuts_and_keeps_its_file_through_a_reload() {
    let file = file(&[7; 500]);
    let graph =
        |more| format!("in :: Feed -> out :: ToDump({}, 8, IP{more})", file.path().display());
    let mut rig = rig(&graph(""));
    rig.feed_with("in", [IP], |packet| packet.set_timestamp(Time(SECOND + 1)));
    rig.reload(&graph(", UNBUFFERED true")).unwrap();
    rig.feed_with("in", [IP], |packet| packet.set_timestamp(Time(SECOND + 1)));
    drop(rig);
    let mut reader = Reader::open(&file).unwrap();
    for _ in 0..2 {
        let record = reader.next().unwrap().unwrap();
        assert_eq!(
            (record.time, record.data, record.original_len, record.link),
            (Time(SECOND + 1), &IP[..8], 20, LinkType::RAW)
        );
    }
    assert!(reader.next().unwrap().is_none() && reader.warning().is_none());
}

#[test]
fn to_dump_without_a_limit_writes_the_snap_length_that_tcpdump_does() {
    for snaplen in [0, u32::MAX] {
        let file = file(&[]);
        let mut rig = rig(&format!("in :: Feed -> ToDump({}, {snaplen})", file.path().display()));
        rig.feed("in", [[7; 9000]]);
        drop(rig);
        assert_eq!(std::fs::read(&file).unwrap()[16..20], 262_144_u32.to_le_bytes());
        assert_eq!(read(file.path()).unwrap().0[0].1, [7; 9000]);
    }
}

#[test]
fn a_timestamp_beyond_the_clock_does_not_end_the_capture() {
    let mut bytes = pcapng();
    let first_time = 4 * bytes.chunks(4).position(|word| word == 1536_u32.to_le_bytes()).unwrap();
    bytes[first_time - 4..first_time].fill(0xff);
    let file = file(&bytes);
    assert_eq!(read(file.path()).unwrap().0[0].0, Time::NEVER);
    assert_eq!(played(file.path()), 4);
}
