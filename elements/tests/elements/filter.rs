//! `IPClassifier` and `IPFilter`. The expected fates are those that Click gives.

use engine::testing::Rig;

use crate::{error, rig};

/// From 10.0.0.1 to 192.0.2.9, with SYN set if it is TCP.
fn packet(protocol: u8, ports: [u16; 2]) -> Vec<u8> {
    let header = [0x45, 0, 0, 40, 0, 0, 0, 0, 64, protocol, 0, 0, 10, 0, 0, 1, 192, 0, 2, 9];
    let rest = [0, 0, 0, 0, 0, 0, 0, 0, 0x50, 2, 0, 0, 0, 0, 0, 0];
    [&header[..], ports.map(u16::to_be_bytes).as_flattened(), &rest].concat()
}

fn passes(rig: &mut Rig, packet: &[u8]) -> bool {
    rig.feed_with("in", [packet], |packet| packet.mark_network(0, 20));
    !rig.take("out").is_empty()
}

fn filter(rules: &str) -> String {
    format!("AddressInfo(DNS 10.0.0.1/8); in :: Feed -> f :: IPFilter({rules}) -> out :: Collect")
}

/// Tries the pattern alone, and in a list long enough to be compiled to boxes.
#[track_caller]
fn check(packet: &[u8], cases: &[(&str, bool)]) {
    for (pattern, expected) in cases {
        for padding in [0, 20] {
            let mut rig =
                rig(&filter(&format!("{}allow {pattern}", "deny 9.9.9.9,".repeat(padding))));
            assert_eq!(passes(&mut rig, packet), *expected, "{pattern}, after {padding} rules");
        }
    }
}

#[test]
fn terms_and_connectives_mean_what_they_do_in_click() {
    let cases = [
        ("tcp dst port www syn", true),
        ("udp ? true : ip ttl 64", true),
        ("ip ttl 64 or udp and icmp", true),
        ("not ttl 1 tos 2", false),
        ("src 10.0.0.0 mask 255.0.0.0 && !(dst 10/8)", true),
        ("src DNS and src net DNS and ip[16:2] & 0xff00 == 0xc000", true),
        ("src port & 15 == 8", true),
        ("ip hl > 4 and ip vers <= 4 and unfrag", true),
        ("icmp type != 4", false),
        ("not icmp type 4", true),
        ("tcp not syn", false),
    ];
    check(&packet(6, [5000, 80]), &cases);
}

#[test]
fn negative_operators_need_both_sides() {
    let cases = [
        ("port >= 1024", true),
        ("port < 1024", false),
        ("port != 80", false),
        ("src and dst port < 1024", true),
        ("src and dst host != 10.0.0.1", true),
    ];
    check(&packet(17, [5000, 80]), &cases);
}

#[test]
fn a_bare_value_continues_the_term_before_it() {
    let cases = [
        ("dst port 79 or 80", true),
        ("src port 79 or 80", false),
        ("tcp dst port 79 or www", false),
        ("src 1.1.1.1 or 192.0.2.9", false),
        ("src 1.1.1.1 or host 192.0.2.9", true),
        ("tcp dst 1.1.1.1 or 192.0.2.9", true),
        ("ip proto 6 or 17", true),
    ];
    check(&packet(17, [5000, 80]), &cases);
}

#[test]
fn a_later_fragment_has_no_ports() {
    let mut fragment = packet(6, [5000, 80]);
    fragment[7] = 1;
    let cases = [
        ("dst port 80 or dst port != 80 or dst port >= 0 or syn", false),
        ("tcp and frag and not dst port 80", true),
    ];
    check(&fragment, &cases);
}

#[test]
fn a_comparison_of_missing_bytes_is_false() {
    let cases = [("src port > 1023", true), ("src port != 1", false), ("not src port 1", true)];
    check(&packet(6, [5000, 80])[..21], &cases);
    check(&packet(6, [5000, 80])[..13], &[("src net 10/8", true), ("src != 1.1.1.1", false)]);
}

#[test]
fn errors_point_at_the_word() {
    for (rule, place, advice) in [
        ("allow tcp and dst prot 80", ":2:19", "`port`"),
        ("alow tcp", ":2:1", "`allow`"),
        ("1 tcp", ":2:1", "not connected"),
        ("allow ip dscp 64", ":2:15", "0 to 63"),
        ("allow echo", ":2:7", "icmp type echo"),
        ("allow udp syn", ":2:7", "no such field"),
    ] {
        let error = error(&filter(&format!("\n{rule}")));
        assert!(error.contains(&format!("test.click{place}")) && error.contains(advice), "{error}");
    }
}

#[test]
fn nesting_is_limited_but_length_is_not() {
    let nested = |depth| format!("{}tcp{}", "(".repeat(depth), ")".repeat(depth));
    let long = format!("dst port 1{} or 80", " or 2".repeat(5000));
    let explosive = Vec::from_iter((0..40).map(|at| format!("(ip[{at}] != 7 or ttl 1)"))).join(" ");
    check(&packet(6, [1, 80]), &[(&nested(100), true), (&long, true), (&explosive, true)]);
    for deep in [nested(101), "not ".repeat(100_000) + "tcp", "tcp ? udp : ".repeat(100_000)] {
        assert!(error(&filter(&format!("allow {deep}"))).contains("more than 100 deep"));
    }
}

#[test]
fn a_rule_file_is_read_again_on_reload() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let graph = filter(&format!("file {}, allow all", file.path().display()));
    std::fs::write(&file, "\u{feff}# web\r\n\r\ndeny dst port 80, // all of it\r\n").unwrap();
    let mut rig = rig(&graph);
    assert!(!passes(&mut rig, &packet(6, [1, 80])));
    std::fs::write(&file, "deny udp\n").unwrap();
    rig.reload(&graph).unwrap();
    assert!(passes(&mut rig, &packet(6, [1, 80])));
    std::fs::write(&file, "deny udp\ndeny port\n").unwrap();
    assert!(error(&graph).contains(&format!("{}:2", file.path().display())));
}

#[test]
fn a_pattern_can_be_replaced_while_running() {
    let mut rig =
        rig("in :: Feed -> c :: IPClassifier(udp, tcp) -> Discard; c[1] -> out :: Collect");
    assert!(passes(&mut rig, &packet(6, [1, 80])));
    rig.write("c.pattern0", "dst port 80");
    assert!(rig.router().write_handler("c.pattern0", "port").is_err());
    assert_eq!(rig.read("c.pattern0"), "dst port 80");
    assert!(!passes(&mut rig, &packet(6, [1, 80])));
}
