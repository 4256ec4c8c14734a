//! Cisco-style access lists. This file has IOS, and the helpers of the others.

pub mod dialects;
pub mod firewalls;
mod oracle;

use detent_rules::file::parse_match;
use detent_rules::generate::Rng;
use detent_rules::{Fate, ModuleId, RuleId};

use crate::{assert_refused, read, rules};

/// Whether a list lets a packet pass.
#[track_caller]
fn passes(text: &str, list: &str, packet: &str) -> bool {
    let (policy, _) = read(text).unwrap().select(Some(list)).unwrap();
    policy.scan(&parse_match(packet).unwrap().usual_key(), |_| ()) == Fate::Passed
}

/// The rules of a file's only list, but for those of later fragments.
#[track_caller]
fn whole(text: &str) -> Vec<String> {
    let rules = rules(text, None).into_iter().filter(|rule| !rule.contains("=later"));
    rules.map(|rule| rule.replace(",ip_frag=not_later", "")).collect()
}

/// Asserts that the file's only list is refused at this line, with a fix and these words.
#[track_caller]
fn assert_refused_at(text: &str, line: usize, words: &str) {
    let error = read(text).and_then(|file| file.into_policy()).expect_err(text);
    assert_eq!(error.span().map(|span| span.line()), Some(line), "{error}");
    assert!(error.to_string().contains(words) && !error.fixes().is_empty(), "{error}");
}

pub const CONFIGURATION: &str = "\
hostname edge
banner motd ^C
access-list 7 permit any
^C
interface Vlan2
 ip access-group 101 in
access-list 7 remark offices
access-list 7 deny   10.0.0.1
access-list 7 permit 10.1.0.9 0.0.255.0 log
access-list 101 permit tcp any eq www host 10.0.0.1 established
access-list 101 deny udp any any neq domain
access-list 700 permit 0000.0c00.0000 0000.00ff.ffff
ip access-list extended EDGE
 20 permit icmp any any port-unreachable
 remark a comment
 10 deny ip any any fragments
 permit 47 any 10.0.0.0 0.255.255.255 precedence critical
route-map out permit 10
 match ip address 7
ipv6 access-list SIX
 permit tcp 2001:db8::/32 any range 20 telnet sequence 5
end";

#[test]
fn lists_are_found_within_a_configuration() {
    let list = |name| rules(CONFIGURATION, Some(name));
    assert_eq!(list("7"), ["ip,nw_src=10.0.0.1 drop", "ip,nw_src=10.1.0.9/255.255.0.255 next"]);
    let edge = [
        "ip,ip_frag=later drop",
        "icmp,ip_frag=not_later,icmp_type=3,icmp_code=3 next",
        "icmp,ip_frag=later next",
        "ip,nw_dst=10.0.0.0/8,nw_proto=47,ip_dscp=40-47 next",
    ];
    assert_eq!(list("EDGE"), edge);
    let six = [
        "tcp6,ipv6_src=2001:db8::/32,ip_frag=not_later,tp_dst=20-23 next",
        "tcp6,ipv6_src=2001:db8::/32,ip_frag=later next",
        "icmp6,ip_frag=not_later,icmp_type=135-136 next",
    ];
    assert_eq!(list("SIX"), six);
}

#[test]
fn an_entry_of_several_boxes_has_one_position() {
    let expected = [
        "tcp,nw_dst=10.0.0.1,ip_frag=not_later,tp_src=80,tcp_flags=0x10/0x10 next",
        "tcp,nw_dst=10.0.0.1,ip_frag=not_later,tp_src=80,tcp_flags=0x4/0x14 next",
        "tcp,nw_dst=10.0.0.1,ip_frag=later next",
        "udp,ip_frag=not_later,tp_dst=0-52 drop",
        "udp,ip_frag=not_later,tp_dst=54-65535 drop",
    ];
    assert_eq!(rules(CONFIGURATION, Some("101")), expected);
    let (_, positions) = read(CONFIGURATION).unwrap().select(Some("101")).unwrap();
    let position = |index| positions.of(RuleId { module: ModuleId(0), index });
    assert_eq!([0, 1, 2, 3, 4].map(position), [1, 1, 1, 2, 2]);
}

