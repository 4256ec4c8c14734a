//! IP summary dumps. The bytes and words expected here are those that Click gives.

use tempfile::NamedTempFile;

use crate::{error, rig};

/// Plays a dump through `FromIPSummaryDump(FILE, from)` into `ToIPSummaryDump(FILE, to)`.
fn convert(dump: &[u8], from: &str, to: &str) -> (Vec<u8>, String) {
    let [input, output] = [(); 2].map(|()| NamedTempFile::new().unwrap());
    std::fs::write(&input, dump).unwrap();
    let (source, sink) = (input.path().display(), output.path().display());
    let mut rig = rig(&format!(
        "FromIPSummaryDump({source}, STOP true, {from}) -> ToIPSummaryDump({sink}, {to})"
    ));
    rig.run();
    let warnings = rig.printed();
    drop(rig);
    (std::fs::read(output).unwrap(), warnings)
}

fn text(dump: &[u8], from: &str, fields: &str) -> String {
    let (lines, warnings) = convert(dump, from, &format!("HEADER false, FIELDS {fields}"));
    assert_eq!(warnings, "");
    String::from_utf8(lines).unwrap()
}

const SAMPLES: [(&str, &str); 6] = [
    ("timestamp first_timestamp count direction aggregate", "7.250000 3.000001 4 < 99\n"),
    (
        "eth_src eth_dst eth_type src ip_dscp ip_ecn ip_id ip_ttl",
        "02-00-00-00-00-0A 02-00-00-00-00-0B 0800 192.0.2.7 46 ect2 513 3\n",
    ),
    ("ip_fragoff ip_len proto", "1480+ 700 U\n0! 44 47\n"),
    (
        "sport dport tcp_seq tcp_flags tcp_window tcp_opt",
        "5 6 4000000000 SAE 9 mss536;sackok;ts8:9;wscale2\n5 6 1 . 0 sack3-4;77=1:2\n",
    ),
    ("proto icmp_type_name icmp_code_name icmp_nextmtu", "I unreachable needfrag 576\n"),
    (
        "ip_opt",
        "rr{192.0.2.1}+2\nrr{192.0.2.1}\nlsrr{192.0.2.1^192.0.2.2};148=0:0\nts{4,!5}+1++2\nts.ip{192.0.2.1=6^}\nts.preip{192.0.2.1=6^192.0.2.2}\n.\n",
    ),
];

#[test]
fn fields_survive_a_packet_and_the_binary_form() {
    for (fields, lines) in SAMPLES {
        let from = format!("FIELDS {fields}");
        assert_eq!(text(lines.as_bytes(), &from, fields), lines);
        let (binary, _) = convert(lines.as_bytes(), &from, &format!("BINARY true, {from}"));
        assert_eq!(text(&binary, "", fields), lines);
    }
}

#[test]
fn packets_get_clicks_defaults_and_checksums() {
    let mut rig = rig(
        "FromIPSummaryDump(DATA \"!data ip_len sport proto\n100 1 U\", CHECKSUM true, STOP true) -> out :: Collect",
    );
    rig.run();
    let mut expected = vec![
        0x45, 0, 0, 100, 0, 0, 0, 0, 100, 17, 0x56, 0x8a, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0,
        80, 0xff, 0x4d,
    ];
    expected.resize(100, 0);
    assert_eq!(rig.take("out"), [expected]);
}

#[test]
fn lengths_payloads_flows_and_counts_are_derived() {
    let lengths = "ip_len ip_capture_len payload_len udp_len";
    assert_eq!(text(b"!proto U\n!data payload_len\n10", "", lengths), "38 28 10 18\n");
    assert_eq!(
        text(b"!data payload\n\"a b\\n\xff\"", "", "ip_len payload"),
        "45 \"a b\\n\\377\"\n"
    );
    let flow =
        text(b"!data direction\n>\n<", "FLOWID 1.0.0.1 2 3.0.0.3 4 U", "src sport dst dport proto");
    assert_eq!(flow, "1.0.0.1 2 3.0.0.3 4 U\n3.0.0.3 4 1.0.0.1 2 U\n");
    let parts =
        text(b"!data count ip_len ts first_ts\n3 200 10 4", "MULTIPACKET true", "ts_sec ip_len");
    assert_eq!(parts, "4 66\n7 66\n10 68\n");
}

#[test]
fn a_dump_reads_the_same_however_it_was_saved() {
    let dump = "\u{feff}!data\u{a0}SRC \"tcp seq\"\r\n\r\n# note\r\n 1.0.0.1\t5 \r\n1.0.0.2";
    let wide: Vec<u8> = dump.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [dump.as_bytes(), dump.replace('\n', "").as_bytes(), &wide] {
        assert_eq!(text(bytes, "", "src tcp_seq"), "1.0.0.1 5\n1.0.0.2 0\n");
    }
}

#[test]
fn bad_values_and_names_are_located() {
    let (lines, warnings) = convert(
        b"!data src sport\n1.0.0.1 7\n1.0.0.2 70000\n",
        "",
        "HEADER false, FIELDS src sport",
    );
    assert_eq!(lines, b"1.0.0.1 7\n1.0.0.2 0\n");
    assert!(warnings.contains(":3:9") && warnings.contains("`sport`"), "{warnings}");
    assert!(error("Idle -> ToIPSummaryDump(-, FIELDS ip_scr)").contains("ip_src"));
}

#[test]
fn mangled_dumps_give_packets_or_warnings() {
    let mut random = fastrand::Rng::with_seed(2);
    for (fields, lines) in SAMPLES {
        let mangle = |_| {
            let mut bytes = lines.as_bytes().to_vec();
            bytes[random.usize(..lines.len())] =
                random.choice(b"0199+^,;{}=.- \"\xff".iter().copied()).unwrap();
            bytes
        };
        let dump: Vec<u8> = (0..300).flat_map(mangle).collect();
        let (lines, warnings) =
            convert(&dump, &format!("CHECKSUM true, FIELDS {fields}"), &format!("FIELDS {fields}"));
        assert!(
            lines.split(|&byte| byte == b'\n').count() > 50 && warnings.contains("not a value")
        );
    }
}

#[test]
fn a_packet_cut_anywhere_shows_the_fields_that_are_left() {
    let mut packet = vec![0x45, 0, 0, 44, 0, 0, 0, 0, 9, 6, 0, 0, 1, 0, 0, 1, 2, 0, 0, 2];
    packet.extend([0, 5, 0, 6, 0, 0, 0, 7, 0, 0, 0, 0, 0x60, 2, 0, 0, 0, 0, 0, 0, 2, 4, 2, 24]);
    let mut rig = rig(
        "in :: Feed -> ToIPSummaryDump(-, HEADER false, FIELDS ip_ttl dst sport tcp_flags tcp_opt)",
    );
    for length in 0..=packet.len() {
        rig.feed_with("in", [&packet[..length]], |packet| packet.mark_network(0, 20));
        let words = [(9, "9"), (20, "2.0.0.2"), (22, "5"), (34, "S"), (44, "mss536")];
        let expected = words.map(|(needed, word)| if length >= needed { word } else { "-" });
        assert_eq!(rig.printed(), expected.join(" ") + "\n");
    }
}
