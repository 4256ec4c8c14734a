//! A cache message counts only once, unaltered, and between the two runs that it was sealed for.

use std::time::Duration;

use control::cache_packet::{self, Content};
use control::message::{CacheRule, Generation, Hello, ToController};
use control::seal::{Rejection, Seals, WINDOW};
use control::{Boot, Controller, CounterId, Digest, Network, Outcome, Verdict, Version};
use detent_fabric::Fabric;
use rules::{Field, FieldMatch, Match, ModuleId, SwitchId};
use switch::Ignored;
use wire::cache_message::{MAX_PACKET, SEAL};
use wire::tag_stack::address_of;

use crate::dynamics::{wait, with_message_path};
use crate::scene::{self, arrives, diamond, tcp};

const INGRESS: SwitchId = SwitchId(1);
const AUTHORITY: SwitchId = SwitchId(2);

fn pair(settings: &str) -> Network {
    let wiring = r#"
        switch = [{ name = "s1" }, { name = "a1", authority = true }]
        link = [{ between = ["s1", "a1"] }]
        host = [{ name = "h1", switch = "s1", ip = "192.0.2.1" }, { name = "h2", switch = "a1", ip = "192.0.2.2" }]"#;
    scene::parse(&format!("{wiring}\n[network]\nmax_age = 1\n{settings}"), "")
}

/// The pair after one miss, whose answer took `path`.
fn after_a_miss(settings: &str, path: &str) -> Fabric {
    let mut fabric = Fabric::start(pair(settings), with_message_path(path)).unwrap();
    assert!(arrives(&mut fabric, &tcp(9, 80)));
    fabric
}

#[test]
fn a_replay_cannot_bring_back_a_rule_unless_messages_are_unsigned() {
    let path = "copy :: Tee -> underlay; copy[1] -> Queue -> DelayUnqueue(1.5) -> underlay;";
    for (settings, rules, replayed) in [("", 0, 1), ("cache_messages = 'unsigned'", 1, 0)] {
        let mut fabric = after_a_miss(settings, path);
        assert_eq!(fabric.agent(INGRESS).cache_size(), 1);
        wait(&mut fabric, Duration::from_millis(1600));
        assert_eq!(fabric.agent(INGRESS).cache_size(), rules);
        assert_eq!(fabric.agent(INGRESS).ignored(), Ignored { replayed, ..Ignored::default() });
    }
}

#[test]
fn an_altered_message_is_counted_and_changes_nothing() {
    // The action, behind the tunnel's 62 bytes and the seal's 48, becomes a drop.
    let mut fabric = after_a_miss("", r"StoreData(113, \<01>) -> underlay;");
    assert_eq!(fabric.read(INGRESS, "tcam.forged").unwrap(), "1");
    assert_eq!(fabric.agent(INGRESS).cache_size(), 0);
    assert!(arrives(&mut fabric, &tcp(9, 80)));
}

#[test]
fn a_message_sent_back_to_its_sender_is_counted_and_changes_nothing() {
    // With its outer addresses swapped, the ingress passes it back.
    let fabric = after_a_miss("", r"StoreData(26, \<c6120001 c6120002>) -> underlay;");
    assert_eq!(fabric.agent(AUTHORITY).ignored(), Ignored { forged: 1, ..Ignored::default() });
    assert_eq!([INGRESS, AUTHORITY].map(|switch| fabric.agent(switch).cache_size()), [0, 0]);
}

/// The diamond's controller, and each switch's seals.
struct Bench(Controller, [Seals; 4]);

impl Bench {
    fn new() -> Self {
        let mut bench = Self(Controller::new(diamond("", "actions=next")), Default::default());
        (1..=4).for_each(|switch| bench.restart(switch));
        bench
    }

    fn restart(&mut self, switch: u16) {
        let hello = Hello {
            boot: Boot::random(),
            generation: Generation(0),
            digest: Digest::default(),
            lineage: None,
            version: Version(0),
        };
        self.1[usize::from(switch) - 1] = Seals::default();
        self.0.receive(SwitchId(switch), ToController::Hello(hello));
        self.0.poll(Duration::ZERO);
        for (seals, id) in self.1.iter_mut().zip(1..) {
            seals.configure(&self.0.config(SwitchId(id)));
        }
    }