#[test]
fn a_list_must_be_chosen_and_only_a_bad_one_is_refused() {
    let file = read(CONFIGURATION).unwrap();
    let error = |name| file.list(name).unwrap_err().to_string();
    assert!(error(None).contains("7, 101, 700, EDGE, SIX"));
    assert!(error(Some("edge")).contains("did you mean `EDGE`"));
    assert!(error(Some("700")).contains("test:12"));
}

#[test]
fn the_output_of_show_and_deletions_are_read() {
    let shown =
        "Standard IP access list 1\n  10 permit 10.0.0.0, wildcard bits 0.0.0.255 (3 matches)";
    assert_eq!(rules(shown, None), ["ip,nw_src=10.0.0.0/24 next"]);
    let script = "access-list 1 deny any\nno access-list 1\naccess-list 1 permit any";
    assert_eq!(rules(script, None), ["ip next"]);
}

#[test]
fn what_cannot_be_honoured_is_refused_by_line() {
    for (entry, words) in [
        ("permit tcp any any eq wwww", "did you mean `www`"),
        ("permit ip any any time-range night", "`time-range` is not supported"),
        ("permit ip object-group servers any", "defines no network group `servers`"),
        ("permit ip any any eq 80", "`eq` is not supported"),
        ("permit udp any any established", "`established` is not supported"),
        ("permit ip 10.0.0.0 any", "no wildcard mask"),
        ("permit tcp any any gt 65535", "no packet"),
        ("permit tcp any", "ends too early"),
        ("premit ip any any", "did you mean `permit`"),
        ("evaluate sessions", "`evaluate` is not supported"),
        ("10 permit ip any any", "already has an entry 10"),
        ("acess-list 5 permit any", "did you mean `access-list`"),
        ("access-l 105 deny ip any any", "did you mean `access-list`"),
        ("ip access-l extended B", "did you mean `access-list`"),
        ("(tag) 0XAB block ip any any", "`block` is not supported"),
        ("r1#access-list 5 deny any", "unknown command"),
        ("Jan 1: access-list 5 deny any", "comes before"),
        ("per ip any any", "`per` is not supported"),
        ("permit tcp any any reflect sessions", "connection state"),
        ("permit ip any any log time-range night", "time of day"),
        ("dynamic guests permit ip any any", "lock-and-key"),
        ("permit ip any any option any-options", "IP options"),
        ("permit ip any any tos 3", "`tos` is not supported"),
        ("permit igmp any any host-query", "cannot test"),
        ("permit tcp any any eq 80 fragments", "no packet"),
        ("permit tcp any any match-any", "names no flag"),
        ("permit ip host 2001:db8::1 any", "other version"),
        ("permit ip host 10.0.0.0/8 any", "not an address"),
        ("permit 0 any any", "write `ip`"),
        ("permit ip any any (if you like)", "not supported"),
        ("no deny udp any any", "no entry with these words"),
        ("ip access-list standard A", "both standard and extended"),
        ("ip access-list resequence B 5 5", "no list `B`"),
    ] {
        assert_refused(&format!("ip access-list extended A\ndeny gre any any\n{entry}"), words);
    }
    assert_refused("permit ip any any", "belongs to no list");
    assert_refused("access-list 1 permit any\n!\npermit ip any any", "belongs to no list");
    assert_refused("access-list 1 permit any\nbanner motd ^C", "never ends");
    let interrupted = "ip access-list extended A\n deny gre any any\nr1#\n deny ip any any";
    assert_refused(interrupted, "belongs to no list");
    assert_refused("ipv6 access-list A\n deny ahp any any", "extension header");
    assert_refused("ipv6 access-list A\n permit tcp any any eq 80 auth", "extension headers");
}