    fn seal(&mut self, from: u16, to: u16) -> Option<Vec<u8>> {
        let outcome = Outcome::plain(Verdict::Drop, CounterId(0));
        let (mut rule, mut sealed) = (Vec::new(), Vec::new());
        CacheRule { module: ModuleId(0), version: Version(1), pattern: Match::any(), outcome }
            .encode(&mut rule);
        self.1[usize::from(from) - 1].seal(address_of(to), &rule, &mut sealed).map(|()| sealed)
    }

    fn open(&mut self, at: u16, sealed: &[u8]) -> Result<(), Rejection> {
        self.1[usize::from(at) - 1].open(sealed).map(drop)
    }
}

#[test]
fn only_an_authority_can_seal_and_only_its_receiver_can_open() {
    let mut bench = Bench::new();
    assert_eq!(bench.seal(4, 1), None);
    let sealed = bench.seal(2, 3).unwrap();
    for other in [1, 2, 4] {
        let mut readdressed = sealed.clone();
        readdressed[39] = other as u8;
        assert_eq!(bench.open(other, &sealed), Err(Rejection::Forged));
        assert_eq!(bench.open(other, &readdressed), Err(Rejection::Forged));
    }
    let mut reflected = sealed.clone();
    reflected.swap(35, 39);
    assert_eq!(bench.open(2, &reflected), Err(Rejection::Forged));
    for bit in 0..sealed.len() * 8 {
        let mut altered = sealed.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        assert!(bench.open(3, &altered).is_err(), "bit {bit}");
        assert_eq!(bench.open(3, &sealed[..bit / 8]), Err(Rejection::Malformed));
    }
    // None of that has used up its number, and a link's padding does no harm.
    assert_eq!(bench.open(3, &[&sealed[..], &[0; 9]].concat()), Ok(()));
}

#[test]
fn messages_may_overtake_each_other_within_the_window() {
    let mut bench = Bench::new();
    let mut all = Vec::from_iter((0..=WINDOW).map(|_| bench.seal(2, 1).unwrap()));
    fastrand::Rng::with_seed(1).shuffle(&mut all[1..]);
    assert!(all[1..].iter().all(|sealed| bench.open(1, sealed).is_ok()));
    assert!(all.iter().all(|sealed| bench.open(1, sealed) == Err(Rejection::Replayed)));
}

#[test]
fn no_restart_lets_an_old_message_in_or_keeps_a_new_one_out() {
    for (restarted, rejection) in
        [(1, Rejection::Forged), (2, Rejection::Forged), (3, Rejection::Replayed)]
    {
        let mut bench = Bench::new();
        let old = bench.seal(2, 1).unwrap();
        assert_eq!(bench.open(1, &old), Ok(()));
        bench.restart(restarted);
        assert_eq!(bench.open(1, &old), Err(rejection));
        let new = bench.seal(2, 1).unwrap();
        assert_eq!(bench.open(1, &new), Ok(()));
    }
}

/// Rules of different lengths, and their bytes one after another.
fn many_rules(count: u128) -> (Vec<CacheRule>, Vec<u8>) {
    let rule = |number: u128| CacheRule {
        module: ModuleId(0),
        version: Version(1),
        pattern: Match::any()
            .with(Field::TpDst, FieldMatch::range(number, number + number % 2))
            .with(Field::Ipv6Src, FieldMatch::prefix(Field::Ipv6Src, 0, number as u32 % 3 * 64)),
        outcome: Outcome::plain(Verdict::Drop, CounterId(0)),
    };
    let (rules, mut bytes) = (Vec::from_iter((0..count).map(rule)), Vec::new());
    rules.iter().for_each(|rule| rule.append(&mut bytes));
    (rules, bytes)
}

/// The rules that a packet gives, and the rejection that ends them.
fn unpacked(seals: &mut Seals, packet: &[u8]) -> (Vec<CacheRule>, Option<Rejection>) {
    let mut found = Vec::new();
    for content in seals.unpack(packet) {
        match content {
            Ok(Content::Rule(rules) | Content::Batch { rules, .. }) => {
                found.extend(cache_packet::split(rules).map(|it| CacheRule::decode(it).unwrap()))
            }
            Ok(pause) => panic!("{pause:?}"),
            Err(rejection) => return (found, Some(rejection)),
        }
    }
    (found, None)
}

#[test]
fn rules_share_packets_that_fit_any_link_and_count_once() {
    let mut bench = Bench::new();
    for count in [1, 2, 3, 200] {
        let (rules, bytes) = many_rules(count);
        let (mut rest, mut found, mut packets) = (&bytes[..], Vec::new(), 0);
        while let Some((packet, packed)) = bench.1[1].pack(address_of(1), &mut rest) {
            assert!(packet.len() <= MAX_PACKET);
            assert!(count > 1 || packet[SEAL..] == bytes);
            let (some, rejection) = unpacked(&mut bench.1[0], &[&packet[..], &[0; 70]].concat());
            assert_eq!((some.len(), rejection), (packed, None));
            assert_eq!(cache_packet::rule_count(&packet), packed);
            assert_eq!(unpacked(&mut bench.1[0], &packet), (vec![], Some(Rejection::Replayed)));
            found.extend(some);
            packets += 1;
        }
        assert_eq!(found, rules);
        assert!(packets <= 1 + bytes.len() / 1000);
    }
}

#[test]
fn a_switch_that_knows_no_batches_takes_a_packets_first_rule() {
    let (mut bench, (rules, bytes)) = (Bench::new(), many_rules(9));
    let (packet, _) = bench.1[1].pack(address_of(1), &mut &bytes[..]).unwrap();
    let first = bench.1[0].open(&packet).unwrap();
    assert_eq!(CacheRule::decode(first).as_ref(), rules.first());
    let batch = &packet[SEAL + first.len()..];
    assert_eq!(CacheRule::decode(bench.1[0].open(batch).unwrap()), None);
    assert_eq!(bench.open(1, batch), Err(Rejection::Replayed));
}

#[test]
fn no_rule_of_an_altered_or_cut_batch_counts() {
    let (mut bench, (rules, bytes)) = (Bench::new(), many_rules(3));
    for bit in 0.. {
        let (mut packet, _) = bench.1[1].pack(address_of(1), &mut &bytes[..]).unwrap();
        let Some(byte) = packet.get_mut(bit / 9) else { break };
        match bit % 9 {
            8 => packet.truncate(bit / 9),
            shift => *byte ^= 1 << shift,
        }
        let (found, _) = unpacked(&mut bench.1[0], &packet);
        assert!(found.is_empty() || found == rules[..1], "bit {bit}");
    }
}

#[test]
fn only_its_ingress_can_ask_an_authority_for_a_pause_and_only_once() {
    let (mut bench, length) = (Bench::new(), Duration::from_millis(7));
    assert_eq!(bench.1[0].pack_pause(address_of(4), length), None);
    let pause = bench.1[0].pack_pause(address_of(2), length).unwrap();
    for bit in 0..pause.len() * 8 {
        let mut altered = pause.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        assert!((1..=4).all(|switch| bench.open(switch, &altered).is_err()), "bit {bit}");
    }
    let mut reflected = pause.clone();
    reflected.swap(35, 39);
    assert_eq!(bench.open(1, &reflected), Err(Rejection::Forged));
    let contents = Vec::from_iter(bench.1[1].unpack(&pause));
    assert_eq!(contents, [Ok(Content::Pause { from: address_of(1), length })]);
    assert_eq!(bench.open(2, &pause), Err(Rejection::Replayed));
}

#[test]
fn an_ingress_cannot_give_its_authority_a_rule_under_the_key_that_they_share() {
    let mut bench = Bench::new();
    let mut config = control::SwitchConfig::clone(&bench.0.config(SwitchId(1)));
    let keys = std::sync::Arc::make_mut(&mut config.keys);
    std::mem::swap(&mut keys.to, &mut keys.from);
    bench.1[0].configure(&config);
    let sealed = bench.seal(1, 2).unwrap();
    assert_eq!(bench.open(2, &sealed), Err(Rejection::Forged));
}