#[test]
fn later_fragments_fare_as_on_a_router() {
    for (heading, any, udp, tcp) in [
        ("ip access-list extended", "ip", "udp", "tcp"),
        ("ipv6 access-list", "ipv6", "udp6", "tcp6"),
    ] {
        let later = |entries: &str| {
            let text = format!("{heading} A\n{entries}");
            [udp, tcp].map(|protocol| passes(&text, "A", &format!("{protocol},ip_frag=later")))
        };
        assert_eq!(
            later(&format!("deny udp any any fragments\npermit {any} any any")),
            [false, true]
        );
        assert_eq!(later(&format!("deny udp any any eq 0\npermit {any} any any")), [true, true]);
        assert_eq!(later(&format!("permit udp any any eq 53\ndeny {any} any any")), [true, false]);
        assert_eq!(later("deny udp any any\npermit udp any any eq 53"), [false, false]);
        assert_eq!(later("permit tcp any any established"), [false, true]);
    }
}

#[test]
fn names_and_logging_mean_what_numbers_do() {
    for (heading, named, numbered) in [
        ("ipv6 access-list", "icmp any any header", "58 any any 4 0"),
        ("ipv6 access-list", "icmp any any next-header", "icmp any any 4 1"),
        ("ipv6 access-list", "icmp any any parameter-option", "icmp any any 4 2"),
        ("ipv6 access-list", "icmp any any router-renumbering", "icmp any any 138"),
        ("ipv6 access-list", "icmp any any renum-seq-number", "icmp any any 138 255"),
        ("ipv6 access-list", "icmp any any destination-unreachable", "icmp any any 1 3"),
        ("ipv6 access-list", "icmp any any hop-limit", "icmp any any 3 0"),
        ("ip access-list extended", "icmp any any ttl-exceeded", "1 any any 11 0"),
        ("ip access-list extended", "icmp any any log echo", "icmp any any 8"),
        ("ip access-list extended", "pcp any any log-input my-tag", "108 any any"),
        ("ip access-list extended", "tcp any any log syn", "tcp any any match-all +syn"),
        ("ip access-list extended", "nos any any log (tag = a b) (1 match)", "94 any any"),
        ("ip access-list extended", "ip any any log (hash = 0x1F) dscp ef", "ip any any dscp 46"),
        ("ip access-list extended", "ip any any ttl lt 2", "ip any any ttl range 0 1"),
        ("ip access-list extended", "udp any any eq ripv6 who", "udp any any eq 513 521"),
    ] {
        let list = |entry| rules(&format!("{heading} A\n permit {entry}"), None);
        assert_eq!(list(named), list(numbered), "{named}");
    }
}

#[test]
fn edits_are_played_through() {
    let session = "\
r1(config)#ip access-list extended 101
r1(config-ext-nacl)#3 permit 1 any any
r1(config-ext-nacl)#4 permit 2 any any
 --More-- \u{8}\u{8}  \u{8}\u{8}5 permit 3 any any
access-list 101 permit 4 any any
ip access-list resequence 101 100 100
ip access-list ext 101
(tag) 0XAB
 150 deny 5 any any
 no 300
 no permit 1 any any
 no remark none";
    let protocols = ["5 drop", "2 next", "4 next"].map(|it| format!("ip,nw_proto={it}"));
    assert_eq!(rules(session, None), protocols);
}

#[test]
fn groups_are_read_where_an_entry_uses_them() {
    let text = "\
ip access-list extended A
 permit object-group WEB object-group OFFICES any
object-group network OFFICES
 description two sites
 10.1.0.0 255.255.0.0
 group-object LAB
object-group network LAB
 range 10.2.0.1 10.2.0.9
object-group service WEB
 tcp source gt 1023 eq www
object-group network UNUSED
 fqdn example.com";
    let expected = ["10.1.0.0/16", "10.2.0.1-10.2.0.9"];
    assert_eq!(
        whole(text),
        expected.map(|it| format!("tcp,nw_src={it},tp_src=1024-65535,tp_dst=80 next"))
    );
    assert_refused_at(
        &text.replace("LAB\n range", "LAB\n group-object OFFICES\n range"),
        8,
        "itself",
    );
    assert_refused_at(&text.replace(" range 10.2.0.1 10.2.0.9", "!"), 7, "`LAB` is empty");
    assert_refused_at(&text.replace("255.255.0.0", "0.0.255.255"), 5, "not a netmask");
    assert_refused_at(&text.replace("object LAB", "object UNUSED"), 12, "entry on line 2");
}

#[test]
fn commands_with_words_mixed_up_are_read_or_refused_by_line() {
    let samples = [CONFIGURATION, dialects::XR, firewalls::OBJECTS, firewalls::SHOWN];
    let edits = "no line 1 sequence resequence rename clear configure standard inactive ip ipv6";
    let words = Vec::from_iter(samples.iter().chain([&edits]).flat_map(|it| it.split_whitespace()));
    let (mut rng, mut loaded) = (Rng::with_seed(1), 0);
    for _ in 0..3000 {
        let mut text = String::new();
        for line in rng.choice(samples).unwrap().lines() {
            let mut line = Vec::from_iter(line.split(' '));
            while rng.u8(..6) == 0 {
                let at = rng.usize(..=line.len());
                let end = line.len().min(at + rng.choice([0, 1, 9]).unwrap());
                line.splice(at..end, rng.choice(&words).copied().filter(|_| rng.bool()));
            }
            text += &(line.join(" ") + "\n");
        }
        match read(&text) {
            Ok(file) => {
                loaded += file.separate().into_iter().flat_map(|it| it.into_policy()).count()
            }
            Err(error) => assert!(error.span().is_some(), "{text}{error}"),
        }
    }
    assert!(loaded > 1000, "{loaded}");
}

#[test]
fn an_entry_that_is_broken_anywhere_is_refused_and_never_widened() {
    for (heading, entry) in [
        ("", "access-list 101 permit tcp any host 10.1.1.100 eq 8080 443 established"),
        ("", "access-list 101 permit icmp any any echo-reply dscp ef"),
        ("ip access-list extended X\n", "permit udp any 10.0.0.0 0.0.0.255 range 10 20 fragments"),
        ("ASA Version 9.8(2)\n", "access-list O extended permit tcp any4 any4 eq https inactive"),
    ] {
        let is_inside_a_number =
            |at: usize| entry[at - 1..=at].bytes().all(|it| it.is_ascii_digit());
        let is_break = |&at: &usize| entry[at..].starts_with(' ') || is_inside_a_number(at);
        for at in (entry.find(" any").unwrap()..entry.len()).filter(is_break) {
            for rest in [&entry[at..], entry[at..].trim_start()] {
                let text = format!("{heading}{}\n{rest}\n", &entry[..at]);
                assert!(read(&text).and_then(|file| file.into_policy()).is_err(), "{text}");
            }
        }
    }
    assert_refused_at("access-list 101 permit tcp any any\n established", 2, "join");
    let group = "object-group network G\nnetwork-object host 1.1.1.1\nnet host 2.2.2.2\n";
    assert_refused_at(
        &format!("{group}access-list O extended deny ip object-group G any4"),
        3,
        "in full",
    );
}

#[test]
fn a_session_may_have_a_prompt_on_every_line() {
    let typed =
        "r1(config)#ip access-list extended X\nr1(config-ext-nacl)#permit tcp any any eq 80";
    assert_eq!(whole(typed), whole("ip access-list extended X\n permit tcp any any eq 80"));
}

#[test]
fn a_time_range_next_to_an_entry_is_its_end_unless_a_period_follows() {
    let list = "ip access-list extended A\n permit tcp any any eq 22\n";
    for rest in
        ["", "!\n", " permit udp any any\n", "time-range night\n periodic daily 1:00 to 2:00\n"]
    {
        assert_refused_at(&format!("{list}time-range night\n{rest}"), 3, "rest of the entry");
    }
    for rest in ["time-range night\n periodic daily 1:00 to 2:00", "!\ntime-range night"] {
        assert!(passes(&format!("{list}{rest}"), "A", "tcp,tp_dst=22"));
    }
}
